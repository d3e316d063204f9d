"""Recorders' files, against ObsPy."""

import logging
import tempfile
from pathlib import Path

import numpy as np
from harness import data_folder, peer, table, timed

import parhelm
from parhelm.io.seg2_file import is_seg2
from parhelm.io.trace_choice import TraceChoice


def _is_seg2(path: Path) -> bool:
    with path.open("rb") as file:
        return is_seg2(file.read(4))


def _differences(records: parhelm.Records, saved: Path) -> list[float]:
    """Return the largest differences from ObsPy in the samples, the delay and the interval."""
    with np.load(saved) as theirs:
        gains = theirs["descaling"] / np.where(theirs["is_descaled"], theirs["stacks"], 1)
        expected = theirs["samples"] * gains[:, None]
        peaks = abs(expected).max(axis=1, keepdims=True)
        return [
            (abs(records.seismograms - expected) / np.where(peaks > 0, peaks, 1)).max(),
            abs(records.t0 - theirs["delays"]).max(),
            abs(records.dt - theirs["intervals"]).max(),
        ]


def seg2() -> str:
    """SEG-2 against ObsPy.

    Both programs read every SEG-2 file in the data folder, dead traces included. ObsPy's samples
    are multiplied by its calibration, and divided by STACK where there is a DESCALING_FACTOR. The
    table gives the largest difference: of the samples as a part of their trace's peak, and of the
    times in seconds. parhelm's time includes its search for dead and clipped traces.
    """
    logging.getLogger("parhelm").setLevel(logging.ERROR)
    files = [path for path in sorted(data_folder().rglob("*")) if path.is_file() and _is_seg2(path)]
    whole, rows = TraceChoice(dead="keep"), []
    for folder in dict.fromkeys(path.parent for path in files):
        paths = [path for path in files if path.parent == folder]
        seconds, ours = timed(
            lambda paths=paths: [parhelm.read_records(p, choice=whole) for p in paths], 2
        )
        with tempfile.TemporaryDirectory() as scratch:
            theirs = peer("obspy_seg2.py", scratch, *paths)
            found = [_differences(one, Path(scratch, f"{i}.npz")) for i, one in enumerate(ours)]
        worst = np.max(found, axis=0).tolist()
        if worst[0] > 1e-6 or any(worst[1:]):
            raise SystemExit(f"{folder} differs from ObsPy: {worst}")
        traces = sum(len(one.seismograms) for one in ours)
        rows.append([folder.name, len(paths), traces, *worst, seconds, theirs["seconds"]])
    head = f"line | files | traces | samples | delay | interval | s | {theirs['name']}, s"
    return table(head, rows)


SECTIONS = (seg2,)
