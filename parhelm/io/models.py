"""Reading a model, or any values on a grid, from a file of any format."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, RealArray, finite_array
from parhelm.core.editing import cropped_grid
from parhelm.core.grid import Grid
from parhelm.core.model import Image, Model, on_grid
from parhelm.io import hdf5, native
from parhelm.io.air import surface_under_air
from parhelm.io.atomic import PathLike, reading
from parhelm.io.formats.interface import ModelRequest
from parhelm.io.gridded import ModelFormat, loaded, windowed
from parhelm.io.model_sources import (
    Source,
    first_source,
    given_sources,
    model_format,
    remarks_on,
    source_beside,
    stored_surface,
)
from parhelm.io.model_values import (
    Rows,
    by_slab,
    checked_arrays,
    filled,
    from_all,
    idle_density_units,
    in_si,
    stored_arrays,
    stray_shear,
    warn,
    without_leading_gaps,
)
from parhelm.io.surfaces import AIR, NONE, STATIONS, GivenSurface, is_word, read_surface
from parhelm.io.trace_format import TraceFormat
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.petsc import MPI, Comm
from parhelm.runtime.progress import log
from parhelm.runtime.slabs import Divided, Slabs

IMAGE_NAMES = "image", "gradient_vp", "vp"
"""The arrays that can serve as an image, in the order in which they are sought."""


def _readers(comm: Any) -> Comm:
    """Return the ranks that read a file together: this one alone, if there is no `comm`."""
    return MPI.COMM_SELF if comm is None else communicator(comm)


def _divided(grid: Grid, part: RealArray, comm: Any) -> Any:
    return part if comm is None else Divided(part, Slabs(grid.shape, comm))


def _under_air(grid: Grid, parts: dict[str, Array], comm: Any) -> tuple[Grid, dict[str, Array]]:
    """Return a grid with the surface under the air of some `parts`, and those parts. Collective."""
    depths, parts, air = surface_under_air(parts, grid, lambda value: from_all(comm, value))
    if comm is None or comm.rank == 0:
        log.info(
            f"the ground lies from z = {depths.min():,.6g} to {depths.max():,.6g} m; the air has {air}"
        )
    return grid.with_surface(depths), parts


def read_model(
    path: PathLike,
    described: ModelFormat | None = None,
    *,
    rho: PathLike | float | None = None,
    vs: PathLike | float | None = None,
    q: PathLike | float | None = None,
    qs: PathLike | float | None = None,
    epsilon: PathLike | float | None = None,
    delta: PathLike | float | None = None,
    gamma: PathLike | float | None = None,
    tilt: PathLike | float | None = None,
    azimuth: PathLike | float | None = None,
    surface: GivenSurface | None = None,
    headers: TraceFormat | None = None,
    crop: ArrayLike | None = None,
    comm: Any = None,
) -> Model:
    """Return the model in a file, in SI units.

    Parameters
    ----------
    path
        A file in HDF5, SEG-Y, SU, RSF, NetCDF, MATLAB, .npy, raw binary or text. It holds vp. A file
        that names its arrays or columns may hold the other parameters too.
    described
        What the file does not say, or says wrongly: its shape, spacing, origin and units.
    rho, vs, q
        The density, the shear velocity and the quality factor, in place of the file's. Each is a
        file on the same grid, or one number. They are in kg/m³ and m/s, unless their file or
        `described` states another unit.
    qs, epsilon, delta, gamma, tilt, azimuth
        Likewise the quality factor of shear waves, Thomsen's parameters, and the direction of their
        axis in degrees.
    surface
        The ground, in place of the file's. It is a table, a .npy array or a native file; one z in
        metres, or one for each column; or a `Survey` in the model's coordinates, whose stations stand
        on it. "air" finds it under the model's top layer of air, and "none" drops it. Values above it
        may be zeros or NaN. "stations" accepts such values at the top, but leaves the surface to be
        set once the survey is known.
    headers
        How to read the trace headers of SEG-Y and SU.
    crop
        xmin, xmax[, ymin, ymax], zmin, zmax in metres, as for `crop`. Values outside are not
        checked, so padding of zeros or NaN can be left out.
    comm
        An MPI communicator. With it the call is collective, and each rank reads only a slab.

    Returns
    -------
    Model
        With `comm`, it is divided among the ranks. It can then be modelled, imaged and inverted on
        `comm`; the results are divided too, and only `write` takes them.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import parhelm
    >>> described = parhelm.ModelFormat(model_spacing=(10,), model_units="km/s")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/vp.npy", np.full((21, 11), 1.5))
    ...     model = parhelm.read_model(f"{folder}/vp.npy", described, rho=1000)
    >>> model, float(model.vp[0, 0])
    (<Model 21×11 at 10 m: vp, rho>, 1500.0)
    """
    described = described or ModelFormat()
    headers = headers or TraceFormat()
    given = {"rho": rho, "vs": vs, "q": q, "qs": qs}
    given |= {"epsilon": epsilon, "delta": delta, "gamma": gamma, "tilt": tilt, "azimuth": azimuth}

    def reader(rows: Rows) -> tuple[Grid, dict[str, Source], dict[str, Array]]:
        request = ModelRequest(("vp",), described, headers, _readers(comm))
        velocity, grid = first_source(path, request)
        sources = {"vp": velocity}
        for name, gridded in velocity.gridded.others.items():
            sources[name] = Source(replace(gridded, remarks=()), velocity.path)
        sources |= given_sources(given, grid, request)
        for source in sources.values():
            with source.reading():
                source.require_shape(grid)
        if surface is None:
            with velocity.reading():
                grid = grid.with_surface(stored_surface(velocity, grid))
        depths = None
        if surface is not None and not is_word(surface, AIR, NONE, STATIONS):
            depths = read_surface(surface, grid)
        if crop is not None:
            grid, window = cropped_grid(grid, crop)
            depths = None if depths is None else depths[window[:-1]]
            for name, source in sources.items():
                cropped = replace(source.gridded, values=windowed(source.gridded.values, window))
                sources[name] = Source(cropped, source.path)
        if depths is not None:
            grid = grid.with_surface(depths)
        return grid, sources, stored_arrays(sources, rows(grid))

    (grid, sources, parts), comm = by_slab(comm, reader)
    if is_word(surface, AIR):
        grid, parts = _under_air(grid, parts, comm)
    elif is_word(surface, STATIONS):
        parts = {name: without_leading_gaps(name, part) for name, part in parts.items()}
    parts = by_slab(comm, lambda rows: checked_arrays(parts, sources, grid, rows(grid)))[0]
    warn(remarks_on(sources.values(), described), comm)
    parts = filled(in_si(parts, sources, described, comm), parts["vp"].shape)
    warn(sources.get("vs", sources["vp"]).about(stray_shear(parts, comm)), comm)
    warn(idle_density_units(parts, described), comm)
    return (
        on_grid(grid, parts) if comm is None else DividedModel(grid, Slabs(grid.shape, comm), parts)
    )


def with_parameters(
    model: Model,
    given: Mapping[str, PathLike | float | None],
    described: ModelFormat,
    headers: TraceFormat,
) -> Model:
    """Return `model` with more parameters, each from a file on its grid or one number."""
    sources = given_sources(given, model.grid, ModelRequest((), described, headers))
    parts = checked_arrays(stored_arrays(sources, slice(None)), sources, model.grid, slice(None))
    warn(remarks_on(sources.values(), described))
    model = model.replace(**in_si(parts, sources, described, None))
    warn(stray_shear(model.parameters, None))
    warn(idle_density_units(parts, described))
    return model


def read_mask(
    path: PathLike, grid: Grid, described: ModelFormat, headers: TraceFormat, comm: Any = None
) -> Any:
    """Return the values in a file that lie on a model's `grid`; with `comm`, divided."""

    def reader(rows: Rows) -> RealArray:
        request = ModelRequest(("mask", "image", "vp"), described, headers, _readers(comm))
        source = source_beside(path, grid, request)
        warn(source.about(source.gridded.remarks))
        with source.reading():
            values = loaded(source.gridded.values, rows(grid))
            values = values * 1.0 if values.dtype == bool else values
            return finite_array("the mask", values, first=rows(grid).start or 0)

    return _divided(grid, *by_slab(comm, reader))


def read_image(
    path: PathLike,
    described: ModelFormat | None = None,
    *,
    headers: TraceFormat | None = None,
    comm: Any = None,
) -> Image:
    """Return the values on a grid in a file. They may have either sign, and are not converted.

    Parameters
    ----------
    path
        A file in any of `read_model`'s formats. From a native file, the image is taken, or else the
        gradient, or else vp.
    described
        What the file does not say, or says wrongly: its shape, spacing and origin.
    headers
        How to read the trace headers of SEG-Y and SU.
    comm
        An MPI communicator. With it the call is collective, and the values are divided among the
        ranks as by `read_model`.

    Returns
    -------
    Image
        Values (nx[, ny], nz). Without `comm`, the native file of a migration gives a `Migration`.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import parhelm
    >>> image = parhelm.Image(np.array([[0, 0.5], [0, -0.5]]), parhelm.Grid((2, 2), spacing=10))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     parhelm.write(f"{folder}/image.rsf", image)
    ...     parhelm.read_image(f"{folder}/image.rsf").values.tolist()
    [[0.0, 0.5], [0.0, -0.5]]
    """
    described = described or ModelFormat()

    def reader(rows: Rows) -> tuple[Grid, RealArray]:
        request = ModelRequest(IMAGE_NAMES, described, headers or TraceFormat(), _readers(comm))
        source, grid = first_source(path, request)
        with source.reading():
            values = loaded(source.gridded.values, rows(grid))
            values = finite_array("the image", values, first=rows(grid).start or 0)
            grid = grid.with_surface(stored_surface(source, grid))
        warn(remarks_on([source], described))
        return grid, values

    (grid, part), comm = by_slab(comm, reader)
    image = Image(_divided(grid, part, comm), grid)
    with reading(path) as file:
        if comm is None and model_format(file, described).name == "hdf5":
            with hdf5.opened(file) as opened:
                return native.read_migration(opened, image) if "outcome" in opened.attrs else image
    return image
