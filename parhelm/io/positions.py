"""Positions and surveys as text."""

from pathlib import Path

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.grid import axis_names
from parhelm.core.survey import Survey
from parhelm.io.table import Table, read_table
from parhelm.io.units import LENGTHS
from parhelm.runtime.options import MAX_LIST, parse_list

PREFIXES = {
    "sources": ("s", "src", "src_", "source", "source_", "shot_"),
    "receivers": ("g", "r", "rec", "rec_", "receiver", "receiver_"),
}
NAMES = {
    "x": ("x", "easting", "distance"),
    "y": ("y", "northing"),
    "z": ("z", "depth"),
    "elevation": ("elevation", "elev"),
}


def _named(table: Table, kind: str, *, plain: bool = True) -> RealArray | None:
    """Return the positions whose columns the header names, if it does."""
    found = {}
    for axis, names in NAMES.items():
        spellings = [prefix + name for prefix in PREFIXES[kind] for name in names]
        spellings += [name + "_" + prefix for prefix in PREFIXES[kind] for name in names]
        if plain:
            spellings += [
                name + end
                for name in names
                for end in ("", "_coord", "_coordinate", "_pos", "_position")
            ]
        if (index := table.find(*spellings)) is not None:
            found[axis] = table.column(index, LENGTHS)
    if "elevation" in found:
        found["z"] = found.get("z", 0) - found.pop("elevation")
    if "x" not in found or len(found) < 2:
        return None
    return np.stack([found[axis] for axis in "xyz" if axis in found], axis=1)


def text_positions(path: Path, kind: str, ndim: int | None) -> RealArray:
    """Return the "sources" or "receivers" in a table, with `ndim` coordinates if that is given."""
    table = read_table(path)
    points = _named(table, kind)
    if points is None:
        if {"x", "z", "depth"} & set(table.names):
            raise InputError(
                f"its header has {', '.join(table.names)}; name the columns x, z or x, y, z"
            )
        # After a count, as in DENISE's files, further columns describe each source.
        if not 2 <= table.width <= 3 and not (table.counted and table.width > 3):
            raise InputError(
                f"it has {table.width} columns; give x, z or x, y, z, or a header that names them"
            )
        points = np.stack([table.column(i, LENGTHS) for i in range(min(table.width, 3))], axis=1)
    return in_dimensions(points, ndim)


def in_dimensions(points: RealArray, ndim: int | None) -> RealArray:
    """Drop a y that is zero throughout, if two coordinates are wanted."""
    return (
        points[:, ::2] if ndim == 2 and points.shape[1] == 3 and not points[:, 1].any() else points
    )


def spelled_positions(text: str) -> RealArray:
    """Return the lattice that `x[,y],z` spells, each part a number or first:last:step."""
    axes = [parse_list(part) for part in text.split(",")]
    if len(axes) not in (2, 3) or np.prod([len(axis) for axis in axes], dtype=float) > MAX_LIST:
        raise InputError(f"{text!r} must be x,z or x,y,z, for at most {MAX_LIST:,} points")
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def text_survey(path: Path) -> Survey:
    """Return the survey in a table with a row for each trace."""
    table = read_table(path)
    sources, receivers = (_named(table, kind, plain=False) for kind in PREFIXES)
    if sources is None or receivers is None:
        raise InputError(
            "a survey as text needs a header such as sx,sz,gx,gz and a row a trace; "
            "give lists of positions with -sources and -receivers"
        )
    points = []
    indices = []
    for rows in sources, receivers:
        _, first, inverse = np.unique(rows + 0.0, axis=0, return_index=True, return_inverse=True)
        points.append(rows[np.sort(first)])
        indices.append(np.argsort(np.argsort(first))[inverse.ravel()])
    return Survey(points[0], points[1], np.stack(indices, axis=1))


def write_text_survey(path: Path, survey: Survey, separator: str) -> None:
    """Write a row for each trace."""
    header = separator.join(kind + axis for kind in "sg" for axis in axis_names(survey.ndim))
    rows = np.hstack([survey.sources[survey.traces[:, 0]], survey.receivers[survey.traces[:, 1]]])
    with path.open("wb") as file:
        np.savetxt(file, rows, "%.17g", separator, header=header, comments="", encoding="utf-8")
