"""How the phases of modelled traces differ from the observed ones, and where they have skipped a cycle.

Noise turns each trace's phase at random, but a wrong model turns those of neighbours alike. So traces
are judged together with their neighbours in a gather. Where the model is a cycle off, there is always
a zone between it and the fitted traces in which the phases are opposed. Those traces count as skipped.
"""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.inversion.misfits.fitting import Observed
from parhelm.inversion.misfits.table import Target
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.task import Block
from parhelm.runtime.collective import sum_in_place
from parhelm.runtime.divided_model import DividedModel

NEIGHBOURS = 3
"""A trace is judged with this many on each side."""
OPPOSED = -0.4
"""Their mean cosine of the phase difference is under this for one trace in twenty of pure noise."""
BINS = 40


def phasors(observed: ComplexArray, modelled: ComplexArray) -> ComplexArray:
    """Return exp(i(φ_observed − φ_modelled)), or 0 where either is zero."""
    products = observed * modelled.conj()
    return products / np.where(products != 0, abs(products), 1)


def are_skipped(differences: ComplexArray, gathers: IndexArray) -> Array:
    """Return which traces lie where the phases are opposed, from their `phasors` in rising `gathers`."""
    places = np.arange(len(gathers))
    first = np.maximum(places - NEIGHBOURS, np.searchsorted(gathers, gathers))
    stop = np.minimum(places + NEIGHBOURS + 1, np.searchsorted(gathers, gathers, side="right"))
    sums = np.r_[0, np.cumsum(differences.real)]
    return sums[stop] - sums[first] < OPPOSED * (stop - first)


@dataclass(frozen=True)
class PhaseFit:
    """How one model fits at one frequency.

    Attributes
    ----------
    agreement, misfit
        The phase agreement and the misfit: of the "used" shots, and of any "withheld" ones.
    skipped
        The part of the traces that are cycle-skipped.
    phase_error
        The root mean square sine of the phase difference that neighbours share. Noise adds nothing to it.
    places
        For "offset" and each horizontal axis, the least and the greatest value between which most of
        the skipped traces, or their midpoints, lie.
    """

    agreement: dict[str, float]
    misfit: dict[str, float]
    skipped: float
    phase_error: float
    places: dict[str, tuple[float, float]]


def phase_fit(simulation: Simulation, observed: Observed, model: DividedModel) -> PhaseFit:
    """Return how a `model` fits data of one frequency. No trace leaves its rank. Collective."""
    survey = observed.data.survey
    grid = model.grid
    ranges = {"offset": (0.0, survey.offset_range()[1])}
    ranges |= {"xy"[axis]: tuple(grid.coordinates(axis)[[0, -1]]) for axis in range(grid.ndim - 1)}
    by_shot = np.zeros((4, len(survey.sources)))
    histograms = np.zeros((len(ranges), BINS))
    pairs = np.zeros(2)

    def visit(block: Block, target: Target, modelled: ComplexArray) -> None:
        traces, channels = np.divmod(block.traces, observed.channels)
        gathers = block.rows * observed.channels + channels
        live = np.flatnonzero((target.weights > 0) & (target.values != 0))
        live = live[np.argsort(gathers[live], kind="stable")]
        differences = phasors(target.values[live], modelled[live])
        shots, receivers = survey.pairs[traces[live]].T
        costs = target.residuals(modelled).costs[live]
        for row, values in enumerate([None, differences.real, differences.imag, costs]):
            by_shot[row] += np.bincount(shots, values, by_shot.shape[1])
        are_neighbours = np.diff(gathers[live]) == 0
        shared = (differences.imag[1:] * differences.imag[:-1])[are_neighbours]
        pairs[:] += shared.sum(), len(shared)
        is_skipped = are_skipped(differences, gathers[live])
        ends = survey.sources[shots[is_skipped]], survey.receivers[receivers[is_skipped]]
        places = [np.linalg.norm(ends[1] - ends[0], axis=1), *((ends[0] + ends[1]) / 2).T]
        for row, limits in enumerate(ranges.values()):
            histograms[row] += np.histogram(np.clip(places[row], *limits), BINS, limits)[0]

    WaveformMisfit(simulation, observed, ("vp",), keeps_responses=False).compare(model, visit)
    for sums in by_shot, histograms, pairs:
        sum_in_place(simulation.plan.comm, sums)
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
        phase_error=float(np.sqrt(max(pairs[0], 0) / max(pairs[1], 1))),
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
