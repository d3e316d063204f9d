"""Contrast source inversion: for density if elastic, and for vp if acoustic.

The scattered field is that of contrast sources w = χ u in a fixed background, so one factorization
serves a whole frequency. The iteration lowers the sum of two costs, for the data that w does not
explain and for w's distance from χ u, by updating w and χ in turn.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, RealArray, along
from parhelm.core.data import Data
from parhelm.core.errors import InputError, RunError
from parhelm.core.model import Model
from parhelm.core.parameters import Factors
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.driver import Driver, Iterate, Stage
from parhelm.inversion.methods.contrast import CARRIED, ContrastSources
from parhelm.inversion.methods.multiplicative import (
    TotalVariation,
    exponent,
    ground_links,
    regularised,
    weighted_norm,
)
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
from parhelm.inversion.state import InversionState, Record
from parhelm.inversion.unknowns import Limits, Unknowns, bounds_option
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import problem_inputs, with_wavelet
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.sizes import check_sizes
from parhelm.physics.table import physics_of
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime.callbacks import Callback
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import MOST_ITERATIONS, NO_LIMIT, option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce

SAVE_EVERY = 50
SPAN = 0.1, 10
"""The default bounds, as factors on the background."""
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

    vp_bounds: tuple[float, ...] | None = bounds_option("vp", str(Factors(*SPAN)))
    rho_bounds: tuple[float, ...] | None = bounds_option("rho", str(Factors(*SPAN)))
    iterations: int = option(
        300, "most iterations at a frequency", at_least=0, at_most=MOST_ITERATIONS
    )
    tolerance: float = option(1e-6, "end a frequency when the cost has fallen to this", at_least=0)
    regularization: str = option(
        "multiplicative",
        "total_variation is for boxes, isotropic_variation for other sharp bodies",
        choices=("multiplicative", "total_variation", "isotropic_variation", "none"),
    )
    domain: tuple[float, ...] | None = option(
        None,
        "xmin,xmax[,ymin,ymax],zmin,zmax within which the model may change",
        unit="m",
        at_most=NO_LIMIT,
    )


def contrast_plans(model: Model, data: Data, settings: Modelling, comm: Comm) -> list[Plan]:
    """Return a plan for each frequency."""
    settings = modelling_for(data, settings)
    # A contrast of density changes only the inertia, whatever the stiffness is.
    if physics_of(settings).contrast_parameter == "vp":
        require_isotropic(divide(model, comm), "acoustic -method csi", "use -method fwi")
    components = math.prod(physics_of(settings).component_shape(model.grid.ndim))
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
    callback: Callback | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the background `model` with the contrast that scatters `data`, frequency by frequency.

    The contrast is in `rho` if the physics is elastic, with the moduli kept, and otherwise in `vp`.
    Collective.

    Parameters
    ----------
    model
        The background, which stays in the wave equation throughout.
    data
        The scattered field, or the total one, from which the modelled background is subtracted.
    frequencies
        Those of the data to fit, in Hz, from the lowest up; by default, all.
    wavelet
        The source's; by default the data's own, or else an impulse.
    mask
        Shaped like vp: 0 where the model is frozen, and above 0 where it is free.
    settings
        The physics, the discretization, the solver and the split of the ranks.
    optimization
        The iterations, the regularization, the domain, the bounds and the traces that count.
    callback
        A function that is given an `Iteration` after each one, and may stop the run.
    checkpoint
        Where every 50th iteration is saved, and from where the run may resume.
    comm
        The ranks that take part; by default, all. Each passes the same arguments.

    Returns
    -------
    Inversion
        The history's misfit is the sum of the two costs, each relative to its own scale.

    References
    ----------
    Han, He, Chen and Dou, "Seismic waveform inversion using the finite-difference contrast source
    inversion method", 2014.

    Examples
    --------
    A fast square between two boreholes is found to be fast.

    >>> import numpy as np
    >>> import parhelm
    >>> vp = np.full((21, 21), 2000.0)
    >>> background = parhelm.Model(vp.copy(), 10)
    >>> vp[8:13, 8:13] = 2200
    >>> depths = range(20, 200, 40)
    >>> survey = parhelm.Survey([(10, z) for z in depths], [(190, z) for z in depths])
    >>> data = parhelm.forward(parhelm.Model(vp, 10), survey, [25])
    >>> few = parhelm.ContrastSource(iterations=20)
    >>> result = parhelm.contrast_source_inversion(background, data, optimization=few)
    >>> bool(result.model.vp[10, 10] > 2030)
    True
    """
    comm = communicator(comm)
    settings = settings or Modelling()
    optimization = optimization or ContrastSource()
    model, data = aligned(model, fitted_components(data, settings, comm), comm)
    withheld = withheld_sources(data.survey, optimization.withhold)
    every = within_offsets(data.survey, optimization)
    data = data.select(frequencies)
    data = with_wavelet(data.select(np.unique(data.frequencies)), wavelet)
    weights = np.ones(np.count_nonzero(every))
    judged = Observed(data.select(traces=every), weights, Fitting(), withheld=withheld)
    data = data.select(traces=without_withheld(data.survey, every, optimization))
    plans = contrast_plans(divide(model, comm), data, settings, comm)
    name = physics_of(settings).contrast_parameter
    unknowns = Unknowns(plans[0].model, (name,), mask, optimization, SPAN)
    contrast = _Contrast(unknowns, optimization)

    inputs = problem_inputs(unknowns.start, data.survey, settings) | named_options(optimization)
    inputs["the data"] = [data.complex_frequencies, data.values, data.wavelet]
    driver = Driver(
        "csi",
        unknowns,
        inputs,
        checkpoint,
        {"the mask": contrast.inside},
        callback=callback,
        model_of=contrast.model,
    )
    plans[-1].announce(plans[:-1])
    if data.field == "total":
        warn_of_near_traces(plans[0])
    for number in driver.stages_left(len(plans)):
        with Simulation(plans[number]) as simulation:
            driver.run(_ContrastStage(driver.state, simulation, data, contrast))
    last = driver.state.records[-1]
    announce(comm, f"the final cost is {last.misfit:.3e}")
    for message in _doubts(optimization, last.iteration, last.misfit):
        announce(comm, message, logging.WARNING)

    result = driver.result()
    if not optimization.withhold:
        return result
    return Judge(judged, plans[0].model, settings).completed(result, contrast.model(driver.state.x))


def _doubts(settings: ContrastSource, iterations: float, cost: float) -> Iterator[str]:
    if settings.regularization.endswith("variation") and iterations <= VARIATION_FROM:
        yield (
            f"{settings.regularization} starts after {VARIATION_FROM} iterations, and never acted; "
            "raise -iterations, or lower -tolerance"
        )
    if cost > POOR_COST:
        yield (
            "the contrast explains little of the scattered data; unless they are that noisy, check the "
            "wavelet, the background, -domain and -min_offset"
        )


class _Contrast:
    """χ = ρ/ρ₀ − 1 or (vp₀/vp)² − 1, whole on every rank: its domain and bounds."""

    def __init__(self, unknowns: Unknowns, settings: ContrastSource) -> None:
        self.unknowns = unknowns
        self.settings = settings
        grid = unknowns.start.grid
        self._power = 1 if unknowns.names == ("rho",) else -2
        self._start = unknowns.vector(unknowns.start)
        self.inside: Array = unknowns.slabs.whole(unknowns.weights[0]) > 0
        self.links = ground_links(grid.is_ground())
        if settings.domain is not None:
            if len(settings.domain) != 2 * grid.ndim:
                raise InputError(
                    f"-domain takes {2 * grid.ndim} numbers: the least and the greatest on each axis"
                )
            for axis, (low, high) in enumerate(np.reshape(settings.domain, (-1, 2))):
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

    def model(self, x: RealArray) -> DividedModel:
        """Return the model of an x. Under a contrast of density, the moduli stay as they were."""
        found = self.unknowns.model(x)
        if self.unknowns.names != ("rho",):
            return found
        slower = np.sqrt(self.unknowns.start.parts["rho"] / found.parts["rho"])
        return found.replace(vp=found.parts["vp"] * slower, vs=found.parts["vs"] * slower)

    def vector(self, chi: RealArray) -> RealArray:
        return self._start * (1 + self.unknowns.slabs.part(chi)) ** (1 / self._power)


class _ContrastStage(Stage):
    """The frequency of the `data` that the `state` has reached."""

    saves_every = SAVE_EVERY

    def __init__(
        self, state: InversionState, simulation: Simulation, data: Data, contrast: _Contrast
    ) -> None:
        self._state = state
        self._contrast = contrast
        self._settings = contrast.settings
        self._is_last = state.stage == len(data.frequencies) - 1
        self.frequency = data.frequencies[state.stage]
        self.label = f"stage {state.stage + 1}/{len(data.frequencies)}, {self.frequency:.4g} Hz"
        self.most_iterations = self._settings.iterations
        self.grid = simulation.plan.meshes[0].grid
        self.later_iterations = (len(data.frequencies) - 1 - state.stage) * self.most_iterations
        self._sources = ContrastSources(
            simulation, contrast.unknowns.start, data.select(self.frequency), contrast.inside
        )
        if not self._sources.data_energy:
            raise InputError(
                f"nothing is scattered at {self.frequency:g} Hz; check the data, or -field"
            )
        if data.field == "total" and state.stage == 0 and not state.records:
            mend = "give a -wavelet of the right size, such as one that -estimate_source has found"
            observed = data.values[0].ravel()
            check_sizes(
                observed, self._sources.background, mend, simulation.plan.comm, refuses=True
            )
        chi = contrast.of(state.x)
        self._held: dict[str, Any] = {
            "chi": chi,
            "ahead": chi,
            "state": np.inf,
            "least": np.inf,
            "flows": np.zeros((chi.ndim, *chi.shape)),
        } | state.numbers
        if state.numbers:
            carried: dict[str, Any] = {name: self._held.pop(name) for name in CARRIED}
            self._sources.set(carried)
        elif chi.any():
            self._sources.set(chi)

    def has_converged(self, records: list[Record]) -> bool:
        return records[-1].misfit <= self._settings.tolerance

    def step(self, iteration: int) -> Iterate:
        kind, variation = self._settings.regularization, None
        if self._is_last and kind.endswith("variation") and iteration > VARIATION_FROM:
            sharpens = iteration - 1 >= SHARPEN_FROM * self.most_iterations
            variation = TotalVariation(kind != "total_variation", sharpens, self._contrast.links)
        cost = _iterate(self._sources, self._contrast, self._held, variation)
        return Iterate(cost, iteration + 1, f"cost {cost:.3e}")

    def prepare_to_save(self) -> None:
        self._state.numbers = self._sources.whole() | self._held

    def result(self) -> RealArray:
        return self._contrast.vector(self._held["chi"])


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
    elif contrast.settings.regularization == "none" or not chi.any():
        chi = product / np.where(power > 0, power, np.inf)
    else:
        least = np.clip(held["least"], *VARIATION_COSTS) if variation else held["least"]
        size = least * sources.data_energy / sources.weight(chi)
        if variation is None:
            # A variation wants a start whose edges are still free to move.
            raised = exponent(least) if contrast.settings.regularization == "multiplicative" else 1
            # δ² grows too, or the greater weight would cut a slope into terraces.
            delta2 = math.sqrt(raised) * held["state"]
            weights = raised * size * weighted_norm(chi, delta2, contrast.inside, contrast.links)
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
    cost = missing + state
    if not np.isfinite(cost):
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
