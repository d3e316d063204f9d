"""Finding dead and clipped traces from their samples."""

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray

MEASURES = np.dtype(
    [("strength", "f4"), ("zero", "?"), ("constant", "?"), ("steady", "?"), ("clipped", "?")]
)
"""What `measure` finds of each trace. `strength` is the standard deviation of its samples."""

WINDOWS = 16
ARRIVAL = 4.0
"""A trace holds an arrival if one of its windows is this many times as strong as the median one."""

SILENCE = 30.0
"""A trace with no arrival is dead if its neighbours are this many times as strong."""


def measure(values: Array) -> Array:
    """Return the `MEASURES` of traces shaped (traces, samples[, components]).

    A trace of several components is clipped if any of them is, and dead only if all are.
    """
    found = np.zeros(len(values), MEASURES)
    count = values.shape[2] if values.ndim == 3 else 1
    rows = values.swapaxes(1, 2).reshape(-1, values.shape[1]) if count > 1 else values
    highest, lowest = rows.max(axis=1), rows.min(axis=1)
    peaks = np.maximum(highest, -lowest)
    scaled = rows / np.where(peaks > 0, peaks, 1)[:, None]  # Squares then cannot overflow.
    scaled -= scaled.mean(axis=1, keepdims=True)
    strengths = peaks * np.sqrt(np.einsum("ij,ij->i", scaled, scaled) / rows.shape[1])
    found["strength"] = np.minimum(strengths, 1e35).reshape(-1, count).max(axis=1)
    found["zero"] = (peaks == 0).reshape(-1, count).all(axis=1)
    found["constant"] = (highest == lowest).reshape(-1, count).all(axis=1)
    found["steady"] = _are_steady(scaled).reshape(-1, count).all(axis=1)
    found["clipped"] = _are_clipped(scaled).reshape(-1, count).any(axis=1)
    return found


def _are_steady(rows: Array) -> Array:
    """Return which traces hold no arrival: they are about as strong at all times."""
    length = rows.shape[1] // WINDOWS
    if length < 4:
        return np.zeros(len(rows), bool)
    windows = rows[:, : WINDOWS * length].reshape(len(rows), WINDOWS, length)
    energies = np.einsum("ijk,ijk->ij", windows, windows)
    return energies.max(axis=1) < ARRIVAL**2 * np.median(energies, axis=1)


def _are_clipped(rows: Array) -> Array:
    """Return which traces have a flat run at their highest or their lowest value."""
    clipped = np.zeros(len(rows), bool)
    for sign in 1, -1:
        signed = sign * rows
        near = signed > 0.97 * signed.max(axis=1, keepdims=True)
        broad = (near[:, :-2] & near[:, 1:-1] & near[:, 2:]).any(axis=1)
        # The weaker side of a one-sided pulse is its flat baseline.
        broad &= signed.max(axis=1) > -0.5 * signed.min(axis=1)
        if broad.any():
            clipped[broad] |= _have_flat_tops(signed[broad])
    return clipped


def _have_flat_tops(rows: Array) -> Array:
    """Return which traces stay at their highest value for longer than a smooth peak would.

    A recorder that saturates repeats one value. Its filters and its stacking can blur that into a
    plateau, which is told by its shape: a smooth peak spends 0.39 times as long above 97% of its
    height as above 80%.
    """
    tops = rows.max(axis=1, keepdims=True)
    level = rows >= (1 - 1e-5) * tops
    repeats = (level[:, :-2] & level[:, 1:-1] & level[:, 2:]).any(axis=1)
    steps = abs(np.diff(rows, axis=1))
    edge = np.where(level[:, 1:] != level[:, :-1], steps, 0).max(axis=1)
    # Small integers repeat at any peak, but then the steps to it are the smallest there are.
    smallest = np.where(steps > 0, steps, np.inf).min(axis=1)
    saturated = repeats & (edge > 0.002 * tops[:, 0]) & (edge > 2.5 * smallest)
    narrow, wide = _peak_widths(rows, 0.97), _peak_widths(rows, 0.8)
    plateau = (narrow >= 6) & (narrow >= 0.65 * wide) & (smallest < 0.01 * tops[:, 0])
    return (wide > 0) & (saturated | plateau)


def _peak_widths(rows: Array, share: float) -> IndexArray:
    """Return the samples that each highest peak spends above a `share` of its height.

    The width is 0 if the trace starts or ends there.
    """
    samples, peaks = np.arange(rows.shape[1], dtype=np.int32), rows.argmax(axis=1)[:, None]
    below = rows < share * rows.max(axis=1, keepdims=True)
    before = np.where(below & (samples < peaks), samples, -1).max(axis=1)
    after = np.where(below & (samples > peaks), samples, len(samples)).min(axis=1)
    return (after - before - 1) * ((before >= 0) & (after < len(samples)))


def only_noise(measures: Array, gathers: IndexArray, offsets: RealArray) -> Array:
    """Return which traces hold only the recorder's noise, as when a geophone is not connected.

    Such a trace has no arrival, and is `SILENCE` times weaker than a neighbour on each side: one of
    the two next nearer traces of its gather, and one of the two next farther. Waves fade with offset,
    so a trace that is weak for its distance has weak traces beyond it. The farthest trace has none,
    and is judged only if it lies close to the two before it.

    Parameters
    ----------
    measures
        The `MEASURES` of each trace.
    gathers
        The number of each trace's shot.
    offsets
        The distance of each trace from its source, in metres.
    """
    order = np.lexsort((offsets, gathers))
    strengths, shots, distances = measures["strength"][order], gathers[order], offsets[order]

    def neighbour(values: Array, shift: int) -> Array:
        places = np.arange(len(order)) + shift
        inside = places.clip(0, len(order) - 1)
        return np.where((places == inside) & (shots[inside] == shots), values[inside], np.nan)

    nearer = np.fmax(neighbour(strengths, -1), neighbour(strengths, -2))
    farther = np.fmax(neighbour(strengths, 1), neighbour(strengths, 2))
    silent = np.fmin(nearer, farther) > SILENCE * strengths
    comparable = ~np.isnan(farther) | (distances <= 1.5 * neighbour(distances, -2))
    found = np.empty(len(order), bool)
    found[order] = silent & comparable
    return found & measures["steady"]
