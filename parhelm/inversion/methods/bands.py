"""The order in which a waveform inversion takes up its data.

A trace can be fitted only while the modelled one is within half a cycle of it, so the stages start
where a wrong model shifts the phase least: at low frequencies, and if asked at short offsets too.
"""

import math
from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import RealArray, one_number
from parhelm.core.errors import InputError
from parhelm.core.survey import Survey
from parhelm.runtime.options import Settings, option

LARGEST_RATIO = 1.5
FIRST_REACH, NEAR_REACH = 0.25, 0.4
RESTART_RATIO = 1.4
"""A restart's second frequency is the one nearest to this many times the lowest."""


@dataclass(frozen=True, kw_only=True)
class Banding(Settings):
    """Which frequencies each stage fits."""

    stage_size: int = option(1, "frequencies in a stage", at_least=1)
    stage_overlap: int = option(0, "frequencies that a stage shares with the last", at_least=0)
    widening_stages: int = option(
        0,
        "instead, this many stages whose band widens upwards from the lowest",
        at_least=0,
        at_most=1000,
    )
    near_offsets_first: bool = option(
        False, "these also fit the frequencies above their band, at offsets shorter in proportion"
    )
    flat_stages: int = option(
        0,
        "begin with this many stages whose updates vary only with depth",
        at_least=0,
        at_most=1000,
    )
    restarts: int = option(
        0,
        "against cycle skipping: first fit the lowest frequencies this many times, each from the "
        "last result smoothed",
        at_least=0,
        at_most=1000,
    )
    passes: int = option(1, "times to go through all the stages", at_least=1, at_most=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stage_overlap >= self.stage_size:
            raise InputError("-stage_overlap must be less than -stage_size")
        if self.widening_stages and self.stage_size > 1:
            raise InputError("-widening_stages and -stage_size exclude each other; give one")
        if self.near_offsets_first and not self.widening_stages:
            raise InputError("-near_offsets_first needs -widening_stages, such as 6")


@dataclass(frozen=True)
class Band:
    """The `frequencies` of a stage. Those up to the `top` are fitted at every offset.

    In a stage that `is_flat`, the updates vary only with depth. A stage that belongs to a
    `restart` has its number, counted from 1, and fits the part `reach` of the range of offsets.
    """

    frequencies: tuple[float, ...]
    top: float
    is_flat: bool = False
    restart: int = 0
    reach: float = 1.0


def stage_bands(frequencies: RealArray, offsets: RealArray, settings: Banding) -> list[Band]:
    """Return the band of each stage, for data at rising `frequencies` and these `offsets`."""
    if settings.widening_stages:
        bands = _widening(frequencies, offsets, settings)
    else:
        size, overlap = settings.stage_size, settings.stage_overlap
        firsts = range(0, max(len(frequencies) - overlap, 1), size - overlap)
        groups = [frequencies[first : first + size] for first in firsts]
        bands = [Band(tuple(group), group[-1]) for group in groups]
    flat = [Band(band.frequencies, band.top, True) for band in bands[: settings.flat_stages]]
    # A widening band holds all the earlier ones, so the section goes on from the last flat one.
    skipped = max(len(flat) - 1, 0) if settings.widening_stages else 0
    restarts = _restarts(frequencies, settings.restarts)
    return flat + restarts + (bands * settings.passes)[skipped:]


def _restarts(frequencies: RealArray, count: int) -> list[Band]:
    """Return two bands for each restart: the lowest frequency, and that with any second within an octave.

    Smoothing has just taken away the shallow detail, without which far traces would skip. So the first
    band keeps to the nearer ones. The second takes in more and more over the first half of the restarts.
    """
    lowest = frequencies[0]
    near = frequencies[(frequencies > lowest) & (frequencies <= 2 * lowest)]
    both = (lowest, *near[np.argsort(abs(np.log(near / lowest / RESTART_RATIO)))[:1]])
    reaches = np.geomspace(FIRST_REACH, 1, count // 2, endpoint=False).tolist()
    reaches += [1.0] * (count - len(reaches))
    bands = []
    for number, reach in enumerate(reaches, start=1):
        bands.append(Band((lowest,), lowest, restart=number, reach=min(reach, NEAR_REACH)))
        bands.append(Band(both, both[-1], restart=number, reach=reach))
    return bands


def _widening(frequencies: RealArray, offsets: RealArray, settings: Banding) -> list[Band]:
    """Return bands whose tops rise in equal steps, each adding as many cycles to the longest offset."""
    lowest, highest = frequencies[0], frequencies[-1]
    if not settings.near_offsets_first:
        tops = np.linspace(highest, lowest, settings.widening_stages)[::-1]
        groups = [frequencies[frequencies <= top * (1 + 1e-9)] for top in tops]
        return [Band(tuple(group), group[-1]) for group in groups]
    # A frequency joins when a tenth of the traces are near enough for it.
    nearest = np.quantile(offsets, 0.1) / (offsets.max() or 1)
    first = max(highest / settings.widening_stages, nearest * lowest)
    tops = np.linspace(highest, first, settings.widening_stages)[::-1]
    return [
        Band(tuple(frequencies[nearest * frequencies <= top * (1 + 1e-9)]), top) for top in tops
    ]


def stage_frequencies(survey: Survey, depth: float, lowest: float, highest: float) -> RealArray:
    """Return the fewest frequencies whose wavenumbers leave no gap at a `depth` under the survey.

    By Sirgue and Pratt's rule, each is √(1 + (h/z)²) times the last, for the longest half-offset h.
    The ratio is at most 1.5, against cycle skipping.

    Parameters
    ----------
    survey
        Its longest offset decides how wide a band of wavenumbers one frequency covers.
    depth
        That of the deepest target, in metres.
    lowest, highest
        The first and the last frequency, in Hz.

    Returns
    -------
    ndarray
        Frequencies in Hz that rise by a constant ratio.

    References
    ----------
    Sirgue and Pratt, "Efficient waveform inversion and imaging: a strategy for selecting temporal
    frequencies", 2004.

    Examples
    --------
    >>> import parhelm
    >>> survey = parhelm.Survey([(0, 0)], [(4000, 0)])
    >>> parhelm.stage_frequencies(survey, depth=2000, lowest=4, highest=8).round(2).tolist()
    [4.0, 5.66, 8.0]
    """
    depth = one_number("depth", depth)
    lowest = one_number("lowest", lowest)
    highest = one_number("highest", highest)
    if not (depth > 0 and 0 < lowest <= highest):
        raise InputError("choosing frequencies needs a depth above 0, and lowest,highest in Hz")
    if highest > 1000 * lowest:
        raise InputError(
            f"-frequency_range {lowest:g},{highest:g} spans more than the limit, a factor of 1,000; "
            "give the band in which the data hold signal"
        )
    half_offset = survey.offset_range()[1] / 2
    ratio = np.clip(np.hypot(1, half_offset / depth), 1.02, LARGEST_RATIO)
    intervals = math.ceil(math.log(highest / lowest, ratio) - 1e-9)
    return np.geomspace(lowest, highest, 1 + intervals)
