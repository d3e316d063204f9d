"""Measures of the distance between modelled and observed values, and the wavelet that is best in each."""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray

MEASURES = "l2", "huber", "student", "log", "phase"


@dataclass(frozen=True)
class Target:
    """Observed `values` at one frequency, their `weights`, and the measure's `name` and `threshold`."""

    name: str
    values: ComplexArray
    weights: RealArray
    threshold: float

    def __getitem__(self, traces: IndexArray) -> "Target":
        return Target(self.name, self.values[traces], self.weights[traces], self.threshold)


class Residuals:
    """Each trace's cost f(|r|²)/2, and its `slope` G, for which δcost = Re(Ḡ δp).

    r is the weighted p − d of a modelled p and an observed d, or their log(p/d), or its phase.
    """

    def __init__(self, target: Target, modelled: ComplexArray) -> None:
        self._name, self._modelled, observed = target.name, modelled, target.values
        self._is_ratio = target.name in ("log", "phase")
        if self._is_ratio:
            is_live = (modelled != 0) & (observed != 0)
            self._modelled = np.where(is_live, modelled, 1)
            self._gain: Array = is_live * target.weights / self._modelled
            self._r = target.weights * self._kept(
                np.log(self._modelled / np.where(is_live, observed, 1))
            )
        else:
            self._gain, self._r = target.weights, target.weights * (modelled - observed)
        self.costs, self._first, self._second = _shape(
            target.name, abs(self._r) ** 2, target.threshold
        )
        self.slope: ComplexArray = self._first * self._r * self._gain.conj()
        self.stiffness: RealArray = self._first * abs(self._gain) ** 2

    def _kept(self, values: ComplexArray) -> ComplexArray:
        return 1j * values.imag if self._name == "phase" else values

    def slope_change(self, change: ComplexArray, exact: bool) -> ComplexArray:
        """Return δG for a `change` δp: all of it, or Gauss-Newton's part, which is positive."""
        moved = self._kept(self._gain * change)
        result = self._first * moved * self._gain.conj()
        if exact and self._is_ratio:
            return result - self.slope * (change / self._modelled).conj()
        if exact:
            return result + 2 * self._second * (self._r.conj() * moved).real * self._r * self._gain
        return result


def _shape(
    name: str, squares: RealArray, threshold: float
) -> tuple[Array, Array | float, Array | float]:
    """Return f/2, f′ and f″."""
    if name == "huber":
        sizes = np.maximum(np.sqrt(squares), threshold)
        first = threshold / sizes
        costs = np.minimum(squares, threshold**2) / 2 + threshold * (sizes - threshold)
        return costs, first, -0.5 * first / sizes**2 * (first < 1)
    if name == "student":
        first = 1 / (1 + squares / threshold**2)
        return (
            threshold**2 / 2 * np.log1p(squares / threshold**2),
            first,
            -((first / threshold) ** 2),
        )
    return squares / 2, 1.0, 0.0


def _sums(groups: IndexArray, values: Array) -> ComplexArray:
    return np.bincount(groups, values.real) + 1j * np.bincount(groups, values.imag)


def best_wavelet(target: Target, responses: ComplexArray, groups: IndexArray) -> ComplexArray:
    """Return the W of each group of traces that minimises the cost of W times their `responses`.

    A robust measure starts from the median of d/response, and reweights until W settles.
    """
    energy = _sums(groups, abs(target.weights * responses) ** 2).real
    wavelet = _sums(groups, target.weights**2 * responses.conj() * target.values)
    wavelet /= np.where(energy > 0, energy, 1)
    if target.name == "l2":
        return wavelet
    is_live = (responses != 0) & (target.weights > 0)
    for group in np.unique(groups[is_live]):
        ratios = target.values[chosen := is_live & (groups == group)] / responses[chosen]
        wavelet[group] = complex(np.median(ratios.real), np.median(ratios.imag))
    for _ in range(300):
        residuals = Residuals(target, wavelet[groups] * responses)
        stiffness = _sums(groups, residuals.stiffness * abs(responses) ** 2).real
        step = _sums(groups, responses.conj() * residuals.slope) / np.where(
            stiffness > 0, stiffness, 1
        )
        wavelet -= step
        if np.all(abs(step) <= 1e-13 * abs(wavelet)):
            break
    return wavelet


def wavelet_change(
    residuals: Residuals,
    responses: ComplexArray,
    groups: IndexArray,
    push: ComplexArray,
    exact: bool,
) -> ComplexArray:
    """Return the δW that keeps each group's W the best, where at a fixed W, Σ `push` would not vanish."""
    columns = [
        _sums(groups, responses.conj() * residuals.slope_change(unit * responses, exact))
        for unit in (1, 1j)
    ]
    matrices = np.stack([column.view(float).reshape(-1, 2) for column in columns], axis=-1)
    pushes = _sums(groups, push).view(float).reshape(-1, 2, 1)
    return -(np.linalg.pinv(matrices, 1e-10) @ pushes)[..., 0] @ [1, 1j]
