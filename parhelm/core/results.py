"""What runs return, besides models and data."""

from dataclasses import dataclass, field

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray, along
from parhelm.core.boxes import Box
from parhelm.core.data import Data, frequencies_text
from parhelm.core.errors import counted
from parhelm.core.grid import Grid, shape_text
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

    def __repr__(self) -> str:
        return f"<Verdict: {self}>"


@dataclass(frozen=True, eq=False)
class Resolution:
    """The Hessian's `response` to a lattice of spikes in one `parameter`, shaped like the model.

    The spikes lie `spacing` nodes apart along each axis, as `spike_signs` places them.
    """

    parameter: str
    response: RealArray
    spacing: tuple[int, ...]

    def __repr__(self) -> str:
        return f"<Resolution of {self.parameter}: spikes {shape_text(self.spacing)} nodes apart>"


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
    stage_models
        Each fitted parameter as every stage left it, shaped (stages, nx[, ny], nz), for `animate`. It
        is empty after a single stage, and for a model of over a million nodes.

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
    stage_models: dict[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        iterations = counted(np.count_nonzero(self.history.get("iteration", ())), "iteration")
        verdict = f"; {str(self.verdict).partition(':')[0]}" if self.verdict else ""
        stages = counted(len(self.outcomes), "stage")
        return f"<Inversion {self.model.grid}: {iterations} in {stages}{verdict}>"


@dataclass(frozen=True, eq=False)
class Iteration:
    """What the `callback` of an inversion or of a least-squares migration is given after each iteration.

    The callback stops the run by returning True, or by raising StopIteration, on any rank. The run then
    returns what it has reached, with the outcome "stopped".

    Parameters
    ----------
    iteration
        Its number within the stage, counted from 1.
    misfit
        As in the result's history. A migration's is its residual, as a part of the data's norm.
    model
        The model that has been reached, or a migration's background.
    image
        The image that a migration has reached; otherwise None.
    stage
        The stage, counted from 0. Each weight of an L-curve is one.
    frequency
        The stage's highest frequency in Hz; 0 if it has none.

    Examples
    --------
    >>> import numpy as np
    >>> from parhelm import Model, Survey, forward, invert
    >>> true = Model(np.full((21, 21), 2050), 10)
    >>> data = forward(true, Survey([(20, 100)], [(180, z) for z in range(0, 201, 20)]), [8])
    >>> start = Model(np.full((21, 21), 2000), 10)
    >>> invert(start, data, callback=lambda step: step.model.vp.max() > 2010).outcomes
    ('stopped',)
    """

    iteration: int
    misfit: float
    model: Model
    image: Image | None = None
    stage: int = 0
    frequency: float = 0.0

    def __repr__(self) -> str:
        return f"<Iteration {self.iteration} of stage {self.stage}: misfit {self.misfit:.4g}>"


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
    method
        The kind of migration, such as "rtm", if it is known.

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
    method: str = ""

    def __repr__(self) -> str:
        details = ", ".join(filter(None, [self.method, self.outcome.partition(":")[0]]))
        return f"<Migration {self.grid}{': ' * bool(details)}{details}>"


@dataclass(frozen=True, eq=False)
class Wavefield:
    """The pressure `values` at a model's nodes, at one `frequency`, of a source at `position`."""

    values: ComplexArray
    grid: Grid
    frequency: float
    position: RealArray

    def __repr__(self) -> str:
        return f"<Wavefield {self.grid}, at {self.frequency:g} Hz>"


@dataclass(frozen=True, eq=False)
class Wavefields:
    """The `values` (frequencies, sources, *nodes[, components]) of sources at some `positions`."""

    values: ComplexArray
    grid: Grid
    frequencies: RealArray
    positions: RealArray

    def __repr__(self) -> str:
        sources = counted(len(self.positions), "source")
        return f"<Wavefields {self.grid}: {sources}, at {frequencies_text(self.frequencies)}>"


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

    def __repr__(self) -> str:
        return f"<Spectrum of {self.of}: {counted(np.size(self.values), 'value')}>"
