"""How the phases of modelled traces differ from the observed ones, and where they have skipped a cycle.

Noise turns each trace's phase at random, but a wrong model turns those of neighbours alike. So traces
are judged together with their neighbours in a gather. Where the model is a cycle off, there is always
a zone between it and the fitted traces in which the phases are opposed. Those traces count as skipped.

A strong slow wave, such as the one through the water, keeps the phases close however wrong the ground
is. So the fast arrivals are compared alone too. They are what a mean over one slow wavelength leaves.
"""

from dataclasses import dataclass

import numpy as np

from parhelm.core.agreement import phasors
from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.inversion.misfits.fitting import Observed
from parhelm.inversion.misfits.table import Target
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.inversion.verdict.neighbours import in_line
from parhelm.modelling.plan import Plan
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.task import Block
from parhelm.runtime.collective import sum_in_place
from parhelm.runtime.divided_model import DividedModel

NEIGHBOURS = 7
"""So many traces are judged together."""
OPPOSED = -0.4
"""Their mean cosine of the phase difference is under this for one trace in twenty of pure noise."""
BINS = 40


def are_skipped(
    observed: ComplexArray, modelled: ComplexArray, gathers: IndexArray, slow_wavelengths: RealArray
) -> Array:
    """Return which traces have opposed phases. They lie `in_line`, and the wavelengths count in traces."""
    is_skipped = _means(phasors(observed, modelled).real, gathers, NEIGHBOURS) < OPPOSED
    widths = np.where(slow_wavelengths < 2, 1, slow_wavelengths)  # Sparser traces alias that wave.
    for _ in range(2):
        observed, modelled = (_means(values, gathers, widths) for values in (observed, modelled))
    # An arrival that only one of them has is missing, but not skipped.
    is_in_both = (abs(modelled) > abs(observed) / 2) & (abs(observed) > abs(modelled) / 2)
    cosines = (widths > 1) * is_in_both * phasors(observed, modelled).real
    return is_skipped | (_means(cosines, gathers, NEIGHBOURS) < OPPOSED)


def _means(values: Array, gathers: IndexArray, width: float | RealArray) -> Array:
    """Return the running mean over a `width` of traces, within each gather."""
    middles = np.arange(len(gathers)) + 0.5
    first = np.maximum(middles - width / 2, np.searchsorted(gathers, gathers))
    last = np.minimum(middles + width / 2, np.searchsorted(gathers, gathers, side="right"))
    sums = np.r_[0, np.cumsum(values)]
    edges = np.arange(len(sums))
    return (np.interp(last, edges, sums) - np.interp(first, edges, sums)) / (last - first)


def slow_wavelength(plan: Plan) -> float:
    """Return the slowest P wave's length at a plan's one frequency. Collective."""
    return plan.model.slowest(with_shear=False) / plan.frequencies[0].real


def in_traces(length: float, steps: RealArray) -> RealArray:
    """Return a `length` as a number of `steps` between traces, or 0 where there is no step."""
    return length / np.where(steps > 0, steps, np.inf)


@dataclass(frozen=True)
class PhaseFit:
    """How one model fits at one frequency.

    Attributes
    ----------
    agreement, misfit
        The phase agreement and the misfit: of the "used" shots, and of any "withheld" ones.
    skipped
        The part of the traces that are cycle-skipped.
    unexplained
        The size of that part of the residuals which neighbours share, over the data's. Noise adds
        nothing to it.
    places
        For "offset" and each horizontal axis, the least and the greatest value between which most of
        the skipped traces, or their midpoints, lie.
    """

    agreement: dict[str, float]
    misfit: dict[str, float]
    skipped: float
    unexplained: float
    places: dict[str, tuple[float, float]]


def phase_fit(simulation: Simulation, observed: Observed, model: DividedModel) -> PhaseFit:
    """Return how a `model` fits data of one frequency. No trace leaves its rank. Collective."""
    survey = observed.data.survey
    grid = model.grid
    ranges = {"offset": (0.0, survey.offset_range()[1])}
    ranges |= {"xy"[axis]: tuple(grid.coordinates(axis)[[0, -1]]) for axis in range(grid.ndim - 1)}
    by_shot = np.zeros((4, len(survey.sources)))
    histograms = np.zeros((len(ranges), BINS))
    coherent = np.zeros(2)
    solved = simulation.plan.shots
    wavelength = slow_wavelength(simulation.plan)

    def visit(block: Block, target: Target, modelled: ComplexArray) -> None:
        traces, channels = np.divmod(block.traces, observed.channels)
        gathers = block.rows * observed.channels + channels
        live = np.flatnonzero((target.weights > 0) & (target.values != 0))
        order, steps = in_line(gathers[live], solved.receivers[solved.pairs[traces[live]][:, 1]])
        live = live[order]
        target, modelled, gathers = target[live], modelled[live], gathers[live]
        differences = phasors(target.values, modelled)
        shots, receivers = survey.pairs[traces[live]].T
        costs = target.residuals(modelled).costs
        for row, values in enumerate([None, differences.real, differences.imag, costs]):
            by_shot[row] += np.bincount(shots, values, by_shot.shape[1])
        # A residual's phase counts from the modelled one, which leaves little change between neighbours.
        residuals = np.sqrt(costs) * phasors(target.values - modelled, modelled)
        products = (residuals[1:] * residuals[:-1].conj())[np.diff(gathers) == 0]
        coherent[:] += products.real.sum(), (products.imag**2).sum()
        is_skipped = are_skipped(target.values, modelled, gathers, in_traces(wavelength, steps))
        ends = survey.sources[shots[is_skipped]], survey.receivers[receivers[is_skipped]]
        places = [np.linalg.norm(ends[1] - ends[0], axis=1), *((ends[0] + ends[1]) / 2).T]
        for row, limits in enumerate(ranges.values()):
            histograms[row] += np.histogram(np.clip(places[row], *limits), BINS, limits)[0]

    misfit = WaveformMisfit(simulation, observed, ("vp",), keeps_responses=False)
    misfit.compare(model, visit)
    for sums in by_shot, histograms, coherent:
        sum_in_place(simulation.plan.comm, sums)
    beyond_chance = max(coherent[0] - 2 * np.sqrt(coherent[1]), 0)
    counts, real, imaginary, costs = by_shot
    is_withheld = np.zeros(len(counts), bool)
    is_withheld[[] if observed.withheld is None else observed.withheld] = True
    parts = {"used": (counts > 0) & ~is_withheld, "withheld": (counts > 0) & is_withheld}
    parts = {name: shots for name, shots in parts.items() if shots.any()}
    agreements = np.hypot(real, imaginary) / np.maximum(counts, 1)
    return PhaseFit(
        agreement={name: float(agreements[shots].mean()) for name, shots in parts.items()},
        misfit={name: float(costs[shots].sum()) for name, shots in parts.items()},
        skipped=float(histograms[0].sum() / max(counts.sum(), 1)),
        unexplained=float(np.sqrt(beyond_chance / (misfit.data_size() or np.inf))),
        places={
            name: _middle(histogram, limits)
            for (name, limits), histogram in zip(ranges.items(), histograms, strict=True)
        },
    )


def _middle(histogram: RealArray, limits: tuple[float, float]) -> tuple[float, float]:
    """Return the edges of the bins that hold all but the outer tenths of a histogram."""
    edges = np.linspace(*limits, len(histogram) + 1)
    first, last = np.searchsorted(np.cumsum(histogram), np.array([0.1, 0.9]) * histogram.sum())
    return float(edges[first]), float(edges[last + 1])
