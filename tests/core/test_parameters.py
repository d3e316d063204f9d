"""The table of the model's parameters, and what must follow it."""

import dataclasses
import inspect

import numpy as np
import pytest

import parhelm
from parhelm.cli.input_options import ModelFiles
from parhelm.core.parameters import OPTIONAL_PARAMETERS, PARAMETERS
from parhelm.inversion.unknowns import Limits


def field_names(settings):
    return [field.name for field in dataclasses.fields(settings)]


def test_the_released_parameters_keep_their_order():
    model = parhelm.Model(np.full((3, 4), 2000), 10, q=30, rho=1800, vs=900)
    assert list(model.parameters) == ["vp", "vs", "rho", "q"]


@pytest.mark.parametrize("name", OPTIONAL_PARAMETERS)
def test_each_row_has_its_arguments_and_its_option(name):
    assert name in inspect.signature(parhelm.Model).parameters
    assert name in inspect.signature(parhelm.read_model).parameters
    assert name in field_names(ModelFiles)


@pytest.mark.parametrize("name", PARAMETERS)
def test_each_row_has_options_for_its_bounds_and_units(name):
    assert f"{name}_bounds" in field_names(Limits)
    units = PARAMETERS[name].file_units
    assert units is None or units.option in field_names(parhelm.ModelFormat)


@pytest.mark.parametrize("name", OPTIONAL_PARAMETERS)
def test_each_row_survives_reading_editing_and_writing(tmp_path, name):
    parhelm.write(tmp_path / "vp.h5", parhelm.builtin_model("uniform", (9, 7), 10))
    given = ModelFiles(**{name: "900"}).parameters()
    model = parhelm.read_model(tmp_path / "vp.h5", **given)
    parhelm.write(tmp_path / "edited.h5", parhelm.resample(parhelm.smooth(model, 20), 5))
    assert np.allclose(parhelm.read_model(tmp_path / "edited.h5").parameters[name], 900)


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_variable_has_an_inverse_and_the_derivatives_of_differences(name):
    variable = PARAMETERS[name].variable
    values = np.array([20.0, 1500.0])
    scale = 512.0
    x = variable.of(values, scale)
    step = 1e-4 * x
    before, at, after = (variable.values(x + shift * step, scale) for shift in (-1, 0, 1))
    assert np.allclose(at, values)
    assert np.allclose(variable.derivative(x, scale, 1), (after - before) / (2 * step))
    curvature = (after - 2 * at + before) / step**2
    assert np.allclose(variable.derivative(x, scale, 2), curvature, atol=1e-2)
