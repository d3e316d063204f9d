"""Reflection tomography: the smooth vp in which all sources' images agree.

Each iteration migrates every source alone, and measures the depth shifts between the images of
neighbours. A smooth change of vp that would cancel those shifts is then found by damped least squares,
with the wave equation's own sensitivities.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.grid import per_axis
from parhelm.core.model import Model
from parhelm.core.records import TraceStream
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.imaging.reflections import band_widths, prepared
from parhelm.imaging.shifts import Shifts, SourceImages
from parhelm.inversion.driver import Driver, Iterate, Stage
from parhelm.inversion.layers import within_ground
from parhelm.inversion.optimisers import STAGNATED
from parhelm.inversion.state import InversionState, Record
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.inversion.update_filter import mean_wavelength
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.linalg.least_squares import LeastSquares, Problem
from parhelm.linalg.linear_map import Pair, smoothing
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import problem_inputs
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.source_sums import plan_with_sums
from parhelm.physics.interface import Feature
from parhelm.physics.table import physics_of
from parhelm.runtime.callbacks import Callback
from parhelm.runtime.collective import communicator, greatest
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import MOST_ITERATIONS, option
from parhelm.runtime.petsc import Comm

LARGEST_STEP, DAMPING = 0.08, 0.1
LEAST_GAIN = 0.9
"""The iteration has converged when an update leaves more than this part of the shifts."""


@dataclass(frozen=True, kw_only=True)
class Tomography(Limits):
    """Reflection tomography."""

    iterations: int = option(
        6, "most updates of the background", at_least=0, at_most=MOST_ITERATIONS
    )
    inner_iterations: int = option(
        4, "of the least squares that finds an update", at_least=1, at_most=MOST_ITERATIONS
    )
    smoothing: tuple[float, ...] | None = option(
        None,
        "an update's Gaussian: one, or one an axis (default: 1.2 times the depth across, 0.3 down)",
        unit="m",
        above=0,
    )


def tomography_plan(model: Model, data: Data, settings: Modelling, comm: Comm) -> Plan:
    """Return the plan, refusing data that hold nothing to compare."""
    band_widths(data, "tomography")
    if len(np.unique(data.survey.sources[data.survey.traces[:, 0]], axis=0)) < 2:
        raise InputError("tomography compares the images of sources, so it needs two or more")
    physics_of(settings).require(Feature.TOMOGRAPHY)
    workload = Workload(solves=6, fields=8, repeats=True, kept_fields=5)
    job = model, data.survey, data.frequencies, settings, comm, workload
    return plan_with_sums(*job, summed=24, divided=200)


def tomography(
    model: Model,
    data: Data | TraceStream,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    mask: ArrayLike | None = None,
    settings: Modelling | None = None,
    optimization: Tomography | None = None,
    callback: Callback | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the smooth vp that flattens the gathers of reflection `data`. Collective.

    Parameters
    ----------
    model
        The smooth start.
    data
        Reflections from two or more sources, as records or at a band of frequencies.
    frequencies
        Those to use, in Hz; by default the data's, or the band that the records resolve.
    wavelet
        The source's; by default the data's own, or else an impulse.
    mask
        Shaped like vp: 0 where the model is frozen, 1 where it is free.
    settings
        The discretization, the solver and the split of the ranks.
    optimization
        The iterations, the smoothing of the updates, and the bounds.
    callback
        A function that is given an `Iteration` after each one, and may stop the run.
    checkpoint
        Where the work is saved as it goes, and from where the run may resume.
    comm
        The ranks that take part; by default, all. Each passes the same arguments.

    Returns
    -------
    Inversion
        The history's misfit is the mean depth shift between neighbouring sources' images, in metres.
        If an update makes the shifts grow, it is undone and the outcome is "stagnated".

    References
    ----------
    Wang, de Hoop and Xia, "Acoustic inverse scattering via Helmholtz operator factorization and
    optimization", 2010.

    Examples
    --------
    From a start that is 5% too fast, one update brings the images closer together.

    >>> import numpy as np
    >>> import parhelm
    >>> true = parhelm.Model(np.full((61, 26), 2000.0), 20)
    >>> r = np.zeros(true.vp.shape)
    >>> r[:, 18] = 0.1
    >>> line = [(x, 0) for x in range(0, 1201, 40)]
    >>> survey = parhelm.Survey(line[8:24:5], line)
    >>> band = np.arange(6, 20, 1.5)
    >>> data = parhelm.forward(true, survey, band, wavelet=parhelm.Ricker(12), reflectivity=r)
    >>> once = parhelm.Tomography(iterations=1, inner_iterations=1)
    >>> result = parhelm.tomography(true.replace(vp=1.05 * true.vp), data, optimization=once)
    >>> before, after = result.history["misfit"]
    >>> bool(after < before)
    True
    """
    comm = communicator(comm)
    settings = settings or Modelling()
    optimization = optimization or Tomography()
    model, reflections = aligned(model, prepared(data, frequencies, wavelet, comm), comm)
    unknowns = Unknowns(divide(model, comm), ("vp",), mask, optimization)
    plan = tomography_plan(unknowns.start, reflections, settings, comm)
    inputs = problem_inputs(unknowns.start, reflections.survey, settings) | named_options(
        optimization
    )
    inputs["the data"] = [reflections.frequencies, reflections.values, reflections.wavelet]
    driver = Driver("tomography", unknowns, inputs, checkpoint, callback=callback)
    plan.announce()
    for _ in driver.stages_left(1):
        with Simulation(plan) as simulation:
            driver.run(
                _TomographyStage(driver.state, simulation, unknowns, reflections, optimization)
            )
    return driver.result()


class _TomographyStage(Stage):
    """The state's x is the model to measure next, and its extra `before` the last one measured."""

    label = "tomography"

    def __init__(
        self,
        state: InversionState,
        simulation: Simulation,
        unknowns: Unknowns,
        data: Data,
        settings: Tomography,
    ) -> None:
        self._state = state
        self._simulation = simulation
        self._unknowns = unknowns
        self._data = data
        self._settings = settings
        self.most_iterations = settings.iterations
        self.grid = simulation.plan.meshes[-1].grid
        energies = (abs(data.values) ** 2).sum(axis=1) + 1e-300
        self.frequency = float(np.average(data.frequencies, weights=energies))

    def has_converged(self, records: list[Record]) -> bool:
        return _has_settled([record.misfit for record in records])

    def step(self, iteration: int) -> Iterate | str:
        state, unknowns = self._state, self._unknowns
        shifts = self._shifts(unknowns.model(state.x))
        sizes = [record.misfit for record in state.records] + [shifts.size]
        if iteration and sizes[-1] > sizes[-2]:
            return STAGNATED
        state.extras["before"] = state.x
        if iteration < self.most_iterations and not _has_settled(sizes):
            change = _update(shifts, unknowns, self._settings)
            largest = float(greatest(shifts.comm, abs(change).max(initial=0)))
            change *= min(LARGEST_STEP / (largest or 1), 1)
            state.x = np.clip(state.x * (1 + change), unknowns.lower, unknowns.upper)
        note = f"neighbouring images lie {shifts.size:.3g} m apart"
        return Iterate(shifts.size, iteration + 1, note)

    def result(self) -> RealArray:
        return self._state.extras["before"]

    def _shifts(self, model: DividedModel) -> Shifts:
        images = SourceImages(self._simulation, model, self._data)
        wavelength = mean_wavelength(self._unknowns.start, self.frequency)
        shifts = Shifts(images, model, self._data.survey, wavelength)
        if not shifts.has_overlap:
            raise InputError(
                "no point is imaged by two neighbouring sources; tomography needs closer sources or "
                "longer spreads"
            )
        return shifts


def _has_settled(sizes: list[float]) -> bool:
    """Return whether no shift is left, or the last update removed little of them."""
    return not sizes[-1] or (len(sizes) > 1 and sizes[-1] > LEAST_GAIN * sizes[-2])


def _update(shifts: Shifts, unknowns: Unknowns, settings: Tomography) -> RealArray:
    """Return the smooth r that best cancels the shifts."""
    grid, slabs, free = unknowns.start.grid, unknowns.slabs, unknowns.weights[0]
    widths = settings.smoothing or grid.extent[-1] * np.r_[np.full(grid.ndim - 1, 1.2), 0.3]
    smooth = smoothing(
        slabs, np.divide(per_axis("-smoothing", np.array(widths), grid.ndim), grid.spacing)
    )
    smooth = within_ground(unknowns.start, smooth)
    system = Pair(
        lambda z: shifts.forward(free * smooth(z)),
        lambda y: smooth(free * shifts.adjoint(y)),
        slabs.comm,
    )
    wanted = (-shifts.weights * shifts.shifts).ravel()
    problem = Problem(system, wanted, slabs, np.ones(free.shape), LeastSquares(lsq_ksp_type="cgls"))
    return free * smooth(problem.iterate(DAMPING, settings.inner_iterations).x)
