"""Watching an inversion or a migration from Python, and what its log says."""

import logging
import re
from functools import partial

import numpy as np
import pytest
from cases import error, small_problem

import parhelm
from parhelm import Optimization
from parhelm.runtime import progress

MODEL = parhelm.Model(np.full((31, 21), 2000.0), 10)
SURVEY = parhelm.Survey(*([(x, 0) for x in range(0, 301, step)] for step in (75, 30)))
RECORDING = parhelm.Recording(record_length=0.4, dt=0.004)
WAVELET = parhelm.Ricker(20)
R = np.zeros(MODEL.vp.shape)
R[:, 14] = 0.1


def inversion(method, iterations):
    """One of the inversions, ready to run for so many iterations."""
    _, start, data = small_problem()
    faster = MODEL.replace(vp=1.04 * MODEL.vp)
    if method == "fwi":
        how = Optimization(iterations=iterations, stage_size=3)
        return partial(parhelm.invert, start, data, optimization=how)
    if method == "csi":
        how = parhelm.ContrastSource(iterations=iterations)
        return partial(
            parhelm.contrast_source_inversion, start, data, frequencies=[20], optimization=how
        )
    if method == "traveltime":
        picks = parhelm.Picks(
            SURVEY, SURVEY.offsets / (2100 + SURVEY.receivers[SURVEY.traces[:, 1], 0])
        )
        how = parhelm.Traveltime(iterations=iterations)
        return partial(parhelm.traveltime_tomography, MODEL, picks, optimization=how)
    if method == "tomography":
        born = parhelm.forward(MODEL, SURVEY, np.arange(12, 40, 3), reflectivity=R)
        how = parhelm.Tomography(iterations=iterations, inner_iterations=1)
        return partial(parhelm.tomography, faster, born, optimization=how)
    records = parhelm.kirchhoff_records(MODEL, SURVEY, RECORDING, R, wavelet=WAVELET)
    how = parhelm.VelocitySearch(iterations=iterations)
    return partial(parhelm.kirchhoff_velocity, faster, records, wavelet=WAVELET, optimization=how)


@pytest.mark.parametrize("method", ["fwi", "csi", "traveltime", "tomography", "kirchhoff"])
def test_a_stopped_inversion_returns_the_model_that_the_callback_saw(method):
    seen = []
    result = inversion(method, 5)(callback=lambda step: seen.append(step) or True)
    assert (result.outcomes, [step.iteration for step in seen]) == (("stopped",), [1])
    assert seen[0].misfit == result.history["misfit"][-1]
    assert np.array_equal(seen[0].model.vp, result.model.vp)
    assert np.array_equal(inversion(method, 1)().model.vp, result.model.vp)


def test_only_true_or_stop_iteration_stops_a_run_and_it_resumes(tmp_path):
    _, start, data = small_problem()
    run = partial(parhelm.invert, start, data, optimization=Optimization(iterations=2))
    seen = []

    def watch(step):
        seen.append((step.stage, step.frequency, step.iteration))
        if len(seen) == 3:
            raise StopIteration
        return ["what it drew"]

    stopped = run(callback=watch, checkpoint=parhelm.Checkpoint(tmp_path))
    assert seen == [(0, 10, 1), (0, 10, 2), (1, 20, 1)]
    assert stopped.outcomes == ("iteration limit", "stopped")
    resumed, whole = run(checkpoint=parhelm.Checkpoint(tmp_path, resume=True)), run()
    assert error(resumed.stage_models["vp"], whole.stage_models["vp"]) < 1e-7
    assert error(whole.stage_models["vp"][0], run(frequencies=[10]).model.vp) < 1e-7
    with pytest.raises(parhelm.InputError, match="must be a function"):
        run(callback=3)


@pytest.mark.parametrize("method", ["lsrtm", "kirchhoff"])
def test_a_stopped_migration_returns_the_image_that_the_callback_saw(method):
    if method == "lsrtm":
        data = parhelm.forward(MODEL, SURVEY, [20, 30], reflectivity=R)
        run = partial(parhelm.migrate, MODEL, data, imaging=parhelm.Imaging(method=method))
    else:
        records = parhelm.kirchhoff_records(MODEL, SURVEY, RECORDING, R, wavelet=WAVELET)
        run = partial(parhelm.kirchhoff_migrate, MODEL, records, wavelet=WAVELET)
    seen = []
    stopped = run(
        least_squares=parhelm.LeastSquares(iterations=9),
        callback=lambda step: seen.append(step) or step.iteration == 2,
    )
    assert stopped.outcome.startswith("stopped: iteration 2")
    assert np.array_equal(seen[-1].image.values, stopped.values)
    assert (
        error(run(least_squares=parhelm.LeastSquares(iterations=2)).values, stopped.values) < 1e-12
    )


def test_the_log_gives_the_grid_the_step_the_evaluations_and_the_time_left(caplog):
    _, start, data = small_problem()
    caplog.set_level(logging.INFO, "parhelm")
    result = parhelm.invert(start, data, frequencies=[20], optimization=Optimization(iterations=1))
    assert re.search(r"stage 1/1, 20 Hz: grid \d+×\d+ at", caplog.text)
    step, count = re.search(
        r"step (\S+) m/s, (\d) evaluations, up to 0 s left", caplog.text
    ).groups()
    assert float(step) == pytest.approx(abs(result.model.vp - start.vp).max(), rel=0.01)
    assert int(count) == result.history["evaluations"][-1]


def test_a_warning_is_given_once_in_a_run_and_again_in_the_next(caplog):
    for _ in range(2):
        with progress.each_warning_once():
            for message in "slow", "coarse", "slow":
                progress.log.warning(message)
    assert caplog.messages == ["slow", "coarse"] * 2
