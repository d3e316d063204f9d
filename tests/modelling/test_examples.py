"""The docstrings of modelling and imaging name every parameter, and their examples run."""

import doctest
import inspect
import re

import pytest

import parhelm

FUNCTIONS = [
    "forward", "forward_records", "kirchhoff_records", "spectrum", "singular_values", "migrate",
    "kirchhoff_migrate", "isochron", "tomography_kernel", "gradient",
]  # fmt: skip
CLASSES = ["Modelling", "Recording", "Kirchhoff", "Imaging", "KirchhoffImaging", "FrontalPC"]


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_the_example_runs(name):
    if name in ("spectrum", "singular_values"):
        pytest.importorskip("slepc4py")
    text = inspect.getdoc(getattr(parhelm, name))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    results = doctest.DocTestRunner(verbose=False).run(example)
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described(name):
    function = getattr(parhelm, name)
    section = inspect.getdoc(function).split("Parameters\n")[1].split("Returns\n")[0]
    described = ", ".join(re.findall(r"(?m)^\w.*", section)).split(", ")
    assert described == list(inspect.signature(function).parameters)
