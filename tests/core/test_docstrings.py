"""The docstrings of the public values, readers, writers and pictures."""

import doctest
import inspect
import re

import pytest

import parhelm
from parhelm.runtime.options import Settings

MODULES = "parhelm.core.", "parhelm.io.", "parhelm.plotting.", "parhelm.modelling.transform"


def is_covered(name):
    public = getattr(parhelm, name)
    if inspect.isclass(public) and issubclass(public, Settings):
        return False  # These list their fields by themselves.
    return name != "Checkpoint" and getattr(public, "__module__", "").startswith(MODULES)


NAMES = [name for name in parhelm.__all__ if is_covered(name)]


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith("Error")])
def test_every_parameter_is_documented(name):
    public = getattr(parhelm, name)
    section = inspect.getdoc(public).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = re.findall(r"(?m)^\w[\w, ]*", section)
    documented = [word.strip() for heading in headings for word in heading.split(",")]
    assert documented == list(inspect.signature(public).parameters)


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring = inspect.getdoc(getattr(parhelm, name))
    example = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert result.attempted
    assert not result.failed
    assert not list(tmp_path.iterdir())
