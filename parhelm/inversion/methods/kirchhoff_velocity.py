"""The smooth velocity in which least-squares Kirchhoff migration fits the records best (De Roeck, eq. 8)."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.records import TraceStream
from parhelm.core.resampling import apply_by_axis
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.imaging.kirchhoff import WATER_LEVEL, KirchhoffImaging, posed
from parhelm.imaging.migration import levelled
from parhelm.inversion.optimisers import LBFGS, State
from parhelm.inversion.state import first_course
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.linalg.least_squares import LeastSquares, Problem
from parhelm.linalg.linear_map import dot, norm, scaled
from parhelm.runtime import stopping
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import option
from parhelm.runtime.petsc import MPI, Comm
from parhelm.runtime.progress import announce
from parhelm.runtime.slabs import Divided

if TYPE_CHECKING:
    from parhelm.rays.kirchhoff import Acquisition, KirchhoffOperator

MOST_PARAMETERS, NUDGE, SETTLED = 64, 1e-4, 3e-4


@dataclass(frozen=True, kw_only=True)
class VelocitySearch(Limits):
    """The search for Kirchhoff migration's velocity."""

    iterations: int = option(15, "most updates of the background", at_least=0)
    inner_iterations: int = option(40, "of the least squares at each velocity", at_least=1)
    velocity_nodes: tuple[int, ...] = option(
        (1,), "of the factor on vp, linear between them: one count, or one an axis", at_least=1
    )
    inner_tikhonov: float = option(0.1, "the damping of that least squares, over its norm", above=0)


class ReducedMisfit:
    """J(c) = ½ min ‖B(c) r − d‖² + α² ‖r/s‖² over ‖d‖², for vp times 1 + c between a few nodes.

    α and the preconditioner s stay as in the starting model. r is the minimiser, so its own change adds
    nothing to the gradient. That takes ∂B/∂c from two nearby models for each parameter. Collective.
    """

    def __init__(
        self, unknowns: Unknowns, setting: "Acquisition", values: RealArray, own: VelocitySearch
    ) -> None:
        start, self._unknowns, self._setting, self._own = unknowns.start, unknowns, setting, own
        counts = (
            own.velocity_nodes * start.grid.ndim
            if len(own.velocity_nodes) == 1
            else own.velocity_nodes
        )
        if len(counts) != start.grid.ndim or math.prod(counts) > MOST_PARAMETERS:
            raise InputError(
                f"-velocity_nodes takes one count an axis, and at most {MOST_PARAMETERS} nodes in all"
            )
        self.shape = counts
        self._hats = [
            sparse.csr_matrix(
                np.maximum(1 - abs(np.linspace(0, count - 1, size)[:, None] - np.arange(count)), 0)[
                    rows
                ]
            )
            for count, size, rows in zip(counts, start.grid.shape, start.slabs.box, strict=True)
        ]
        operator = self._operator(np.zeros(counts))
        self._data, self._scale = (
            values[operator.traces],
            levelled(operator.diagonal(), start, WATER_LEVEL) ** -0.5,
        )
        self._alpha = self._problem(operator).alpha(own.inner_tikhonov)

    def model(self, c: RealArray) -> DividedModel:
        """Return the model of some parameters."""
        unknowns = self._unknowns
        x = unknowns.vector(unknowns.start) * (1 + unknowns.weights * apply_by_axis(self._hats, c))
        return unknowns.model(np.clip(x, unknowns.lower, unknowns.upper))

    def _operator(self, c: RealArray) -> "KirchhoffOperator":
        from parhelm.rays.kirchhoff import KirchhoffOperator  # Numba is slow to import.

        return KirchhoffOperator(self.model(c), self._setting, self._unknowns.start.limits["vp"][0])

    def _problem(self, operator: "KirchhoffOperator") -> Problem:
        return Problem(
            scaled(operator, 1, self._scale),
            self._data,
            self._unknowns.slabs,
            np.ones(self._scale.shape),
            LeastSquares(),
        )

    def __call__(self, c: RealArray) -> tuple[float, RealArray]:
        stopping.check(comm := self._unknowns.slabs.comm)
        problem = self._problem(operator := self._operator(c))
        problem.gain = 1.0
        z = problem.iterate(self._alpha, self._own.inner_iterations).x
        residual, gradient = operator.forward(self._scale * z) - self._data, np.zeros(c.shape)
        for index, unit in enumerate(NUDGE * np.identity(c.size).reshape(-1, *c.shape)):
            above, below = (
                self._operator(c + sign * unit).forward(self._scale * z) for sign in (1, -1)
            )
            gradient.flat[index] = dot(comm, residual, above - below) / (2 * NUDGE)
        energy = norm(comm, self._data) ** 2
        return (
            norm(comm, residual) ** 2 + (self._alpha * norm(comm, z)) ** 2
        ) / 2 / energy, gradient / energy


def kirchhoff_velocity(
    model: Model,
    records: TraceStream,
    *,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    settings: KirchhoffImaging | None = None,
    optimization: VelocitySearch | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return `model` times the smooth factor at which one reflectivity fits all `records` best.
    Collective."""
    comm, own, settings = (
        communicator(comm),
        optimization or VelocitySearch(),
        settings or KirchhoffImaging(),
    )
    if settings.anti_alias or settings.lsq_direct or settings.storage != "none":
        raise InputError("the search for a velocity takes no -anti_alias, -lsq_direct or -storage")
    unknowns = Unknowns(divide(model, comm), ("vp",), mask, own)
    setting, values = posed(unknowns.start, records, wavelet, weights, settings)
    inputs = named_options(own, settings) | {
        "command": "kirchhoff",
        "the data": [values, setting.survey.sources, setting.survey.receivers],
    }
    inputs |= {
        "the model": unknowns.start.vp,
        "the mask": Divided(unknowns.weights, unknowns.slabs),
    }
    course, misfit = (
        first_course(checkpoint, inputs, unknowns),
        ReducedMisfit(unknowns, setting, values, own),
    )
    optimiser, c = LBFGS(misfit, (-0.5, 0.5), MPI.COMM_SELF, 0.02), np.zeros(misfit.shape)

    def record(state: State) -> State:
        vectors, numbers = state.packed()
        course.rows.append((0, 0, state.iteration, state.value, state.evaluations))
        course.numbers = vectors | numbers
        if checkpoint is not None:
            course.save(checkpoint, unknowns.slabs)
        announce(
            comm,
            f"iteration {state.iteration}: misfit {state.value:.4e}, vp changed by {state.x.mean():+.2%}",
        )
        return state

    vectors = {name: value for name, value in course.numbers.items() if name.isdigit()}
    state = (
        State.unpacked(vectors, course.numbers) if vectors else record(State(c, *misfit(c), 1 + c))
    )
    outcome = None
    while outcome is None:
        if state.steps and abs(state.steps[-1]).max() < SETTLED:
            outcome = "converged"
        elif state.iteration >= own.iterations:
            outcome = "iteration limit"
        elif (outcome := optimiser.step(state)) is None:
            record(state)
    return Inversion(misfit.model(state.x).as_given(), course.history, (outcome,))
