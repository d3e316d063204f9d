"""Splitting a command line, or a line of an options file, into options and their values."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from parhelm.core.errors import InputError
from parhelm.io.file_lists import matches

NAME = re.compile(r"[-–—−]{1,2}([A-Za-z]\w*(?:-\w+)*)(?:=(.*))?", re.DOTALL)
WORD = re.compile(r"""((?:-\w+=)?)(?:"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)(?=\s|$)|(\S+)""")
FILE_LISTS = "data", "survey", "file"
"""The options that take several files."""


@dataclass
class Pair:
    """An option's `name`, its `value`, and the separate `words` that the value is made of.

    The words of a YAML list are each one item, which `is_list` records.
    """

    name: str
    value: str | None = None
    words: list[str] = field(default_factory=list)
    is_list: bool = False

    def extend(self, word: str, gap: str = " ") -> None:
        self.value = word if self.value is None else self.value + gap + word
        self.words.append(word)

    def file_names(self) -> list[str]:
        """Return the value as names or patterns. It is one name with spaces unless its words are."""
        if len(self.words) < 2 or self.value is None or self.is_list:
            return self.words
        is_one = os.path.exists(self.value) or not any(map(matches, self.words))
        return [self.value] if is_one else self.words


def plain_name(word: str) -> str:
    """Return a name, or a part of one, in lower case and with underscores but no leading dash."""
    return word.lstrip("-–—−").lower().replace("-", "_")


def argument_pairs(arguments: Sequence[str]) -> list[Pair]:
    """Return the options of a command line."""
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
    return pairs


def line_alias(line: str) -> tuple[str, str] | None:
    """Return the new name and the old one, if a line is `alias -new -old`."""
    words = line.partition("#")[0].split()
    if not words or words[0].lower() != "alias":
        return None
    names = [plain_name(word) for word in words[1:]]
    if len(names) != 2 or not all(re.fullmatch(r"[a-z]\w*", name) for name in names):
        raise InputError("an alias takes a new name and an option, as in `alias -f -frequencies`")
    return names[0], names[1]


def line_pairs(line: str) -> list[Pair]:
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


def quoted(word: str) -> str:
    """Return a word as an options file must spell it, for `line_pairs` to read it back."""
    if re.fullmatch(r"""[^\s#"'“‘]\S*""", word):
        return word
    return f"'{word}'" if '"' in word else f'"{word}"'


def _option(word: str) -> Pair | None:
    match = NAME.fullmatch(word)
    if match is None or match[1].lower() in ("inf", "nan"):
        return None
    return Pair(plain_name(match[1]), match[2], [match[2]] if match[2] else [])
