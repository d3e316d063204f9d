"""Born and Kirchhoff modelling as operators, in PyLops' and SciPy's hands."""

import numpy as np
import pylops
import pytest
from cases import error
from scipy.sparse.linalg import lsqr

import parhelm

MODEL = parhelm.builtin_model("gradient", (31, 21), 10, velocities=[1800, 2200])
SURVEY = parhelm.Survey(*([(x, 10) for x in range(0, 301, step)] for step in (30, 75)))
WAVELET = parhelm.Ricker(25)
R = np.zeros(MODEL.vp.shape)
R[15, 14] = 0.1


def born():
    data = parhelm.forward(MODEL, SURVEY, [20, 35], wavelet=WAVELET, reflectivity=R)
    operator = parhelm.born_operator(MODEL, SURVEY, data.frequencies, wavelet=WAVELET)
    return operator, data.values.ravel().view(float)


def kirchhoff():
    recording = parhelm.Recording(record_length=0.4, dt=0.004)
    records = parhelm.kirchhoff_records(MODEL, SURVEY, recording, R, wavelet=WAVELET)
    operator = parhelm.kirchhoff_operator(MODEL, SURVEY, recording, wavelet=WAVELET)
    return operator, records.seismograms.ravel()


@pytest.mark.parametrize("make", [born, kirchhoff])
def test_an_operator_models_the_data_and_serves_both_libraries(make):
    operator, data = make()
    assert error(operator @ R.ravel(), data) < 1e-9
    wrapped = pylops.aslinearoperator(operator)
    np.random.seed(0)  # noqa: NPY002
    assert pylops.utils.dottest(wrapped, atol=0)
    assert pylops.utils.dottest(wrapped, atol=0, complexflag=3)
    by_scipy = lsqr(operator, data, iter_lim=4, atol=0, btol=0)[0]
    by_pylops = pylops.optimization.basic.cgls(wrapped, data, 0 * R.ravel(), niter=4, tol=0)[0]
    assert error(by_pylops, by_scipy) < 1e-5
    assert by_scipy.argmax() == R.argmax()
