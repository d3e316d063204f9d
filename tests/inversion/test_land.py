"""Widening stages, flat layers, the limit on vp/vs, and withheld shots."""

import logging

import numpy as np
import pytest
from cases import ROOT, error, small_problem, solid
from hypothesis import given
from hypothesis import strategies as st
from layers import surface_motion
from stops import OneSave

import parhelm
from parhelm import Data, Fitting, InputError, Modelling, Optimization, Survey
from parhelm.core.errors import Stopped
from parhelm.inversion.methods.bands import Banding, stage_bands
from parhelm.inversion.unknowns import Limits, Unknowns
from parhelm.inversion.update_filter import Smoothing, update_filter
from parhelm.runtime.divided_model import divide


def test_bands_widen_and_the_section_goes_on_from_the_last_flat_one():
    frequencies, offsets = np.array([10.0, 15, 20, 30, 40]), np.arange(1.0, 41)
    bands = stage_bands(frequencies, offsets, Banding(widening_stages=4, flat_stages=2))
    assert [(len(band.frequencies), band.is_flat) for band in bands] == [
        (1, True), (3, True), (3, False), (4, False), (5, False),
    ]  # fmt: skip


def test_near_offsets_span_no_more_cycles_than_the_top_of_the_band():
    _true, start, data = small_problem()
    settings = Optimization(widening_stages=2, near_offsets_first=True, iterations=0)
    history = parhelm.invert(start, data, optimization=settings).history
    offsets, top = data.survey.offsets, history["frequency"][0]
    modelled = parhelm.forward(start, data.survey, data.frequencies, wavelet=parhelm.Ricker(20))
    costs = abs(modelled.values - data.values) ** 2 / 2
    is_near = np.outer(data.frequencies, offsets) <= top * offsets.max()
    is_near &= is_near.mean(axis=1, keepdims=True) >= 0.1
    assert top == 15
    assert history["misfit"] == pytest.approx([costs[is_near].sum(), costs.sum()], rel=1e-9, abs=0)


@pytest.mark.parametrize("scaling", ["pseudo_hessian", "relative"])
def test_a_flat_stage_changes_only_with_depth(scaling, tmp_path):
    _, start, data = small_problem()
    settings = Optimization(flat_stages=1, iterations=2, scaling=scaling, stage_size=3)
    for _ in range(3):
        with pytest.raises(Stopped):
            parhelm.invert(
                start,
                data,
                optimization=settings,
                checkpoint=(saved := OneSave(tmp_path, resume=True)),
            )
    x = saved.load("inversion")["extra 0000"][0]
    assert np.ptp(x, axis=0).max() < 1e-12 < 1e-3 < np.ptp(x)
    resumed = parhelm.invert(
        start, data, optimization=settings, checkpoint=parhelm.Checkpoint(tmp_path, resume=True)
    )
    assert np.array_equal(
        resumed.model.vp, parhelm.invert(start, data, optimization=settings).model.vp
    )
    assert np.ptp(resumed.model.vp, axis=0).max() > 10


@pytest.mark.parametrize("shape", [(41, 31), (13, 11, 31)])
@pytest.mark.parametrize("is_flat", [False, True])
def test_the_local_filter_is_symmetric_and_positive(shape, is_flat):
    model = divide(parhelm.Model(np.broadcast_to(np.linspace(100, 900, 31), shape), 1))
    unknowns = Unknowns(model, ("vp",), None, Limits())
    settings = Smoothing(gradient_smoothing=0.2, local_smoothing=True)
    smooth = update_filter(unknowns, model, settings, 20, is_flat)
    a, b = np.random.default_rng(0).standard_normal((2, 1, *shape))
    assert np.vdot(smooth(a), b) == pytest.approx(np.vdot(a, smooth(b)), rel=1e-10)
    assert np.vdot(smooth(a), a) > 0


def test_the_local_filter_is_as_wide_as_asked_at_each_depth():
    model = divide(parhelm.Model(np.tile(np.repeat([200.0, 400], 60), (161, 1)), 0.5))
    unknowns = Unknowns(model, ("vp",), None, Limits())
    settings = Smoothing(gradient_smoothing=(0.3, 0.1), local_smoothing=True)
    for row, wavelength in (25, 10), (95, 20):
        spike = np.zeros((1, 161, 120))
        spike[0, 80, row] = 1
        blur = update_filter(unknowns, model, settings, 20, False)(spike)[0]
        squares = (0.5 * (np.indices(blur.shape).T - [80, row]).T) ** 2
        widths = [np.sqrt(np.average(square, weights=blur)) for square in squares]
        assert widths == pytest.approx([0.3 * wavelength, 0.1 * wavelength], rel=0.02)


@pytest.mark.parametrize("names", [("vp", "vs"), ("vs",), ("vp",)])
@pytest.mark.parametrize("least", [None, 1.5])
def test_vs_stays_under_vp_at_every_step(names, least, monkeypatch):
    from parhelm.inversion.misfits.waveform import WaveformMisfit

    start = solid((17, 13), 10, vp=1210 if least is None else 1550, vs=1000)
    survey = Survey([(20, 20), (140, 100)], [(x, z) for x in (0, 80, 160) for z in (0, 60, 120)])
    how = Modelling(
        physics="elastic", stencil="spectral", source_type="force_z", points_per_wavelength=6
    )
    # No physical model fits these: the P waves ask for less, and the S waves for more.
    true = (
        start.replace(vp=0.97 * start.vp)
        if "vs" not in names
        else start.replace(vs=1.04 * start.vs)
    )
    data = parhelm.forward(
        true if least is None else true.replace(vp=0.9 * true.vp), survey, [12], settings=how
    )
    ratios, evaluate = [], WaveformMisfit.evaluate

    def watched(self, model, **chosen):
        ratios.append(1 / model.largest_ratio)
        return evaluate(self, model, **chosen)

    monkeypatch.setattr(WaveformMisfit, "evaluate", watched)
    result = parhelm.invert(
        start,
        data,
        settings=how,
        fitting=Fitting(parameters=names),
        optimization=Optimization(iterations=5, least_vp_vs=least),
    )
    assert min(ratios) == pytest.approx(least or 1.16, rel=1e-12)
    assert result.history["misfit"][-1] < 0.9 * result.history["misfit"][0]


@given(st.integers(0, 9999))
def test_any_step_is_projected_to_a_physical_model_within_its_bounds(seed):
    random = np.random.default_rng(seed)
    vs = random.uniform(300, 900, (4, 5)) * (random.uniform(size=(4, 5)) > 0.2)
    model = divide(parhelm.Model(random.uniform(1400, 1800, (4, 5)), 1, vs=vs))
    limits = Limits(vp_bounds=(400, random.uniform(1800, 2500)), vs_bounds=(290, 2000))
    unknowns = Unknowns(model, ("vs", "vp"), None, limits, least_ratio=1.5)
    step = unknowns.vector(model) * np.exp(random.standard_normal((2, 4, 5)))
    x = unknowns.constraint.project(np.clip(step, unknowns.lower, unknowns.upper))
    assert np.all((x >= unknowns.lower * (1 - 1e-12)) & (x <= unknowns.upper * (1 + 1e-12)))
    assert unknowns.model(x).largest_ratio <= 1 / 1.5 + 1e-12
    assert np.array_equal(unknowns.model(x).parts["vs"] == 0, vs == 0)


def test_bounds_that_leave_no_physical_model_are_refused():
    limits = Limits(vp_bounds=(2000, 3100), vs_bounds=(1650, 2500))
    with pytest.raises(InputError, match="leave no room"):
        Unknowns(divide(solid((4, 4), 1)), ("vp", "vs"), None, limits, least_ratio=2)


def spoiled(data, shots):
    """The data with noise in place of some shots."""
    is_spoiled = np.isin(data.survey.traces[:, 0], shots)
    noise = np.random.default_rng(0).standard_normal((*data.values.shape, 2)) @ [1, 1j]
    values = np.where(is_spoiled, noise * abs(data.values).mean(), data.values)
    return Data(data.survey, data.frequencies, values, wavelet=data.wavelet)


@pytest.mark.parametrize("method", ["lbfgs", "wri", "csi"])
def test_withheld_shots_play_no_part_and_are_judged_apart(method, caplog, tmp_path):
    _, start, data = small_problem()
    caplog.set_level(logging.INFO)

    def run(observed):
        if method == "csi":
            chosen = parhelm.ContrastSource(iterations=15, withhold=4)
            return parhelm.contrast_source_inversion(start, observed, optimization=chosen)
        chosen = Optimization(iterations=4, optimizer=method)
        return parhelm.invert(start, observed, fitting=Fitting(withhold=4), optimization=chosen)

    clean, noisy = run(data), run(spoiled(data, [3, 7]))
    assert np.array_equal(clean.model.vp, noisy.model.vp)
    assert clean.withheld.tolist() == [3, 7]
    assert (
        noisy.fit["withheld_agreement"].max() < 0.5 < 0.99 < clean.fit["withheld_agreement"].min()
    )
    assert np.all(clean.fit["withheld_agreement"] > clean.fit["start_withheld_agreement"])
    assert f"{clean.fit['withheld_agreement'][-1]:.3f} (" in caplog.text

    predicted = parhelm.forward(noisy.model, data.survey, [30], wavelet=parhelm.Ricker(20)).values[
        0
    ]
    phasors = np.exp(1j * (np.angle(noisy.observed.values[-1]) - np.angle(predicted)))
    by_shot = [abs(phasors[data.survey.gathers[shot]].mean()) for shot in (3, 7)]
    assert noisy.fit["withheld_agreement"][-1] == pytest.approx(np.mean(by_shot))
    parhelm.write(tmp_path / "result.h5", noisy)
    from parhelm.io.contents import read_any

    again = read_any(tmp_path / "result.h5", parhelm.ModelFormat(), parhelm.TraceFormat())
    assert np.array_equal(again.fit["used_residual"], noisy.fit["used_residual"])
    assert error(again.modelled.values[-1], predicted) < 1e-9


@pytest.mark.parametrize("method", ["fwi", "csi"])
def test_a_model_that_has_grown_too_slow_for_its_own_grid_is_still_judged(method):
    true, start, data = small_problem()
    data = parhelm.forward(true.replace(vp=4000 - true.vp), data.survey, [30])
    how = Modelling(grid="model", points_per_wavelength=6.6)
    if method == "csi":
        chosen = parhelm.ContrastSource(iterations=10, withhold=4)
        result = parhelm.contrast_source_inversion(start, data, settings=how, optimization=chosen)
    else:
        fitting, chosen = Fitting(withhold=4), Optimization(iterations=4)
        result = parhelm.invert(start, data, settings=how, fitting=fitting, optimization=chosen)
    assert result.model.vp.min() / 30 / 10 < 6.4
    assert result.fit["withheld_agreement"] > result.fit["start_withheld_agreement"]


def test_the_advised_least_offset_ends_the_warning(caplog):
    model = solid((9, 9), 10.01)
    data = Data(Survey([0, 0], [(10, 0), (30, 0), (70, 0)]), [20], np.ones((1, 3, 2)))
    how = Modelling(physics="elastic", stencil="compact", grid="model")
    parhelm.gradient(model, data, settings=how)
    assert caplog.messages[0].endswith("-min_offset 30")
    caplog.clear()
    parhelm.gradient(model, data, settings=how, fitting=Fitting(min_offset=30))
    assert "-min_offset" not in caplog.text


def test_a_dry_run_lists_each_frequency_of_widening_stages_once(shell):
    _, start, data = small_problem()
    parhelm.write(shell.folder / "start.h5", start)
    parhelm.write(shell.folder / "data.h5", data)
    log = shell("invert -model start.h5 -data data.h5 -output found.h5 -widening_stages 3 -dry_run")
    assert log.count("Hz: grid") == len(data.frequencies)


def test_encoded_sources_can_withhold():
    true, start, _ = small_problem()
    survey = Survey([(x, 10) for x in (50, 150, 250, 350)], [(x, 290) for x in range(0, 401, 50)])
    data, chosen = (
        parhelm.forward(true, survey, [15]),
        Optimization(iterations=3, encoded_sources=2),
    )
    clean, noisy = (
        parhelm.invert(start, observed, fitting=Fitting(withhold=2), optimization=chosen)
        for observed in (data, spoiled(data, [1, 3]))
    )
    assert np.array_equal(clean.model.vp, noisy.model.vp)
    assert clean.fit["used_agreement"] > clean.fit["start_used_agreement"]


@pytest.mark.parametrize(("every", "message"), [(1, "no shot to fit"), (9, "keeps back no shot")])
def test_a_withholding_that_cannot_judge_is_refused(every, message):
    with pytest.raises(InputError, match=message):
        parhelm.invert(*small_problem()[1:], fitting=Fitting(withhold=every))


def test_the_land_recipe_finds_soil_from_exact_data_with_unknown_wavelets(shell):
    layers, frequencies = ([0, 3.25], [400, 900], [170, 330], [1800, 1800], 15), [15, 22, 30]
    survey = Survey([(x, 0) for x in (0, 3, 27, 30)], [(x, 0) for x in range(0, 31, 2)])
    survey = survey.select(survey.offsets >= 4)
    values = np.array([surface_motion(*layers, f, survey.offsets)[:, 1] for f in frequencies])
    blows = np.random.default_rng(0).standard_normal((3, 4, 2)) @ [1, 1j]
    values *= blows[:, survey.traces[:, 0]]
    vs = np.tile(230 + 14 * np.arange(25.0), (61, 1))
    parhelm.write(shell.folder / "start.h5", parhelm.Model(2.5 * vs, 0.5, vs=vs))
    parhelm.write(shell.folder / "data.h5", Data(survey, frequencies, values))
    recipe = [
        line
        for line in (ROOT / "options" / "land.opts").read_text().splitlines()
        if not line.startswith(("-to_2d", "-time_window", "-taper", "-stack_repeats"))
    ]
    (shell.folder / "land.opts").write_text("\n".join(recipe))
    log = shell(
        "invert -options_file land.opts -model start.h5 -data data.h5 -output found.h5 "
        "-iterations 7 -widening_stages 3 -points_per_wavelength 8"
    )
    means = next(line for line in log.splitlines() if " mean " in line)
    start, end = means.split()[-2:-4:-1]
    assert float(start.strip("()")) < 0.7 < 0.98 < float(end)
    found = parhelm.read_model(shell.folder / "found.h5").vs.mean(axis=0)
    assert found[1:5].mean() == pytest.approx(170, rel=0.07)
    assert found[9:14].mean() == pytest.approx(330, rel=0.12)
