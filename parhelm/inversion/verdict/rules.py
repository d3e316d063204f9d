"""From the figures of a finished inversion to a verdict in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.results import Verdict
from parhelm.inversion.verdict.phases import PhaseFit

MOST_SKIPPED = 0.03
LEAST_SKIPPED = 0.005
"""Less skipping than this is not worth a place in the verdict."""
MOST_MISFIT = 0.5
"""The part of the start's misfit that may be left."""
MOST_ON_BOUNDS = 0.25


def verdict_of(
    frequencies: RealArray,
    starts: Sequence[PhaseFit],
    results: Sequence[PhaseFit],
    on_bounds: Mapping[str, tuple[float, float]],
    has_restarted: bool,
) -> Verdict:
    """Return the verdict on a result, from its fit and the start's at some `frequencies`.

    `on_bounds` holds the part of each parameter's free nodes on its lower bound, and on its upper.
    """
    shots = "withheld" if all("withheld" in fit.misfit for fit in results) else "used"
    figures = {"frequency": frequencies}
    for prefix, fits in ("start_", starts), ("", results):
        figures[f"{prefix}agreement"] = np.array([fit.agreement.get(shots, 0) for fit in fits])
        figures[f"{prefix}skipped"] = np.array([fit.skipped for fit in fits])
        figures[f"{prefix}phase_error"] = np.array([fit.phase_error for fit in fits])
    before, after = (np.array([f.misfit.get(shots, 0) for f in fits]) for fits in (starts, results))
    figures["misfit_left"] = np.divide(after, before, out=np.zeros(len(after)), where=before > 0)

    left = float(figures["misfit_left"].mean())
    worst = int(figures["skipped"].argmax())
    findings = (
        f"the {shots} shots have a phase agreement of {figures['agreement'].mean():.3f}, against the "
        f"start's {figures['start_agreement'].mean():.3f}, and {left:.1%} of its misfit",
        _skipping_text(frequencies[worst], results[worst], starts[worst]),
        _bounds_text(on_bounds),
    )
    faults = []
    if results[worst].skipped > MOST_SKIPPED:
        first = "" if has_restarted else "-auto or -restarts 8, "
        faults.append(
            f"cycle skipping remains; try {first}lower frequencies, a shorter -max_offset at first, or "
            "a better start, such as one from -method traveltime"
        )
    elif left > MOST_MISFIT:
        faults.append(
            f"the {shots} shots are fitted little better than at the start; check the wavelet, the "
            "geometry and the physics, or if the start already fits to the noise, keep it"
        )
    faults += [
        f"much of {name} lies on its bounds; widen -{name}_bounds, or check the start and its units"
        for name, shares in on_bounds.items()
        if sum(shares) > MOST_ON_BOUNDS
    ]
    return Verdict(findings, tuple(faults), figures)


def _skipping_text(frequency: float, fit: PhaseFit, start: PhaseFit) -> str:
    if fit.skipped < LEAST_SKIPPED:
        return f"under {LEAST_SKIPPED:.1%} of the traces are cycle-skipped"
    spans = {name: f"{low:,.6g} to {high:,.6g} m" for name, (low, high) in fit.places.items()}
    offsets = spans.pop("offset")
    midpoints = " and ".join(f"{name} = {span}" for name, span in spans.items())
    return (
        f"{fit.skipped:.1%} of the traces are cycle-skipped at {frequency:.4g} Hz, against the start's "
        f"{start.skipped:.1%}: most at offsets of {offsets}, with midpoints at {midpoints}"
    )


def _bounds_text(on_bounds: Mapping[str, tuple[float, float]]) -> str:
    parts = [
        f"{share:.1%} of {name} lies on its {side} bound"
        for name, shares in on_bounds.items()
        for side, share in zip(("lower", "upper"), shares, strict=True)
        if share >= 0.0005
    ]
    return ", and ".join(parts) or "next to none of the model lies on its bounds"
