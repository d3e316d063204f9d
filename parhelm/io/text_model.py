"""Models as text: a row for each depth, or a row for each node under a header."""

import math
import re
from pathlib import Path

import numpy as np

from parhelm.core.errors import InputError
from parhelm.core.grid import Grid, axis_names, shape_text
from parhelm.core.parameters import PARAMETERS
from parhelm.io.gridded import Gridded, ModelFormat
from parhelm.io.table import Table, read_table
from parhelm.io.units import LENGTHS
from parhelm.runtime.options import parse_list


def read_text_model(path: Path, described: ModelFormat, parameter: str) -> Gridded:
    """Return the values in a table. `parameter` picks the column of a table of nodes."""
    table = read_table(path)
    if table.find("x") is not None and table.find("z", "depth") is not None:
        return _nodes(table, parameter)
    values = table.numbers()
    shape = described.model_shape
    if shape is None or shape == values.T.shape:
        values = values.T if described.model_fastest == "z" or shape else values
    elif math.prod(shape) == values.size and (min(values.shape) == 1 or table.width == shape[-1]):
        values = values.reshape(shape, order="C" if described.model_fastest == "z" else "F")
    else:
        raise InputError(
            f"it has {len(values):,} rows of {table.width:,} values, which do not fit -model_shape "
            f"{shape_text(shape)}; as a row for each depth, its shape is {table.width},{len(values)}"
        )
    notes = dict(
        re.findall(r"^# (spacing|origin|unit): (\S+)$", "\n".join(table.notes), re.MULTILINE)
    )
    spacing, origin = (
        parse_list(notes[key]) if key in notes else None for key in ("spacing", "origin")
    )
    return Gridded(values, spacing, origin, notes.get("unit", ""))


def _nodes(table: Table, parameter: str) -> Gridded:
    found = table.find("x"), table.find("y"), table.find("z", "depth")
    axes = [index for index in found if index is not None]
    aliases = PARAMETERS[parameter].aliases if parameter in PARAMETERS else ()
    column = table.find(parameter, *aliases)
    if column is None:
        others = set(range(table.width)) - set(axes)
        if len(others) != 1:
            raise InputError(
                f"no column is named {parameter}; the header has {', '.join(table.names)}"
            )
        column = others.pop()
    levels = [np.unique(table.column(index, LENGTHS), return_inverse=True) for index in axes]
    levels = [(nodes, indices) for nodes, indices in levels if len(nodes) > 1]
    shape = tuple(len(nodes) for nodes, _ in levels)
    steps = [np.ptp(nodes) / (len(nodes) - 1) for nodes, _ in levels]
    even = all(
        np.allclose(np.diff(n), h, rtol=1e-2, atol=0)
        for (n, _), h in zip(levels, steps, strict=True)
    )
    if len(shape) < 2 or not even or math.prod(shape) != len(table.cells):
        raise InputError("its rows must give each node of an evenly spaced grid once")
    values = np.full(shape, np.nan)
    values[tuple(indices for _, indices in levels)] = table.column(column)
    return Gridded(values, steps, [nodes[0] for nodes, _ in levels], table.units[column])


def write_text_model(path: Path, gridded: Gridded, grid: Grid, name: str, separator: str) -> None:
    """Write a 2D array as a row for each depth, and a 3D one as a row for each node."""
    if grid.ndim == 2:
        notes = {"spacing": grid.spacing, "origin": grid.origin, "unit": [gridded.unit or "1"]}
        header = "\n".join(f"# {key}: {','.join(map(str, value))}" for key, value in notes.items())
        rows = gridded.values.T
    else:
        header = separator.join([*axis_names(3), f"{name}({gridded.unit})"])
        nodes = np.meshgrid(*map(grid.coordinates, range(3)), indexing="ij")
        rows = np.stack([*nodes, gridded.values], axis=-1).reshape(-1, 4)
    with path.open("wb") as file:
        np.savetxt(file, rows, "%.17g", separator, header=header, comments="", encoding="utf-8")
