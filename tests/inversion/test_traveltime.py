"""First-arrival tomography recovers ground whose times are known in closed form."""

import logging

import numpy as np
import pytest
from scipy import sparse
from stops import OneSave

from parhelm import Checkpoint, InputError, Model, Survey
from parhelm.core.errors import Stopped
from parhelm.core.picks import Picks
from parhelm.inversion.methods import pick_fitting
from parhelm.inversion.methods.cross_validation import Sensitivity, damped_solutions
from parhelm.inversion.methods.layered_start import layered_times
from parhelm.inversion.methods.smooth_basis import SmoothBasis
from parhelm.inversion.methods.traveltime import Traveltime, traveltime_tomography

X, Z = 2.0 * np.indices((25, 11))
TRUE = 400 + 6 * X + 60 * Z
START = Model(np.full(TRUE.shape, 1500.0), 2.0)
LINE = Survey([(x, 0) for x in range(0, 49, 8)], [(x + 0.5, 0) for x in range(1, 48, 3)])
SEEN = np.s_[3:-3, :5]


def gradient_picks(survey=LINE, gradient=(6, 60), noise=1e-4, errors=None):
    """Rays are circles in any constant gradient, tilted or not."""
    ends = survey.sources[survey.traces[:, 0]], survey.receivers[survey.traces[:, 1]]
    first, last = (400 + points @ gradient for points in ends)
    size = np.linalg.norm(gradient)
    times = np.arccosh(1 + (size * survey.offsets) ** 2 / (2 * first * last)) / size
    times += noise * np.random.default_rng(0).normal(size=len(times))
    return Picks(survey, times, errors and np.full(len(times), errors))


def invert(picks=None, start=START, checkpoint=None, mask=None, **options):
    how = {"optimization": Traveltime(**options), "checkpoint": checkpoint, "mask": mask}
    return traveltime_tomography(start, picks or gradient_picks(), **how)


def worst(result, true=TRUE, seen=SEEN):
    return abs(result.model.vp / true - 1)[seen].max()


def test_a_tilted_gradient_from_a_uniform_start_despite_wild_picks():
    picks = gradient_picks()
    picks.times[[5, 40, 77]] += 0.02
    result = invert(picks)
    assert result.outcomes == ("converged",)
    assert worst(result) < 0.05
    assert set(result.fit) == {"used_rms"}
    assert result.withheld is None


def test_withheld_shots_judge_the_model_and_do_not_shape_it():
    picks, spoiled = gradient_picks(), gradient_picks()
    is_withheld = np.isin(LINE.traces[:, 0], [2, 5])
    spoiled.times[is_withheld] += 0.005
    result, other = (invert(given, withhold=3, iterations=3) for given in (picks, spoiled))
    assert result.withheld.tolist() == [2, 5]
    assert np.array_equal(result.model.vp, other.model.vp)
    residuals = (result.picks.modelled - picks.times)[is_withheld]
    assert result.fit["withheld_rms"] == pytest.approx([np.sqrt(np.mean(residuals**2))])
    assert result.fit["used_rms"] == pytest.approx(result.history["misfit"][-1:])
    assert other.fit["withheld_rms"] == pytest.approx([0.005], rel=0.1)


def test_small_bodies_are_found_where_broad_ones_explain_nothing():
    survey = Survey([(0, z) for z in range(0, 49, 4)], [(10, z) for z in range(0, 49, 4)])
    survey = survey.select(survey.offsets < 11)
    depths = np.linspace(
        survey.sources[survey.traces[:, 0], 1], survey.receivers[survey.traces[:, 1], 1]
    )
    slowness = (1 + 0.03 * np.sin(np.pi * depths / 8)) / 1000  # Too weak to bend the rays.
    picks = Picks(survey, survey.offsets * slowness.mean(axis=0))
    result = invert(picks, Model(np.full((6, 25), 1000.0), 2.0))
    assert result.history["misfit"][-1] < 0.25 * result.history["misfit"][0]


def test_three_dimensions():
    x, y, z = 4.0 * np.indices((8, 8, 5))
    stations = [(a, b, 0) for a in (1, 10, 19, 27) for b in (1, 10, 19, 27)]
    picks = gradient_picks(Survey(np.add(stations[::3], (0.5, 0, 0)), stations), (3, -3, 40), 0)
    result = invert(picks, Model(np.full(x.shape, 900.0), 4.0))
    assert worst(result, 400 + 3 * x - 3 * y + 40 * z, np.s_[1:-1, 1:-1, :2]) < 0.04


def test_picks_are_fitted_no_closer_than_their_stated_errors():
    loose, tight = (invert(gradient_picks(errors=error)) for error in (5e-4, 1e-4))
    assert tight.fit["used_rms"] < 1.3e-4 < loose.fit["used_rms"] < 5e-4


def test_limits_and_other_parameters_are_kept(caplog):
    start = Model(600 + 40 * Z, 2.0, vs=np.full(X.shape, 450.0), rho=1800, q=20)
    result = invert(start=start, mask=X < 44, freeze_depth=-1, vp_bounds=(300, 1420), iterations=3)
    vp = result.model.vp
    assert np.array_equal(vp[X >= 44], start.vp[X >= 44])
    assert vp.min() == pytest.approx(450 / 0.85, rel=1e-4)
    assert vp.min() > 450 / 0.85
    assert vp.max() == 1420
    assert "held at vs/0.85" in caplog.text
    for name in "vs", "rho", "q":
        assert np.array_equal(getattr(result.model, name), getattr(start, name))
    frozen = invert(start=start, freeze_depth=2, iterations=2).model.vp
    assert np.array_equal(frozen == start.vp, Z <= 2)


def test_outcomes(monkeypatch):
    unchanged = invert(iterations=0)
    assert unchanged.outcomes == ("iteration limit",)
    assert np.array_equal(unchanged.model.vp, START.vp)
    assert unchanged.picks.modelled == pytest.approx(LINE.offsets / 1500)
    linearised = pick_fitting.PickFitting.linearised

    def uphill(self, estimate):
        times, jacobian = linearised(self, estimate)
        return times, -jacobian

    monkeypatch.setattr(pick_fitting.PickFitting, "linearised", uphill)
    assert invert().outcomes == ("stagnated",)


def test_a_run_that_is_stopped_at_every_iteration_ends_the_same(tmp_path):
    whole = invert(iterations=3)
    for _ in range(3):
        with pytest.raises(Stopped):
            invert(checkpoint=OneSave(tmp_path / "saved", resume=True), iterations=3)
    saved = Checkpoint(tmp_path / "saved", resume=True)
    with pytest.raises(InputError, match=r"other inputs \(the picks\)"):
        invert(gradient_picks(noise=2e-4), checkpoint=saved, iterations=3)
    resumed = invert(checkpoint=saved, iterations=3)
    assert np.array_equal(resumed.model.vp, whole.model.vp)
    assert np.array_equal(resumed.history["evaluations"], whole.history["evaluations"])


def test_refusals_and_the_warning_of_relief(caplog):
    picks = gradient_picks()
    with pytest.raises(InputError, match="needs 10 picks or more, but has 3"):
        invert(picks.select([1, 2, 3]))
    missing = Picks(LINE, np.where(np.arange(len(picks.times)) < 3, -1, picks.times))
    assert invert(missing, Model(TRUE, 2.0), iterations=0).fit["used_rms"] < 2e-4
    assert "leaving out 3 picks" in caplog.text
    with pytest.raises(InputError, match="stations have x from 0 to 48 m"):
        invert(start=Model(TRUE, 1.0))
    with pytest.raises(InputError, match="widen -vp_bounds"):
        invert(start=START.replace(vs=1400), vp_bounds=(300, 1600))
    with caplog.at_level(logging.WARNING):
        invert(gradient_picks(Survey(np.add(LINE.sources, (0, 5)), LINE.receivers)), iterations=0)
    assert caplog.text.count("heights differ by 5 m") == 1


def test_the_basis_and_its_damped_solutions_against_dense_ones():
    basis, random = SmoothBasis(START.grid, LINE), np.random.default_rng(0)
    jacobian = sparse.random(40, basis.size, 0.2, "csr", random_state=0)
    matrix = Sensitivity(jacobian, basis, random.random(40))
    dense = np.array([matrix.forward(unit) for unit in np.identity(basis.size)]).T
    data = random.normal(size=40)
    right = matrix.adjoint(data)
    assert right == pytest.approx(dense.T @ data, abs=1e-12)
    dampings = np.array([1, 1e-2, 1e-4])
    for damping, found in zip(dampings, damped_solutions(matrix, right, dampings), strict=True):
        exact = np.linalg.solve(dense.T @ dense + damping * np.identity(basis.size), right)
        assert np.linalg.norm(found - exact) < 0.02 * np.linalg.norm(exact)


def test_layered_times_in_a_gradient():
    depths, offsets = np.linspace(0, 30, 400), np.linspace(2, 60, 9)
    found = layered_times(depths, 1 / (400 + 60 * depths), offsets)
    assert found == pytest.approx(np.arcsinh(60 * offsets / 800) / 30, rel=2e-3)
