"""Running command lines and shell scripts in this process, which spares each command its start-up."""

import io
import re
import subprocess
import time
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout

import pytest
from cases import ENVIRONMENT

from parhelm import InputError
from parhelm.cli.help import command_module
from parhelm.cli.job import Job, Output
from parhelm.cli.launch import command_options, launch, run_job
from parhelm.cli.main import with_bare_option
from parhelm.cli.spelling import check_names
from parhelm.io.options_file import gather_options, petscrc_files
from parhelm.runtime import collective, progress
from parhelm.runtime.options import parse_list
from parhelm.runtime.petsc import MPI, petsc_options

PARHELM = re.compile(r"(?m)^(?:mpiexec -n \d+ )?(?:\.venv/bin/)?parhelm (.*)$")
FEW_FREQUENCIES, HIGHEST = 4, 15
PROGRAM_STATE = [
    (progress.log, "level"),
    (progress.log, "propagate"),
    (progress, "draw_bars"),
    (progress, "remarks"),
    (collective, "on_stranded"),
]


def shorten(command, values):
    """Make a job brief: one iteration, the start of a long band, and records of low frequencies."""
    if command == "invert" or {"iterations", "auto_stop"} & values.keys():
        values["iterations"] = "1"
    if values.get("method") in ("kirchhoff", "tomography") and command == "invert":
        values["inner_iterations"] = "2"
    if ":" in values.get("frequencies", ""):
        values["frequencies"] = ",".join(
            map(str, parse_list(values["frequencies"])[:FEW_FREQUENCIES])
        )
    if "record_length" in values and values.get("method") != "kirchhoff":
        values["max_frequency"] = str(HIGHEST)


def run_command(words, is_brief=False):
    """Run parhelm on one rank."""
    command, *arguments = words
    given = gather_options(with_bare_option(command, arguments))
    declared = command_options(command)
    check_names(command, given, command_options, MPI.COMM_WORLD)
    if is_brief:
        shorten(command, given.values)
    for_petsc = {name: value for name, value in given.values.items() if name not in declared}
    with petsc_options({}, for_petsc):
        run_job(Job(command, given, (*command_module(command).OPTIONS, Output), 0))


def launched_here(words, folder):
    """Return the exit status and the output of parhelm in a folder; None if that takes its own process.

    It does for PETSc's options, and for whatever is dealt with before PETSc starts.
    """
    command, *arguments = map(str, words)
    with chdir(folder):
        try:
            given = gather_options(with_bare_option(command, arguments), petscrc=petscrc_files())
            if given.values.keys() - command_options(command).keys():
                return None
        except InputError:
            return None
        output = io.StringIO()
        with (
            redirect_stdout(output),
            redirect_stderr(output),
            warnings.catch_warnings(record=True) as raised,
            pytest.MonkeyPatch.context() as patch,
        ):
            patch.setattr(progress.log, "handlers", [])
            for owner, name in PROGRAM_STATE:
                patch.setattr(owner, name, getattr(owner, name))
            status = launch(command, given, None, False, time.monotonic())
        progress.log.setLevel(progress.log.level)  # This clears the logger's cache.
    shown = [w for w in raised if not issubclass(w.category, DeprecationWarning)]
    return status, output.getvalue() + "".join(
        f"{w.category.__name__}: {w.message}\n" for w in shown
    )


def run_script(text):
    """Run a script briefly. Bash runs all but parhelm, and expands parhelm's words."""
    text = text.replace("\\\n", " ")
    variables = "".join(re.findall(r"(?m)^[A-Z]+=.*\n", text))

    def bash(lines):
        words = ["bash", "-ec", variables + lines]
        return subprocess.run(
            words, env=ENVIRONMENT, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    for number, part in enumerate(PARHELM.split(text)):
        if number % 2:
            run_command(bash(f"printf '%s\\n' {part}").splitlines(), is_brief=True)
        elif part.strip():
            bash(part)
