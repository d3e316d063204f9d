"""Reading records."""

import numpy as np
from harness import apart, example, table, timed

import parhelm


class _Streamer:
    """A marine line of noise, made a shot at a time."""

    dt, field, samples = 0.004, "total", 2000

    def __init__(self, shots):
        traces = np.indices((shots, 240)).reshape(2, -1).T
        traces[:, 1] += 2 * traces[:, 0]
        lines = [
            np.c_[step * np.arange(n), np.full(n, 8)]
            for step, n in ((25, shots), (12.5, traces.max() + 1))
        ]
        self.survey, self.starts = parhelm.Survey(*lines, traces), np.zeros(len(traces))

    def blocks(self):
        values = np.random.default_rng(0).standard_normal((240, self.samples))
        return ((slice(first, first + 240), values) for first in range(0, len(self.starts), 240))


def _transform(path):
    return timed(lambda: parhelm.to_frequencies(parhelm.open_records(path), np.arange(3, 11)), 2)[0]


def streaming() -> str:
    """Streaming SEG-Y.

    A marine line, 2,000 samples a trace, transformed to 8 frequencies from the page cache.
    """
    path, rows = example("files") / "line.sgy", []
    for shots in 50, 500:
        parhelm.write(path, _Streamer(shots))
        run = apart(_transform, path)
        rows.append((240 * shots, path.stat().st_size / 1e9, run.result, run.peaks[0]))
    path.unlink()
    return table("traces | file (GB) | seconds | peak memory (GB)", rows)


SECTIONS = (streaming,)
