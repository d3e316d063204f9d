"""What runs return, besides models and data."""

from dataclasses import dataclass, field

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.grid import Grid
from parhelm.core.model import Image, Model


@dataclass(frozen=True, eq=False)
class Inversion:
    """The recovered `model`, and how it was reached.

    `history` has the columns stage, frequency, iteration, misfit and evaluations, with a row for
    each iteration and one for the start of each stage. `outcomes` says why each stage ended.
    `wavelet` is the estimated spectrum, a row for each frequency of each stage, if it was estimated.
    """

    model: Model
    history: dict[str, Array]
    outcomes: tuple[str, ...]
    wavelet: ComplexArray | None = None


@dataclass(frozen=True, eq=False)
class Migration(Image):
    """An image, and what else its method gives.

    `by_source` (sources, *grid.shape) holds the image of each source at the `positions`. `tables`
    holds columns by name: the `history` of an iteration, or an `l_curve`. `arrays` holds any others.
    """

    by_source: RealArray | None = None
    positions: RealArray | None = None
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    outcome: str = ""


@dataclass(frozen=True, eq=False)
class Wavefield:
    """The pressure `values` at a model's nodes, at one `frequency`, of a source at `position`."""

    values: ComplexArray
    grid: Grid
    frequency: float
    position: RealArray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Leading eigenvalues `of` an operator, a row for each of its `frequencies`; or if there are
    none, one row of singular values."""

    of: str
    values: Array
    frequencies: RealArray | None = None
