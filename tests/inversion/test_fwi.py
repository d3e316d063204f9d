import numpy as np
import pytest
from cases import error, small_problem
from stops import OneSave

import parhelm
from parhelm import Checkpoint, Fitting, InputError, Optimization
from parhelm.core.errors import Stopped


@pytest.mark.parametrize("estimate", [None, "all"])
def test_recovers_an_anomaly(estimate):
    true, start, data = small_problem()
    if estimate:
        data = parhelm.Data(data.survey, data.frequencies, data.values)
    result = parhelm.invert(
        start,
        data,
        frequencies=[30, 10, 20],
        fitting=Fitting(estimate_source=estimate),
        optimization=Optimization(iterations=10),
    )
    assert error(result.model.vp, true.vp) < 0.2 * error(start.vp, true.vp)
    assert result.history["frequency"][result.history["iteration"] == 0].tolist() == [10, 20, 30]
    assert np.all(np.diff(result.history["misfit"])[np.diff(result.history["stage"]) == 0] < 0)
    if estimate:
        assert error(result.wavelet, small_problem()[2].wavelet) < 0.02


def test_bounds_mask_and_frozen_depth_hold():
    _, start, data = small_problem()
    mask = np.ones(start.vp.shape, bool)
    mask[:15] = False
    settings = Optimization(iterations=5, vp_bounds=(1990, 2050), freeze_depth=120)
    vp = parhelm.invert(start, data, mask=mask, optimization=settings).model.vp
    assert (vp.min(), vp.max()) == (1990, 2050)
    assert np.all(vp[:15] == 2000)
    assert np.all(vp[:, :13] == 2000)
    assert np.all(vp[18:23, 13] != 2000)


def test_the_true_model_is_left_alone():
    true, _, data = small_problem()
    assert (
        error(parhelm.invert(true, data, optimization=Optimization(iterations=2)).model.vp, true.vp)
        < 1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"vp_bounds": (1.5, 4)}, "outside -vp_bounds"), ({"freeze_depth": 900}, "every node")],
)
def test_nothing_to_invert_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        parhelm.invert(*small_problem()[1:], optimization=Optimization(**options))


def test_resuming_after_every_save_changes_nothing(tmp_path):
    _, start, data = small_problem()
    options = {
        "optimization": Optimization(iterations=3, lbfgs_pairs=2),
        "fitting": Fitting(estimate_source="each"),
    }
    whole = parhelm.invert(start, data, **options)
    for _ in range(12):
        with pytest.raises(Stopped):
            parhelm.invert(start, data, checkpoint=OneSave(tmp_path / "c", resume=True), **options)
    resumed = parhelm.invert(
        start, data, checkpoint=OneSave(tmp_path / "c", resume=True), **options
    )
    assert error(resumed.model.vp, whole.model.vp) < 1e-12
    assert error(resumed.history["misfit"], whole.history["misfit"]) < 1e-9
    assert error(resumed.wavelet, whole.wavelet) < 1e-9
    with pytest.raises(InputError, match=r"other inputs \(.*the data"):
        parhelm.invert(
            start,
            parhelm.add_noise(data, 0.01),
            checkpoint=Checkpoint(tmp_path / "c", resume=True),
            **options,
        )


def fixed_spread():
    true, start, data = small_problem()
    survey = parhelm.Survey(data.survey.sources * 0.8 + [40, 30], data.survey.receivers)
    return true, start, parhelm.forward(true, survey, [10, 20, 30])


CHOICES = [
    {"optimizer": "cg"},
    {"optimizer": "gauss_newton", "iterations": 2},
    {"optimizer": "newton", "iterations": 2},
    {"optimizer": "wri", "iterations": 12},
    {"stage_size": 2, "stage_overlap": 1, "passes": 2, "iterations": 3},
    {"encoded_sources": 3},
    {"total_variation": 0.1, "gradient_smoothing": 0.1},
]


@pytest.mark.parametrize("choice", CHOICES, ids=str)
def test_each_choice_recovers_the_anomaly_and_resumes(choice, tmp_path):
    true, start, data = fixed_spread()
    how = {"optimization": Optimization(**{"iterations": 5} | choice)}
    whole = parhelm.invert(start, data, **how)
    assert error(whole.model.vp, true.vp) < 0.35 * error(start.vp, true.vp)
    for _ in range(2):
        with pytest.raises(Stopped):
            parhelm.invert(start, data, checkpoint=OneSave(tmp_path / "c", resume=True), **how)
    resumed = parhelm.invert(start, data, checkpoint=Checkpoint(tmp_path / "c", resume=True), **how)
    assert error(resumed.model.vp, whole.model.vp) < 1e-10


@pytest.mark.parametrize("misfit", ["huber", "student"])
def test_robust_misfits_ignore_wild_traces(misfit):
    true, start, data = small_problem()
    values = data.values.copy()
    values[:, ::17] = 20 * abs(values).max() * np.exp(1j * np.arange(values[:, ::17].shape[1]))
    wild, how = parhelm.Data(data.survey, data.frequencies, values), Optimization(iterations=6)
    found = parhelm.invert(
        start,
        wild,
        fitting=Fitting(misfit=misfit, misfit_threshold=0.05, estimate_source="all"),
        optimization=how,
    )
    assert error(found.model.vp, true.vp) < 0.6 * error(start.vp, true.vp)
    assert error(found.wavelet, data.wavelet) < 0.05


def test_a_zero_weight_is_a_missing_trace():
    _, start, data = small_problem()
    weights = np.arange(len(data.survey.traces)) % 2
    expected = parhelm.gradient(start, data.select(None, weights > 0)).vp
    assert error(parhelm.gradient(start, data, weights=3 * weights).vp, 9 * expected) < 1e-10


def test_a_heavy_prior_wins():
    _, start, data = small_problem()
    how = Optimization(iterations=8, prior_weight=1e9, scaling="none")
    found = parhelm.invert(start, data, prior=start.replace(vp=start.vp + 50), optimization=how)
    assert found.model.vp == pytest.approx(2050, abs=1)


def test_chosen_frequencies_follow_sirgue_and_pratt():
    chosen = parhelm.stage_frequencies(parhelm.Survey([0, 0], [1500, 0]), 1000, 4, 4 * 1.25**3)
    assert chosen == pytest.approx(4 * 1.25 ** np.arange(4))


def test_correlated_parameters_share_their_first_step():
    _, start, data = small_problem()
    start = start.replace(rho=np.full(start.vp.shape, 2000))
    steps = []
    for correlation in 0, 0.6:
        how = Optimization(iterations=1, parameter_correlation=correlation)
        fitting = Fitting(parameters=("vp", "rho"))
        found = parhelm.invert(start, data, frequencies=10, fitting=fitting, optimization=how).model
        steps.append(np.array([found.vp - 2000, found.rho - 2000]))
    expected = steps[0] + 0.6 * steps[0][::-1]
    assert error(steps[1] / abs(steps[1]).max(), expected / abs(expected).max()) < 1e-8
    with pytest.raises(InputError, match="less than 1"):
        Optimization(parameter_correlation=1)


def test_a_checkpoint_older_than_an_option_resumes_while_it_is_off(tmp_path):
    older, newer = Checkpoint(tmp_path / "c"), Checkpoint(tmp_path / "c", resume=True)
    older.claim({"-iterations": 3})
    older.save("entry", {"x": np.arange(3)})
    newer.claim({"-iterations": 3, "-parameter_correlation": 0.0})
    assert newer.load("entry")["x"].tolist() == [0, 1, 2]
    newer.claim({"-iterations": 3, "-parameter_correlation": 0.5})
    with pytest.raises(InputError, match="-parameter_correlation"):
        newer.load("entry")


@pytest.mark.parametrize("choice", [{"optimizer": "wri"}, {"encoded_sources": 2}], ids=str)
def test_a_refusal_names_the_obstacle(choice):
    how = {"optimization": Optimization(**choice), "fitting": Fitting(misfit="huber")}
    with pytest.raises(InputError, match="does not work with -misfit huber;"):
        parhelm.invert(*fixed_spread()[1:], **how)


def test_a_correlated_q_rises_with_vp():
    _, start, data = small_problem()
    how, fitting = (
        Optimization(iterations=1, parameter_correlation=0.95),
        Fitting(parameters=("vp", "q")),
    )
    found = parhelm.invert(
        start.replace(q=50), data, frequencies=10, fitting=fitting, optimization=how
    ).model
    assert np.corrcoef(found.vp.ravel(), found.q.ravel())[0, 1] > 0.5
