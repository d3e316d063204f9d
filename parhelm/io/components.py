"""Displacements in files of scalar traces, where a receiver's components follow one another."""

from collections.abc import Iterator

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.records import TraceStream
from parhelm.runtime.progress import log

TRACE_CODES = {"p": 11, "x": 14, "y": 13, "z": 12}
CODES = {2: (14, 12), 3: (14, 13, 12)}
"""SEG-Y's trace identification codes of x[, y] and z: in-line, cross-line and vertical."""


class Separated:
    """A stream of vectors as one of scalars. `codes` identifies each trace."""

    def __init__(self, stream: TraceStream) -> None:
        self._stream, count = stream, len(stream.components or ())
        self.components: tuple[str, ...] | None = None
        self.receiver_type = stream.receiver_type
        self.dt, self.field, self.samples = stream.dt, stream.field, stream.samples
        self.survey = stream.survey.select(np.arange(len(stream.starts)).repeat(count))
        self.starts, self.codes = (
            stream.starts.repeat(count),
            np.tile([TRACE_CODES[name] for name in stream.components or ()], len(stream.starts)),
        )

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for run, values in self._stream.blocks():
            count = values.shape[2]
            yield (
                slice(count * run.start, count * run.stop),
                values.swapaxes(1, 2).reshape(-1, self.samples),
            )


class _Joined:
    def __init__(self, stream: TraceStream, pattern: list[int]) -> None:
        self._stream, self._count = stream, len(pattern)
        self.components: tuple[str, ...] | None = tuple("xz" if stream.survey.ndim == 2 else "xyz")
        self.receiver_type = stream.receiver_type
        self._order = [pattern.index(code) for code in CODES[stream.survey.ndim]]
        self.dt, self.field, self.samples = stream.dt, stream.field, stream.samples
        self.survey = stream.survey.select(np.arange(0, len(stream.starts), self._count))
        self.starts = stream.starts[:: self._count]

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        left: Array = np.empty((0, self.samples), np.float32)
        done = 0
        for _, values in self._stream.blocks():
            values = np.concatenate([left, values])
            whole, left = np.split(values, [len(values) // self._count * self._count])
            if len(groups := whole.reshape(-1, self._count, self.samples)):
                yield slice(done, done := done + len(groups)), groups[:, self._order].swapaxes(1, 2)


def joined(stream: TraceStream, codes: Array) -> TraceStream:
    """Return a stream as vectors, if its traces' `codes` mark whole groups of components."""
    kinds, traces = np.unique(codes), stream.survey.traces
    if not set(CODES[stream.survey.ndim]) <= set(kinds.tolist()):
        return stream
    if len(codes) % len(kinds) == 0 and stream.survey.is_located:
        groups, pairs = codes.reshape(-1, len(kinds)), traces.reshape(-1, len(kinds), 2)
        if (groups == groups[0]).all() and (pairs == pairs[:, :1]).all():
            return _Joined(stream, groups[0].tolist())
    log.warning(
        "the components of a receiver do not follow one another, so each is read as a trace"
    )
    return stream
