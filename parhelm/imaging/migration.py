"""Migration: reverse-time, least-squares, and the inverse scattering transform.

All three estimate the reflectivity r = δvp/vp from scattered data d, in a smooth background whose Born
operator is B. Reverse-time migration is the adjoint, Re Bᴴd: it correlates each source's field with the
field of its receivers sending back the conjugate data. Least-squares migration iterates on ‖B r − d‖².
The transform (Wang, de Hoop and Xia, 2010) weights the correlation so that one pass estimates r itself,
source by source, and then averages the sources' images by how well each lights a node.

This module plans the job and stacks the images. `imaging.conditions` holds the imaging conditions.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray
from parhelm.core.data import Data
from parhelm.core.errors import InputError, RunError
from parhelm.core.model import Image, Model
from parhelm.core.records import TraceStream
from parhelm.core.results import Iteration, Migration
from parhelm.core.survey import Survey
from parhelm.core.wavelets import Wavelet
from parhelm.imaging.conditions import plan_of_images, reverse_time_images, transform_images
from parhelm.imaging.reflections import own_scattered, prepared
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.linalg.least_squares import LeastSquares, Problem, Watcher
from parhelm.modelling import born
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import sweep_inputs
from parhelm.modelling.journal import Journal
from parhelm.modelling.own_traces import Own
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.workload import DataBytes
from parhelm.physics.interface import Feature
from parhelm.physics.table import physics_of
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime.callbacks import Callback, asks_to_stop, is_watched
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import Progress, announce

ITERATIONS = 20


@dataclass(frozen=True, kw_only=True)
class Imaging(Settings):
    """How `migrate` makes its image.

    >>> import parhelm
    >>> parhelm.Imaging(illumination=True, cutoff=True).method
    'rtm'
    """

    method: str = option(
        "rtm", "the kind of migration", choices=("rtm", "lsrtm", "transform", "kirchhoff")
    )
    illumination: bool = option(False, "divide rtm's image by the sources' illumination")
    cutoff: bool = option(False, "leave out of rtm's image what scatters over π")
    by_source: bool = option(False, "keep each source's image, for gathers")
    source: int | None = option(None, "image only this source, counted from 0", at_least=0)
    water_level: float = option(
        0.1, "added to the illumination, or to the transform's wavelet, as a part of it", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "illumination", "cutoff", "by_source":
            methods = ("rtm", "transform") if name == "by_source" else ("rtm",)
            if getattr(self, name) and self.method not in methods:
                raise InputError(f"-{name} is for -method {' or '.join(methods)}")


def imaging_plan(
    model: Model, data: Data, imaging: Imaging, settings: Modelling, comm: Comm
) -> Plan:
    """Return the plan of a migration."""
    if imaging.method == "transform" and settings.free_surface:
        raise InputError(
            "the transform assumes no ghosts; remove them, and leave out -free_surface"
        )
    physics = physics_of(settings)
    physics.require(Feature.MIGRATION)
    if imaging.method == "transform":
        physics.require(Feature.TRANSFORM)
        require_isotropic(divide(model, comm), "the transform", "use -method rtm or lsrtm")
    if imaging.cutoff:
        require_isotropic(divide(model, comm), "-cutoff", "leave it out")
    on_model = imaging.method == "transform" or imaging.by_source or imaging.cutoff
    is_by_source = imaging.method == "transform" or imaging.by_source
    images = 0 if is_by_source else 6
    per_value = DataBytes(own=16, row=1)
    if data.field == "total":  # The background is modelled, and waits to be saved.
        per_value += DataBytes(own=16, share=10)
    if imaging.method == "lsrtm":  # The iteration has its vectors, and kept blocks their indices.
        per_value += DataBytes(own=200, share=10)
    if imaging.method == "transform":  # Its apertures come from the whole table of traces.
        per_value += DataBytes(row=100)
    workload = Workload(
        solves=2,
        fields=born.FIELDS if on_model or imaging.method == "lsrtm" else 0,
        held=8 * model.grid.size * images * on_model + data.held_bytes,
        data=per_value,
        traces_only=not (on_model or imaging.illumination),
        repeats=imaging.method == "lsrtm" or data.field == "total",
        kept_fields=int(imaging.method == "lsrtm"),
        precision="rough" if imaging.method == "rtm" and data.field != "total" else "usual",
    )
    if is_by_source:
        return plan_of_images(model, data, settings, comm, workload, imaging.by_source)
    return Plan(model, data.survey, data.complex_frequencies, settings, comm, workload)


def chosen_source(data: Data, source: int | None) -> Data:
    """Return the traces of one `source`, if one is named."""
    if source is None:
        return data
    if source >= len(data.survey.sources) or not data.survey.pairs.folds[0][source]:
        raise InputError(
            f"-source {source} has no traces; sources run from 0 to {len(data.survey.sources) - 1}"
        )
    chosen = data.view(None, data.survey.of_sources([source]))
    chosen.survey = Survey(
        data.survey.sources[[source]],
        data.survey.receivers,
        chosen.survey.traces * [0, 1],
        data.survey.frame,
    )
    return chosen


def migrate(
    model: Model,
    data: Data | TraceStream,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    imaging: Imaging | None = None,
    least_squares: LeastSquares | None = None,
    settings: Modelling | None = None,
    callback: Callback | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Migration:
    """Migrate reflections to an image of the reflectivity r = δvp/vp.

    Let B be Born modelling, which is `forward` with a reflectivity, and d the scattered data. The
    `method` of `imaging` chooses among three images:

    - "rtm", reverse-time migration, is the exact adjoint Re Bᴴd. It places reflectors, but does not
      give their size.
    - "lsrtm" iterates towards the r that minimises ‖B r − d‖².
    - "transform", the inverse scattering transform, estimates r itself within the wavelet's band. It
      needs receivers that cover a level line or area, and data without ghosts.

    Parameters
    ----------
    model
        The smooth background: `vp` in m/s and any `rho` in kg/m³ and `q`, shaped (nx, nz) or
        (nx, ny, nz).
    data
        The pressure, as `Data` by frequency or as records in time. If its `field` is "total", the
        modelled background is subtracted first, which needs the true wavelet.
    frequencies
        The frequencies to image in Hz, shaped (nf,). The default is all of the data's; for records, it
        is the multiples of 1/length within the signal's band.
    wavelet
        The source's signal. The default is the data's, or else an impulse.
    imaging
        The method, and how its image is weighted.
    least_squares
        The iteration and regularization of "lsrtm", which by default takes up to 20 iterations.
    settings
        How waves are modelled. They must be acoustic.
    callback
        A function that is given an `Iteration` after each one of "lsrtm", and may stop it.
    checkpoint
        A folder in which finished sources are saved, so that a stopped run can resume. With "lsrtm"
        it holds those of every iteration.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank passes the same
        arguments and gets the same result.

    Returns
    -------
    Migration
        Its `values` are the image, shaped like the model. If they were asked for, `by_source` holds
        each source's image. With "lsrtm", `tables` holds the iteration's history.

    See Also
    --------
    kirchhoff_migrate : Migration by rays.

    References
    ----------
    Wang, de Hoop and Xia, "Acoustic inverse scattering via Helmholtz operator factorization and
    optimization", 2010.

    Examples
    --------
    The image of a point scatterer peaks at its node.

    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((41, 31), 2000.0), spacing=10)
    >>> r = np.zeros(model.vp.shape)
    >>> r[20, 20] = 0.1
    >>> line = [[x, 0] for x in range(0, 401, 40)]
    >>> data = parhelm.forward(model, parhelm.Survey(line, line), [20, 25, 30, 35], reflectivity=r)
    >>> image = parhelm.migrate(model, data)
    >>> np.argwhere(image.values == image.values.max()).tolist()
    [[20, 20]]
    """
    comm = communicator(comm)
    imaging = imaging or Imaging()
    if imaging.method == "kirchhoff":
        raise InputError("Kirchhoff migration has its own function, kirchhoff_migrate")
    if imaging.method != "lsrtm" and least_squares not in (None, LeastSquares()):
        raise InputError(
            f"-iterations and the least-squares options are not for -method {imaging.method}; give lsrtm"
        )
    if imaging.method != "lsrtm" and callback is not None:
        raise InputError(f"-method {imaging.method} has no iterations for a callback; give lsrtm")
    model, reflections = aligned(model, prepared(data, frequencies, wavelet, comm), comm)
    data = chosen_source(reflections, imaging.source)
    plan = imaging_plan(model, data, imaging, settings or Modelling(), comm)
    plan.announce()
    with Simulation(plan) as simulation, np.errstate(over="ignore", invalid="ignore"):
        least_squares = least_squares or LeastSquares()
        if checkpoint is not None:
            options = named_options(imaging, least_squares)
            checkpoint.claim(sweep_inputs(plan, data) | options | {"command": "migrate"})
            simulation.journal = Journal(checkpoint, comm, iterates=imaging.method == "lsrtm")
        values = own_scattered(simulation, plan.model, data)
        if imaging.method == "lsrtm":
            found = _least_squares(simulation, data, values, imaging, least_squares, callback)
        else:
            with Progress(comm, "migration") as progress:
                method = _transform if imaging.method == "transform" else _reverse_time
                stack, images = method(simulation, data, values, imaging, progress)
            found = Migration(stack, model.grid)
            if imaging.by_source:
                found = Migration(stack, model.grid, images, data.survey.sources)
    return finished(found, plan.model, imaging.method)


def watcher(callback: Callback | None, model: DividedModel) -> Watcher | None:
    """Return what hands each iteration of a least-squares migration to any `callback`. Collective."""
    comm = model.slabs.comm
    if not is_watched(callback, comm):
        return None
    background = model.as_given()

    def watch(solve: int, iteration: int, residual: float, r: RealArray) -> bool:
        image = Image(model.result(r.copy()), model.grid)
        return asks_to_stop(
            callback, Iteration(iteration, residual, background, image, solve), comm
        )

    return watch


def finished(found: Migration, model: DividedModel, method: str) -> Migration:
    """Return a rank's part of a migration as its caller gets it. Collective."""
    if not np.isfinite(model.slabs.total(found.values)):
        raise RunError("the image is not finite; check the data's scale")
    if found.outcome:
        announce(model.slabs.comm, found.outcome)
    by_source = None if found.by_source is None else model.result(found.by_source)
    return dataclasses.replace(
        found, values=model.result(found.values), by_source=by_source, method=method
    )


def levelled(illumination: RealArray, model: DividedModel, water_level: float) -> RealArray:
    """Return an illumination raised by a part of its geometric mean, which the sources do not swamp."""
    total = model.slabs.total
    is_lit = illumination > 0
    mean_logarithm = total(np.log(illumination[is_lit])) / (total(is_lit) or 1)
    return illumination + water_level * np.exp(mean_logarithm)


def _reverse_time(
    simulation: Simulation, data: Data, values: Own, imaging: Imaging, progress: Progress
) -> tuple[RealArray, RealArray]:
    """Return the stacked reverse-time image, and the images that it sums."""
    model = simulation.plan.model
    assumed = data.wavelet
    if imaging.by_source or imaging.cutoff:
        sums = reverse_time_images(
            simulation, model, data, values, imaging.by_source, imaging.cutoff, progress
        )
    else:
        assert assumed is not None
        linear = born.Born(simulation, model, assumed)
        sums = linear.migrate(values, illuminate=imaging.illumination, progress=progress)
        sums = sums[:, None]  # All the sources are in one image.
    images = sums[0]
    stack = sums[0].sum(axis=0)
    if imaging.illumination:
        stack = stack / levelled(sums[1].sum(axis=0), model, imaging.water_level)
        images = images / [levelled(lit, model, imaging.water_level) for lit in sums[1]]
    return stack, images


def _transform(
    simulation: Simulation, data: Data, values: Own, imaging: Imaging, progress: Progress
) -> tuple[RealArray, RealArray]:
    """Return the weighted mean of the sources' estimates of r, and those estimates."""
    model = simulation.plan.model
    images, lit = transform_images(simulation, model, data, values, imaging.water_level, progress)
    weights = lit**2 + 1e-300
    stack = (weights * images).sum(axis=0) / weights.sum(axis=0)
    return stack, images


def _least_squares(
    simulation: Simulation,
    data: Data,
    values: Own,
    imaging: Imaging,
    settings: LeastSquares,
    callback: Callback | None,
) -> Migration:
    """Iterate on ‖B r − d‖², with any preconditioning by the sources' illumination."""
    assert data.wavelet is not None
    model = simulation.plan.model
    linear = born.Born(simulation, model, data.wavelet)
    scale = np.ones(model.parts["vp"].shape)
    if settings.lsq_preconditioner == "diagonal":
        illumination = linear.migrate(values, illuminate=True)[1]
        scale = levelled(illumination, model, imaging.water_level) ** -0.5
    problem = Problem(
        linear, linear.vector(values), model.slabs, scale, settings, watcher(callback, model)
    )
    most = ITERATIONS if settings.iterations is None else settings.iterations
    solution = problem.solve(lambda relative: problem.iterate(relative, most))
    return Migration(solution.x, model.grid, tables=solution.tables, outcome=solution.outcome)
