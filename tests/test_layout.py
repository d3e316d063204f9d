"""Rules that hold for the package as a whole."""

import ast
import dataclasses
import graphlib
import inspect
import re
import sys

import pytest
from cases import ROOT

import parhelm

LAYERS = [
    "core", "runtime", "io", "linalg", "discretization", "physics", "rays", "solvers", "modelling",
    "imaging", "inversion", "plotting", "cli",
]  # fmt: skip


def imports():
    """The modules that each module imports, wherever in its file it does so."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in ROOT.glob("parhelm/*/**/*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                graph[module] |= {node.module, *(f"{node.module}.{n.name}" for n in node.names)}
            elif isinstance(node, ast.Import):
                graph[module] |= {name.name for name in node.names}
    return {module: used & paths.keys() for module, used in graph.items()}


def test_folders_import_only_from_those_above():
    for module, used in imports().items():
        own = LAYERS.index(module.split(".")[1])
        assert all(LAYERS.index(other.split(".")[1]) <= own for other in used), module


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_a_type_checker_finds_the_slips_in_a_script(shell):
    (shell.folder / "script.py").write_text(
        "import parhelm\n"
        "model = parhelm.builtin_model('faulted')\n"
        "parhelm.Modelling(free_surface=True)\n"
        "parhelm.invret\n"
        "parhelm.Modelling(free_surfce=True)\n"
        "parhelm.invert(model, parhelm.read_data('data.h5')).modle\n"
    )
    words = "--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache'}", "script.py"
    report = shell.run(
        [sys.executable, "-m", "mypy", "--config-file", ROOT / "pyproject.toml", *words],
        status=1,
        env={"MYPYPATH": str(ROOT)},
    )
    assert re.findall(r"script.py:(\d): error", report) == ["4", "5", "6"]


@pytest.mark.parametrize("name", ["Modelling", "Optimization", "View"])
def test_help_lists_the_fields_of_settings(name):
    settings = getattr(parhelm, name)
    for field in dataclasses.fields(settings):
        assert re.search(rf"(?m)^{field.name}\b.*\n    \S", inspect.getdoc(settings)), field.name


@pytest.mark.parametrize("name", [name for name in parhelm.__all__ if name != "__version__"])
def test_each_public_name_is_documented(name):
    assert getattr(parhelm, name).__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "python.md").read_text())


def test_the_options_page_is_current(shell):
    page = shell.run([sys.executable, ROOT / "scripts" / "options_page.py"])
    assert page == (ROOT / "docs" / "options.md").read_text(), "run scripts/options_page.py"
