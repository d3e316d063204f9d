"""The smooth velocity in which least-squares Kirchhoff migration fits the records best (De Roeck, eq. 8).

One reflectivity r can explain the records d at all offsets only if the velocity is right. So the misfit
of a velocity is what the best r leaves unfitted, the minimum over r of ‖B r − d‖² plus a damping term,
where B is the Kirchhoff operator in that velocity (De Roeck, 2000).

The velocity is the starting model's times 1 + c, where c is linear between a few nodes. L-BFGS updates
their values. Each evaluation solves the inner least squares anew, and takes the derivative of B r in
each value by a central difference.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.records import TraceStream
from parhelm.core.resampling import apply_by_axis
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.imaging.kirchhoff import WATER_LEVEL, KirchhoffImaging, posed
from parhelm.imaging.migration import levelled
from parhelm.inversion.driver import Driver, Iterate, Stage
from parhelm.inversion.optimisers import LBFGS, State
from parhelm.inversion.state import InversionState, Record
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.linalg.least_squares import LeastSquares, Problem
from parhelm.linalg.linear_map import dot, norm, scaled
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import source_spectrum
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime import stopping
from parhelm.runtime.callbacks import Callback
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import MOST_ITERATIONS, option
from parhelm.runtime.petsc import MPI, Comm

if TYPE_CHECKING:
    from parhelm.rays.kirchhoff import Acquisition, KirchhoffOperator

MOST_PARAMETERS = 64
NUDGE = 1e-4
"""The step in c of the central differences."""
SETTLED = 3e-4
"""The search has converged when a step changes no c by this much."""


@dataclass(frozen=True, kw_only=True)
class VelocitySearch(Limits):
    """The search for Kirchhoff migration's velocity."""

    iterations: int = option(
        15, "most updates of the background", at_least=0, at_most=MOST_ITERATIONS
    )
    inner_iterations: int = option(
        40, "of the least squares at each velocity", at_least=1, at_most=MOST_ITERATIONS
    )
    velocity_nodes: tuple[int, ...] = option(
        (1,), "of the factor on vp, linear between them: one count, or one an axis", at_least=1
    )
    inner_tikhonov: float = option(0.1, "the damping of that least squares, over its norm", above=0)


def _hat_functions(count: int, size: int) -> RealArray:
    """Return the matrix that interpolates linearly from `count` even nodes to `size` of them."""
    places = np.linspace(0, count - 1, size)
    return np.maximum(1 - abs(places[:, None] - np.arange(count)), 0)


class ReducedMisfit:
    """J(c) = ½ min ‖B(c) r − d‖² + α² ‖r/s‖² over ‖d‖², for vp times 1 + c between a few nodes.

    α and the preconditioner s stay as in the starting model. r is the minimiser, so its own change adds
    nothing to the gradient. That takes ∂B/∂c from two nearby models for each parameter. Collective.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        acquisition: "Acquisition",
        values: RealArray,
        settings: VelocitySearch,
    ) -> None:
        start = unknowns.start
        self._unknowns = unknowns
        self._acquisition = acquisition
        self._settings = settings
        counts = (
            settings.velocity_nodes * start.grid.ndim
            if len(settings.velocity_nodes) == 1
            else settings.velocity_nodes
        )
        if len(counts) != start.grid.ndim or math.prod(counts) > MOST_PARAMETERS:
            raise InputError(
                f"-velocity_nodes takes one count an axis, and at most {MOST_PARAMETERS} nodes in all"
            )
        self.shape = counts
        self._hats = [
            sparse.csr_matrix(_hat_functions(count, size)[rows])
            for count, size, rows in zip(counts, start.grid.shape, start.slabs.box, strict=True)
        ]
        operator = self._operator(np.zeros(counts))
        self._data = values[operator.traces]
        self._scale = levelled(operator.diagonal(), start, WATER_LEVEL) ** -0.5
        self._alpha = self._problem(operator).alpha(settings.inner_tikhonov)

    def model(self, c: RealArray) -> DividedModel:
        """Return the model of some parameters."""
        unknowns = self._unknowns
        x = unknowns.vector(unknowns.start) * (1 + unknowns.weights * apply_by_axis(self._hats, c))
        return unknowns.model(np.clip(x, unknowns.lower, unknowns.upper))

    def _operator(self, c: RealArray) -> "KirchhoffOperator":
        from parhelm.rays.kirchhoff import KirchhoffOperator  # Numba is slow to import.

        return KirchhoffOperator(
            self.model(c), self._acquisition, self._unknowns.start.limits["vp"][0]
        )

    def _problem(self, operator: "KirchhoffOperator") -> Problem:
        """Return the inner least squares, whose unknown is z = r/s."""
        return Problem(
            scaled(operator, 1, self._scale),
            self._data,
            self._unknowns.slabs,
            np.ones(self._scale.shape),
            LeastSquares(),
        )

    def __call__(self, c: RealArray) -> tuple[float, RealArray]:
        comm = self._unknowns.slabs.comm
        stopping.check(comm)
        operator = self._operator(c)
        problem = self._problem(operator)
        problem.gain = 1.0
        z = problem.iterate(self._alpha, self._settings.inner_iterations).x
        reflectivity = self._scale * z
        residual = operator.forward(reflectivity) - self._data
        gradient = np.zeros(c.shape)
        nudges = NUDGE * np.identity(c.size).reshape(-1, *c.shape)
        for index, nudge in enumerate(nudges):
            above = self._operator(c + nudge).forward(reflectivity)
            below = self._operator(c - nudge).forward(reflectivity)
            gradient.flat[index] = dot(comm, residual, above - below) / (2 * NUDGE)
        energy = norm(comm, self._data) ** 2
        squares = norm(comm, residual) ** 2 + (self._alpha * norm(comm, z)) ** 2
        return squares / 2 / energy, gradient / energy


def kirchhoff_velocity(
    model: Model,
    records: TraceStream,
    *,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    settings: KirchhoffImaging | None = None,
    optimization: VelocitySearch | None = None,
    callback: Callback | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return `model` times the smooth factor at which one reflectivity fits all `records` best.

    Collective. Each trial velocity is judged by what least-squares Kirchhoff migration leaves unfitted.

    Parameters
    ----------
    model
        The smooth start.
    records
        Pressure records in time. The direct wave is modelled and removed from a total field.
    wavelet
        The source's.
    weights
        A factor on each trace's residual, shaped (traces,).
    mask
        Shaped like vp: 0 where the model is frozen, 1 where it is free.
    settings
        The Kirchhoff operator, without anti-aliasing or storage.
    optimization
        The iterations, the nodes of the factor, and the bounds.
    callback
        A function that is given an `Iteration` after each one, and may stop the run.
    checkpoint
        Where the work is saved as it goes, and from where the run may resume.
    comm
        The ranks that take part; by default, all. Each passes the same arguments.

    Returns
    -------
    Inversion
        The history's misfit is relative to the energy of the records.

    References
    ----------
    De Roeck, "Sparse linear algebra and geophysical migration", 2000.

    Examples
    --------
    A start that is 3% too fast is mended. This takes offsets of several times the reflector's depth.

    >>> import numpy as np
    >>> import parhelm
    >>> true = parhelm.Model(np.full((31, 26), 2000.0), (20, 8))
    >>> r = np.zeros(true.vp.shape)
    >>> r[:, 20] = 0.1
    >>> line = [(x, 0) for x in range(0, 601, 40)]
    >>> recording = parhelm.Recording(record_length=0.5, dt=0.004)
    >>> wavelet = parhelm.Ricker(25)
    >>> survey = parhelm.Survey(line[::2], line)
    >>> records = parhelm.kirchhoff_records(true, survey, recording, r, wavelet=wavelet)
    >>> start = true.replace(vp=1.03 * true.vp)
    >>> few = parhelm.VelocitySearch(iterations=2)
    >>> result = parhelm.kirchhoff_velocity(start, records, wavelet=wavelet, optimization=few)
    >>> round(float(result.model.vp.mean()), -1)
    2000.0
    """
    comm = communicator(comm)
    settings = settings or KirchhoffImaging()
    optimization = optimization or VelocitySearch()
    if settings.anti_alias or settings.lsq_direct or settings.storage != "none":
        raise InputError("the search for a velocity takes no -anti_alias, -lsq_direct or -storage")
    model, records = aligned(model, records, comm)
    unknowns = Unknowns(divide(model, comm), ("vp",), mask, optimization)
    require_isotropic(unknowns.start, "rays", "use -method tomography or fwi")
    acquisition, values = posed(unknowns.start, records, wavelet, weights, settings)
    survey = acquisition.survey
    inputs = named_options(optimization, settings) | {
        "the data": [values, survey.sources, survey.receivers],
        "the traces": [survey.traces, acquisition.times],
        "the wavelet": _sampled_spectrum(wavelet, acquisition.dt, len(acquisition.times)),
    }
    driver = Driver(
        "kirchhoff",
        unknowns,
        inputs,
        checkpoint,
        {"the model": unknowns.start.vp},
        callback=callback,
    )
    misfit = ReducedMisfit(unknowns, acquisition, values, optimization)
    driver.run(_SearchStage(driver.state, misfit, unknowns, optimization.iterations))
    return driver.result()


def _sampled_spectrum(wavelet: Wavelet | None, dt: float, samples: int) -> ComplexArray:
    """Return the wavelet's spectrum, at as many frequencies as the records resolve."""
    highest = 0.5 / max(dt, getattr(wavelet, "dt", dt))
    spectrum = source_spectrum(wavelet, np.linspace(0, highest, samples))
    # Its far tail could round differently on another machine.
    return np.where(abs(spectrum) > 1e-6 * abs(spectrum).max(), spectrum, 0)


class _SearchStage(Stage):
    """L-BFGS on the few parameters c, which every rank holds."""

    label = "velocity search"

    def __init__(
        self, state: InversionState, misfit: ReducedMisfit, unknowns: Unknowns, iterations: int
    ) -> None:
        self._state = state
        self._misfit = misfit
        self._unknowns = unknowns
        self._optimiser = LBFGS(misfit, (-0.5, 0.5), MPI.COMM_SELF, 0.02)
        self.most_iterations = iterations
        vectors = {name: value for name, value in state.numbers.items() if name.isdigit()}
        if vectors:
            self._search = State.unpacked(vectors, state.numbers)

    def has_converged(self, records: list[Record]) -> bool:
        return bool(self._search.steps) and abs(self._search.steps[-1]).max() < SETTLED

    def step(self, iteration: int) -> Iterate | str:
        if iteration == 0:
            c = np.zeros(self._misfit.shape)
            self._search = State(c, *self._misfit(c), np.ones(c.shape))
        elif (outcome := self._optimiser.step(self._search)) is not None:
            return outcome
        search = self._search
        note = f"misfit {search.value:.4e}, vp changed by {search.x.mean():+.2%}"
        return Iterate(search.value, search.evaluations, note)

    def prepare_to_save(self) -> None:
        vectors, numbers = self._search.packed()
        self._state.numbers = vectors | numbers

    def result(self) -> RealArray:
        return self._unknowns.vector(self._misfit.model(self._search.x))
