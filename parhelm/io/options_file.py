"""Options from the command line, PETSC_OPTIONS and options files."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from parhelm.core.errors import InputError, concerning
from parhelm.io.atomic import reading
from parhelm.io.file_lists import matches
from parhelm.io.text import read_lines

NAME = re.compile(r"[-–—−]{1,2}([A-Za-z]\w*(?:-\w+)*)(?:=(.*))?", re.DOTALL)
WORD = re.compile(r"""((?:-\w+=)?)(?:"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)(?=\s|$)|(\S+)""")
FILE_LISTS = "data", "survey", "file"
"""The options that take several files."""


@dataclass
class Pair:
    """An option's `name`, its `value`, and the separate `words` that the value is made of."""

    name: str
    value: str | None = None
    words: list[str] = field(default_factory=list)

    def extend(self, word: str, gap: str = " ") -> None:
        self.value = word if self.value is None else self.value + gap + word
        self.words.append(word)

    def file_names(self) -> list[str]:
        """Return the value as names or patterns. It is one name with spaces unless its words are."""
        if len(self.words) < 2 or self.value is None:
            return self.words
        is_one = os.path.exists(self.value) or not any(map(matches, self.words))
        return [self.value] if is_one else self.words


@dataclass
class GivenOptions:
    """Options by name, without the dash; None is the value of one given alone.

    `typed` holds the names from the command line itself, and `files` the options files read.
    `lists` holds every name or pattern of the `FILE_LISTS`, of which `values` has only the first.
    """

    values: dict[str, str | None] = field(default_factory=dict)
    typed: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)
    lists: dict[str, list[str]] = field(default_factory=dict)

    def arguments(self, lists: Mapping[str, Sequence[object]] | None = None) -> list[str]:
        """Return the options as a command line, with the whole of any `lists` of files."""
        words = []
        for name, value in self.values.items():
            words += [f"-{name}", *map(str, (lists or {}).get(name) or filter(None, [value]))]
        return words

    def _add(self, pairs: list[Pair], parents: tuple[Path, ...] = ()) -> None:
        """Take `pairs`, which win over the options files that they name."""
        for pair in pairs:
            if pair.name != "options_file":
                continue
            if not pair.value:
                raise InputError("-options_file needs a file name")
            with reading(pair.value.replace("\0", "")) as path:
                if path.resolve() in parents or len(self.files) > 100:
                    raise InputError("this options file includes itself; remove its -options_file")
                self.files.append(path)
                self._add(_file_pairs(path), (*parents, path.resolve()))
        self.values.update((pair.name, pair.value) for pair in pairs if pair.name != "options_file")
        for name in {pair.name for pair in pairs}.intersection(FILE_LISTS):
            # A repeated -data adds files, where any other repeated option replaces its value.
            values = [tuple(pair.file_names()) for pair in pairs if pair.name == name]
            taken = list(dict.fromkeys(values)) if name == "data" else values[-1:]
            self.lists[name] = [file for files in taken for file in files if file]
            self.values[name] = next(iter(self.lists[name]), None)


def gather_options(arguments: Sequence[str], environment: str = "") -> GivenOptions:
    """Return the options in force: the command line's, over its files', over the environment's."""
    given = GivenOptions()
    with concerning("PETSC_OPTIONS"):
        given._add(_line_pairs(environment))
    pairs: list[Pair] = []
    for argument in arguments:
        if pair := _option(argument):
            pairs.append(pair)
        elif pairs and (pairs[-1].value is None or pairs[-1].name in FILE_LISTS):
            pairs[-1].extend(argument)
        else:
            raise InputError(
                f"{argument!r} belongs to no option; start an option with a dash, write a list as "
                "3,4.5,6 without spaces, and put quotes around a name with spaces"
            )
    given._add(pairs)
    given.typed = {pair.name for pair in pairs}
    return given


def _option(word: str) -> Pair | None:
    match = NAME.fullmatch(word)
    if match is None or match[1].lower() in ("inf", "nan"):
        return None
    return Pair(match[1].lower().replace("-", "_"), match[2], [match[2]] if match[2] else [])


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
        bare = match[6]
        gap = line[end : match.start()]
        end = match.end()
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
        elif bare != "\\" and (bare != "=" or pairs[-1].value is not None):
            pairs[-1].extend(word, gap)
    return pairs
