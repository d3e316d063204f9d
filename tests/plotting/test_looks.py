"""Colours, windows, gains, given Axes and animations."""

import numpy as np
import pytest
from cases import small_problem
from matplotlib.figure import Figure
from PIL import Image

import parhelm
from parhelm import View

MODEL = parhelm.builtin_model("gradient", (61, 31), 10)
SURVEY = parhelm.Survey(*([(x, 10) for x in range(100, 501, step)] for step in (200, 20)))
RECORDS = parhelm.Records(SURVEY, np.sin(np.arange(63 * 40) / 3).reshape(63, 40), 0.004)


def test_the_colour_scale_follows_the_window_unless_it_is_given():
    window = 100, 300, 0, 150
    (image,) = parhelm.plot(MODEL, View(window=window)).axes[0].images
    assert (image.axes.get_xlim(), image.axes.get_ylim()) == ((95, 305), (155, -5))
    assert image.get_clim() == (1500, 2500)
    view = View(colour_map="turbo", colour_range=(1000, 2000))
    figure = parhelm.plot(MODEL.replace(vp=MODEL.vp + 7), view, reference=MODEL)
    first, second, difference = (axes.images[0] for axes in figure.axes)
    assert (first.get_cmap().name, second.get_clim()) == ("turbo", (1000, 2000))
    assert difference.get_clim() == pytest.approx((-7, 7))
    with pytest.raises(parhelm.InputError, match="did you mean turbo"):
        View(colour_map="trubo")


def test_a_small_residual_has_its_own_scale_over_positions():
    data = small_problem()[2]
    pairs = [
        (parhelm.Records(SURVEY, 1.01 * RECORDS.seismograms, 0.004), RECORDS),
        (parhelm.Data(data.survey, data.frequencies, 1.01 * data.values), data),
    ]
    for modelled, observed in pairs:
        panels = parhelm.plot(modelled, reference=observed).axes[:3]
        limits = [axes.collections[0].get_clim()[1] for axes in panels]
        assert limits[2] / limits[0] == pytest.approx(0.01, rel=0.02)
        assert panels[2].get_title().endswith(": 1%")
    row = parhelm.plot(parhelm.Data(SURVEY, [5], np.ones((1, 63)))).axes[0]
    assert (row.get_xlim(), row.get_ylabel()) == ((90, 510), "source x (m)")


def test_3d_slices_share_one_scale_and_show_the_cuts():
    model = parhelm.builtin_model("gradient", (41, 21, 11), 10)
    figure = parhelm.plot(model, View(slices=(100, 50, 30)))
    figure.draw_without_rendering()
    scales = [abs(np.diag(axes.transData.get_matrix())[:2]) for axes in figure.axes]
    assert np.ptp(scales) < 0.03 * np.mean(scales)
    cuts = [(axes.lines[0].get_xdata()[0], axes.lines[1].get_ydata()[0]) for axes in figure.axes]
    assert cuts == [(100, 30), (50, 30), (100, 50)]


@pytest.mark.parametrize(
    ("content", "show"),
    [
        (MODEL.replace(rho=2000), None),
        (parhelm.builtin_model("gradient", (9, 8, 7), 10), None),
        (RECORDS, None),
        (RECORDS, "wiggles"),
        (RECORDS, "spectra"),
        (RECORDS, "dispersion"),
        (SURVEY, None),
        (parhelm.Data(SURVEY, [5], np.ones((1, 63))), None),
        (parhelm.Picks(SURVEY, SURVEY.offsets / 2000), None),
    ],
)
def test_a_picture_goes_on_given_axes_and_leaves_the_others_alone(content, show):
    figure = Figure()
    other, given = figure.subplots(1, 2)
    assert parhelm.plot(content, View(show=show, title="mine"), ax=given) is figure
    assert (given.has_data(), given.get_title(), other.has_data()) == (True, "mine", False)
    figure.draw_without_rendering()


def test_a_comparison_needs_axes_for_both():
    cells = Figure().subplots(2)
    with pytest.raises(parhelm.InputError, match="takes 2 Axes"):
        parhelm.plot(MODEL, reference=MODEL, ax=cells[0])
    parhelm.plot(MODEL, reference=MODEL, ax=cells)
    assert [axes.get_title() for axes in cells] == ["reference", "model"]


def test_a_reflector_stands_out_of_a_reverse_time_image():
    model = parhelm.Model(np.full((61, 41), 2000.0), 10)
    true = model.replace(vp=np.where(np.arange(41) < 30, 1.02, 1.2) * model.vp)
    image = parhelm.migrate(model, parhelm.forward(true, SURVEY, np.arange(10, 36, 1.5)))
    rows = []
    for gain in "none", None:
        shown = parhelm.plot(image, View(gain=gain)).axes[0].images[0].get_array()
        rows.append(abs(shown).mean(axis=1).argmax())
    assert rows[0] < 8
    assert 26 < rows[1] < 33


def test_animations_have_a_frame_for_each_stage_and_each_time(run_here):
    _, start, data = small_problem()
    result = parhelm.invert(start, data, optimization=parhelm.Optimization(iterations=1))
    waves = np.sin(np.arange(5 * start.vp.size) / 20).reshape(1, 5, *start.vp.shape)
    snapshots = parhelm.Snapshots(waves, np.arange(5) / 10, start.grid)
    for name, content in ("start", start), ("result", result), ("waves", snapshots):
        parhelm.write(f"{name}.h5", content)
    run_here("plot result.h5 -start start.h5 -output stages.gif")
    run_here("plot waves.h5 -output waves.gif")
    for name, count in ("stages.gif", 4), ("waves.gif", 5):
        with Image.open(name) as movie:
            assert movie.n_frames == count
    with pytest.raises(parhelm.InputError, match="an animation is of"):
        run_here("plot start.h5 -output start.gif")
