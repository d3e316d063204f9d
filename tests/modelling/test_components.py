"""Any subset of the components, in any measure of motion."""

import h5py
import numpy as np
import pytest
from cases import error, green, green_tensor, rough_model, scattered_survey, solid
from hypothesis import given, settings
from hypothesis import strategies as st

import parhelm
from parhelm import Data, Fitting, InputError, Modelling, Survey

MODEL, TRUE = (rough_model((13, 11), seed, vs=1000, rho=2000, q=30) for seed in (0, 1))
SURVEY = scattered_survey(MODEL)


def elastic(**chosen):
    return Modelling(physics="elastic", boundary_cells=4, **chosen)


@pytest.mark.parametrize("stencil", ["compact", "spectral"])
@pytest.mark.parametrize(("kind", "order"), [("velocity", 1), ("acceleration", 2)])
def test_motion_and_pressure_together_against_closed_forms(stencil, kind, order):
    source, points = np.array([103.0, 96]), np.c_[np.linspace(250, 380, 9), np.full(9, 290)]
    how = Modelling(
        physics="elastic",
        stencil=stencil,
        source_type="force_z",
        components=("z", "p"),
        receiver_type=kind,
    )
    data = parhelm.forward(solid((41, 31), 10), Survey(source, points), [20], settings=how)
    displacement = green_tensor(3000, 1700, 2000, 20, source, points)[:, 1, 1]
    assert error(data.values[0, :, 0], (40j * np.pi) ** order * displacement) < 0.02
    # A force's divergence is the derivative of the P wave's scalar field along it, over ρ vp².
    above, below = (green(40 * np.pi / 3000, source, points + [0, h]) for h in (-0.01, 0.01))  # noqa: RUF005
    assert error(data.values[0, :, 1], -(1 - (17 / 30) ** 2) * (below - above) / 0.02) < 0.03
    assert (data.components, data.receiver_type) == (("z", "p"), kind)


@settings(max_examples=5)
@given(st.permutations("pxz"), st.integers(1, 3))
def test_a_subset_is_fitted_as_those_columns_of_the_whole(order, count):
    wanted, how = tuple(order[:count]), {"receiver_type": "velocity"}
    whole, modelled = (
        parhelm.forward(model, SURVEY, [15], settings=elastic(components=tuple("pxz"), **how))
        for model in (TRUE, MODEL)
    )
    columns = ["pxz".index(name) for name in wanted]
    expected = np.sum(abs(modelled.values - whole.values)[..., columns] ** 2) / 2
    chosen = parhelm.gradient(MODEL, whole, settings=elastic(components=wanted))
    stated = parhelm.gradient(MODEL, whole.of_components(wanted), settings=elastic())
    assert chosen.misfit == pytest.approx(expected, rel=1e-9, abs=0)
    assert error(stated.vp, chosen.vp) < 1e-12


@pytest.mark.parametrize(
    ("components", "kind"), [(("z",), "velocity"), (("x", "p"), "acceleration")]
)
def test_taylor_orders(components, kind):
    how = elastic(components=components, receiver_type=kind, free_surface=True)
    data = parhelm.forward(TRUE, SURVEY, [15], settings=how)
    fitting = Fitting(parameters=("vp", "vs", "rho"), misfit="normalized", estimate_source="each")
    test = {"settings": how, "fitting": fitting}
    assert parhelm.taylor_test(MODEL, data, **test).order > 1.9
    assert parhelm.taylor_test(MODEL, data, **test, hessian=True).order > 2.9


def test_files_state_a_subset(tmp_path):
    how = elastic(components="z", receiver_type="velocity")
    data = parhelm.forward(MODEL, SURVEY, [15], settings=how)
    parhelm.write(tmp_path / "z.h5", data)
    with h5py.File(tmp_path / "z.h5") as file:
        assert (file.attrs["components"], file["data"].ndim) == ("z", 2)
    again = parhelm.read_data(tmp_path / "z.h5")
    assert (
        parhelm.gradient(MODEL, again, settings=elastic()).misfit
        < 1e-20 * abs(data.values).max() ** 2
    )


def test_refusals():
    vertical = parhelm.forward(MODEL, SURVEY, [15], settings=elastic(components="z"))
    unnamed = Data(SURVEY, [15], vertical.values)
    for data, chosen, message in (
        (vertical, {"components": "x"}, "no component x.*among z"),
        (vertical, {"receiver_type": "velocity"}, "hold displacement, but velocity"),
        (unnamed, {}, "-components z"),
        (unnamed, {"components": ("x", "z")}, "one value a trace"),
    ):
        with pytest.raises(InputError, match=message):
            parhelm.gradient(MODEL, data, settings=elastic(**chosen))
    with pytest.raises(InputError, match="in 2D"):
        parhelm.forward(MODEL, SURVEY, [15], settings=elastic(components="y"))
    with pytest.raises(InputError, match="-physics elastic"):
        Modelling(components="z")
