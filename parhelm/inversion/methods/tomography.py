"""Reflection tomography: the smooth vp in which all sources' images agree."""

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
from parhelm.inversion.state import Course, first_course
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.linalg.least_squares import LeastSquares, Problem
from parhelm.linalg.linear_map import Pair, own_part, smoothing
from parhelm.modelling.forward import problem_inputs
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime import stopping
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import divide
from parhelm.runtime.options import option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce
from parhelm.runtime.slabs import Divided

LARGEST_STEP, DAMPING = 0.08, 0.1
LEAST_GAIN = 0.9
"""The iteration has converged when an update leaves more than this part of the shifts."""


@dataclass(frozen=True, kw_only=True)
class Tomography(Limits):
    """Reflection tomography."""

    iterations: int = option(6, "most updates of the background", at_least=0)
    inner_iterations: int = option(4, "of the least squares that finds an update", at_least=1)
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
    if settings.physics != "acoustic":
        raise InputError("tomography is for -physics acoustic")
    held = 200 * len(data.survey.sources) * model.grid.size
    workload = Workload(solves=6, fields=8, held=held, repeats=True, kept_fields=5)
    return Plan(model, data.survey, data.frequencies, settings, comm, workload)


def tomography(
    model: Model,
    data: Data | TraceStream,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    mask: ArrayLike | None = None,
    settings: Modelling | None = None,
    optimization: Tomography | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the smooth vp, from `model`, that flattens the gathers of reflection `data`. Collective.

    The history's misfit is the mean depth shift between neighbouring sources' images, in metres.
    """
    comm, own, settings = communicator(comm), optimization or Tomography(), settings or Modelling()
    data, unknowns = (
        prepared(data, frequencies, wavelet),
        Unknowns(divide(model, comm), ("vp",), mask, own),
    )
    plan = tomography_plan(unknowns.start, data, settings, comm)
    inputs = problem_inputs(unknowns.start, data.survey, settings) | named_options(own)
    inputs |= {"command": "tomography", "the data": [data.frequencies, data.values, data.wavelet]}
    course = first_course(
        checkpoint, inputs | {"the mask": Divided(unknowns.weights, unknowns.slabs)}, unknowns
    )
    plan.announce()
    with Simulation(plan) as simulation:
        while not course.outcomes:
            stopping.check(comm)
            _advance(course, simulation, unknowns, data, own)
            if checkpoint is not None:
                course.save(checkpoint, unknowns.slabs)
    announce(comm, f"tomography: {course.outcomes[0]} after {len(course.rows) - 1} iterations")
    return Inversion(unknowns.model(course.x).as_given(), course.history, tuple(course.outcomes))


def _advance(
    course: Course, simulation: Simulation, unknowns: Unknowns, data: Data, own: Tomography
) -> None:
    """Measure the shifts in the course's model, and then update it or end."""
    start, model, count = unknowns.start, unknowns.model(course.x), len(course.rows)
    frequency = float(
        np.average(data.frequencies, weights=(abs(data.values) ** 2).sum(axis=1) + 1e-300)
    )
    wavelength = start.slabs.total(start.parts["vp"]) / start.grid.size / frequency
    shifts = Shifts(SourceImages(simulation, model, data), model, data.survey, wavelength)
    if not shifts.weights.any():
        raise InputError(
            "no point is imaged by two neighbouring sources; tomography needs closer sources or "
            "longer spreads"
        )
    announce(shifts.comm, f"iteration {count}: neighbouring images lie {shifts.size:.3g} m apart")
    left = shifts.size / course.rows[-1][3] if count else float(not shifts.size)
    if left > 1:
        course.x = course.extras["before"]
        return course.outcomes.append("converged" if count > 1 else "stagnated")
    course.rows.append((0, frequency, count, shifts.size, count + 1))
    if left > LEAST_GAIN or count >= own.iterations:
        return course.outcomes.append("converged" if left > LEAST_GAIN else "iteration limit")
    r = _update(shifts, unknowns, own)
    r *= min(LARGEST_STEP / (max(shifts.comm.allgather(abs(r).max(initial=0))) or 1), 1)
    course.extras["before"], course.x = (
        course.x,
        np.clip(course.x * (1 + r), unknowns.lower, unknowns.upper),
    )


def _update(shifts: Shifts, unknowns: Unknowns, own: Tomography) -> RealArray:
    """Return the smooth r that best cancels the shifts."""
    grid, slabs, free = unknowns.start.grid, unknowns.slabs, unknowns.weights[0]
    widths = own.smoothing or grid.extent[-1] * np.r_[np.full(grid.ndim - 1, 1.2), 0.3]
    smooth = smoothing(
        slabs, np.divide(per_axis("-smoothing", np.array(widths), grid.ndim), grid.spacing)
    )
    system = Pair(
        lambda z: shifts.forward(free * smooth(z)),
        lambda y: smooth(free * shifts.adjoint(y)),
        slabs.comm,
    )
    wanted = own_part(slabs.comm, -shifts.weights * shifts.shifts)
    problem = Problem(system, wanted, slabs, np.ones(free.shape), LeastSquares(lsq_ksp_type="cgls"))
    return free * smooth(problem.iterate(DAMPING, own.inner_iterations).x)
