"""The phase difference of observed and modelled data, in which cycle skipping shows."""

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.agreement import phase_agreement
from parhelm.core.arrays import ComplexArray, IndexArray, RealArray
from parhelm.core.data import Data
from parhelm.plotting.canvas import CYCLIC, View
from parhelm.plotting.charts import Chart
from parhelm.plotting.components import drawn_component, one_component, quantity
from parhelm.plotting.hosts import new_figure
from parhelm.plotting.positions import chosen_traces, matching_traces, require_shared
from parhelm.plotting.shots import thinned

MOST_PANELS = 20


def phase_differences(
    observed: ComplexArray, modelled: ComplexArray, shots: IndexArray
) -> RealArray:
    """Return φ_observed − φ_modelled of each trace, less its shot's best constant phase.

    That constant is the angle of Σ exp(i(φ_observed − φ_modelled)), and belongs to the wavelet.

    Parameters
    ----------
    observed, modelled : (traces,) complex
        The values at one frequency.
    shots : (traces,) int
        The index of each trace's source.

    Returns
    -------
    (traces,) float
        In degrees, from −180 to 180; NaN where either value is zero.
    """
    products = observed * modelled.conj()
    live = products != 0
    phasors = np.exp(1j * np.angle(products)) * live
    sums = np.zeros(shots.max() + 1, complex)
    np.add.at(sums, shots, phasors)
    differences = np.angle(phasors * np.exp(-1j * np.angle(sums[shots])), deg=True)
    return np.where(live, differences, np.nan)


def draw_phases(modelled: Data, observed: Data, withheld: IndexArray | None, view: View) -> Figure:
    """Return a chart for each frequency. `withheld` holds indices of the observed sources."""
    observed.survey.require_located()
    traces = chosen_traces(observed.survey, view, None)
    matches = matching_traces(observed.survey, traces, modelled.survey)
    require_shared(matches)
    frequencies = modelled.select(view.frequency).frequencies
    shown = frequencies[thinned(np.arange(len(frequencies)), MOST_PANELS)]
    observed = observed.select(shown, traces[matches >= 0])
    modelled = modelled.select(shown, matches[matches >= 0])
    component = drawn_component(view, modelled, observed)
    observed_values = one_component(observed.values, observed, component)
    modelled_values = one_component(modelled.values, modelled, component)
    shots = observed.survey.traces[:, 0]

    columns = len(shown) if len(shown) <= 3 else min(-(-len(shown) // 2), 4)
    rows = -(-len(shown) // columns)
    side = 5.5 if len(shown) == 1 else 3.2
    figure = new_figure(side * columns + 1.2, side * rows + 0.4)
    chart = Chart(observed.survey, withheld)
    for index, frequency in enumerate(shown):
        pair = observed_values[index], modelled_values[index]
        axes = figure.add_subplot(rows, columns, index + 1)
        cells = chart.draw(axes, phase_differences(*pair, shots), cmap=CYCLIC, clim=(-180, 180))
        agreement = _agreement_text(phase_agreement(*pair, shots), withheld)
        axes.set_title(f"{frequency:g} Hz: {agreement}", fontsize=10)
        if index % columns:
            axes.set_ylabel("")
    if axes.lines:
        figure.legend(handles=axes.lines, loc="outside lower right", fontsize=9)
    if len(shown) < len(frequencies):
        note = f"{len(shown)} of {len(frequencies)} frequencies; -frequency draws any other"
        figure.supxlabel(note, fontsize=9)
    label = "\n".join(["observed − modelled phase (°)", quantity(component, None)]).strip()
    figure.colorbar(
        cells, ax=figure.axes, label=label, ticks=range(-180, 181, 90), aspect=20 * rows
    )
    return figure


def _agreement_text(agreements: RealArray, withheld: IndexArray | None) -> str:
    """Return the mean agreement of the used shots, and of any that were withheld."""
    live = np.isfinite(agreements)
    is_withheld = np.isin(np.arange(len(agreements)), [] if withheld is None else withheld)
    groups = {"agreement": live & ~is_withheld, "withheld": live & is_withheld}
    means = [
        f"{name} {agreements[group].mean():.2f}" for name, group in groups.items() if group.any()
    ]
    return ", ".join(means) or "no live trace"
