"""A table of stations: where each geophone stood, and where each record was shot."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.records import ranks_in_groups
from parhelm.io.atomic import PathLike, reading
from parhelm.io.positions import NAMES
from parhelm.io.table import Table, read_table
from parhelm.io.units import LENGTHS
from parhelm.runtime.progress import log

COLUMNS = {
    "x": NAMES["x"],
    "y": NAMES["y"],
    "elevation": (*NAMES["elevation"], "z", "height", "altitude"),
    "geophone": ("geophone", "has_geophone", "has_a_geophone", "geo", "receiver"),
    "shot": ("shot", "shot_file", "shot_file_number", "shot_number", "file", "record", "ffid"),
    "first_channel": ("first_channel", "first_geophone", "first"),
    "channels": (
        "channels",
        "number_of_channels",
        "number_of_geophones",
        "n_channels",
        "geophones",
    ),
}
"""The names that each column may have. A table without a header has all seven, in this order."""

FORM = "x, y, z, geophone, shot, first_channel, channels"
SWITCHES = {"yes": 1, "true": 1, "no": 0, "false": 0}


@dataclass(frozen=True, eq=False)
class Stations:
    """The rows of a table of stations.

    `points` (n, 3) holds x, y and depth. `geophones` lists the rows that have one. `shots` holds
    the number of the record that was shot at each row, or −1. That record's first trace is from
    geophone number `first_channels`, and it has `channels` traces; either is 0 if it is not given.
    """

    path: Path
    points: RealArray
    geophones: IndexArray
    shots: IndexArray
    first_channels: IndexArray
    channels: IndexArray

    def rows_of_shots(self, files: list[Path], records: Array) -> IndexArray:
        """Return the row of each shot, from its file's name or else from its record number."""
        rows = {int(shot): row for row, shot in enumerate(self.shots) if shot >= 0}
        by_name = [_number_in(file) for file in files]
        by_header = records.tolist()
        fitting = [
            numbers
            for numbers in (by_name, by_header)
            if len(set(numbers)) == len(numbers) and set(numbers) <= rows.keys()
        ]
        if len(fitting) == 2 and by_name != by_header and len(files) > 1:
            log.warning(f"{self.path}: matching shots by the files' names; their headers differ")
        if fitting:
            return np.array([rows[number] for number in fitting[0]])
        best = max(by_name, by_header, key=lambda numbers: len(rows.keys() & set(numbers)))
        repeated = ranks_in_groups(np.array(best)) > 0
        absent = np.array([number not in rows for number in best])
        faulty = int(np.argmax(absent if absent.any() else repeated))
        if absent.any():
            raise InputError(
                f"{files[faulty]}: {self.path} has no station with its shot number, {best[faulty]}; "
                "add a row with that number, or leave the file out"
            )
        raise InputError(
            f"{files[faulty]}: its shot number, {best[faulty]}, is that of an earlier file too; give "
            f"each file its own number in its name, and a row in {self.path}"
        )

    def spread(self, row: int, traces: int, chosen: IndexArray) -> IndexArray:
        """Return the stations of the `chosen` channels, from 0, of a shot with so many `traces`."""
        first = self.first_channels[row]
        stated = self.channels[row]
        if not (first or stated):
            if len(chosen) == len(self.geophones):
                return self.geophones  # The table lists only the channels that are taken.
            stated = len(self.geophones)
        if stated and stated != traces:
            raise InputError(
                f"shot {self.shots[row]} has {traces:,} traces, but {self.path} gives it "
                f"{stated:,} channels; mend that table's channels, or its geophones"
            )
        places = max(first, 1) - 1 + chosen
        if places.max() >= len(self.geophones):
            raise InputError(
                f"shot {self.shots[row]} reaches geophone {places.max() + 1:,}, but {self.path} has "
                f"{len(self.geophones):,}; mend its first channel, or add the missing stations"
            )
        return self.geophones[places]


def _number_in(file: Path) -> int:
    """Return the last number in a file's name, or −1."""
    return int(["-1", *re.findall("[0-9]{1,9}", file.stem)][-1])


def read_stations(path: PathLike) -> Stations:
    """Return the table of stations in a text file. Its z is an elevation."""
    with reading(path) as file:
        table = read_table(file)
        found = _columns(table)
        zeros = np.zeros(len(table.cells))
        lengths = {
            name: table.column(found[name], LENGTHS) if name in found else zeros
            for name in ("x", "y", "elevation", "depth")
        }
        points = np.stack([lengths["x"], lengths["y"], lengths["depth"] - lengths["elevation"]], 1)
        has_geophone = _integers(table, found.get("geophone"), 0) > 0
        geophones = np.flatnonzero(has_geophone | ("geophone" not in found))
        shots = _integers(table, found["shot"], -1)
        if np.count_nonzero(shots == 0) > 1:
            shots[shots == 0] = -1  # Some tables write 0 where there is no shot.
        _require_distinct(shots, table)
        first, channels = (
            _integers(table, found.get(name), 0).clip(0) for name in ("first_channel", "channels")
        )
        return Stations(file, points, geophones, shots, first, channels)


def _columns(table: Table) -> dict[str, int]:
    """Return the index of each column that a table has, by its name."""
    if not table.names:
        if table.width != len(COLUMNS):
            raise InputError(
                f"it has {table.width} columns and no header; give {FORM}, or name them"
            )
        return {name: index for index, name in enumerate(COLUMNS)}
    indices = {
        name: table.find(*names) for name, names in (COLUMNS | {"depth": ("depth",)}).items()
    }
    found = {name: index for name, index in indices.items() if index is not None}
    if not {"x", "shot"} <= found.keys():
        raise InputError(
            f"its header has {', '.join(table.names)}, but needs x and shot among {FORM}"
        )
    if unknown := [name for index, name in enumerate(table.names) if index not in found.values()]:
        log.warning(
            f"the stations' columns {', '.join(unknown)} are not used; those read are {FORM}"
        )
    return found


def _integers(table: Table, index: int | None, blank: int) -> IndexArray:
    """Return a column of whole numbers, with `blank` for an empty cell or an absent column."""
    if index is None:
        return np.full(len(table.cells), blank)
    values = table.column(index, words=SWITCHES | {"": blank})
    bad = (values != np.round(values)) | (abs(values) > 1e9)
    if bad.any():
        raise InputError(
            f"line {table.lines[np.argmax(bad)]}, column {index + 1}: {values[bad][0]:g} must be a "
            f"whole number; the columns are {FORM}"
        )
    return values.astype(np.int64)


def _require_distinct(shots: IndexArray, table: Table) -> None:
    """Refuse a shot at two stations."""
    lines: dict[int, int] = {}
    for shot, line in zip(shots.tolist(), table.lines, strict=True):
        if shot > 0 and lines.setdefault(shot, line) != line:
            raise InputError(
                f"lines {lines[shot]} and {line} both have shot {shot}; keep one, and write -1 "
                "where there is no shot"
            )
