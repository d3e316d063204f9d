"""Checking the arrays of a model, and bringing them into SI units, wherever they come from."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from parhelm.core.arrays import Array, RealArray, finite_array
from parhelm.core.errors import InputError, counted
from parhelm.core.grid import Grid
from parhelm.core.model import Model, on_grid, with_valid_air
from parhelm.core.parameters import PARAMETERS
from parhelm.io.air import leading_rows
from parhelm.io.gridded import Gridded, ModelFormat, loaded
from parhelm.io.model_sources import (
    Source,
)
from parhelm.io.model_units import percent_hint, signed_factor, unit_of
from parhelm.io.padding import crop_without_padding
from parhelm.runtime.collective import communicator, shared_failure
from parhelm.runtime.progress import first_rank_speaks, log
from parhelm.runtime.slabs import Slabs

Result = TypeVar("Result")
Rows = Callable[[Grid], slice]
"""Takes a grid to the indices of x that this rank reads."""


STRAY_RATIO = 1e-3
"""The softest mud has a vs/vp above this, so a smaller one that is not 0 is left by rounding."""


def warn(remarks: Iterable[str], comm: Any = None) -> None:
    """Give each of the warnings once, from the first rank."""
    if comm is None or comm.rank == 0:
        for remark in dict.fromkeys(remarks):
            log.warning(remark)


def from_all(comm: Any, value: Result) -> list[Result]:
    return [value] if comm is None else comm.allgather(value)


def by_slab(comm: Any, reader: Callable[[Rows], Result]) -> tuple[Result, Any]:
    """Run `reader` on all rows, or on each rank's own; return its result and the communicator."""
    if comm is None:
        return reader(lambda grid: slice(None)), None
    comm = communicator(comm)
    with shared_failure(comm), first_rank_speaks(comm):
        return reader(lambda grid: Slabs(grid.shape, comm).index()[1]), comm


def stored_arrays(sources: Mapping[str, Source], rows: slice) -> dict[str, Array]:
    """Return some `rows` of each parameter as stored, and unchecked but for being real numbers.

    Signed ones are converted to their units at once, because their valid range depends on that.
    """
    parts = {}
    for name, source in sources.items():
        with source.reading():
            values = loaded(source.gridded.values, rows)
            values = values if values.dtype.kind in "iuf" else finite_array(name, values)
            factor = signed_factor(name, source.gridded)
            parts[name] = values if factor == 1 else factor * values.astype(float)
    return parts


def without_leading_gaps(name: str, values: Array) -> Array:
    """Return a parameter with each column's first valid value in place of the invalid ones above it."""
    if not values.ndim:
        return values
    count = values.shape[-1]
    first = leading_rows(~PARAMETERS[name].is_valid(values)).clip(max=count - 1)
    return np.take_along_axis(values, np.maximum(np.arange(count), first[..., None]), -1)


def checked_arrays(
    stored: Mapping[str, Array], sources: Mapping[str, Source], grid: Grid, rows: slice
) -> dict[str, RealArray]:
    """Return the `stored` `rows` of each parameter. A refusal says how to crop any padding."""
    parts = {}
    for name, source in sources.items():
        with source.reading():
            values = with_valid_air(name, stored[name], grid, rows)
            try:
                parts[name] = PARAMETERS[name].checked(values, first=rows.start or 0)
            except InputError as error:
                problem = "; ".join(filter(None, [str(error), source.gridded.gap]))
                problem += percent_hint(name, values)
                arrays = {key: each.gridded.values for key, each in sources.items()}
                if limits := crop_without_padding(arrays, grid):
                    problem += (
                        ". The bad values lie along its edges, like padding; leave them out with "
                        f"`parhelm model` and -crop {limits}"
                    )
                if PARAMETERS[name].is_valid(without_leading_gaps(name, values)).all():
                    problem += ". If those at its top are air, give -surface air"
                raise InputError(problem) from None
    return parts


def in_si(
    parts: dict[str, RealArray], sources: Mapping[str, Source], described: ModelFormat, comm: Any
) -> dict[str, RealArray]:
    """Return checked `parts` in SI units, which all ranks decide alike. Collective."""
    maxima = from_all(comm, {name: float(abs(part).max(initial=0)) for name, part in parts.items()})

    def convert(rows: Rows) -> dict[str, RealArray]:
        converted = {}
        units = {}
        remarks = []
        for name, source in sources.items():
            greatest = max(each[name] for each in maxima)
            with source.reading():
                units[name], about_unit = unit_of(name, source.gridded, greatest, described)
            known = PARAMETERS[name].file_units
            factor = known.factors.get(units[name], 1.0) if known else 1.0
            converted[name] = parts[name] if factor == 1 else parts[name] * factor
            if name == "vs" and greatest and not units[name] and "ft" in units.get("vp", ""):
                about_unit.append(
                    f"vs has no unit and is taken in m/s, though vp is in {units['vp']}; "
                    "-model_units holds for both"
                )
            remarks += source.about(about_unit)
        warn(remarks)
        return converted

    return by_slab(comm, convert)[0]


def filled(parts: dict[str, RealArray], shape: tuple[int, ...]) -> dict[str, RealArray]:
    return {name: part if part.ndim else np.full(shape, part) for name, part in parts.items()}


def stray_shear(parts: Mapping[str, RealArray], comm: Any) -> list[str]:
    """Return a warning if vs is all but zero at some nodes. Collective."""
    if "vs" not in parts:
        return []
    vs = parts["vs"]
    stray = vs[(vs > 0) & (vs < STRAY_RATIO * parts["vp"])]
    counts, least = zip(*from_all(comm, (stray.size, stray.min(initial=np.inf))), strict=True)
    if not sum(counts):
        return []
    return [
        f"vs is tiny but not 0 at {counted(sum(counts), 'node')}, down to {min(least):.2g} m/s, as "
        "smoothing or interpolation leaves it in water. Elastic modelling takes those for a solid "
        "and needs an enormous grid; set vs to exactly 0 in a fluid"
    ]


def idle_density_units(parts: Mapping[str, RealArray], described: ModelFormat) -> list[str]:
    """Return a warning if a unit of density is given, but no density is read."""
    is_idle = described.density_units is not None and "rho" not in parts
    return ["-density_units has no effect, as no density is read; give -rho"] * is_idle


def grid_of_array(gridded: Gridded) -> Grid:
    """Return the grid of an array that comes from no file, and so must state its own."""
    if gridded.spacing is None:
        raise InputError("the array has no coordinates; give it x and z in metres")
    origin = 0.0 if gridded.origin is None else gridded.origin
    return Grid(gridded.values.shape, gridded.spacing, origin, gridded.frame, gridded.surface)


def model_of_arrays(gridded: Gridded) -> Model:
    """Return the model of such an array and its others, checked and in SI units like a file's."""
    grid = grid_of_array(gridded)
    sources = {
        name: Source(array) for name, array in ({"vp": gridded} | {**gridded.others}).items()
    }
    parts = checked_arrays(stored_arrays(sources, slice(None)), sources, grid, slice(None))
    warn([*gridded.doubts, *gridded.remarks])
    return on_grid(grid, in_si(parts, sources, ModelFormat(), None))
