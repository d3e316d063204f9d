"""Full-waveform inversion, one frequency after another."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, RealArray, finite_array, require
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Gradient, Model
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.course import Course, saved_course
from parhelm.inversion.lbfgs import LBFGS, State
from parhelm.inversion.misfit import (
    Fitting,
    WaveformMisfit,
    fitting_plan,
    observed_data,
    warn_of_near_traces,
)
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.modelling.forward import problem_inputs
from parhelm.modelling.plan import Modelling, Plan
from parhelm.modelling.simulation import Simulation
from parhelm.runtime import stopping
from parhelm.runtime.collective import communicator, shared_failure
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import Progress, announce
from parhelm.runtime.slabs import Divided

FIRST_STEP = 0.02
"""A stage's first trial changes no node by more than this part of the mean velocity."""


@dataclass(frozen=True, kw_only=True)
class Optimization(Settings):
    """How the model is updated."""

    iterations: int = option(20, "most iterations in a stage", at_least=0)
    tolerance: float = option(
        1e-6, "end a stage when the misfit has fallen to this part of its first value", at_least=0
    )
    vp_bounds: tuple[float, ...] | None = option(
        None, "least,greatest vp (default: 0.7 and 1.7 times the start's)", unit="m/s", above=0
    )
    freeze_depth: float | None = option(None, "keep vp at and above this depth", unit="m")
    scaling: str = option(
        "pseudo_hessian", "evens out the updates with depth", choices=("pseudo_hessian", "none")
    )
    water_level: float = option(0.1, "added to the pseudo-Hessian, as a part of its mean", above=0)
    lbfgs_pairs: int = option(10, "iterations that L-BFGS remembers", at_least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        bounds = self.vp_bounds
        if bounds is not None and (len(bounds) != 2 or bounds[0] >= bounds[1]):
            raise InputError("-vp_bounds takes least,greatest in m/s, the smaller first")


class Stages:
    """An inversion's checked inputs, and the plan of each stage. Collective."""

    def __init__(
        self,
        model: Model,
        observed: Data,
        mask: ArrayLike | None,
        settings: Modelling,
        fitting: Fitting,
        optimization: Optimization,
        comm: Comm,
    ) -> None:
        self.observed = observed.select(np.unique(observed.frequencies))
        self.settings, self.fitting, self.optimization, self.comm = (
            settings,
            fitting,
            optimization,
            comm,
        )
        model = divide(model, comm)
        self.slabs, (least, greatest) = model.slabs, model.limits["vp"]
        self.weights = _update_weights(model, mask, optimization.freeze_depth)
        low, high = optimization.vp_bounds or (0.7 * least, 1.7 * greatest)
        self.lower = np.where(self.weights > 0, low, model.parts["vp"])
        self.upper = np.where(self.weights > 0, high, model.parts["vp"])
        self.start = self._within_bounds(model)
        self.plans = [
            self._plan(self.start, stage) for stage in range(len(self.observed.frequencies))
        ]

    def _within_bounds(self, model: DividedModel) -> DividedModel:
        vp = model.parts["vp"]
        outside = int(self.slabs.total((vp < self.lower) | (vp > self.upper)))
        spread = "vp runs from {:,.6g} to {:,.6g} m/s".format(*model.limits["vp"])
        if outside == self.slabs.total(self.weights > 0):
            raise InputError(f"the starting model lies outside -vp_bounds: its {spread}")
        if outside:
            message = f"{outside:,} starting values are moved into -vp_bounds; {spread}"
            announce(self.comm, message, logging.WARNING)
        return model.replace(vp=np.clip(vp, self.lower, self.upper))

    def _plan(self, model: Model, stage: int) -> Plan:
        observed = self.observed.select(self.observed.frequencies[stage])
        vectors = (4 * self.optimization.lbfgs_pairs + 10) / self.comm.size
        held = 8 * vectors * model.vp.size + 2 * self.observed.values.nbytes
        return fitting_plan(model, observed, self.settings, self.fitting, self.comm, held)

    def plan(self, stage: int, model: DividedModel) -> Plan:
        """Return a stage's plan: the starting model's, unless `model` has become too slow for it."""
        plan = self.plans[stage]
        points = plan.points_per_wavelength(0, model)
        if points >= min(plan.meshes[0].stencil.least_points, plan.points_per_wavelength(0)):
            return plan
        if self.settings.grid == "auto":
            return self._plan(model, stage)
        message = (
            f"vp has fallen to {points:.2g} points a wavelength; raise -vp_bounds or use -grid auto"
        )
        announce(self.comm, message, logging.WARNING)
        return plan

    def inputs(self) -> dict[str, object]:
        """Return all that decides the result."""
        observed = self.observed
        return (
            problem_inputs(self.start, observed.survey, self.settings)
            | named_options(self.fitting, self.optimization)
            | {"command": "invert", "-frequencies": observed.complex_frequencies}
            | {
                "the data": observed.values,
                "the wavelet": observed.wavelet,
                "the mask": Divided(self.weights, self.slabs),
            }
        )


def _update_weights(model: DividedModel, mask: Any, freeze_depth: float | None) -> RealArray:
    slabs, weights = model.slabs, np.ones(model.parts["vp"].shape)
    if mask is not None:
        mask = (
            mask if isinstance(mask, Divided) else finite_array("the mask", np.asarray(mask) * 1.0)
        )
        if mask.shape != model.vp.shape:
            raise InputError(
                f"the mask has shape {mask.shape}; it must match vp's {model.vp.shape}"
            )
        weights, quality = slabs.part(mask).copy(), "from 0 (frozen) to 1 (free)"
        with shared_failure(slabs.comm):
            require(
                "the mask", weights, (weights >= 0) & (weights <= 1), quality, slabs.box[0].start
            )
    if freeze_depth is not None:
        weights[..., model.grid.coordinates(-1) <= freeze_depth + 1e-6 * model.grid.spacing[-1]] = 0
    if not slabs.total(weights):
        raise InputError(
            "-mask and -freeze_depth freeze every node; a mask is 1 where vp may change"
        )
    return weights


def invert(
    model: Model,
    data: Data,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    mask: ArrayLike | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    optimization: Optimization | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the vp that fits `data`, from `model`, by L-BFGS at each frequency from low to high.

    `mask` is shaped like vp: 0 where it is frozen, 1 where it is free. Collective.
    """
    comm, fitting = communicator(comm), fitting or Fitting()
    observed = observed_data(data, frequencies, wavelet, fitting)
    stages = Stages(
        model,
        observed,
        mask,
        settings or Modelling(),
        fitting,
        optimization or Optimization(),
        comm,
    )
    course = _first_course(stages, checkpoint)
    stages.plans[-1].announce(stages.plans[:-1])
    warn_of_near_traces(stages.plans[0])
    while course.stage < len(stages.plans):
        _run_stage(stages, course, checkpoint)
    estimated = np.array(course.wavelets) if fitting.estimate_source else None
    return Inversion(
        stages.start.replace(vp=course.vp).as_given(),
        course.history,
        tuple(course.outcomes),
        estimated,
    )


def _first_course(stages: Stages, checkpoint: Checkpoint | None) -> Course:
    if checkpoint is None:
        return Course(stages.start.parts["vp"])
    checkpoint.claim(stages.inputs())
    course = saved_course(checkpoint, stages.slabs)
    if course is not None:
        stage, frequency, iteration = course.rows[-1][:3]
        place = f"stage {stage + 1:.0f} of {len(stages.plans)} ({frequency:g} Hz)"
        announce(stages.comm, f"resuming after iteration {iteration:.0f} of {place}")
    elif checkpoint.resume:
        announce(
            stages.comm, f"nothing to resume in {checkpoint.path}; starting from the beginning"
        )
    return course or Course(stages.start.parts["vp"])


class _StageObjective:
    """One stage's misfit as a function of each rank's part of vp."""

    def __init__(self, stages: Stages, stage: int, simulation: Simulation) -> None:
        observed = stages.observed.select(stages.observed.frequencies[stage])
        self._stages, self._misfit = stages, WaveformMisfit(simulation, observed, stages.fitting)
        self._results: list[Gradient] = []

    def __call__(self, x: RealArray, *, illuminate: bool = False) -> tuple[float, RealArray]:
        stopping.check(self._stages.comm)
        result = self._misfit.evaluate(self._stages.start.replace(vp=x), illuminate=illuminate)
        self._results = [*self._results[-1:], result]
        return result.misfit, result.vp

    def first_state(self, vp: RealArray) -> State:
        """Evaluate at `vp`, and scale the updates by the inverse of the pseudo-Hessian there."""
        x, optimization, total = vp, self._stages.optimization, self._stages.slabs.total
        value, gradient = self(x, illuminate=optimization.scaling == "pseudo_hessian")
        scale, hessian = self._stages.weights, self._misfit.illumination
        if hessian is not None and (mean := total(hessian[scale > 0]) / total(scale > 0)):
            scale = scale / (hessian / mean + optimization.water_level)
        return State(x, value, gradient, scale)

    def wavelet(self, state: State) -> Array:
        """Return the wavelet estimated at a state just reached, which is one of the last two tried."""
        reached = min(self._results, key=lambda result: abs(result.misfit - state.value))
        return np.zeros(()) if reached.wavelet is None else reached.wavelet[0]


def _run_stage(stages: Stages, course: Course, checkpoint: Checkpoint | None) -> None:
    """Carry `course` to the end of its stage."""
    stage, comm, settings = course.stage, stages.comm, stages.optimization
    frequency = stages.observed.frequencies[stage]
    label = f"stage {stage + 1}/{len(stages.plans)}, {frequency:g} Hz"
    plan = stages.plan(stage, stages.start.replace(vp=course.vp))
    with Simulation(plan) as simulation, Progress(comm, label) as progress:
        objective = _StageObjective(stages, stage, simulation)
        bounds = stages.lower, stages.upper
        first_step = FIRST_STEP * stages.slabs.total(course.vp) / stages.start.vp.size
        optimiser = LBFGS(
            objective, bounds, comm, first_step=first_step, pairs=settings.lbfgs_pairs
        )

        def record(state: State) -> None:
            course.state = state
            course.rows.append((stage, frequency, state.iteration, state.value, state.evaluations))
            course.wavelets[stage:] = [objective.wavelet(state)]
            if checkpoint is not None:
                course.save(checkpoint, stages.slabs)
            note = f"iteration {state.iteration}, misfit {state.value:.4e}"
            progress.update(state.iteration / max(settings.iterations, 1), note, always=True)

        if (state := course.state) is None:
            record(state := objective.first_state(course.vp))
        first_value = course.rows[-1 - state.iteration][3]
        outcome = None
        while outcome is None:
            if state.value <= settings.tolerance * first_value:
                outcome = "converged"
            elif state.iteration >= settings.iterations:
                outcome = "iteration limit"
            elif (outcome := optimiser.step(state)) is None:
                record(state)
        course.vp, course.state = state.x, None
    course.outcomes.append(outcome)
    left = f"{state.value / first_value:.3g}" if first_value else "all"
    message = (
        f"{label}: {outcome} after {state.iteration} iterations, with {left} of the misfit left"
    )
    announce(comm, message, logging.WARNING if outcome == "stagnated" else logging.INFO)
