"""One run of a command: its checked options, and reading and writing on the first rank."""

import logging
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from parhelm.core.errors import InputError, concerning
from parhelm.core.parameters import OPTIONAL_PARAMETERS
from parhelm.io.atomic import require_writable
from parhelm.io.checkpoint import Checkpoint
from parhelm.io.file_lists import expanded
from parhelm.io.formats.choice import companions, output_format
from parhelm.io.option_words import FILE_LISTS, quoted
from parhelm.io.options_file import GivenOptions
from parhelm.io.segy_writer import require_time_axis
from parhelm.io.writing import Content, write
from parhelm.runtime import progress, stopping
from parhelm.runtime.collective import on_root
from parhelm.runtime.options import NO_LIMIT, Settings, declarations, option
from parhelm.runtime.petsc import MPI, PETSc, log_stage
from parhelm.runtime.progress import announce

Group = TypeVar("Group", bound=Settings)
Result = TypeVar("Result")

INPUT_OPTIONS = (
    "model", "data", "survey", "sources", "receivers", "wavelet", "mask", "file",
    "reference", "start", "reflectivity", "background", "prior", "trace_weights", "picks",
    "stations", "surface", *OPTIONAL_PARAMETERS,
)  # fmt: skip
"""The options that may name an input file, which no output may replace."""


@dataclass(frozen=True, kw_only=True)
class Output(Settings):
    """What a run shows."""

    progress: str = option(
        "auto", "a bar, or timed lines for a job log", choices=("auto", "bar", "lines", "none")
    )


@dataclass(frozen=True, kw_only=True)
class Target(Settings):
    """Where the result goes."""

    output: Path | None = option(None, "the file to write; its ending names the format")


@dataclass(frozen=True, kw_only=True)
class DryRun(Settings):
    """Checking a job without running it."""

    dry_run: bool = option(False, "print each frequency's grid, split and memory, and stop")


@dataclass(frozen=True, kw_only=True)
class LongRun(DryRun):
    """Stopping and resuming."""

    resume: bool = option(False, "continue from OUTPUT.checkpoint, if there is one")
    max_time: float | None = option(
        None, "save and stop once this time has passed", unit="s", above=0, at_most=NO_LIMIT
    )


def require_samples(output: Path, kind: str, dt: float, samples: int) -> None:
    """Refuse, before any work, traces that the headers of a SEG-Y or SU `output` cannot hold."""
    if output_format(output, kind) in ("segy", "su"):
        with concerning(output):
            require_time_axis(dt, samples)


class Job:
    """A command's options, by group: `job[Modelling]`. All methods are collective."""

    def __init__(
        self, command: str, given: GivenOptions, groups: Iterable[type[Settings]], started: float
    ) -> None:
        self.comm = MPI.COMM_WORLD
        self.command = command
        self._given = given
        self._started = started
        self._passed_over: set[str] = set()
        self._remarks = progress.remarks = []
        names = [declared.name for group in groups for declared in declarations(group)]
        values = {name: given.values[name] for name in names if name in given.values}
        for name in values:
            PETSc.Options().hasName(name)  # Asking for it keeps it out of -options_left.
        lists = {name: given.lists[name] for name in FILE_LISTS if values.get(name)}
        self._lists: dict[str, list[Path]] = {}
        if lists:
            self._lists = on_root(
                self.comm, lambda: {name: expanded(v) for name, v in lists.items()}
            )
        self._values = values | {name: str(files[0]) for name, files in self._lists.items()}
        self._groups = {group: group.parse(self._values) for group in groups}

    def __getitem__(self, group: type[Group]) -> Group:
        return self._groups[group]  # type: ignore[return-value]

    def adopt(self, chosen: Mapping[str, str | None]) -> None:
        """Take the texts of some `chosen` options. They do not count as given."""
        values = {**chosen, **self._values}
        self._groups = {group: group.parse(values) for group in self._groups}

    def has(self, group: type[Settings]) -> bool:
        """Return whether the command takes a group of options."""
        return group in self._groups

    def files(self, name: str) -> list[Path]:
        """Return every file of -data, -survey or -file. The option's own value is the first."""
        return self._lists.get(name, [])

    def was_given(self, name: str) -> bool:
        """Return whether the user gave an option."""
        return name in self._values

    @property
    def given_names(self) -> list[str]:
        """The names of the command's options that the user gave."""
        return list(self._values)

    def value(self, name: str) -> Any:
        """Return an option's value or its default; None if the command has no such option."""
        holders = (group for group in self._groups.values() if name in vars(group))
        return getattr(next(holders, None), name, None)

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Refuse any of the options `names` that was typed, since it could have no effect.

        One from an options file, which may serve other jobs too, gets a warning.
        """
        names = list(names)
        for name in names:
            if name in self._given.typed:
                raise InputError(f"-{name} {reason}")
        self.pass_over(names, reason)

    def pass_over(self, names: Iterable[str], reason: str) -> None:
        """Warn, once, of any of the options `names` that was given and has no effect."""
        self.warn_once("not using", names, reason)

    def warn_once(self, opening: str, names: Iterable[str], reason: str) -> None:
        """Name in a warning those of the options `names` that were given and not yet named."""
        idle = [n for n in dict.fromkeys(names) if self.was_given(n) and n not in self._passed_over]
        self._passed_over.update(idle)
        if idle:
            listed = ", ".join(f"-{name}" for name in idle)
            subject = "it" if len(idle) == 1 else "each"
            announce(self.comm, f"{opening} {listed}: {subject} {reason}", logging.WARNING)

    def refuse_other_methods(
        self, method: str, groups: Mapping[str, Iterable[type[Settings]]]
    ) -> None:
        """Refuse the options that only the `groups` of another -method declare."""
        names = {
            key: [o.name for group in method_groups for o in declarations(group)]
            for key, method_groups in groups.items()
        }
        for other, declared in names.items():
            self.refuse(
                [name for name in declared if name not in names[method]], f"is for -method {other}"
            )

    def required(self, name: str, value: Result | None) -> Result:
        """Return an option's `value`, which the command cannot do without."""
        if value is None:
            raise InputError(f"{self.command} needs -{name}; see `parhelm {self.command} -help`")
        return value

    @property
    def options(self) -> str:
        """The command line that would repeat this run, wherever its options came from.

        Options of other programs would be refused if they were typed, so they follow as a comment. So
        do the run's remarks.
        """
        given = self._given
        names = [name for name in given.values if name not in given.foreign]
        line = shlex.join(["parhelm", self.command, *given.arguments(names, self._lists)])
        if given.foreign:
            line += f" # also in a .petscrc: {shlex.join(given.arguments(given.foreign))}"
        return " # ".join([line, *dict.fromkeys(self._remarks)])

    def option_lines(self, left_out: Collection[str]) -> list[str]:
        """Return the given options as the lines of an options file, but for some that are `left_out`."""
        given = self._given
        names = [name for name in given.values if name not in (*given.foreign, *left_out)]
        return [" ".join(map(quoted, given.arguments([name], self._lists))) for name in names]

    def input_files(self) -> list[Path]:
        """Return all that the options name as inputs. Some may be numbers or words, and no files."""
        named = [Path(value) for name in INPUT_OPTIONS if (value := self._values.get(name))]
        return named + [path for files in self._lists.values() for path in files[1:]]

    def output(self, kind: str | None, path: Path | None = None) -> Path:
        """Return -output or another `path`, refusing one that cannot take this `kind` of content."""
        target = path or self.required("output", self[Target].output)
        if kind is not None:
            output_format(target, kind)

        def check() -> None:
            named = self.input_files()
            inputs = [*named, *(other for path in named for other in companions(path))]
            require_writable(target, [*inputs, *self._given.files])

        on_root(self.comm, check)
        return target

    def read(self, reader: Callable[[], Result]) -> Result:
        """Run `reader` on the first rank, and give every rank its result."""
        with log_stage("Read"):
            return on_root(self.comm, reader)

    def write(self, path: Path, content: Content, parameter: str = "vp") -> None:
        """Write from the first rank."""
        with log_stage("Write"):
            write(path, content, parameter=parameter, options=self.options, comm=self.comm)
        self.say(f"wrote {path}")

    def say(self, message: str) -> None:
        """Log a timed line."""
        announce(self.comm, message)

    def show(self, lines: Iterable[str]) -> None:
        """Print a command's answer."""
        if self.comm.rank == 0:
            print("\n".join(lines), flush=True)

    @contextmanager
    def resumable(self, output: Path) -> Iterator[Checkpoint]:
        """Yield the checkpoint of `output`, heed requests to stop, and remove it after success."""
        checkpoint = Checkpoint(
            output.with_name(output.name + ".checkpoint"), resume=self[LongRun].resume
        )
        with stopping.watching(self[LongRun].max_time, self._started):
            yield checkpoint
            on_root(self.comm, checkpoint.remove)
