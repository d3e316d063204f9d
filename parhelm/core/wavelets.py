"""Source wavelets, each known by its spectrum W(f) = ∫ w(t) e^(−iωt) dt."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, ComplexArray, finite_array, positive_array
from parhelm.core.data import find_frequencies, frequencies_text, frequency_array
from parhelm.core.errors import InputError


class Wavelet(Protocol):
    """Anything with a spectrum."""

    def spectrum(self, frequencies: Array) -> ComplexArray:
        """Return W at `frequencies` in Hz, which are complex when a signal is damped in time."""


@dataclass(frozen=True)
class Impulse:
    """The wavelet δ(t − delay), whose spectrum is e^(−iω delay).

    Parameters
    ----------
    delay
        The time of the impulse in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> parhelm.Impulse().spectrum(np.array([3.0, 5.0])).real.tolist()
    [1.0, 1.0]
    """

    delay: float = 0.0

    def spectrum(self, frequencies: Array) -> ComplexArray:
        return np.exp(-2j * np.pi * np.asarray(frequencies) * self.delay)


class Ricker:
    """Ricker's wavelet (1 − 2a²) e^(−a²), with a = π peak_frequency (t − delay).

    Parameters
    ----------
    peak_frequency
        The frequency in Hz at which its spectrum is greatest.
    delay
        The time of its peak in seconds. The default, 1.5 periods, makes it start after t = 0.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> frequencies = np.arange(1.0, 30.0)
    >>> amplitudes = abs(parhelm.Ricker(10).spectrum(frequencies))
    >>> float(frequencies[amplitudes.argmax()])
    10.0
    """

    def __init__(self, peak_frequency: float, delay: float | None = None) -> None:
        self.peak_frequency = float(positive_array("the peak frequency", peak_frequency))
        self.delay = 1.5 / peak_frequency if delay is None else float(finite_array("delay", delay))

    def spectrum(self, frequencies: Array) -> ComplexArray:
        squared = (np.asarray(frequencies) / self.peak_frequency) ** 2
        amplitude = 2 / (np.sqrt(np.pi) * self.peak_frequency) * squared * np.exp(-squared)
        return amplitude * Impulse(self.delay).spectrum(frequencies)

    def __repr__(self) -> str:
        return f"Ricker({self.peak_frequency:g}, delay={self.delay:g})"


class SampledWavelet:
    """A wavelet given by its samples, whose spectrum is Σ w(t) e^(−iωt) dt.

    Parameters
    ----------
    samples
        The amplitudes (nt) at the times t0 + j dt, not all zero.
    dt
        The sample interval in seconds. Frequencies above 1/(2 dt) are refused.
    t0
        The time of the first sample in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> spike = parhelm.SampledWavelet([0, 250, 0], dt=0.004)
    >>> abs(spike.spectrum(np.array([10.0, 40.0]))).round(6).tolist()
    [1.0, 1.0]
    """

    def __init__(self, samples: ArrayLike, dt: float, t0: float = 0.0) -> None:
        self.samples = finite_array("the wavelet", samples)
        self.dt = float(positive_array("the wavelet's time step", dt))
        self.t0 = float(finite_array("the wavelet's first time", t0))
        if self.samples.ndim != 1 or not self.samples.any():
            raise InputError("the wavelet must be one list of samples, not all zero")

    def spectrum(self, frequencies: Array) -> ComplexArray:
        frequencies = np.asarray(frequencies)
        require_sampled(frequencies, self.dt, "the wavelet")
        times = self.t0 + self.dt * np.arange(len(self.samples))
        return self.dt * np.exp(-2j * np.pi * np.outer(frequencies, times)) @ self.samples

    def __repr__(self) -> str:
        return f"<SampledWavelet: {len(self.samples):,} samples {self.dt:g} s apart>"


class TabulatedWavelet:
    """A spectrum that is known only at some `frequencies`."""

    def __init__(self, frequencies: ArrayLike, values: ArrayLike) -> None:
        self.frequencies = frequency_array(frequencies)
        self.values = finite_array("the wavelet", values, np.complex128)
        if self.values.shape != self.frequencies.shape:
            raise InputError("the wavelet must have one value a frequency")

    def spectrum(self, frequencies: Array) -> ComplexArray:
        if np.any(np.imag(frequencies)):
            raise InputError(
                "a wavelet given by frequency cannot be damped in time; give its samples in time"
            )
        try:
            rows = find_frequencies(self.frequencies, np.real(frequencies), "the stored wavelet")
        except InputError as error:
            raise InputError(f"{error}, or give another -wavelet") from None
        return self.values[rows]

    def __repr__(self) -> str:
        return f"<TabulatedWavelet at {frequencies_text(self.frequencies)}>"


def require_sampled(frequencies: Array, dt: float, signal: str) -> None:
    """Refuse frequencies that samples `dt` apart cannot hold."""
    highest = np.real(frequencies).max()
    if highest * dt > 0.5 + 1e-9:
        raise InputError(
            f"{highest:g} Hz is above the Nyquist frequency of {signal}, {0.5 / dt:g} Hz at "
            f"dt = {dt:g} s; choose lower -frequencies or a lower -frequency_range, and check that "
            "times, such as -dt, are in seconds"
        )
