"""What runs return, besides models and data."""

from dataclasses import dataclass, field

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.core.data import Data
from parhelm.core.grid import Grid
from parhelm.core.model import Image, Model
from parhelm.core.picks import Picks


@dataclass(frozen=True, eq=False)
class Inversion:
    """The recovered `model`, and how it was reached.

    `history` has the columns stage, frequency, iteration, misfit and evaluations, with a row for
    each iteration and one for the start of each stage. `outcomes` says why each stage ended.
    `wavelet` is the estimated spectrum, a row for each frequency of each stage, if it was estimated.

    `withheld` holds the indices of any sources that were kept out of the fit. `fit` then has columns
    that say how well the used and the withheld shots are predicted, and `observed` and `modelled`
    hold the traces of both. `coupling` (frequencies, receivers[, components]) holds any estimated
    factors of the receivers. A traveltime inversion gives its `picks`, with their
    modelled times.
    """

    model: Model
    history: dict[str, Array]
    outcomes: tuple[str, ...]
    wavelet: ComplexArray | None = None
    withheld: IndexArray | None = None
    fit: dict[str, Array] = field(default_factory=dict)
    observed: Data | None = None
    modelled: Data | None = None
    coupling: ComplexArray | None = None
    picks: Picks | None = None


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
