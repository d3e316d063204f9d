"""Rules that hold for the package as a whole."""

import re
import sys

import pytest
from cases import ROOT

import parhelm

LAYERS = [
    "core", "runtime", "io", "operators", "solvers", "modelling", "imaging", "inversion",
    "plotting", "cli",
]  # fmt: skip


def test_folders_import_only_from_those_above():
    for path in ROOT.glob("parhelm/*/**/*.py"):
        own = LAYERS.index(path.relative_to(ROOT).parts[1])
        used = re.findall(r"^\s*from parhelm\.(\w+)", path.read_text(), re.MULTILINE)
        assert all(LAYERS.index(folder) <= own for folder in used), path


@pytest.mark.parametrize("name", [name for name in parhelm.__all__ if name != "__version__"])
def test_each_public_name_is_documented(name):
    assert getattr(parhelm, name).__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "python.md").read_text())


def test_the_options_page_is_current(shell):
    page = shell.run([sys.executable, ROOT / "scripts" / "options_page.py"])
    assert page == (ROOT / "docs" / "options.md").read_text(), "run scripts/options_page.py"
