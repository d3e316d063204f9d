"""Phase agreement: how well modelled traces fit observed ones, whatever the source's wavelet."""

import numpy as np

from parhelm.core.arrays import ComplexArray, IndexArray, RealArray


def phasors(observed: ComplexArray, modelled: ComplexArray) -> ComplexArray:
    """Return exp(i(φ_observed − φ_modelled)), or 0 where either is zero."""
    products = observed * modelled.conj()
    return products / np.where(products != 0, abs(products), 1)


def phase_agreement(observed: ComplexArray, modelled: ComplexArray, shots: IndexArray) -> RealArray:
    """Return |Σ exp(i(φ_observed − φ_modelled))| / n over the n live traces of each shot.

    It is 1 for a perfect fit, and about 1/√n for unrelated traces.

    Parameters
    ----------
    observed, modelled : (traces,) complex
        The values at one frequency. A trace whose observed value is zero is not live.
    shots : (traces,) int
        The index of each trace's source.

    Returns
    -------
    (shots.max() + 1,) float
        The agreement of each shot, or NaN for one with no live trace.
    """
    turns = phasors(observed, modelled)
    sums = np.bincount(shots, turns.real) + 1j * np.bincount(shots, turns.imag)
    counts = np.bincount(shots, observed != 0)
    return np.where(counts > 0, abs(sums) / np.maximum(counts, 1), np.nan)
