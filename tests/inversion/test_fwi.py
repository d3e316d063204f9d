import numpy as np
import pytest
from cases import error, small_problem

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


class OneSave(Checkpoint):
    def save(self, name, arrays):
        super().save(name, arrays)
        raise Stopped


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
