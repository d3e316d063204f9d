"""-auto, its verdict and its resolution, on many ranks against one."""

import numpy as np
import pytest
from cases import error, small_problem
from mpi4py import MPI
from stops import OneSave

import parhelm
from parhelm.core.errors import Stopped

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(300)]
WORLD = MPI.COMM_WORLD


def test_a_resumed_run_on_many_ranks_is_that_of_one(mpi_tmp_path):
    _, start, data = small_problem()
    start = start.replace(vp=1.3 * start.vp)
    data = parhelm.add_noise(data.select([20, 30]), 0.05)
    how = {"optimization": parhelm.Optimization(iterations=1, restarts=2), "auto": True}
    one = parhelm.invert(start, data, comm=MPI.COMM_SELF, **how)
    folder = mpi_tmp_path / "saved"
    for _ in range(2):
        with pytest.raises(Stopped):
            parhelm.invert(start, data, checkpoint=OneSave(folder, resume=True), **how)
    many = parhelm.invert(start, data, checkpoint=parhelm.Checkpoint(folder, resume=True), **how)
    assert error(many.model.vp - start.vp, one.model.vp - start.vp) < 1e-7
    assert error(many.resolution.response, one.resolution.response) < 1e-6
    assert many.verdict.findings == one.verdict.findings
    for name, column in one.verdict.figures.items():
        np.testing.assert_allclose(many.verdict.figures[name], column, rtol=1e-6)
