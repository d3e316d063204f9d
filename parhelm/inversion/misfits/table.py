"""The misfits between a modelled value p and an observed one d, trace by trace, and their table.

Each gives a trace's cost, its slope G, for which δcost = Re(Ḡ δp), and the curvature (a, b), for
which δG = a δp + b conj(δp). Gauss-Newton's curvature is the part that is never negative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray


@dataclass(frozen=True)
class Target:
    """Observed `values` at one frequency, their `weights`, and the misfit's `name` and `threshold`."""

    name: str
    values: ComplexArray
    weights: RealArray
    threshold: float

    def __getitem__(self, traces: IndexArray) -> "Target":
        return Target(self.name, self.values[traces], self.weights[traces], self.threshold)

    def residuals(self, modelled: ComplexArray) -> "Residuals":
        """Return the costs and slopes of some modelled values."""
        return MISFITS[self.name](self, modelled)


class Residuals(ABC):
    """Each trace's cost and slope."""

    ignores_size = False
    """Whether the costs stay the same when all the data are multiplied by a positive number."""
    costs: RealArray
    slope: ComplexArray

    has_threshold = False
    """Whether it reads -misfit_threshold. A kind of least squares takes that relative to the data."""

    @abstractmethod
    def __init__(self, target: Target, modelled: ComplexArray) -> None: ...

    @abstractmethod
    def curvature(self, exact: bool) -> tuple[Array, Array]:
        """Return a and b: the `exact` ones, or Gauss-Newton's."""

    def slope_change(self, change: ComplexArray, exact: bool) -> ComplexArray:
        """Return δG for a `change` δp."""
        a, b = self.curvature(exact)
        return a * change + b * change.conj()


class LeastSquares(Residuals):
    """f(|r|²)/2 of the weighted difference r = w (p − d), where f(s) = s."""

    def __init__(self, target: Target, modelled: ComplexArray) -> None:
        self._weights = target.weights
        self._r: Array = target.weights * (modelled - target.values)
        squares: Array = abs(self._r) ** 2
        self.costs, self._first, self._second = self.shape(squares, target.threshold)
        self.slope = np.asarray(self._first * self._r * self._weights)

    @staticmethod
    def shape(squares: RealArray, threshold: float) -> tuple[Array, Array | float, Array | float]:
        """Return f/2, f′ and f″."""
        return squares / 2, 1.0, 0.0

    def curvature(self, exact: bool) -> tuple[Array, Array]:
        bend = exact * self._second * self._weights**2
        return self._first * self._weights**2 + bend * abs(self._r) ** 2, bend * self._r**2


class Huber(LeastSquares):
    """The cost grows only linearly beyond the threshold."""

    has_threshold = True

    @staticmethod
    def shape(squares: RealArray, threshold: float) -> tuple[Array, Array, Array]:
        sizes = np.maximum(np.sqrt(squares), threshold)
        first = threshold / sizes
        costs = np.minimum(squares, threshold**2) / 2 + threshold * (sizes - threshold)
        return costs, first, -0.5 * first / sizes**2 * (first < 1)


class Student(LeastSquares):
    """The cost grows only as a logarithm beyond the threshold."""

    has_threshold = True

    @staticmethod
    def shape(squares: RealArray, threshold: float) -> tuple[Array, Array, Array]:
        first = 1 / (1 + squares / threshold**2)
        costs = threshold**2 / 2 * np.log1p(squares / threshold**2)
        return costs, first, -((first / threshold) ** 2)


class Logarithm(Residuals):
    """|r|²/2 with r = w log(p/d)."""

    counts_amplitude = True

    def __init__(self, target: Target, modelled: ComplexArray) -> None:
        is_live = (modelled != 0) & (target.values != 0)
        self._modelled = np.where(is_live, modelled, 1)
        self._gain = is_live * target.weights / self._modelled
        r = target.weights * np.log(self._modelled / np.where(is_live, target.values, 1))
        if not self.counts_amplitude:
            r = 1j * r.imag
        self.costs = abs(r) ** 2 / 2
        self.slope = r * self._gain.conj()

    def curvature(self, exact: bool) -> tuple[Array, Array]:
        a = abs(self._gain) ** 2
        b = -(exact * self.slope / self._modelled.conj())
        return (a, b) if self.counts_amplitude else (a / 2, b - self._gain.conj() ** 2 / 2)


class Phase(Logarithm):
    """Only the imaginary part of that r."""

    counts_amplitude = False
    ignores_size = True


class Normalized(Residuals):
    """w² (1 − correlation) of the two traces, each divided by its own size.

    A size has a floor, which is the threshold η times the other trace's size:

        correlation = (1 + η²) Re(p d̄) / √((|p|² + η² |d|²) (|d|² + η² |p|²)).

    That is the cosine of the phase difference while the sizes are within a factor of 1/η or so, and
    it fades smoothly to nothing where either trace passes through zero and has no phase to speak of.
    """

    has_threshold = True

    def __init__(self, target: Target, modelled: ComplexArray) -> None:
        is_live = target.values != 0
        self._floor = target.threshold**2
        self._observed = np.where(is_live, target.values, 1)
        self._weights = is_live * target.weights**2
        # With z = p/d and s = |z|², the correlation is h(s) Re z.
        self._z = z = modelled / self._observed
        low, high = 1 / (abs(z) ** 2 + self._floor), 1 / (abs(z) ** 2 + 1 / self._floor)
        h = (1 + self._floor) * np.sqrt(low * high / self._floor)
        self._first = -h * (low + high) / 2
        self._second = h * ((low + high) ** 2 / 4 + (low**2 + high**2) / 2)
        self.costs = self._weights * np.maximum(1 - h * z.real, 0)
        self.slope = -self._weights * (h + 2 * self._first * z.real * z) / self._observed.conj()

    def curvature(self, exact: bool) -> tuple[Array, Array]:
        z = self._z
        squared = abs(self._z) ** 2
        floor = self._floor
        if exact:
            a = -2 * z.real * (2 * self._first + squared * self._second)
            b = -2 * z * (self._first + z.real * z * self._second)
        else:  # That at a perfect fit, which is far less for the size than for the phase.
            for_phase = (1 + floor) / (squared + floor)
            for_size = for_phase * 4 * floor / (1 + floor) ** 2
            a = (for_size + for_phase) / 2
            b = (for_size - for_phase) / 2 * np.exp(2j * np.angle(z))
        weights = self._weights / self._observed.conj()
        return (a * weights / self._observed).real, b * weights / self._observed.conj()


MISFITS: dict[str, type[Residuals]] = {
    "l2": LeastSquares,
    "huber": Huber,
    "student": Student,
    "log": Logarithm,
    "phase": Phase,
    "normalized": Normalized,
}
