"""The choices of -auto, on data whose faults are known because they were put there."""

from dataclasses import replace

import numpy as np
import pytest
from cases import error, green, ricker, small_problem
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import parhelm
from parhelm import Fitting, Modelling, Optimization
from parhelm.cli.input_options import Frequencies
from parhelm.inversion.auto import band
from parhelm.inversion.auto.choices import Choices
from parhelm.inversion.auto.choose import Chooser, bar_unsuitable
from parhelm.inversion.auto.gathers import Gathers
from parhelm.inversion.auto.setting import Setting
from parhelm.inversion.methods import waveform_stages
from parhelm.inversion.water import water_of
from parhelm.io.option_words import line_pairs, quoted
from parhelm.runtime.divided_model import divide

START = parhelm.Model(np.full((81, 21), 2000.0), 25)
LINE = parhelm.Survey(
    [(x, 50) for x in range(105, 2000, 200)], [(x, 50) for x in range(0, 2001, 40)]
)


def exact_data(speed=2000, frequencies=(6, 9)):
    values = [
        np.concatenate([green(2 * np.pi * f / speed, s, LINE.receivers) for s in LINE.sources])
        for f in frequencies
    ]
    return parhelm.Data(LINE, frequencies, values, wavelet=np.ones(len(frequencies)))


def chosen(data, start=START, settings=None, **options):
    groups = settings or Modelling(), Fitting(), Optimization(**options), Frequencies()
    choices = Choices(groups, options)
    bar_unsuitable(choices)
    setting = Setting.of(divide(start, MPI.COMM_WORLD), data.survey, groups[0])
    Chooser(choices, setting, data, None).choose()
    return choices.texts


def test_a_good_start_and_clean_data_need_no_defence():
    found = chosen(exact_data())
    assert found.keys().isdisjoint(["restarts", "misfit", "estimate_source", "frequencies"])
    assert float(found["min_offset"]) > 5
    assert 10 % int(found["withhold"])


def test_each_fault_of_the_data_gets_its_mend():
    data = exact_data(speed=2600, frequencies=(3, 6, 9))
    random = np.random.default_rng(0)
    noise = random.normal(size=(*data.shape, 2)) @ [1, 1j]
    data.values[0] = 0.01 * noise[0]
    data.values[:, ::20] = noise[:, ::20]
    data.values *= -40
    found = chosen(data)
    assert (found["frequencies"], found["misfit"]) == ("6,9", "student")
    assert (found["estimate_source"], found["restarts"]) == ("each", "10")


def test_dead_traces_get_a_robust_misfit_and_an_empty_frequency_is_left_out():
    data = exact_data(frequencies=(6, 7, 9))
    data.values[1] = data.values[:, ::20] = 0
    found = chosen(data)
    assert (found["frequencies"], found["misfit"]) == ("6,9", "student")


def test_strong_traces_that_are_too_near_to_fit_are_not_wild():
    data = exact_data()
    data.values[:, LINE.offsets < 30] *= 100
    assert "misfit" not in chosen(data)


def test_a_slow_start_between_wells_is_not_blamed_on_the_wavelet():
    depths = range(20, 500, 20)
    survey = parhelm.Survey([(100, z) for z in depths[::3]], [(1900, z) for z in depths])
    found = chosen(parhelm.forward(START.replace(vp=1.1 * START.vp), survey, [6, 9]))
    assert (found["restarts"], "estimate_source" in found) == ("10", False)
    data = parhelm.forward(START, survey, [6])
    optimization = Optimization(iterations=0, restarts=2)
    result = parhelm.invert(START.replace(vp=1.1 * START.vp), data, optimization=optimization)
    assert result.history["misfit"].all()


def test_dead_withheld_shots_end_no_stage():
    _, start, data = small_problem()
    is_live = data.survey.traces[:, 0] % 4 != 3
    data = parhelm.Data(data.survey, data.frequencies, is_live * data.values, wavelet=data.wavelet)
    how = {"fitting": Fitting(withhold=4), "optimization": Optimization(iterations=3, patience=1)}
    assert parhelm.invert(start, data, frequencies=[20], **how).outcomes == ("iteration limit",)


@pytest.mark.parametrize(
    "options",
    [{"iterations": 3, "stage_size": 1, "restarts": 0}, {"optimizer": "wri"}, {"passes": 2}],
)
def test_given_options_stay_and_the_rest_go_with_them(options):
    assert chosen(exact_data(2600), **options).keys().isdisjoint(options)
    _, start, data = small_problem()
    optimization = replace(Optimization(**options), iterations=1)
    result = parhelm.invert(start, data, optimization=optimization, auto=True)
    assert result.history["iteration"].max() == 1


def test_surface_waves_are_told_from_body_waves():
    start = parhelm.Model(np.full((81, 21), 3500.0), 25, vs=2000, rho=2000)
    data = exact_data()
    land = Modelling(physics="elastic", components=("z",), source_type="force_z", free_surface=True)
    assert chosen(data, start, land)["misfit"] == "normalized"
    buried = chosen(data, start, replace(land, free_surface=False))
    assert (buried["parameters"], "misfit" in buried) == ("vp,vs,rho", False)


def test_the_band_of_records_ends_where_the_noise_takes_over():
    lags = 0.002 * np.arange(1000) - LINE.offsets[:, None] / 2000
    records = parhelm.Records(LINE, ricker(lags, 6, 0.3), dt=0.002)
    setting = Setting.of(divide(START, MPI.COMM_WORLD), LINE, Modelling())
    trial = band.trial_frequencies(setting, 2, 0.002)
    ends = []
    for level in 0.1, 2:
        sample = parhelm.to_frequencies(parhelm.add_noise(records, level), trial)
        run, _ = band.usable_band(Gathers.of(sample, 0), setting, (0, np.inf))
        ends.append(trial[run][-1])
    # A Ricker's spectrum falls to 3% at 2.5 times its peak frequency.
    assert 14 < ends[0] < 16
    assert 8 < ends[1] < 12


@given(st.lists(st.integers(0, 9), min_size=3, max_size=3), st.booleans())
def test_water_is_found_down_to_any_sea_floor(floors, is_elastic):
    depths = np.arange(12)
    is_water = depths < np.where(np.array(floors) == 1, 0, floors)[:, None]
    vp = np.where(is_water, 1500 - 0.2 * depths, 1520 + 7.0 * depths)
    shear = {"vs": 300.0 * ~is_water} if is_elastic else {}
    assert (water_of(divide(parhelm.Model(vp, 10, **shear))) == is_water).all()


@given(st.text("ab #'é/.", min_size=1).filter(str.strip))
def test_an_options_file_reads_back_any_name(name):
    assert line_pairs(f"-model {quoted(name)}")[0].value == name


def test_restarts_escape_a_start_that_skips_cycles():
    true = parhelm.builtin_model("gradient", (81, 21), 25)
    start = true.replace(vp=1.25 * true.vp)
    data = parhelm.forward(true, LINE.select(LINE.offsets > 150), [7])
    plain = Optimization(iterations=10, vp_bounds=(1000, 6000))
    results = [parhelm.invert(start, data, optimization=replace(plain, restarts=n)) for n in (0, 6)]
    errors = [error(result.model.vp[:, :8], true.vp[:, :8]) for result in results]
    assert errors[1] < 0.08 < 0.2 < errors[0]
    faults = [result.verdict.faults for result in results]
    assert "narrow" not in faults[0][0]
    assert ["so narrow a band" in fault for fault in faults[1]] == [True]


def test_withheld_shots_end_a_stage_but_do_not_steer_it():
    _, start, data = small_problem()
    noisy = parhelm.add_noise(data, 0.3)
    how = {"frequencies": [20], "fitting": Fitting(withhold=3, estimate_source="each")}
    watched = parhelm.invert(start, noisy, optimization=Optimization(patience=2), **how)
    count = int(watched.history["iteration"][-1])
    assert (watched.outcomes, count < 10) == (("converged",), True)
    unscaled = Optimization(iterations=2, scaling="none")
    models = [
        parhelm.invert(start, noisy, optimization=replace(unscaled, patience=n), **how).model
        for n in (0, 5)
    ]
    assert error(models[1].vp - start.vp, models[0].vp - start.vp) < 1e-8


def test_a_restart_that_does_harm_is_undone(monkeypatch):
    _, start, data = small_problem()
    how = {"frequencies": [20], "optimization": Optimization(iterations=1, restarts=5)}
    smoothed = waveform_stages.with_change_smoothed
    factors = iter([1, 1, 1, 1.2, 1, 1, 1, 0.8])
    monkeypatch.setattr(
        waveform_stages, "with_change_smoothed", lambda *given: next(factors) * smoothed(*given)
    )
    faster, slower = (parhelm.invert(start, data, **how) for _ in range(2))
    assert faster.outcomes[7:10] == ("iteration limit", "skipped", "skipped")
    assert np.array_equal(faster.model.vp, slower.model.vp)
