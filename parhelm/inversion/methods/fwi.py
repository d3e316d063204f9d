"""Full-waveform inversion, one stage after another."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray
from parhelm.core.data import Data
from parhelm.core.errors import counted
from parhelm.core.model import Model
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.methods.reconstruction import MEMORY, reconstruct
from parhelm.inversion.methods.stages import Optimization, Stages
from parhelm.inversion.misfits.calibration import Factors
from parhelm.inversion.misfits.fitting import Fitting, observed_data, warn_of_near_traces
from parhelm.inversion.misfits.judging import Judge
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.misfits.withholding import withheld_sources
from parhelm.inversion.objective import Objective
from parhelm.inversion.optimisers import (
    LBFGS,
    NonlinearCG,
    Optimiser,
    State,
    TruncatedNewton,
)
from parhelm.inversion.penalties import Penalty
from parhelm.inversion.state import Course, first_course
from parhelm.inversion.update_filter import depth_means, mean_wavelength, update_filter
from parhelm.io.checkpoint import Checkpoint
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.runtime import stopping
from parhelm.runtime.collective import communicator
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import Progress, announce

FIRST_STEP = 0.02
"""A stage's first trial changes no node by more than this part of the parameter's mean."""


def invert(
    model: Model,
    data: Data | Sequence[Data],
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    prior: Model | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    optimization: Optimization | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the model that fits `data`, from `model`, in stages from low frequencies to high.

    Several sets of data, such as one for each damping, are each a stage at every frequency. `weights`
    holds a factor on each trace's residual. `mask` is shaped like vp: 0 where the model is frozen, 1
    where it is free. Collective.
    """
    comm, fitting = communicator(comm), fitting or Fitting()
    parts = [data] if isinstance(data, Data) else data
    settings = settings or Modelling()
    parts = [fitted_components(part, settings, comm) for part in parts]
    sets = [observed_data(part, frequencies, wavelet, fitting, weights) for part in parts]
    stages = Stages(model, sets, mask, prior, settings, optimization or Optimization(), comm)
    judge = None
    if fitting.withhold or fitting.estimate_coupling:
        every = observed_data(parts[-1], frequencies, wavelet, fitting, weights, with_withheld=True)
        withheld = withheld_sources(parts[-1].survey, fitting.withhold)
        judge = Judge(every, withheld, stages.unknowns.start, settings, comm)
    course = first_course(checkpoint, stages.inputs(), stages.unknowns)
    stages.plans[-1].announce(stages.plans[:-1])
    warn_of_near_traces(stages.plans[0])
    while (number := course.stage) < len(stages.plans):
        plan = stages.plan(number, stages.unknowns.model(course.x))
        with Simulation(plan) as simulation, Progress(comm, stages.label(number)) as progress:
            _Stage(stages, course, simulation, checkpoint, progress).run()
        if judge is not None and fitting.withhold:
            band = stages.observed[number].data.frequencies
            announce(
                comm, f"{stages.label(number)}: {judge(stages.unknowns.model(course.x), band)}"
            )
    estimated = np.concatenate(course.wavelets) if fitting.estimate_source else None
    recovered = stages.unknowns.model(course.x)
    result = Inversion(recovered.as_given(), course.history, tuple(course.outcomes), estimated)
    return judge.completed(result, recovered) if judge else result


class _Stage:
    """Carries a course to the end of its stage."""

    def __init__(
        self,
        stages: Stages,
        course: Course,
        simulation: Simulation,
        checkpoint: Checkpoint | None,
        progress: Progress,
    ) -> None:
        self._stages, self._course, self._simulation = stages, course, simulation
        self._checkpoint, self._progress, self._own = checkpoint, progress, stages.optimization
        self._unknowns, self._observed = stages.unknowns, stages.observed[course.stage]
        self._objective = Objective(simulation, stages.fitted(self._observed), stages.unknowns)
        band = stages.bands[course.stage]
        self._frequency, self._is_flat = float(band.top), band.is_flat
        self._wavelength = mean_wavelength(stages.unknowns.start, self._frequency)
        self._smooth = update_filter(
            stages.unknowns,
            stages.unknowns.model(course.x),
            self._own,
            self._frequency,
            self._is_flat,
        )

    def run(self) -> None:
        x, outcome = self._reconstruct() if self._own.optimizer == "wri" else self._descend()
        _, _, iteration, value, _ = self._course.rows[-1]
        left = f"{value / first:.3g}" if (first := self._first_value()) else "all"
        message = f"{outcome} after {counted(int(iteration), 'iteration')}, with {left} of the misfit left"
        level = logging.WARNING if outcome == "stagnated" else logging.INFO
        announce(self._stages.comm, f"{self._stages.label(self._course.stage)}: {message}", level)
        self._course.end_stage(x, outcome)

    def _first_value(self) -> float:
        return self._course.rows[-1 - int(self._course.rows[-1][2])][3]

    def _outcome(self) -> str | None:
        _, _, iteration, value, _ = self._course.rows[-1]
        if value <= self._own.tolerance * self._first_value():
            return "converged"
        return "iteration limit" if iteration >= self._own.iterations else None

    def _record(
        self, iteration: int, value: float, evaluations: int, factors: list[Factors]
    ) -> None:
        course, reported = self._course, self._observed.estimated_wavelets(factors)
        course.rows.append((course.stage, self._frequency, iteration, value, evaluations))
        course.wavelets[course.stage :] = [np.zeros(0, complex) if reported is None else reported]
        if self._checkpoint is not None:
            course.save(self._checkpoint, self._unknowns.slabs)
        note = f"iteration {iteration}, misfit {value:.4e}"
        self._progress.update(iteration / max(self._own.iterations, 1), note, always=True)

    def _levelled(self, hessian: RealArray) -> tuple[RealArray, float]:
        """Return a diagonal Hessian over its mean where the model is free, plus the water level."""
        total, is_free = self._unknowns.slabs.total, np.asarray(self._unknowns.weights.any(axis=0))
        mean = total(hessian[is_free]) / total(is_free) or 1.0
        return hessian / mean + self._own.water_level, mean

    def _encode(self, iteration: int) -> None:
        if self._own.encoded_sources:
            self._objective.encode(self._observed, [self._own.seed, self._course.stage, iteration])

    def _penalise(self) -> None:
        if self._own.is_penalised:
            parts = self._unknowns, self._stages.prior, self._own, self._wavelength
            self._objective.penalty = Penalty(*parts, self._course.numbers["size"])

    def _first_state(self) -> State:
        """Evaluate the start, and scale the updates by the inverse of the pseudo-Hessian there."""
        x, own, scale = self._course.x, self._own, self._unknowns.weights
        self._encode(0)
        first = self._objective.evaluation(x, illuminate=own.scaling == "pseudo_hessian")
        if first.illumination is not None:
            illumination = first.illumination
            if self._is_flat:
                means = depth_means(self._unknowns.slabs, illumination)
                illumination = np.broadcast_to(means, illumination.shape)
            scale = scale / self._levelled(illumination)[0]
        if own.scaling == "relative":
            scale = scale * x**2
        scale = scale * np.reshape(own.parameter_weights or 1.0, (-1, *[1] * (x.ndim - 1))) ** 2
        self._course.numbers["size"] = first.value
        self._penalise()
        self._keep(state := State(x, *self._objective(x), scale))
        return state

    def _keep(self, state: State) -> None:
        self._course.extras, numbers = state.packed()
        self._course.numbers |= numbers
        self._record(
            state.iteration,
            state.value,
            state.evaluations,
            self._objective.evaluation(state.x).factors,
        )

    def _optimiser(self) -> Optimiser:
        name, bounds = self._own.optimizer, (self._unknowns.lower, self._unknowns.upper)
        common = self._objective, bounds, self._stages.comm, FIRST_STEP
        steering = self._smooth, self._unknowns.constraint
        if name == "lbfgs":
            return LBFGS(*common, self._own.lbfgs_pairs, *steering)
        if name == "cg":
            return NonlinearCG(*common, 1, *steering)
        hessian = partial(self._objective.hessian, exact=name == "newton")
        return TruncatedNewton(*common, 1, *steering, hessian)

    def _descend(self) -> tuple[RealArray, str]:
        course, optimiser = self._course, self._optimiser()
        state = (
            State.unpacked(course.extras, course.numbers) if course.extras else self._first_state()
        )
        self._penalise()
        while (outcome := self._outcome()) is None:
            if self._own.encoded_sources:
                self._encode(state.iteration + 1)
                state.value, state.gradient = self._objective(state.x)
                state.evaluations += 1
            if (outcome := optimiser.step(state)) is not None:
                break
            self._keep(state)
        return state.x, outcome

    def _reconstruct(self) -> tuple[RealArray, str]:
        """Alternate between the fields and vp. The misfit need not fall at every iteration."""
        course, unknowns = self._course, self._unknowns
        while not course.extras or (outcome := self._outcome()) is None:
            stopping.check(self._stages.comm)
            x, iteration = (
                course.extras.get("next", course.x),
                int(course.numbers.get("iteration", -1)) + 1,
            )
            multiplier = course.numbers.get(
                "multiplier", np.zeros(self._simulation.data_shape, complex)
            )
            how = self._objective.misfit, unknowns.model(x), multiplier, self._own.wri_penalty
            (gradient, hessian), residuals, factors = reconstruct(self._simulation, *how)
            levelled, mean = self._levelled(hessian)
            step = (gradient / levelled / mean)[None] / unknowns.slopes(x)
            step = unknowns.weights * (self._smooth(step) if self._smooth else step)
            course.extras = {"x": x, "next": np.clip(x - step, unknowns.lower, unknowns.upper)}
            course.numbers = {"iteration": iteration, "multiplier": MEMORY * multiplier + residuals}
            self._record(
                iteration, float(np.vdot(residuals, residuals).real) / 2, iteration + 1, factors
            )
        return course.extras["x"], outcome
