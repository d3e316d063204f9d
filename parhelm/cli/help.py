"""`parhelm COMMAND -help`: the usage, an example, and the options of the chosen method under headings."""

import importlib
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType

from parhelm.cli.commands import BARE_OPTIONS, COMMANDS, USAGES
from parhelm.cli.job import Job, Output
from parhelm.core.errors import InputError
from parhelm.io.options_file import GivenOptions
from parhelm.runtime.options import Option, Settings, declarations, suggestion

WIDTH, INDENT = 110, 32
CLOSING = (
    "Lists are 3,4.5,6 or first:last:step. -options_file FILE and PETSc's own options work too."
)


def command_module(name: str) -> ModuleType:
    """Return the module with a command's `OPTIONS` and `run`."""
    if name not in COMMANDS:
        hint = suggestion(name, COMMANDS)
        raise InputError(f"{name!r} is not one of the commands {', '.join(COMMANDS)}{hint}")
    return importlib.import_module(f"parhelm.cli.{name}")


def headed_options(groups: Iterable[type[Settings]]) -> dict[str, list[Option]]:
    """Return the options of some groups by heading. A group that extends others is shown as its parts."""
    headed = {}
    for group in groups:
        for part in reversed(group.__mro__):
            if own := vars(part).get("__annotations__"):
                heading = (part.__doc__ or "").splitlines()[0].rstrip(".")
                headed[heading] = [one for one in declarations(part) if one.name in own]
    return headed


class _Listener(Job):
    """A job that is given only its method, and notes the options that this makes it refuse."""

    def __init__(self, command: str, method: str | None) -> None:
        given = GivenOptions({"method": method} if method else {})
        super().__init__(command, given, (*command_module(command).OPTIONS, Output), 0.0)
        self.refused: set[str] = set()
        self.own_groups: list[type[Settings]] = []
        self.other_groups: list[type[Settings]] = []

    def refuse(self, names: Iterable[str], reason: str) -> None:
        self.refused.update(names)

    def refuse_other_methods(
        self, method: str, groups: Mapping[str, Iterable[type[Settings]]]
    ) -> None:
        super().refuse_other_methods(method, groups)
        self.own_groups = list(groups[method])
        every = [group for listed in groups.values() for group in listed]
        self.other_groups = [group for group in every if group not in self.own_groups]


def help_text(command: str, method: str | None = None) -> str:
    """Return a command's help, for a `method` or else its default one."""
    module = command_module(command)
    job = _Listener(command, method)
    if hasattr(module, "refuse_other_methods"):
        module.refuse_other_methods(job)
    method = job.value("method")
    usage = USAGES.get(f"{command} {method}", USAGES[command])
    hidden = job.refused | set(usage.unread.split())
    groups = [*getattr(module, "FIRST_IN_HELP", ()), *job.own_groups, *module.OPTIONS, Output]
    headed = headed_options(group for group in groups if group not in job.other_groups)
    options = {one.name: one for listed in reversed(headed.values()) for one in listed}
    options |= {one.name: one for group in job.own_groups for one in declarations(group)}

    is_default = method is None or method == options["method"].default
    opening = f"parhelm {command}" + f" -method {method}" * (not is_default)
    lines = [f"parhelm {command}: {COMMANDS[command]}", ""]
    for label, words in ("usage:  ", usage.line), ("example:", usage.example):
        lines += _wrapped(f"{opening} {words}", f"{label} ", 13)
    if method is not None:
        others = ", ".join(other for other in options["method"].choices if other != method)
        note = f"These are the options of -method {method}. Add another for its own: {others}."
        lines += ["", *_wrapped(note, "", 0)]
    needed = [BARE_OPTIONS.get(command, ""), *re.findall(r"(?<!\w)-(\w+)", usage.line)]
    headed = {"What it needs": [options[name] for name in needed if name in options]} | headed
    for heading, listed in headed.items():
        if shown := [options[one.name] for one in listed if one.name not in hidden]:
            lines += ["", f"{heading}:", *_option_lines(shown)]
            hidden.update(one.name for one in shown)
    return "\n".join([*lines, "", CLOSING])


def _wrapped(text: str, first: str, indent: int) -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _option_lines(options: list[Option]) -> Iterator[str]:
    for declared in options:
        usage = f"  {declared.usage} "
        if len(usage) > INDENT + 12:
            yield usage.rstrip()
            usage = ""
        yield from _wrapped(declared.description, usage.ljust(INDENT), INDENT)
