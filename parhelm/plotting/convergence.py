"""The picture of an inversion's history."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parhelm.core.arrays import Array
from parhelm.plotting.canvas import new_figure


def draw_convergence(history: dict[str, Array]) -> Figure:
    """Return each stage's misfit, relative to its first value, against the iterations so far."""
    figure = new_figure(8, 4)
    axes, done = figure.subplots(), 0
    for stage in np.unique(history["stage"]):
        rows = history["stage"] == stage
        misfit, iterations = history["misfit"][rows], history["iteration"][rows]
        relative = misfit / misfit[0] if misfit[0] else np.ones(len(misfit))
        axes.semilogy(
            done + iterations, relative, ".-", label=f"{history['frequency'][rows][0]:g} Hz"
        )
        done += iterations[-1]
    axes.set(xlabel="iteration", ylabel="misfit / the stage's first")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", ncols=1 + len(axes.lines) // 16, fontsize=9)
    return figure
