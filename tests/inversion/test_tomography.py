from functools import cache

import numpy as np
import pytest
from cases import error
from stops import OneSave

import parhelm
from parhelm.core.errors import Stopped
from parhelm.imaging.shifts import Shifts, SourceImages
from parhelm.inversion.methods import tomography
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.petsc import MPI


@cache
def problem():
    true = parhelm.builtin_model("uniform", (81, 33), 20)
    r = np.zeros(true.vp.shape)
    r[:, [15, 25]] = 0.1
    survey = parhelm.Survey(
        [(x, 0) for x in range(300, 1301, 200)], [(x, 0) for x in range(0, 1601, 40)]
    )
    data = parhelm.forward(
        true, survey, np.arange(6, 21), wavelet=parhelm.Ricker(12), reflectivity=r
    )
    return true.replace(vp=true.vp * 1.05), data


def test_the_shifts_linear_map_has_an_exact_adjoint():
    model, data = problem()
    data = data.select([8, 12])
    plan = tomography.tomography_plan(model, data, parhelm.Modelling(), MPI.COMM_SELF)
    with Simulation(plan) as simulation:
        shifts = Shifts(SourceImages(simulation, plan.model, data), plan.model, data.survey, 200)
        random = np.random.default_rng(0)
        r, y = random.standard_normal(model.vp.shape), random.standard_normal(shifts.weights.size)
        assert np.vdot(shifts.forward(r), y) == pytest.approx(
            np.vdot(r, shifts.adjoint(y)), rel=1e-9
        )


def test_a_wrong_background_is_mended_and_the_run_resumes(tmp_path):
    how = {"optimization": parhelm.Tomography(iterations=2, inner_iterations=2)}
    result = parhelm.tomography(*problem(), **how)
    assert abs(result.model.vp[25:55, :25].mean() - 2000) < 30
    assert result.history["misfit"][-1] < 0.5 * result.history["misfit"][0]
    with pytest.raises(Stopped):
        parhelm.tomography(*problem(), checkpoint=OneSave(tmp_path / "c"), **how)
    resumed = parhelm.tomography(
        *problem(), checkpoint=parhelm.Checkpoint(tmp_path / "c", resume=True), **how
    )
    assert error(resumed.model.vp, result.model.vp) < 1e-10


def test_an_update_that_makes_the_shifts_grow_is_undone(monkeypatch):
    update = tomography._update
    monkeypatch.setattr(tomography, "_update", lambda *given: -update(*given))
    start, data = problem()
    result = parhelm.tomography(start, data, optimization=parhelm.Tomography(inner_iterations=1))
    assert result.outcomes == ("stagnated",)
    assert error(result.model.vp, start.vp) < 1e-12
