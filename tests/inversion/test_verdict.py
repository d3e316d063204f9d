"""The verdict and the resolution, on runs whose true model is known."""

import numpy as np
import pytest
from cases import error, small_problem
from hypothesis import given
from hypothesis import strategies as st

import parhelm
from parhelm import Fitting, Optimization
from parhelm.core.results import spike_signs
from parhelm.inversion.verdict import resolution
from parhelm.inversion.verdict.neighbours import in_line
from parhelm.inversion.verdict.phases import are_skipped
from parhelm.plotting.resolution import likeness

TRACES = np.arange(400)
ONE_GATHER = SPARSE = np.zeros(400, int)


@given(st.integers(0, 1000))
def test_noise_is_not_taken_for_skipping(seed):
    wave = np.exp(1j * TRACES)
    noise = np.random.default_rng(seed).normal(size=(400, 2)) @ [1, 1j]
    assert are_skipped(wave + 0.3 * noise, wave, ONE_GATHER, SPARSE).mean() == 0
    assert are_skipped(noise, wave, ONE_GATHER, SPARSE).mean() < 0.2


def test_a_skipped_fast_arrival_shows_under_a_strong_slow_one():
    slow = 3 * np.exp(2j * np.pi * TRACES / 5)
    fast = np.exp(2j * np.pi * TRACES / 30)
    observed, modelled = slow + fast * np.where(TRACES < 200, 1, -1), slow + fast
    assert not are_skipped(observed, modelled, ONE_GATHER, SPARSE).any()
    is_skipped = are_skipped(observed, modelled, ONE_GATHER, np.full(400, 5))
    assert is_skipped[210:390].all()
    assert not is_skipped[:190].any()


@given(st.sampled_from(["line", "wells", "area"]), st.integers(0, 1000))
def test_shuffled_stations_are_put_in_line(layout, seed):
    places = {
        "line": [(10 * n, n % 3) for n in range(60)],
        "wells": [(x, 10 * n) for x in (0, 500) for n in range(30)],
        "area": [(10 * n, 40 * line, 0) for line in range(5) for n in range(12)],
    }[layout]
    shuffled = np.random.default_rng(seed).permutation(120)
    gathers, places = shuffled // 60, np.tile(places, (2, 1))[shuffled]
    order, steps = in_line(gathers, places)
    assert (gathers[order] == np.arange(120) // 60).all()
    assert (np.linalg.norm(np.diff(places[order], axis=0), axis=1) < 10.5).mean() > 0.9
    np.testing.assert_allclose(steps, 10, rtol=0.02)


def test_the_verdict_ignores_the_order_of_receivers_and_an_empty_frequency():
    true = parhelm.builtin_model("gradient", (81, 21), 25)
    start = true.replace(vp=1.2 * true.vp)
    verdicts = []
    for order, frequencies in (np.arange(50), [7]), (np.arange(50) * 21 % 50, [7, 9]):
        survey = parhelm.Survey([(105, 50), (1905, 50)], [(40 * n, 50) for n in order])
        data = parhelm.forward(true, survey.select(survey.offsets > 150), frequencies)
        data.values[1:] = 0
        how = {
            "optimization": Optimization(iterations=0),
            "fitting": Fitting(estimate_source="each"),
        }
        verdicts.append(parhelm.invert(start, data, **how).verdict)
    assert verdicts[0].figures["skipped"] > 0.1
    assert verdicts[0].findings == verdicts[1].findings


@pytest.mark.parametrize(
    ("speed", "options", "fault"),
    [
        (2000, {}, None),
        (3000, {"vp_bounds": (1500, 4000)}, "try"),
        (2000, {"iterations": 0}, "try more -iterations"),
        (2000, {"vp_bounds": (1999, 2001)}, "widen -vp_bounds"),
    ],
)
def test_a_failed_run_is_a_warning_that_says_what_to_try(speed, options, fault, caplog, tmp_path):
    true, start, data = small_problem()
    start = start.replace(vp=np.full(start.vp.shape, speed))
    optimization = Optimization(**({"iterations": 6} | options))
    noisy = parhelm.add_noise(data, 0.05)
    result = parhelm.invert(start, noisy, frequencies=[20], optimization=optimization)
    assert (error(result.model.vp, true.vp) < 0.7 * error(start.vp, true.vp)) == (fault is None)
    warnings = [record.message for record in caplog.records if "verdict: failed" in record.message]
    assert [fault in message for message in warnings] == [True] * (fault is not None)
    assert (parhelm.summary(result)[-1] == "verdict: passed") == (fault is None)


def test_the_response_to_spikes_is_the_change_of_the_gradient(monkeypatch):
    monkeypatch.setattr(resolution, "DIM", np.inf)
    true, _, data = small_problem()
    fixed = parhelm.Modelling(grid="model", stencil="compact")
    data = parhelm.forward(true, data.survey, [30], settings=fixed)
    optimization = Optimization(iterations=0, resolution=True)
    found = parhelm.invert(true, data, settings=fixed, optimization=optimization).resolution
    spikes = spike_signs(tuple(map(range, true.vp.shape)), found.spacing)
    moved = true.replace(vp=true.vp * (1 + 1e-5 * spikes))
    change = true.vp * parhelm.gradient(moved, data, settings=fixed).vp / 1e-5
    assert error(found.response, change / (np.linalg.norm(data.values) ** 2 / 2)) < 1e-3


def test_only_the_ground_under_a_survey_is_believed():
    model = parhelm.builtin_model("gradient", (121, 31), 25)
    survey = parhelm.Survey(*([(x, 25) for x in range(0, 1200, step)] for step in (130, 40)))
    data = parhelm.forward(model, survey, [7, 11, 16])
    optimization = Optimization(iterations=0, stage_size=3, resolution=True)
    result = parhelm.invert(model, data, optimization=optimization, fitting=Fitting(min_offset=100))
    alike = likeness(result.resolution)
    assert alike[10:40, 3:15].mean() > 0.55 > 0.35 > alike[80:].mean()
