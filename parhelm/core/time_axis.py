"""Moving traces to another time axis, within their own band."""

import numpy as np
from scipy import sparse, special

from parhelm.core.arrays import Array, RealArray

HALF_WIDTH = 16
"""The samples on each side that the windowed sinc spans."""

KAISER_SHAPE = 9.0
"""With `HALF_WIDTH`, this keeps the error near 1e-4 up to 80% of the Nyquist frequency."""

ON_A_SAMPLE = 1e-3
"""A time that is within this part of an interval of a sample's time is that sample's."""


def resampled(values: Array, lags: RealArray, step: float, samples: int) -> Array:
    """Return traces on a time axis that is as fine as their own, or finer.

    Parameters
    ----------
    values
        The traces, shaped (n, nt[, components]).
    lags
        The time of each trace's first sample on the new axis, in new intervals.
    step
        The traces' interval, in new intervals: 1 or more.
    samples
        The length of the new axis.

    Returns
    -------
    Array
        The traces (n, samples[, components]), which are zero where they were not recorded. They
        are copied where the two axes share their samples, and otherwise interpolated by a sinc
        under a Kaiser window.
    """
    result = np.zeros((len(values), samples, *values.shape[2:]), values.dtype)
    for lag in np.unique(lags):
        rows = lags == lag
        if step == 1 and abs(lag - round(lag)) <= ON_A_SAMPLE:
            first = round(lag)
            result[rows, first : first + values.shape[1]] = values[rows]
            continue
        by_time = np.moveaxis(values[rows], 1, 0)
        matrix = _interpolation((np.arange(samples) - lag) / step, len(by_time))
        moved = matrix @ by_time.reshape(len(by_time), -1)
        result[rows] = np.moveaxis(moved.reshape(samples, *by_time.shape[1:]), 0, 1)
    return result


def _interpolation(places: RealArray, length: int) -> sparse.csr_matrix:
    """Return the matrix that takes `length` samples to their values at fractional indices."""
    rows = np.flatnonzero((places > -ON_A_SAMPLE) & (places < length - 1 + ON_A_SAMPLE))
    columns = np.floor(places[rows, None]).astype(int) + np.arange(1 - HALF_WIDTH, 1 + HALF_WIDTH)
    distances = places[rows, None] - columns
    window = special.i0(KAISER_SHAPE * np.sqrt(1 - (distances / HALF_WIDTH) ** 2))
    weights = np.sinc(distances) * window / special.i0(KAISER_SHAPE)
    # Beyond its ends a trace keeps its last value, as a jump to zero would ring.
    entries = (
        np.broadcast_to(rows[:, None], columns.shape).ravel(),
        columns.clip(0, length - 1).ravel(),
    )
    return sparse.csr_matrix((weights.ravel(), entries), shape=(len(places), length))
