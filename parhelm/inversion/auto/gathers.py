"""What a few gathers show of the data's quality, without any model.

Along a gather, the phase of a wave changes by nearly equal steps between equally spaced traces, even
where those steps are aliased. The phase of noise does not. So the mean cosine of the second difference
of the phase, the *coherence*, is 1 for one clean wave and 0 for noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.core.data import Data
from parhelm.core.survey import Survey
from parhelm.inversion.verdict.neighbours import in_line

MOST_GATHERS = 24
MOST_TRACES = 20_000
"""Fewer gathers are taken if they would hold more traces than this."""
NEIGHBOURS = 9
WILD = 5.0
"""A wild trace is this many times as strong as its usual neighbour, at a quarter of the frequencies."""


def gather_column(survey: Survey) -> int:
    """Return the column of the traces, 0 for sources or 1 for receivers, whose gathers are larger.

    Receivers' gathers must be far larger to be chosen, since their shots may differ in wavelet.
    """
    sources, receivers = (fold[fold > 0].mean() for fold in survey.pairs.folds)
    return int(receivers > 3 * sources)


def sample_mask(survey: Survey) -> Array:
    """Return a mask of the traces of some evenly spread gathers."""
    column = gather_column(survey)
    folds = survey.pairs.folds[column]
    used = np.flatnonzero(folds)
    count = int(np.clip(MOST_TRACES // folds.max(), 2, MOST_GATHERS))
    taken = used[np.unique(((np.arange(count) + 0.5) * len(used) / count).astype(int))]
    return survey.by_trace(lambda span: np.isin(survey.pairs[span][:, column], taken))


@dataclass(frozen=True)
class Gathers:
    """Some `data`, sorted into gathers and along each by position. `labels` names each trace's gather."""

    data: Data
    labels: IndexArray
    places: RealArray
    """The position of each trace's point that moves along the gather."""

    @classmethod
    def of(cls, data: Data, column: int) -> "Gathers":
        """Sort all of some `data` by one `column` of their traces."""
        survey = data.survey
        places = (survey.receivers, survey.sources)[column][survey.traces[:, 1 - column]]
        order = in_line(survey.traces[:, column], places)[0]
        return cls(data.select(traces=order), survey.traces[order, column], places[order])

    def at(self, frequencies: RealArray) -> "Gathers":
        """Return the gathers at some of their frequencies."""
        return Gathers(self.data.select(frequencies), self.labels, self.places)

    @property
    def values(self) -> ComplexArray:
        """The values, shaped (frequencies, traces, components)."""
        return self.data.values.reshape(*self.data.shape[:2], -1)

    def spacing(self) -> float:
        """Return the usual distance between neighbours in a gather; 0 if there are none."""
        steps = np.linalg.norm(np.diff(self.places, axis=0), axis=1)
        steps = steps[(np.diff(self.labels) == 0) & (steps > 0)]
        return float(np.median(steps)) if len(steps) else 0.0

    def _middles(self) -> IndexArray:
        """Return the traces that lie midway between their two neighbours."""
        steps = np.diff(self.places, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        is_midway = np.linalg.norm(np.diff(steps, axis=0), axis=1) < 0.2 * lengths[1:]
        return 1 + np.flatnonzero(is_midway & (self.labels[:-2] == self.labels[2:]))

    def coherence(self, least: float = 0.0, greatest: float = np.inf) -> RealArray | None:
        """Return that of each frequency between two offsets, or None if too few traces can tell."""
        middles = self._middles()
        offsets = self.data.survey.offsets[middles]
        middles = middles[(offsets >= least) & (offsets <= greatest)]
        if len(middles) < 30:
            return None
        phases = np.angle(self.values)
        bends = phases[:, middles - 1] - 2 * phases[:, middles] + phases[:, middles + 1]
        return np.cos(bends).mean(axis=(1, 2))

    def sizes(self) -> RealArray:
        """Return the size of each trace at each frequency."""
        return np.linalg.norm(self.values, axis=2)

    def wild_share(self, least: float, greatest: float) -> float:
        """Return the part of the traces between two offsets that are dead, or far stronger than usual."""
        offsets = self.data.survey.offsets
        is_within = (offsets >= least) & (offsets <= greatest)
        # Spreading alone would make the nearest traces stand out.
        sizes = self.sizes() * offsets ** ((self.data.survey.ndim - 1) / 2)
        is_live = is_within & sizes.any(axis=0)
        count = np.count_nonzero(is_within & ~is_live)
        for gather in np.split(
            sizes[:, is_live], np.flatnonzero(np.diff(self.labels[is_live])) + 1, axis=1
        ):
            usual = ndimage.median_filter(gather, (1, NEIGHBOURS), mode="mirror")
            count += np.count_nonzero((gather > WILD * usual).mean(axis=0) >= 0.25)
        return count / max(np.count_nonzero(is_within), 1)
