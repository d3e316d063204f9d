"""Contrast source inversion: for density if elastic, and for vp if acoustic."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, RealArray, along
from parhelm.core.data import Data
from parhelm.core.errors import InputError, RunError
from parhelm.core.model import Model
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.methods.contrast import CARRIED, ContrastSources
from parhelm.inversion.methods.multiplicative import TotalVariation, regularised, weighted_norm
from parhelm.inversion.misfits.fitting import (
    Fitting,
    Observed,
    Offsets,
    warn_of_near_traces,
    within_offsets,
    without_withheld,
)
from parhelm.inversion.misfits.judging import Judge
from parhelm.inversion.misfits.recorded import fitted_components, modelling_for
from parhelm.inversion.misfits.withholding import withheld_sources
from parhelm.inversion.state import Course, first_course
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.modelling.forward import problem_inputs, with_wavelet
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime import stopping
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import divide
from parhelm.runtime.options import option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import Progress, announce

SAVE_EVERY = 50
POOR_COST = 0.2
MOMENTUM = 0.94
VARIATION_FROM = 100
"""The total variation waits for this iteration of the last frequency: it would flatten χ while the
cost is high."""
SHARPEN_FROM = 0.7
"""It sharpens after this part of the iterations, when the edges have found their places."""
VARIATION_COSTS = 2e-4, 1e-2
"""Its weight is the cost, within these. Less would leave χ blurred, and more would shrink it to nothing."""


@dataclass(frozen=True, kw_only=True)
class ContrastSource(Offsets, Limits):
    """Contrast source inversion."""

    iterations: int = option(300, "most iterations at a frequency", at_least=0)
    tolerance: float = option(1e-6, "end a frequency when the cost has fallen to this", at_least=0)
    regularization: str = option(
        "multiplicative",
        "total_variation is for boxes, isotropic_variation for other sharp bodies",
        choices=("multiplicative", "total_variation", "isotropic_variation", "none"),
    )
    domain: tuple[float, ...] | None = option(
        None, "xmin,xmax[,ymin,ymax],zmin,zmax within which the model may change", unit="m"
    )


def contrast_plans(model: Model, data: Data, settings: Modelling, comm: Comm) -> list[Plan]:
    """Return a plan for each frequency."""
    settings = modelling_for(data, settings)
    components = model.grid.ndim if settings.physics == "elastic" else 1
    held = 16 * len(data.survey.sources) * components * model.grid.size * (3 + 8 / comm.size)
    workload = Workload(solves=1000, fields=4, held=held, repeats=True, kept_fields=1)
    return [
        Plan(model, data.survey, frequency[None], settings, comm, workload)
        for frequency in data.complex_frequencies
    ]


def contrast_source_inversion(
    model: Model,
    data: Data,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    mask: ArrayLike | None = None,
    settings: Modelling | None = None,
    optimization: ContrastSource | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the background `model` with the contrast that scatters `data`, frequency by frequency.

    The contrast is in `rho` if the physics is elastic, with the moduli kept, and otherwise in `vp`.
    The modelled background is subtracted from total data. Collective.
    """
    comm, own, settings = (
        communicator(comm),
        optimization or ContrastSource(),
        settings or Modelling(),
    )
    data = fitted_components(data, settings, comm)
    withheld, every = withheld_sources(data.survey, own.withhold), within_offsets(data.survey, own)
    data = data.select(frequencies)
    data = with_wavelet(data.select(np.unique(data.frequencies)), wavelet)
    judged = Observed(data.select(traces=every), np.ones(len(every)), Fitting())
    data = data.select(traces=without_withheld(data.survey, every, own))
    plans = contrast_plans(divide(model, comm), data, settings, comm)
    contrast = _Contrast(
        Unknowns(
            plans[0].model,
            ("rho" if settings.physics == "elastic" else "vp",),
            mask,
            own,
            (0.1, 10),
        ),
        own,
    )
    inputs = problem_inputs(contrast.unknowns.start, data.survey, settings) | named_options(own)
    inputs |= {
        "command": "csi",
        "the data": [data.complex_frequencies, data.values, data.wavelet],
        "the mask": contrast.inside,
    }
    course = first_course(checkpoint, inputs, contrast.unknowns)
    plans[-1].announce(plans[:-1])
    if data.field == "total":
        warn_of_near_traces(plans[0])
    while (stage := course.stage) < len(plans):
        label = f"stage {stage + 1}/{len(plans)}, {data.frequencies[stage]:.4g} Hz"
        with Simulation(plans[stage]) as simulation, Progress(comm, label) as progress:
            _run_stage(
                course,
                simulation,
                data.select(data.frequencies[stage]),
                contrast,
                checkpoint,
                progress,
                stage == len(plans) - 1,
            )
        announce(comm, f"{label}: {course.outcomes[-1]}, at a cost of {course.rows[-1][3]:.3e}")
    for message in _doubts(own, *course.rows[-1][2:4]):
        announce(comm, message, logging.WARNING)
    found = contrast.unknowns.model(course.x)
    if settings.physics == "elastic":
        slower = np.sqrt(contrast.unknowns.start.parts["rho"] / found.parts["rho"])
        found = found.replace(vp=found.parts["vp"] * slower, vs=found.parts["vs"] * slower)
    result = Inversion(found.as_given(), course.history, tuple(course.outcomes))
    if not own.withhold:
        return result
    return Judge(judged, withheld, plans[0].model, settings, comm).completed(result, found)


def _doubts(own: ContrastSource, iterations: float, cost: float) -> Iterator[str]:
    if own.regularization.endswith("variation") and iterations <= VARIATION_FROM:
        yield (
            f"{own.regularization} starts after {VARIATION_FROM} iterations, and never acted; "
            "raise -iterations, or lower -tolerance"
        )
    if cost > POOR_COST:
        yield (
            "the contrast explains little of the scattered data; unless they are that noisy, check the "
            "wavelet, the background, -domain and -min_offset"
        )


class _Contrast:
    """χ = ρ/ρ₀ − 1 or (vp₀/vp)² − 1, whole on every rank: its domain and bounds."""

    def __init__(self, unknowns: Unknowns, own: ContrastSource) -> None:
        self.unknowns, self.own, grid = unknowns, own, unknowns.start.grid
        self._power, self._start = (
            1 if unknowns.names == ("rho",) else -2,
            unknowns.vector(unknowns.start),
        )
        self.inside: Array = unknowns.slabs.whole(unknowns.weights[0]) > 0
        if own.domain is not None:
            if len(own.domain) != 2 * grid.ndim:
                raise InputError(
                    f"-domain takes {2 * grid.ndim} numbers: the least and the greatest on each axis"
                )
            for axis, (low, high) in enumerate(np.reshape(own.domain, (-1, 2))):
                places, slack = grid.coordinates(axis), 1e-6 * grid.spacing[axis]
                self.inside = self.inside & along(
                    axis, grid.ndim, (places >= low - slack) & (places <= high + slack)
                )
            if not self.inside.any():
                raise InputError(
                    f"-domain holds no free node of the model, which is {grid} from {grid.origin}"
                )
        self.bounds: RealArray = np.where(
            self.inside, np.sort([self.of(unknowns.lower), self.of(unknowns.upper)], axis=0), 0
        )

    def of(self, x: RealArray) -> RealArray:
        return self.unknowns.slabs.whole((x / self._start)[0] ** self._power - 1)

    def vector(self, chi: RealArray) -> RealArray:
        return self._start * (1 + self.unknowns.slabs.part(chi)) ** (1 / self._power)


def _run_stage(
    course: Course,
    simulation: Simulation,
    data: Data,
    contrast: _Contrast,
    checkpoint: Checkpoint | None,
    progress: Progress,
    is_last: bool,
) -> None:
    own, slabs = contrast.own, contrast.unknowns.slabs
    sources = ContrastSources(simulation, contrast.unknowns.start, data, contrast.inside)
    if not sources.data_energy:
        raise InputError(
            f"nothing is scattered at {data.frequencies[0]:g} Hz; check the data, or -field"
        )
    chi, is_sharp = contrast.of(course.x), is_last and own.regularization.endswith("variation")
    held: dict[str, Any] = {
        "chi": chi,
        "ahead": chi,
        "state": np.inf,
        "least": np.inf,
        "flows": np.zeros((chi.ndim, *chi.shape)),
    } | course.numbers
    done = int(course.rows[-1][2]) if course.numbers else -1
    if course.numbers:
        sources.set({name: held.pop(name) for name in CARRIED})
    elif chi.any():
        sources.set(chi)
    while done < 0 or (done < own.iterations and course.rows[-1][3] > own.tolerance):
        stopping.check(slabs.comm)
        variation = None
        if is_sharp and done >= VARIATION_FROM:
            variation = TotalVariation(
                own.regularization != "total_variation", done >= SHARPEN_FROM * own.iterations
            )
        cost, done = _iterate(sources, contrast, held, variation), done + 1
        course.rows.append((course.stage, data.frequencies[0], done, cost, done + 1))
        progress.update(done / max(own.iterations, 1), f"iteration {done}, cost {cost:.3e}")
        if checkpoint is not None and done % SAVE_EVERY == 0:
            course.numbers = sources.whole() | held
            course.save(checkpoint, slabs)
    outcome = "iteration limit" if course.rows[-1][3] > own.tolerance else "converged"
    course.end_stage(contrast.vector(held["chi"]), outcome)


def _iterate(
    sources: ContrastSources,
    contrast: _Contrast,
    held: dict[str, Any],
    variation: TotalVariation | None,
) -> float:
    """Update w and then χ, and return the cost.

    w aims `ahead` of χ, along its last change, which shortens their slow creep together tenfold. The
    penalty follows the `least` cost so far, or a rise of one would raise the other without end.
    """
    chi = held["ahead"]
    sources.step(chi)
    if not chi.any():
        sources.forget()
    power, product, energy, missing = sources.moments()
    if np.isinf(held["least"]) and chi.any():
        pass  # The last frequency's χ stays for one step, which measures the cost.
    elif contrast.own.regularization == "none" or not chi.any():
        chi = product / np.where(power > 0, power, np.inf)
    else:
        least = np.clip(held["least"], *VARIATION_COSTS) if variation else held["least"]
        size = least * sources.data_energy / sources.weight(chi)
        if variation is None:
            weights = size * weighted_norm(chi, held["state"], contrast.inside)
            chi = regularised(chi, power, product, weights, contrast.inside)
        else:
            weights = size * variation.weights(held["chi"])
            chi, held["flows"] = variation.minimum(
                power, product, weights, contrast.bounds, held["flows"]
            )
    chi = np.clip(chi, *contrast.bounds)
    state = (
        abs(np.sum(chi * (chi * power - 2 * product)) + energy)
        * sources.weight(chi)
        / sources.data_energy
    )
    if not np.isfinite(cost := missing + state):
        raise RunError("the contrast is not finite; check the data's scale and the wavelet")
    momentum = MOMENTUM * (cost < 1.5 * held["least"] < np.inf) * (1 if variation else 0.9)
    ahead = np.clip(chi + momentum * (chi - held["chi"]), *contrast.bounds)
    held.update(
        chi=chi,
        ahead=ahead,
        state=min(state, held["state"]) or 1e-30,
        least=min(cost, held["least"]),
    )
    return float(cost)
