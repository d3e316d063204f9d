import numpy as np
import pytest
from cases import rough_model, scattered_survey, small_problem

import parhelm
from parhelm import View


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


def test_a_model_is_drawn_in_its_units_with_depth_down():
    model = rough_model((30, 20), spacing=200.0)
    (image,) = images(parhelm.plot(model))
    assert np.array_equal(image.get_array(), model.vp.T)
    assert (image.axes.get_xlabel(), image.axes.get_ylabel()) == ("x (km)", "depth (km)")
    assert image.axes.get_ylim() == pytest.approx((3.905, -0.095))


def test_a_comparison_shares_its_colours_and_shows_the_difference_and_wells():
    true, start, data = small_problem()
    figure = parhelm.plot(start, View(profiles=[200]), reference=true, survey=data.survey)
    reference, model, difference = images(figure)
    assert reference.get_clim() == model.get_clim() == (true.vp.min(), true.vp.max())
    assert np.array_equal(difference.get_array(), (start.vp - true.vp).T)
    assert np.array_equal(figure.axes[-1].lines[0].get_xdata(), true.vp[20])


def test_slices_of_a_cube():
    model = rough_model((6, 7, 8))
    found = images(parhelm.plot(model, View(slices=(-20, 25, 30))))
    for image, exact in zip(found, (model.vp[:, 2], model.vp[1], model.vp[..., 3]), strict=True):
        assert np.array_equal(image.get_array(), exact.T)


def test_data_are_compared_by_position_whatever_their_order():
    data = small_problem()[2]
    shuffled = data.select(traces=np.random.default_rng(0).permutation(data.values.shape[1]))
    panels = parhelm.plot(data, reference=shuffled).axes[:3]
    observed, _, difference = (axes.collections[0] for axes in panels)
    assert np.nanmax(abs(observed.get_array())) > 0
    assert np.nanmax(abs(difference.get_array())) == 0


def test_a_gather_is_sorted_by_receiver():
    survey = scattered_survey(rough_model((90, 10)), receivers=20)
    x = survey.receivers[survey.traces[:, 1], 0]
    figure = parhelm.plot(parhelm.Records(survey, x[:, None] * np.ones(9), 0.1), View(source=1))
    shown = np.reshape(figure.axes[0].collections[0].get_array(), (9, -1))
    assert np.array_equal(shown[0], np.sort(x[survey.gathers[1]]))
    assert figure.axes[0].yaxis_inverted()


def test_a_title_stays_plain_text(job):
    job("plot true.h5 -output m.svg -title", r"$\nonsense{ 50% <b>")
    assert r"$\nonsense{ 50% &lt;b&gt;" in (job.folder / "m.svg").read_text()


def test_convergence():
    _, start, data = small_problem()
    result = parhelm.invert(start, data, optimization=parhelm.Optimization(iterations=2))
    lines = parhelm.plot(result, View(show="convergence")).axes[0].lines
    misfit = result.history["misfit"]
    assert lines[2].get_ydata() == pytest.approx(misfit[6:] / misfit[6])
