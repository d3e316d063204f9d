"""The `parhelm` program: start PETSc with the options, then hand over to a command."""

import os
import sys
import time
from typing import TYPE_CHECKING

from parhelm.cli.commands import BARE_OPTIONS, COMMANDS
from parhelm.core.errors import InputError
from parhelm.core.version import VERSION
from parhelm.runtime import startup

if TYPE_CHECKING:
    from parhelm.io.options_file import GivenOptions

HELP = ("help", "h")


def usage() -> str:
    """Return the list of commands."""
    lines = [f"  {name:<10}{summary}" for name, summary in COMMANDS.items()]
    head = "usage: [mpiexec -n N] parhelm COMMAND [-option value ...]"
    closing = (
        "`parhelm COMMAND -help` lists a command's options. To begin: parhelm example quickstart"
    )
    return "\n".join([head, "", *lines, "", closing])


def with_bare_option(command: str, arguments: list[str]) -> list[str]:
    """Return a command's arguments with the name of the option that a first bare word gives."""
    if command not in BARE_OPTIONS or not arguments or arguments[0].startswith("-"):
        return arguments
    are_several = len(arguments) > 1 and not arguments[1].startswith("-")
    name = "data" if command == "plot" and are_several else BARE_OPTIONS[command]
    return [f"-{name}", *arguments]


def main() -> int:
    """Run the command line, and return the exit status: 0 done, 1 failed, 2 refused."""
    started = time.monotonic()
    if not startup.threads_are_chosen():  # This must come before NumPy loads its BLAS.
        os.environ.update(dict.fromkeys(startup.THREAD_VARIABLES, "1"))
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    command, *arguments = sys.argv[1:] or ["help"]
    if command.lstrip("-") in (*HELP, "version"):
        if startup.launched_rank() == 0:
            print(f"parhelm {VERSION}" if command.endswith("version") else usage())
        return 0 if sys.argv[1:] else 2
    arguments = with_bare_option(command, arguments)

    try:
        given, refusal = _shared_options(arguments)
        wants_help = any(
            name in given.values and not given.sources[name].is_shared for name in HELP
        )
        # PETSc must not read the .petscrc files again, nor print its own help.
        names = [name for name in given.values if name not in (*HELP, "skip_petscrc")]
        startup.start(["-skip_petscrc", *given.arguments([] if wants_help else names)])
    except InputError as error:
        if startup.launched_rank() == 0:
            print(f"parhelm: {error}", file=sys.stderr)
        return error.exit_status

    from parhelm.cli.launch import launch

    return launch(command, given, refusal, wants_help, started)


def _shared_options(arguments: list[str]) -> tuple["GivenOptions", Exception | None]:
    """Return the options as the first rank finds them, or the reason why it cannot. Collective.

    The other ranks may have another home folder or environment, so they read nothing.
    """
    from parhelm.io.options_file import GivenOptions, gather_options, petscrc_files

    # These are taken away so that PETSc does not apply them a second time.
    plain, yaml = (os.environ.pop(name, "") for name in ("PETSC_OPTIONS", "PETSC_OPTIONS_YAML"))
    world = startup.start_mpi()
    given = GivenOptions()
    refusal = None
    if world.rank == 0:
        try:
            given = gather_options(arguments, plain, yaml, petscrc_files())
        except Exception as error:
            refusal = error  # It is raised once PETSc has started, where every rank ends on it.
    return world.bcast((given, refusal))
