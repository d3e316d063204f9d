"""What runs return, besides models and data."""

from dataclasses import dataclass, field

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray, along
from parhelm.core.boxes import Box
from parhelm.core.data import Data
from parhelm.core.grid import Grid
from parhelm.core.model import Image, Model
from parhelm.core.picks import Picks


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether a waveform inversion has worked, as far as its data can tell.

    Attributes
    ----------
    findings
        Sentences on the fit, on any cycle skipping that remains, and on the bounds.
    faults
        A sentence for each sign of failure, with what to try. There are none if it has `passed`.
    figures
        Columns by name, with a row for each frequency that was examined.
    """

    findings: tuple[str, ...]
    faults: tuple[str, ...]
    figures: dict[str, Array]

    @property
    def passed(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        return "passed" if self.passed else f"failed: {'. Also, '.join(self.faults)}"


@dataclass(frozen=True, eq=False)
class Resolution:
    """The Hessian's `response` to a lattice of spikes in one `parameter`, shaped like the model.

    The spikes lie `spacing` nodes apart along each axis, as `spike_signs` places them.
    """

    parameter: str
    response: RealArray
    spacing: tuple[int, ...]


def spike_signs(box: Box, spacing: tuple[int, ...]) -> RealArray:
    """Return +1 and −1 in turn at a lattice of nodes, on a `box` of a grid.

    Spikes of one sign would add up to a slower or faster ground, whose response hides theirs.
    """
    signs = np.ones(())
    for axis, (nodes, step) in enumerate(zip(box, spacing, strict=True)):
        cells, places = np.divmod(np.array(nodes, int), step)
        signs = signs * along(axis, len(box), (places == step // 2) * (-1.0) ** cells)
    return signs


@dataclass(frozen=True, eq=False)
class Inversion:
    """The model that an inversion recovered, and how it was reached.

    Parameters
    ----------
    model
        The recovered model.
    history
        Columns by name: stage, frequency (Hz), iteration, misfit and evaluations. There is a row for
        the start of each stage, and one for each iteration.
    outcomes
        Why each stage ended.
    wavelet
        The source's spectrum, a row for each frequency of each stage, if it was estimated.
    withheld
        The indices of any sources that were kept out of the fit.
    fit
        If sources were withheld, columns that say how well they and the used ones are predicted.
    observed, modelled
        If sources were withheld, the data of all the sources, and the recovered model's.
    coupling
        Any estimated factors of the receivers, shaped (frequencies, receivers[, components]).
    picks
        The picks of a traveltime inversion, with their modelled times.
    verdict
        That on a waveform inversion: its `findings`, any `faults`, and whether it `passed`.
    resolution
        If it was asked for, what `plot` draws to show where the model can be believed.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> history = {"iteration": np.arange(3), "misfit": np.array([8.0, 4.0, 2.0])}
    >>> result = parhelm.Inversion(parhelm.builtin_model("uniform"), history, ("converged",))
    >>> misfits = result.history["misfit"]
    >>> float(misfits[-1] / misfits[0])
    0.25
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
    verdict: Verdict | None = None
    resolution: Resolution | None = None


@dataclass(frozen=True, eq=False)
class Migration(Image):
    """A migrated `Image`, and whatever else its method gives.

    Parameters
    ----------
    values
        The image of all the sources, shaped (nx, nz) or (nx, ny, nz).
    grid
        Its nodes.
    by_source
        The image of each source, shaped (sources, nx[, ny], nz), if they were asked for.
    positions
        Those sources' positions (sources, d) in metres.
    tables
        Tables of named columns: the "history" of an iteration, or an "l_curve".
    arrays
        Any other arrays, by name.
    outcome
        How a least-squares solve ended; empty for a plain migration.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> migration = parhelm.Migration(np.zeros((21, 11)), parhelm.Grid((21, 11), spacing=10))
    >>> isinstance(migration, parhelm.Image)
    True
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
    """An operator's leading eigenvalues or singular values, as `spectrum` returns them.

    Parameters
    ----------
    of
        The operator's name, such as "scattering" or "born".
    values
        Complex eigenvalues (frequencies, count), or real singular values (1, count).
    frequencies
        The frequency of each row of eigenvalues in Hz; None for singular values.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> parhelm.summary(parhelm.Spectrum("born", np.array([[4.0, 2.5]])))
    ['spectrum of born', 'singular values: 4, 2.5']
    """

    of: str
    values: Array
    frequencies: RealArray | None = None
