"""From the figures of a finished inversion to a verdict in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.results import Verdict
from parhelm.inversion.verdict.phases import PhaseFit

MOST_SKIPPED = 0.05
LEAST_SKIPPED = 0.005
"""Less skipping than this is not worth a place in the verdict."""
LEAST_AGREEMENT = 0.7
"""Between sparse traces a false model's residuals look like noise, and only this shows it."""
MOST_MISFIT = 0.8
"""The part of the start's misfit that may be left."""
MOST_UNEXPLAINED = 0.07
"""Discretization and the stages' forgetting leave less of the data unexplained, and false minima more."""
MOST_UNEXPLAINED_IF_WEAK = 0.5
"""The same for misfits in which weak traces count in full."""
ENOUGH_GAIN, LEAST_GAIN = 0.18, 0.55
"""Any part may be unexplained if it is under the first times the start's. At the lowest frequency,
it must fall under the second."""
MOST_ON_BOUNDS = 0.25
NARROW = 1.3
"""A false minimum can fit a band whose ends are in a smaller ratio as well as the true model does."""


def verdict_of(
    frequencies: RealArray,
    starts: Sequence[PhaseFit],
    results: Sequence[PhaseFit],
    on_bounds: Mapping[str, tuple[float, float]],
    *,
    counts_weak_traces: bool,
    was_wary: bool,
) -> Verdict:
    """Return the verdict on a result, from its fit and the start's at some `frequencies`.

    `on_bounds` holds the part of each parameter's free nodes on its lower bound, and on its upper.
    A run that `was_wary` of cycle skipping is not told to try the same again.
    """
    if is_live := [index for index, fit in enumerate(results) if fit.misfit]:
        frequencies = frequencies[is_live]
        starts, results = ([fits[index] for index in is_live] for fits in (starts, results))
    shots = "withheld" if all("withheld" in fit.misfit for fit in results) else "used"
    figures = {"frequency": frequencies}
    for prefix, fits in ("start_", starts), ("", results):
        figures[f"{prefix}agreement"] = np.array([fit.agreement.get(shots, 0) for fit in fits])
        figures[f"{prefix}skipped"] = np.array([fit.skipped for fit in fits])
        figures[f"{prefix}unexplained"] = np.array([fit.unexplained for fit in fits])
    before, after = (np.array([f.misfit.get(shots, 0) for f in fits]) for fits in (starts, results))
    figures["misfit_left"] = np.divide(after, before, out=np.zeros(len(after)), where=before > 0)

    left = float(figures["misfit_left"].mean())
    unexplained, at_first = figures["unexplained"], figures["start_unexplained"]
    # A false minimum shows at the low frequencies, which have the least of other errors.
    low = slice(0, (len(frequencies) + 1) // 2)
    is_open = unexplained[low] > ENOUGH_GAIN * at_first[low]
    worst = int((unexplained[low] * is_open if is_open.any() else unexplained[low]).argmax())
    most_skipped = int(figures["skipped"].argmax())
    findings = (
        f"the {shots} shots have a phase agreement of {figures['agreement'].mean():.3f}, against the "
        f"start's {figures['start_agreement'].mean():.3f}, and {left:.1%} of its misfit",
        _unexplained_text(frequencies[worst], results[worst], starts[worst]),
        _skipping_text(frequencies[most_skipped], results[most_skipped], starts[most_skipped]),
        _bounds_text(on_bounds),
    )

    mends = "" if was_wary else "-auto if it was not given, -restarts 10, "
    mends += "lower frequencies, or a better start, such as one from -method traveltime"
    limit = MOST_UNEXPLAINED_IF_WEAK if counts_weak_traces else MOST_UNEXPLAINED
    faults = []
    if results[most_skipped].skipped > MOST_SKIPPED:
        faults.append(f"cycle skipping remains; try {mends}")
    elif is_open[worst] and unexplained[worst] > limit:
        faults.append(
            "waves are left unexplained, so the model may be a false minimum; try more -iterations, "
            f"{mends}; or look for what is not modelled, such as a free surface, Q or shear waves"
        )
    elif figures["agreement"][low].max() < LEAST_AGREEMENT:
        faults.append(
            f"the phases of the {shots} shots agree poorly; unless the data are that noisy, check the "
            f"geometry and the physics, or try {mends}"
        )
    elif left > MOST_MISFIT or unexplained[0] > LEAST_GAIN * at_first[0] > 0:
        faults.append(
            f"the {shots} shots are fitted little better than at the start; if that already fits to "
            "the noise, keep it, and otherwise try more -iterations, or check the wavelet and the physics"
        )
    elif starts[0].skipped > MOST_SKIPPED and frequencies[-1] < NARROW * frequencies[0]:
        faults.append(
            "the start skips cycles, and so narrow a band cannot tell a false minimum from the true "
            "model; add other frequencies, above all lower ones"
        )
    faults += [
        f"much of {name} lies on its bounds; widen -{name}_bounds, or check the start and its units"
        for name, shares in on_bounds.items()
        if sum(shares) > MOST_ON_BOUNDS
    ]
    return Verdict(findings, tuple(faults), figures)


def _unexplained_text(frequency: float, fit: PhaseFit, start: PhaseFit) -> str:
    if not (fit.unexplained or start.unexplained):
        return "neighbouring traces share no residual, so what is left is noise, or they lie too far apart"
    return (
        f"beyond the noise, {fit.unexplained:.1%} of the data are unexplained at {frequency:.4g} Hz, "
        f"against the start's {start.unexplained:.1%}"
    )


def _skipping_text(frequency: float, fit: PhaseFit, start: PhaseFit) -> str:
    if fit.skipped < LEAST_SKIPPED:
        return f"under {LEAST_SKIPPED:.1%} of the traces are cycle-skipped"
    spans = {
        name: f"{_short(low, high - low)} to {_short(high, high - low)} m"
        for name, (low, high) in fit.places.items()
    }
    offsets = spans.pop("offset")
    midpoints = " and ".join(f"{name} = {span}" for name, span in spans.items())
    return (
        f"{fit.skipped:.1%} of the traces are cycle-skipped at {frequency:.4g} Hz, against the start's "
        f"{start.skipped:.1%}: most at offsets of {offsets}, with midpoints at {midpoints}"
    )


def _short(value: float, span: float) -> str:
    """Return a distance to two or three digits of a `span`."""
    return f"{round(value, 1 - int(np.floor(np.log10(span or 1)))):,.10g}"


def _bounds_text(on_bounds: Mapping[str, tuple[float, float]]) -> str:
    parts = [
        f"{share:.1%} of {name} lies on its {side} bound"
        for name, shares in on_bounds.items()
        for side, share in zip(("lower", "upper"), shares, strict=True)
        if share >= 0.0005
    ]
    return ", and ".join(parts) or "next to none of the model lies on its bounds"
