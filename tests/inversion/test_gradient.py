import numpy as np
import pytest
from cases import error, rough_model, scattered_survey, small_problem

import parhelm
from parhelm import Data, Fitting, InputError, Modelling


def problem(shape=(40, 30), frequencies=(12, 33), settings=None, **extras):
    model = rough_model(shape, **extras)
    survey = scattered_survey(model)
    wavelet = parhelm.Ricker(20)
    return model, parhelm.forward(
        rough_model(shape, 1), survey, frequencies, wavelet=wavelet, settings=settings
    )


@pytest.mark.parametrize("boundary", ["pml", "sponge", "abc"])
@pytest.mark.parametrize("stencil", ["compact", "2", "4", "6", "8"])
def test_taylor_order_of_each_discretization(stencil, boundary):
    settings = Modelling(
        stencil=stencil, boundary=boundary, boundary_cells=8, free_surface=stencil in "compact6"
    )
    model, data = problem((22, 19), [14], settings, rho=1800, q=25)
    assert parhelm.taylor_test(model, data, settings=settings).order > 1.9


@pytest.mark.parametrize(
    ("frequencies", "settings", "fitting"),
    [
        ([6], {}, {}),
        ([60], {}, {}),
        ([12, 33], {"grid": "model", "block_size": 2}, {"min_offset": 100, "max_offset": 300}),
        ([12, 33], {}, {"estimate_source": "all"}),
        ([12, 33], {"free_surface": True}, {"estimate_source": "each"}),
    ],
)
def test_taylor_order_of_each_option(frequencies, settings, fitting):
    model, data = problem(frequencies=frequencies)
    assert (
        parhelm.taylor_test(
            model, data, settings=Modelling(**settings), fitting=Fitting(**fitting)
        ).order
        > 1.9
    )


@pytest.mark.parametrize("boundary", ["pml", "abc"])
def test_taylor_order_in_3d(boundary):
    settings = Modelling(boundary=boundary, boundary_cells=3, free_surface=True)
    model, data = problem((7, 6, 5), [30], settings, rho=1800, q=25)
    assert parhelm.taylor_test(model, data, settings=settings).order > 1.9


@pytest.mark.parametrize("node", [(0, 0), (39, 11), (17, 0), (20, 29), (13, 14)])
def test_gradient_is_the_derivative_of_forward_at_single_nodes(node):
    model, data = problem()

    def misfit(change):
        vp = model.vp.copy()
        vp[node] += change
        modelled = parhelm.forward(
            model.replace(vp=vp), data.survey, data.frequencies, wavelet=parhelm.Ricker(20)
        )
        return 0.5 * np.sum(abs(modelled.values - data.values) ** 2)

    result = parhelm.gradient(model, data)
    assert result.misfit == pytest.approx(misfit(0), rel=1e-12)
    assert result.vp[node] == pytest.approx(misfit(0.5) - misfit(-0.5), rel=1e-4)


def test_taylor_test_exposes_a_wrong_gradient(monkeypatch):
    from parhelm.physics.derivatives import Correlation

    right = Correlation.gradient
    monkeypatch.setattr(Correlation, "gradient", lambda *given: 1.1 * right(*given))
    assert parhelm.taylor_test(*problem()).order < 1.5


@pytest.mark.parametrize("mode", ["all", "each"])
def test_estimated_source_is_the_one_used(mode):
    true, _, data = small_problem()
    gains = np.exp(1j * np.arange(8)) if mode == "each" else np.full(8, 2 - 1j)
    withheld = Data(data.survey, data.frequencies, data.values * gains[data.survey.traces[:, 0]])
    result = parhelm.gradient(true, withheld, fitting=Fitting(estimate_source=mode))
    expected = np.outer(data.wavelet, gains)
    assert error(result.wavelet, expected if mode == "each" else expected[:, 0]) < 1e-10
    assert result.misfit < 1e-20 * np.linalg.norm(data.values) ** 2


def test_data_that_cannot_be_fitted_are_refused():
    _, start, data = small_problem()
    with pytest.raises(InputError, match=r"11 Hz is not in the data.*10, 20, 30 Hz"):
        parhelm.gradient(start, data, frequencies=[11])
    with pytest.raises(InputError, match="leave no trace"):
        parhelm.gradient(start, data, fitting=Fitting(min_offset=1e4))
    with pytest.raises(InputError, match="scattered"):
        parhelm.gradient(start, Data(data.survey, data.frequencies, data.values, field="scattered"))
    with pytest.raises(parhelm.RunError, match="not finite"):
        parhelm.gradient(start, Data(data.survey, data.frequencies, data.values * 1e300))
