"""What runs return, besides models and data."""

from dataclasses import dataclass

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.grid import Grid
from parhelm.core.model import Model


@dataclass(frozen=True, eq=False)
class Inversion:
    """The recovered `model`, and how it was reached.

    `history` has the columns stage, frequency, iteration, misfit and evaluations, with a row for
    each iteration and one for the start of each stage. `outcomes` says why each stage ended.
    `wavelet` is the estimated spectrum, (stages) or (stages, sources), if it was estimated.
    """

    model: Model
    history: dict[str, Array]
    outcomes: tuple[str, ...]
    wavelet: ComplexArray | None = None


@dataclass(frozen=True, eq=False)
class Wavefield:
    """The pressure `values` at a model's nodes, at one `frequency`, of a source at `position`."""

    values: ComplexArray
    grid: Grid
    frequency: float
    position: RealArray
