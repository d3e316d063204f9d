"""What is done to traces so that they can be read: a band-pass, a gain, and a shot's wavelet."""

import numpy as np
from scipy import fft, ndimage

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.plotting.canvas import View

BUTTERWORTH_ORDER = 4
WATER_LEVEL = 1e-4
"""The share of the modelled traces' greatest power that stabilises the division by it."""


def padded_spectra(traces: RealArray, dt: float) -> tuple[RealArray, ComplexArray]:
    """Return frequencies, and the spectra of `traces` (n, nt), padded so that no filter wraps."""
    length = 2 * fft.next_fast_len(traces.shape[1], real=True)
    return fft.rfftfreq(length, dt), fft.rfft(traces, length, axis=1)


def band_passed(traces: RealArray, dt: float, band: tuple[float, ...]) -> RealArray:
    """Return traces through a Butterworth filter run both ways, which shifts no phase.

    Parameters
    ----------
    traces : (n, nt) float
    dt : float
        The sample interval in seconds.
    band : (low, high)
        The frequencies in Hz at which the amplitude is halved. A low one of 0 cuts nothing.

    Returns
    -------
    (n, nt) float
    """
    low, high = band
    if low >= 0.5 / dt:
        raise InputError(
            f"-pass_band starts at {low:g} Hz, but the records end at {0.5 / dt:g} Hz; lower it"
        )
    if low:
        # A recorder's constant offset would ring at both ends of the padded trace.
        traces = traces - traces.mean(axis=1, keepdims=True)
    frequencies, spectra = padded_spectra(traces, dt)
    power = 2 * BUTTERWORTH_ORDER
    response = 1 / (1 + (frequencies / high) ** power)
    if low:
        response *= 1 - 1 / (1 + (frequencies / low) ** power)
    return fft.irfft(spectra * response)[:, : traces.shape[1]]


def source_matched(modelled: RealArray, observed: RealArray) -> RealArray:
    """Return a modelled shot, filtered by the wavelet that fits it best to the observed one.

    At each frequency the filter is Σ w M* O / (Σ w |M|² + ε), summed over the traces. The weight
    w = 1/(‖m‖ ‖o‖) gives far traces the same say as near ones. See Pratt, "Seismic waveform
    inversion in the frequency domain, part 1", 1999.

    Parameters
    ----------
    modelled, observed : (n, nt) float
        The same traces on the same times. Those that are zero in either have no weight.

    Returns
    -------
    (n, nt) float
    """
    sizes = np.linalg.norm(modelled, axis=1) * np.linalg.norm(observed, axis=1)
    if not sizes.any():
        return modelled
    weights = 1 / np.where(sizes > 0, sizes, np.inf)
    modelled_spectra = padded_spectra(modelled, 1.0)[1]
    observed_spectra = padded_spectra(observed, 1.0)[1]
    power = weights @ abs(modelled_spectra) ** 2
    correlation = weights @ (modelled_spectra.conj() * observed_spectra)
    wavelet = correlation / (power + WATER_LEVEL * power.max())
    return fft.irfft(modelled_spectra * wavelet)[:, : modelled.shape[1]]


def gained(traces: RealArray, times: RealArray, gain: str, view: View) -> RealArray:
    """Return traces under a gain.

    Parameters
    ----------
    traces : (n, nt) float
    times : (nt,) float
        The time of each sample in seconds.
    gain : str
        "none"; "peak" or "rms", which divide each trace by its own; "time", which multiplies by a
        power of time; or "agc", which divides by the root mean square in a sliding window.
    view : View
        It gives `gain_power` and `gain_window`.

    Returns
    -------
    (n, nt) float
    """
    if gain == "none":
        return traces
    if gain in ("depth", "reflectors"):
        raise InputError(f"-gain {gain} is for images; for records, give -gain time or agc")
    if gain == "time":
        return traces * np.maximum(times, 0) ** view.gain_power
    if gain == "peak":
        sizes = abs(traces).max(axis=1, keepdims=True)
    elif gain == "rms":
        sizes = np.sqrt(np.mean(traces**2, axis=1, keepdims=True))
    else:
        share = min(view.gain_window / float(np.ptp(times)), 2) if view.gain_window else 0.2
        width = max(round(share * len(times)), 3)
        power = ndimage.uniform_filter1d(traces**2, width, axis=1)
        # The floor keeps the silence before the first arrival from being raised to full size.
        sizes = np.sqrt(abs(power) + 1e-6 * power.max(axis=1, keepdims=True))
    return traces / np.where(sizes > 0, sizes, 1)
