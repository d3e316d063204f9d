"""Ranks that make and hold one factor together, against one rank alone."""

import numpy as np
import pytest
from cases import error, rough_model, scattered_survey
from mpi4py import MPI

import parhelm
from parhelm import Modelling
from parhelm.modelling import estimates
from parhelm.modelling.plan import Plan, Workload
from parhelm.runtime import team as teams
from parhelm.runtime.team import Team

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(300)]
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize(
    ("shape", "solver", "tolerance"), [((60, 41), "frontal", 1e-10), ((12, 11, 9), "twogrid", 1e-4)]
)
def test_a_team_finds_the_gradient_of_one_rank(shape, solver, tolerance, monkeypatch):
    monkeypatch.setattr(estimates, "TEAM_SECONDS", 0)
    start, true = (rough_model(shape, seed) for seed in (0, 1))
    survey = scattered_survey(true, sources=2 * WORLD.size)
    settings = Modelling(solver=solver, boundary_cells=5, source_groups=WORLD.size)
    plan = Plan(start, survey, np.array([25.0, 28.0]), settings, WORLD, Workload())
    assert f"one factor for every {WORLD.size}" in plan.summary()
    alone = Modelling(solver="frontal", boundary_cells=5)
    data = parhelm.forward(true, survey, [25, 28], settings=alone, comm=MPI.COMM_SELF)
    fitting = parhelm.Fitting(estimate_source="each")
    many = parhelm.gradient(start, data, settings=settings, fitting=fitting)
    one = parhelm.gradient(start, data, settings=alone, fitting=fitting, comm=MPI.COMM_SELF)
    assert error(many.vp, one.vp) < tolerance


def test_a_factor_that_fits_only_once_is_shared_where_there_is_room(monkeypatch):
    model = parhelm.builtin_model("gradient", (61, 61, 36), 75)
    job = model, scattered_survey(model, sources=8), np.array([4.0])
    settings = Modelling(solver="frontal", source_groups=WORLD.size, memory=100)
    shared = Plan(*job, settings, WORLD, Workload())
    monkeypatch.setattr(teams, "SHARED_FOLDER", "/nowhere")
    copied = Plan(*job, settings, WORLD, Workload())
    assert [group.team for group in copied.groups] == [1] * WORLD.size
    assert shared.peak_memory(0) < 0.85 * copied.peak_memory(0)


@pytest.mark.parametrize("meetings", [0, 1, 2])
def test_a_failure_between_meetings_reaches_the_whole_team(meetings):
    team = Team(WORLD.Dup())

    def work():
        for number in range(3):
            if number == meetings and team.rank == 1:
                raise parhelm.RunError("broken")
            team.empty(10, float) if number else team.wait()

    with pytest.raises(parhelm.RunError, match="broken"), team.together():
        work()
    with team.together():
        shared = team.empty(team.size, int)
        shared[team.rank] = team.rank
    assert shared.tolist() == list(range(team.size))
    team.destroy()


@pytest.mark.parametrize("count", [1, 5])
def test_ranks_take_turns_at_making_and_at_summing(count):
    team = Team(WORLD.Dup())
    made = team.made_in_turns(lambda size: np.full(size, team.rank), range(1, count + 1))
    assert [array.tolist() for array in made] == [[i % team.size] * (i + 1) for i in range(count)]
    sums = dict(team.summed_in_turns([np.full(2, i + team.rank) for i in range(count)]))
    own = range(team.rank, count, team.size)
    expected = {i: [team.size * i + sum(range(team.size))] * 2 for i in own}
    assert {i: part.tolist() for i, part in sums.items()} == expected
    team.destroy()
