"""Options from the command line, PETSC_OPTIONS and options files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from parhelm.core.errors import InputError, concerning
from parhelm.io.atomic import reading
from parhelm.io.text import read_lines

NAME = re.compile(r"[-–—−]{1,2}([A-Za-z]\w*(?:-\w+)*)(?:=(.*))?", re.DOTALL)
WORD = re.compile(r"""((?:-\w+=)?)(?:"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)(?=\s|$)|(\S+)""")
Pair = tuple[str, str | None]


@dataclass
class GivenOptions:
    """Options by name, without the dash; None is the value of one given alone.

    `typed` holds the names from the command line itself, and `files` the options files read.
    """

    values: dict[str, str | None] = field(default_factory=dict)
    typed: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)

    def arguments(self) -> list[str]:
        """Return the options as a command line."""
        return [word for name, value in self.values.items() for word in (f"-{name}", value) if word]

    def _add(self, pairs: list[Pair], parents: tuple[Path, ...] = ()) -> None:
        """Take `pairs`, which win over the options files that they name."""
        for name, value in pairs:
            if name != "options_file":
                continue
            if not value:
                raise InputError("-options_file needs a file name")
            with reading(value.replace("\0", "")) as path:
                if path.resolve() in parents or len(self.files) > 100:
                    raise InputError("this options file includes itself; remove its -options_file")
                self.files.append(path)
                self._add(_file_pairs(path), (*parents, path.resolve()))
        self.values.update(pair for pair in pairs if pair[0] != "options_file")


def gather_options(arguments: Sequence[str], environment: str = "") -> GivenOptions:
    """Return the options in force: the command line's, over its files', over the environment's."""
    given = GivenOptions()
    with concerning("PETSC_OPTIONS"):
        given._add(_line_pairs(environment))
    pairs: list[Pair] = []
    for argument in arguments:
        if pair := _option(argument):
            pairs.append(pair)
        elif pairs and pairs[-1][1] is None:
            pairs[-1] = pairs[-1][0], argument
        else:
            raise InputError(
                f"{argument!r} belongs to no option; start an option with a dash, write a list as "
                "3,4.5,6 without spaces, and put quotes around a name with spaces"
            )
    given._add(pairs)
    given.typed = {name for name, _ in pairs}
    return given


def _option(word: str) -> Pair | None:
    match = NAME.fullmatch(word)
    if match is None or match[1].lower() in ("inf", "nan"):
        return None
    return match[1].lower().replace("-", "_"), match[2]


def _file_pairs(path: Path) -> list[Pair]:
    pairs: list[Pair] = []
    for number, line in enumerate(read_lines(path), 1):
        with concerning(f"line {number}"):
            if not line.lstrip().startswith(("%", "!", "//")):
                pairs += _line_pairs(line)
    return pairs


def _line_pairs(line: str) -> list[Pair]:
    """Return a line's options. A value runs to the next option, so a path may hold spaces."""
    pairs: list[Pair] = []
    end = 0
    for match in WORD.finditer(line):
        bare, gap, end = match[6], line[end : match.start()], match.end()
        if bare is not None and bare.startswith("#"):
            break
        word = bare or match[1] + next(part for part in match.groups()[1:5] if part is not None)
        if bare is not None and bare.startswith(('"', "“")):
            raise InputError(f"the quote in {bare[:40]!r} is not closed")
        if (bare or match[1]) and (pair := _option(word)):
            pairs.append(pair)
        elif not pairs:
            raise InputError(
                f"{line.strip()[:60]!r} is not an option; start an option with a dash, "
                "or a title or comment with #"
            )
        elif bare != "\\" and (bare != "=" or pairs[-1][1] is not None):
            name, value = pairs[-1]
            pairs[-1] = name, word if value is None else value + gap + word
    return pairs
