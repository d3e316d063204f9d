"""What `-help` shows, and `parhelm example`."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path
from shutil import copy, copytree, ignore_patterns

import pytest
from cases import ROOT

from parhelm import InputError
from parhelm.cli.commands import COMMANDS
from parhelm.cli.example import scripts
from parhelm.cli.help import help_text
from parhelm.cli.launch import command_options


def listed(command, method=None):
    return re.findall(r"(?m)^  -(\w+)", help_text(command, method))


@pytest.mark.parametrize("command", COMMANDS)
def test_each_option_is_in_the_help_of_some_method_and_in_none_twice(command):
    options = command_options(command)
    methods = options["method"].choices if "method" in options else [None]
    shown = [listed(command, method) for method in methods]
    assert all(len(names) == len(set(names)) for names in shown)
    assert set().union(*shown) == set(options)


def test_a_method_shows_only_its_own_options_with_its_own_defaults():
    for method, default in (None, 20), ("csi", 300), ("traveltime", 30):
        assert re.search(rf"-iterations N .*\(default {default}\)", help_text("invert", method))
    assert "(default: 80 and 7,000" in help_text("invert", "traveltime")
    assert listed("invert", "traveltime")[:3] == ["model", "picks", "output"]
    assert {"picks", "regularization"}.isdisjoint(listed("invert"))
    assert {"solver", "misfit", "data"}.isdisjoint(listed("invert", "traveltime"))
    with pytest.raises(InputError, match="did you mean csi"):
        help_text("invert", "cssi")


def test_a_closed_pipe_is_no_crash(shell):
    assert shell.run(["bash", "-c", "parhelm invert -help | true"]) == ""


def test_an_example_replaces_nothing(run_here):
    run_here("example quickstart")
    run_here("example quickstart")
    Path("options/quickstart-invert.opts").write_text("mine")
    with pytest.raises(InputError, match="is here already, and differs"):
        run_here("example cluster")
    assert not Path("cluster.sh").exists()


def test_a_wheel_holds_the_examples_and_copies_them_outside_a_checkout(shell):
    source = shell.folder / "source"
    for name in "parhelm", "examples", "options", "scripts":
        copytree(ROOT / name, source / name, ignore=ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "setup.py", "README.md":
        copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(shell.folder.glob("*.whl"))) as wheel:
        wheel.extractall(shell.folder / "site")
    shipped = shell.folder / "site" / "parhelm" / "shipped"
    assert {path.stem for path in shipped.glob("examples/*")} == set(scripts())
    (shipped / "scripts" / "jobs" / "invert.slurm").write_text("from the wheel")
    shell("example cluster", env={"PYTHONPATH": str(shell.folder / "site")})
    assert (shell.folder / "scripts" / "jobs" / "invert.slurm").read_text() == "from the wheel"
