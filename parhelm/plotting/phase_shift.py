"""The phase-shift transform, which shows the phase velocity of surface waves at each frequency."""

import numpy as np
from scipy import sparse

from parhelm.core.arrays import ComplexArray, IndexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.survey import Survey

FEWEST_OFFSETS = 4
"""A side of a shot with fewer offsets than this cannot tell one velocity from another."""


def spreads(survey: Survey) -> list[IndexArray]:
    """Return the traces on each side of each shot, where they have enough different offsets.

    The sides are those of the line that best fits the shot's receivers. A trace at the source is
    on neither.
    """
    survey.require_located()
    offsets = survey.offsets
    sides = []
    for source, gather in enumerate(survey.gathers):
        if len(gather) < FEWEST_OFFSETS:
            continue
        receivers = survey.receivers[survey.traces[gather, 1]]
        direction = np.linalg.svd(receivers - receivers.mean(axis=0), full_matrices=False)[2][0]
        along = (receivers - survey.sources[source]) @ direction
        sides += [gather[along < 0], gather[along > 0]]
    sides = [side for side in sides if len(np.unique(offsets[side])) >= FEWEST_OFFSETS]
    if not sides:
        raise InputError(
            f"a dispersion image needs {FEWEST_OFFSETS} or more live traces on one side of a shot; "
            "widen -min_offset and -max_offset, or choose another -source"
        )
    return sides


def spread_sizes(survey: Survey) -> tuple[float, float]:
    """Return the usual step between offsets, and the length of the longest spread, in metres."""
    offsets = survey.offsets
    distinct = [np.unique(offsets[side]) for side in spreads(survey)]
    steps = np.concatenate([np.diff(side) for side in distinct])
    return float(np.median(steps)), float(max(np.ptp(side) for side in distinct))


def dispersion_image(
    survey: Survey, frequencies: RealArray, values: ComplexArray, velocities: RealArray
) -> RealArray:
    """Return how well each trial phase velocity lines up the traces, at each frequency.

    For the traces U at offsets r on one side of a shot, the stack is |Σ (U/|U|) exp(iωr/c)|
    (Park, Miller and Xia, "Imaging dispersion curves of surface waves on multi-channel record",
    1998). Stacks are added as magnitudes, since each shot has its own wavelet, and the two sides
    of one may differ in sign. The sum is divided by the number of live traces.

    Parameters
    ----------
    survey : Survey
        It has n traces.
    frequencies : (nf,) float
        In Hz.
    values : (nf, n) complex
        The spectra, in which an outgoing wave is exp(−iωr/c). Those that are zero do not count.
    velocities : (nv,) or (nf, nv) float
        The trial phase velocities c in m/s.

    Returns
    -------
    (nf, nv) float
        From 0 to 1, which one wave alone reaches at its own velocity.
    """
    sides = spreads(survey)
    traces = np.concatenate(sides)
    rows = np.repeat(np.arange(len(sides)), [len(side) for side in sides])
    # Shots along a line share their offsets. Rounding these to a small share of the shortest
    # wavelength lets all the shots share one table of phase shifts.
    wavenumbers = 2 * np.pi * frequencies[:, None] / velocities
    step = 0.01 / wavenumbers.max()
    steps, columns = np.unique(np.round(survey.offsets[traces] / step), return_inverse=True)

    image = np.zeros(wavenumbers.shape)
    for index, spectra in enumerate(values[:, traces]):
        phasors = spectra / np.where(spectra != 0, abs(spectra), 1)
        by_side = sparse.csr_matrix((phasors, (rows, columns)))
        stacks = by_side @ np.exp(1j * np.outer(step * steps, wavenumbers[index]))
        image[index] = abs(stacks).sum(axis=0) / max(np.count_nonzero(spectra), 1)
    return image
