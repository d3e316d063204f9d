"""Public docstrings describe every parameter, and their examples run."""

import doctest
import inspect
import re

import pytest

import parhelm
from parhelm.runtime.options import Settings

PUBLIC = {name: getattr(parhelm, name) for name in parhelm.__all__ if name != "__version__"}


def is_a(public, base):
    return inspect.isclass(public) and issubclass(public, base)


def needs_an_example(public):
    # The functions that take settings show how to use them.
    return ">>>" in inspect.getdoc(public) or not is_a(public, Settings)


@pytest.mark.parametrize("name", [name for name in PUBLIC if not is_a(PUBLIC[name], Exception)])
def test_every_parameter_is_described(name):
    section = inspect.getdoc(PUBLIC[name]).partition("Parameters\n----------\n")[2]
    section = re.split(r"(?m)^\w[\w ]*\n---", section)[0]
    headings = re.findall(r"(?m)^(\w+(?:, \w+)*)(?: :.*)?\n    \S", section)
    described = [word for heading in headings for word in heading.split(", ")]
    assert sorted(described) == sorted(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", [name for name in PUBLIC if needs_an_example(PUBLIC[name])])
def test_the_example_runs_and_leaves_no_file(name, tmp_path, monkeypatch):
    if name in ("spectrum", "singular_values"):
        pytest.importorskip("slepc4py")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert result.attempted
    assert not result.failed
    assert not list(tmp_path.iterdir())
