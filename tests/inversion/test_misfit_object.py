"""The misfit as SciPy's optimisers see it."""

import numpy as np
import pytest
from cases import error, small_problem
from scipy.optimize import minimize

import parhelm


@pytest.mark.parametrize(("method", "size"), [("L-BFGS-B", 1e-12), ("L-BFGS-B", 1e9), ("CG", 1)])
def test_scipy_recovers_the_model_whatever_the_size_of_the_data(method, size):
    true, start, data = small_problem()
    data = parhelm.Data(
        data.survey, data.frequencies, size * data.values, wavelet=size * data.wavelet
    )
    with parhelm.Misfit(start, data, frequencies=[20]) as misfit:
        bounds = misfit.bounds if method == "L-BFGS-B" else None
        found = minimize(
            misfit, misfit.x0, jac=True, method=method, bounds=bounds, options={"maxiter": 6}
        )
    assert found.nit == 6
    assert error(misfit.model(found.x).vp, true.vp) < 0.5 * error(start.vp, true.vp)
    with pytest.raises(parhelm.InputError, match="is closed"):
        misfit(found.x)


def test_the_gradient_is_that_of_the_value_even_beyond_the_bounds():
    _, start, data = small_problem()
    start = start.replace(rho=1800)
    fitting = parhelm.Fitting(parameters=("vp", "rho"))
    limits = parhelm.Limits(vp_bounds=(1995, 2005), freeze_depth=50)
    misfit = parhelm.Misfit(start, data, frequencies=[20], fitting=fitting, limits=limits)
    assert misfit.scale == pytest.approx(parhelm.gradient(start, data, frequencies=[20]).misfit)
    assert misfit.value(misfit.x0) == 1
    x, direction = 0.05 * np.random.default_rng(0).normal(size=(2, len(misfit.x0)))
    assert 0.05 < (x > misfit.bounds.ub).mean() < 0.5
    slope = (misfit.value(x + 1e-6 * direction) - misfit.value(x - 1e-6 * direction)) / 2e-6
    assert misfit.gradient(x) @ direction == pytest.approx(slope, rel=1e-4)
    model = misfit.model(x)
    assert (model.vp.min(), model.vp.max()) == (1995, 2005)
    assert (model.rho[:, :6] == 1800).all()
