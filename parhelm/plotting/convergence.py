"""Pictures of an inversion's history, and of its final fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parhelm.core.arrays import Array
from parhelm.plotting.canvas import OBSERVED, WITHHELD
from parhelm.plotting.hosts import new_figure


def draw_convergence(history: dict[str, Array]) -> Figure:
    """Return each stage's misfit, relative to its first value, against the iterations so far."""
    figure = new_figure(8, 4)
    axes = figure.subplots()
    done = 0
    for stage in np.unique(history["stage"]):
        rows = history["stage"] == stage
        misfit = history["misfit"][rows]
        iterations = history["iteration"][rows]
        relative = misfit / misfit[0] if misfit[0] else np.ones(len(misfit))
        frequency = history["frequency"][rows][0]
        label = f"{frequency:g} Hz" if frequency else "traveltimes"
        axes.semilogy(done + iterations, relative, ".-", label=label)
        done += iterations[-1]
    axes.set(xlabel="iteration", ylabel="misfit / the stage's first")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", ncols=1 + len(axes.lines) // 16, fontsize=9)
    return figure


def draw_fit(fit: dict[str, Array]) -> Figure:
    """Return the phase agreement and the residual of the used and withheld shots, by frequency."""
    figure = new_figure(10, 4.2)
    agreement, residual = figure.subplots(1, 2, sharex=True)
    order = np.argsort(fit["frequency"])

    def draw(axes: Any, column: str, label: str, **style: Any) -> None:
        if column not in fit or not np.isfinite(fit[column]).any():
            return
        if axes is agreement:
            label += f", mean {np.nanmean(fit[column]):.2f}"
        axes.plot(fit["frequency"][order], fit[column][order], "o", label=label, **style)

    for shots, colour in ("used", OBSERVED), ("withheld", WITHHELD):
        final = {"color": colour, "linestyle": "-"}
        start = {"color": colour, "linestyle": ":", "markerfacecolor": "white"}
        draw(agreement, f"{shots}_agreement", f"{shots} shots", **final)
        draw(agreement, f"start_{shots}_agreement", f"{shots} shots at the start", **start)
        draw(residual, f"{shots}_residual", f"{shots} shots", **final)
    agreement.set(ylabel="phase agreement", ylim=(0, 1.02))
    residual.set(ylabel="relative residual", ylim=(0, 1.05 * residual.get_ylim()[1]))
    for axes in agreement, residual:
        axes.set_xlabel("frequency (Hz)")
        axes.grid(alpha=0.3)
    figure.legend(handles=agreement.lines, loc="outside lower center", ncols=2, fontsize=9)
    return figure
