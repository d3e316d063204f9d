"""The picture of a spectrum."""

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.results import Spectrum
from parhelm.plotting.hosts import new_figure


def draw_spectrum(spectrum: Spectrum) -> Figure:
    """Return eigenvalues in the complex plane, or singular values in order."""
    figure = new_figure(6.5, 5)
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    if spectrum.frequencies is None:
        axes.semilogy(np.arange(1, spectrum.values.size + 1), spectrum.values[0], ".-")
        axes.set(xlabel="number", ylabel="singular value")
        return figure
    for frequency, values in zip(spectrum.frequencies, spectrum.values, strict=True):
        axes.plot(values.real, values.imag, ".", label=f"{frequency:g} Hz")
    if spectrum.of != "shifted":
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, "k:", label="the series converges inside")
    axes.plot(0, 0, "k+")
    axes.set(xlabel="real part", ylabel="imaginary part", aspect="equal", adjustable="datalim")
    figure.legend(loc="outside right upper", fontsize=9)
    return figure
