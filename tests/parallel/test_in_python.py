"""Operators, the misfit object and callbacks, on many ranks against one."""

import numpy as np
import pytest
from cases import error, small_problem
from mpi4py import MPI

import parhelm

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(300)]
COMMS = MPI.COMM_SELF, MPI.COMM_WORLD


def test_products_and_misfits_are_those_of_one_rank():
    true, start, data = small_problem()
    recording = parhelm.Recording(record_length=0.3, dt=0.004)
    r = (true.vp / start.vp - 1).ravel()
    found = []
    for comm in COMMS:
        with (
            parhelm.born_operator(start, data.survey, [10, 20], comm=comm) as born,
            parhelm.kirchhoff_operator(start, data.survey, recording, comm=comm) as rays,
            parhelm.Misfit(start, data, frequencies=[20], comm=comm) as misfit,
        ):
            products = [born @ r, born.T @ (born @ r), rays.T @ (rays @ r)]
            found.append([*products, *misfit(np.full(len(misfit.x0), 0.01))])
    assert max(map(error, *found)) < 1e-6


def test_one_rank_can_stop_the_run_or_fail_it():
    _, start, data = small_problem()
    is_last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    stops = (lambda step: step.model.vp.shape == start.vp.shape) if is_last else None
    assert parhelm.invert(start, data, callback=stops).outcomes == ("stopped",)
    with pytest.raises(ZeroDivisionError):
        parhelm.invert(start, data, callback=lambda step: 1 / (not is_last))
