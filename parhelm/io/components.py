"""Components in files of scalar traces, where a code in each header says which one it is."""

import dataclasses
from collections.abc import Iterator
from functools import partial

import numpy as np

from parhelm.core.arrays import Array, IndexArray
from parhelm.core.components import Components
from parhelm.core.records import TraceStream, labels, runs
from parhelm.io.trace_list import AUXILIARY, DEAD, LIVE, TraceList

CODES = {"p": 11, "x": 14, "y": 13, "z": 12}
"""SEG-Y's trace identification codes: pressure, in-line, cross-line and vertical."""


class Separated:
    """A stream as one of scalars, with a receiver's components in turn. `codes` identifies each."""

    def __init__(self, stream: TraceStream) -> None:
        self.components, self.receiver_type = labels(stream)
        codes = [CODES[name] for name in self.components or ()] or [1]
        self._stream = stream
        self._count = len(codes)
        self.survey = stream.survey.select(np.arange(len(stream.starts)).repeat(self._count))
        self.starts = stream.starts.repeat(self._count)
        self.codes = np.tile(codes, len(stream.starts))

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for run, values in self._stream.blocks():
            if self._count > 1:
                values = values.swapaxes(1, 2).reshape(-1, values.shape[1])
            yield slice(self._count * run.start, self._count * run.stop), values


def joined(listing: TraceList, codes: Array, order: Components = ()) -> TraceList:
    """Return a list in which the components that one receiver recorded of a shot are one trace.

    Parameters
    ----------
    listing
        The scalar traces. Its reader must take indices in any order.
    codes
        Each trace's code among `CODES`, or 0.
    order
        The order of the components, if the file states one. The default is p, x, y, z.
    """
    rows = listing.rows
    present = np.unique(codes[rows["kind"] == LIVE]).tolist()
    names = tuple(name for name, code in CODES.items() if code in present)
    if len(names) < 2:
        return dataclasses.replace(listing, components=names if names and all(present) else None)
    names = order if sorted(order) == sorted(names) else names
    members = _members(rows, codes, [CODES[name] for name in names] + [0] * (0 in present))
    if members is None:
        note = "its receivers do not all have the same components, so each is read as a trace"
        return dataclasses.replace(listing, notes=(*listing.notes, note))
    members = members[:, : len(names)]
    are_live = rows["kind"][members] == LIVE
    vectors = rows[members[np.arange(len(members)), are_live.argmax(axis=1)]]
    vectors["trace"] = np.arange(len(vectors))
    vectors["kind"] = np.where(are_live.all(axis=1), LIVE, DEAD)
    read = partial(_vectors, listing, members)
    return dataclasses.replace(listing, rows=vectors, read=read, components=names)


def _vectors(
    scalars: TraceList, members: IndexArray, wanted: IndexArray
) -> Iterator[tuple[IndexArray, Array]]:
    count = members.shape[1]
    for run in runs(len(wanted), count * int(scalars.rows["samples"][0])):
        parts = [values for _, values in scalars.read(members[wanted[run]].ravel())]
        yield wanted[run], np.concatenate(parts).reshape(len(wanted[run]), count, -1).swapaxes(1, 2)


def _members(rows: Array, codes: Array, wanted: list[int]) -> IndexArray | None:
    """Return the traces (groups, codes) of each group of components; None if there are no groups."""
    seismic = np.flatnonzero(rows["kind"] != AUXILIARY)
    if len(seismic) % len(wanted):
        return None
    # A dead trace has lost its code, and gets that of the traces at its place in the other groups.
    table = np.where(rows["kind"] == LIVE, codes, -1)[seismic].reshape(-1, len(wanted))
    filled = np.where(table < 0, table.max(axis=0), table).ravel()
    columns = [seismic[filled == code] for code in wanted]
    if any(len(column) != len(table) for column in columns):
        return None
    members = np.stack(columns, axis=1)
    whole = members[(rows["kind"][members] == LIVE).all(axis=1)]
    agree = all(
        (rows[key][whole] == rows[key][whole[:, :1]]).all() for key in ("source", "receiver")
    )
    return members if agree else None
