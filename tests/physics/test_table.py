"""A physics is one object, which the rest of the package asks."""

import itertools

import pytest
from cases import error, rough_model, scattered_survey

import parhelm
from parhelm import InputError, Modelling
from parhelm.physics.acoustic import Acoustic
from parhelm.physics.interface import Feature
from parhelm.physics.table import PHYSICS, physics_of

ELASTIC = {"physics": "elastic"}
INTEGRAL = {"operator": "integral", "background_velocity": 2000}


def test_the_table_holds_what_the_settings_accept():
    for physics, operator in itertools.product(("acoustic", "elastic"), ("fd", "integral")):
        if (physics, operator) in PHYSICS:
            settings = Modelling(physics=physics, operator=operator)
            assert type(physics_of(settings)) is PHYSICS[physics, operator]
        else:
            with pytest.raises(InputError):
                Modelling(physics=physics, operator=operator)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (ELASTIC | {"solver": "multigrid"}, "cycles are acoustic; for -physics elastic"),
        (INTEGRAL | {"solver": "mumps"}, "-operator integral has no matrix"),
        ({"integral_pc": "sparse"}, "-integral_pc is for the integral equation"),
    ],
)
def test_a_solver_that_cannot_serve_says_so(settings, message):
    model = rough_model((9, 9)).replace(vs=500, rho=2000)
    with pytest.raises(InputError, match=message):
        parhelm.forward(model, scattered_survey(model), [10], settings=Modelling(**settings))


@pytest.mark.parametrize(
    ("settings", "optimization", "message"),
    [
        (ELASTIC, {"optimizer": "wri"}, "wri does not work with -physics elastic"),
        (INTEGRAL, {"optimizer": "wri"}, "wri does not work with -operator integral"),
        (INTEGRAL, {"encoded_sources": 1}, "sources does not work with -operator integral"),
    ],
)
def test_a_method_that_cannot_serve_says_so(settings, optimization, message):
    model = rough_model((9, 9)).replace(vs=500, rho=2000)
    settings = Modelling(**settings)
    data = parhelm.forward(model, scattered_survey(model), [10], settings=settings)
    optimization = parhelm.Optimization(**optimization)
    with pytest.raises(InputError, match=message):
        parhelm.invert(model, data, settings=settings, optimization=optimization)


def test_a_new_physics_is_a_class_and_a_row_of_the_table(monkeypatch):
    class Toy(Acoustic):
        option = "-physics toy"
        features = frozenset({Feature.MATRIX_SOLVERS})

        def slowest_speed(self, model):
            return super().slowest_speed(model) / 2

    model = rough_model((20, 20))
    survey = scattered_survey(model)
    data = parhelm.forward(model, survey, [30])
    monkeypatch.setitem(PHYSICS, ("acoustic", "fd"), Toy)
    on_a_finer_mesh = parhelm.forward(model, survey, [30])
    assert 0 < error(on_a_finer_mesh.values, data.values) < 0.3
    with pytest.raises(InputError, match="for -physics toy"):
        parhelm.forward(model, survey, [30], settings=Modelling(solver="twogrid"))
    with pytest.raises(InputError, match="migration is for"):
        parhelm.migrate(model, data)
