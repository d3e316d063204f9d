"""The pictures that judge a result: phases, fit, picks and the parameters that changed."""

import numpy as np
import pytest
from cases import rough_model
from plotting.land_line import dispersive, line

import parhelm
from parhelm import InputError, View
from parhelm.core.picks import Picks
from parhelm.core.results import Inversion
from parhelm.plotting.charts import cell_edges

HISTORY = {
    "stage": np.zeros(2),
    "frequency": np.zeros(2),
    "iteration": np.arange(2),
    "misfit": np.array([4.0, 1.0]),
}


def result(**parts):
    return Inversion(rough_model((6, 5)), HISTORY, ("converged",), **parts)


def cells(axes):
    """Return the centres (n, 2) and the values of a chart's cells."""
    drawn = axes.collections[0]
    return np.array(
        [path.vertices[:4].mean(axis=0) for path in drawn.get_paths()]
    ), drawn.get_array()


def test_phases_lose_each_shots_wavelet_and_keep_the_rest():
    survey = line(0, 20, 40)
    modelled = dispersive(survey, [10, 20])
    errors = np.zeros((2, 72))
    errors[1, 24:48] = np.tile([60, -60], 12)
    wavelets = np.array([3j, -1, 0.1])[survey.traces[:, 0]]
    values = modelled.values * wavelets * np.exp(1j * np.radians(errors))
    values[:, 0] = 0
    observed = parhelm.Data(survey, [10, 20], values)
    content = result(observed=observed, modelled=modelled, withheld=np.array([1]))
    low, high, _ = parhelm.plot(content, View(show="phases")).axes
    assert low.get_title() == "10 Hz: agreement 1.00, withheld 1.00"
    assert high.get_title() == "20 Hz: agreement 1.00, withheld 0.50"
    centres, drawn = cells(high)
    assert centres[27].tolist() == [6, 20]
    assert drawn.mask.tolist() == [True] + [False] * 71
    assert np.allclose(drawn[1:], errors[1, 1:])
    assert high.lines[0].get_ydata().tolist() == [20]


def test_every_observed_repeat_has_a_strip_of_its_own():
    observed = dispersive(line(0, 10, 10), [10, 20])
    view = View(show="phases", frequency=20)
    axes, _ = parhelm.plot(dispersive(line(10, 0), [10, 20]), view, reference=observed).axes
    centres, drawn = cells(axes)
    assert np.unique(centres[:, 1]).tolist() == [0, 7.5, 12.5]
    assert abs(drawn).max() < 1e-9


def test_cells_do_not_bridge_a_gap():
    assert cell_edges(np.array([20.0, 0, 2, 4])).tolist() == [[19, 21], [-1, 1], [1, 3], [3, 5]]


def test_points_over_an_area_are_numbered():
    patch = [(x, y, 0) for x in (0, 10, 20) for y in (0, 10, 20)]
    data = dispersive(parhelm.Survey([(5, 0, 0), (5, 30, 0)], patch), [10])
    axes, _ = parhelm.plot(data, View(show="phases"), reference=data).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("receiver number", "source y (m)")
    assert cells(axes)[0][:9, 0].tolist() == list(range(9))


def test_the_fit_is_drawn_by_rising_frequency():
    names = [
        f"{shots}_{what}" for shots in ("used", "withheld") for what in ("agreement", "residual")
    ]
    fit = {name: np.array([0.1, 0.2]) * (index + 1) for index, name in enumerate(names)}
    fit |= {"frequency": np.array([20, 10]), "start_withheld_agreement": np.array([0.0, 0.1])}
    agreement, residual = parhelm.plot(result(fit=fit), View(show="fit")).axes
    assert [curve.get_label() for curve in agreement.lines] == [
        "used shots, mean 0.15",
        "withheld shots, mean 0.45",
        "withheld shots at the start, mean 0.05",
    ]
    assert residual.lines[1].get_xydata() == pytest.approx(np.array([[10, 0.8], [20, 0.4]]))


def test_picks_give_both_root_mean_squares():
    survey = line(0, 20)
    times, errors = survey.offsets / 500, np.repeat([0.001, -0.003], 24)
    content = result(picks=Picks(survey, times, modelled=times + errors), withheld=np.array([1]))
    curves, chart, _ = parhelm.plot(content, View(show="picks")).axes
    assert chart.get_title() == "rms 1 ms used, 3 ms withheld"
    assert np.allclose(cells(chart)[1], 1000 * errors)
    x, modelled = curves.lines[3].get_data()
    assert modelled == pytest.approx(2 * abs(x - 20) - 3)
    assert [dots.get_markerfacecolor() == "white" for dots in curves.lines[::2]] == [False, True]
    assert np.allclose(cells(parhelm.plot(Picks(survey, times)).axes[1])[1], 1000 * times)


def test_a_history_of_traveltimes_has_no_frequency():
    (curve,) = parhelm.plot(result(), View(show="convergence")).axes[0].lines
    assert curve.get_label() == "traveltimes"


@pytest.mark.parametrize(
    ("show", "mend"), [("phases", "-withhold"), ("fit", "-withhold"), ("picks", "traveltime")]
)
def test_a_result_without_the_part_says_how_to_get_it(show, mend):
    with pytest.raises(InputError, match=mend):
        parhelm.plot(result(), View(show=show))


def test_a_comparison_draws_the_parameters_that_differ():
    start = rough_model((6, 5))
    start = start.replace(vs=start.vp / 3, rho=np.full((6, 5), 1800.0))
    model = start.replace(vs=start.vs + 10)
    figure = parhelm.plot(model, View(profiles=[start.grid.origin[0]]), reference=start)
    images = [image.get_array() for axes in figure.axes for image in axes.images]
    assert np.allclose(images, [start.vs.T, model.vs.T, np.full((5, 6), 10)])
    assert figure.axes[-1].get_xlabel() == "vs (m/s)"


def test_the_fit_of_first_arrivals_is_not_drawn_by_frequency():
    with pytest.raises(parhelm.InputError, match="give -show picks"):
        parhelm.plot(result(fit={"used_rms": np.array([0.001])}), View(show="fit"))
