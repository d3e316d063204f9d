"""Running one command on every rank, and ending all of them with one message if it fails."""

import logging
import os
import signal
import sys
import time
import traceback

from parhelm.cli.help import command_module, help_text
from parhelm.cli.idle_options import warn_of_idle_options
from parhelm.cli.job import Job, Output
from parhelm.cli.spelling import check_names, warn_of_unused
from parhelm.core.errors import ParhelmError, Stopped
from parhelm.io import atomic
from parhelm.io.options_file import GivenOptions
from parhelm.runtime import collective, progress
from parhelm.runtime.options import Option, declarations
from parhelm.runtime.petsc import MPI, PETSc, explain
from parhelm.runtime.threads import warn_of_oversubscription


def command_options(name: str) -> dict[str, Option]:
    """Return a command's options by name."""
    groups = *command_module(name).OPTIONS, Output
    options: dict[str, Option] = {}
    for declared in (declared for group in groups for declared in declarations(group)):
        options.setdefault(declared.name, declared)  # Several methods may share a name.
    return options


def run_job(job: Job) -> None:
    """Deal with the options that a job will not read, and run it. Collective.

    A command with several methods has `refuse_other_methods`. It comes before the warnings, so that
    no option gets both.
    """
    module = command_module(job.command)
    if hasattr(module, "refuse_other_methods"):
        module.refuse_other_methods(job)
    warn_of_idle_options(job)
    module.run(job)


def launch(
    name: str, given: GivenOptions, refusal: Exception | None, wants_help: bool, started: float
) -> int:
    """Run a command and return its exit status. Collective."""
    # Failures meet on a communicator that no half-finished operation can be using.
    world = MPI.COMM_WORLD
    apart = MPI.COMM_WORLD.Dup()
    collective.on_stranded = _abort
    _start_logging(started)
    # PETSc would take a closed pipe, as that of `parhelm invert -help | head`, for a crash.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    try:
        with collective.shared_failure(apart):
            with collective.shared_failure(world):
                if refusal is not None:
                    raise refusal
            module = command_module(name)
            if wants_help:
                text = help_text(name, given.values.get("method"))
                if world.rank == 0:
                    print(text, flush=True)
                return 0
            # Where the options came from is said first, since it may explain a refusal.
            is_quiet = given.values.get("progress") == "none"
            progress.log.setLevel(logging.WARNING if is_quiet else logging.INFO)
            for level, message in given.notices:
                progress.announce(world, message, level)
            check_names(name, given, command_options, world)
            job = Job(name, given, (*module.OPTIONS, Output), started)
            progress.draw_bars = job[Output].progress == "bar" or (
                job[Output].progress == "auto" and _on_terminal()
            )
            warn_of_oversubscription(world)
            with progress.each_warning_once():
                run_job(job)
            warn_of_unused(given, command_options(name), job.comm)
    except KeyboardInterrupt as interruption:
        if world.size > 1:
            _abort(interruption)
        return _report(interruption)
    except Exception as error:
        # No rank may exit before the message is out, because mpiexec would then kill the others.
        return apart.bcast(_report(error) if world.rank == 0 else None)
    return 0


def _report(error: BaseException) -> int:
    """Print what went wrong, and return the exit status."""
    message = str(error)
    if isinstance(error, Stopped):
        message += "; any finished work is saved. Run the same command with -resume to continue"
    elif isinstance(error, MemoryError):
        message = f"out of memory ({message}); give the true -memory of a rank, or use more nodes"
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, PETSc.Error):
        message = f"PETSc failed: {explain(error)}"
    elif isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    elif not isinstance(error, ParhelmError):
        traceback.print_exception(error)
        message = "this is a fault in parhelm; please report it with the lines above"
    print(f"parhelm: {message}", file=sys.stderr, flush=True)
    return error.exit_status if isinstance(error, ParhelmError) else 1


def _abort(error: BaseException) -> None:
    status = _report(error)
    for partial in list(atomic.unfinished):
        atomic.discard(partial)
    MPI.COMM_WORLD.Abort(status)


class _Lines(logging.Handler):
    """Timed lines on standard output, and warnings on standard error, clear of any bar."""

    def __init__(self, started: float) -> None:
        super().__init__()
        self._started = started

    def emit(self, record: logging.LogRecord) -> None:
        seconds = int(time.monotonic() - self._started)
        stamp = f"[{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}]"
        warns = record.levelno >= logging.WARNING
        line = f"{stamp} {'warning: ' * warns}{record.getMessage()}"
        stream = sys.stderr if warns else sys.stdout
        if progress.draw_bars:
            from tqdm import tqdm

            tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=stream, flush=True)


def _start_logging(started: float) -> None:
    progress.log.addHandler(_Lines(started))
    progress.log.propagate = False


def _on_terminal() -> bool:
    """Return whether a person is watching. Under mpiexec, that is a question about mpiexec."""
    process = os.getpid()
    try:
        for _ in range(3 if MPI.COMM_WORLD.size > 1 or "OMPI_COMM_WORLD_SIZE" in os.environ else 0):
            with open(f"/proc/{process}/stat") as file:
                name, _, rest = file.read().partition("(")[2].rpartition(")")
            if name.startswith(("mpiexec", "mpirun", "orterun", "prterun")):
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    except OSError:
        pass
    return sys.stderr.isatty()
