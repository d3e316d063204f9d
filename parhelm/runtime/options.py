"""Declared options: one dataclass field gives an option's name, type, default, check and help."""

import difflib
import inspect
import math
import numbers
import re
import types
import typing
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from parhelm.core.data import FREQUENCY_RANGE
from parhelm.core.errors import InputError, concerning

MAX_LIST = 1_000_000
MOST_ITERATIONS = 10_000_000
NO_LIMIT = math.inf
TRUE = ("1", "true", "yes", "on")
FALSE = ("0", "false", "no", "off")

SIZES = {
    "Hz": FREQUENCY_RANGE,
    "1/s": FREQUENCY_RANGE,
    "s": (1e-15, 1e9),
    "m": (1e-9, 1e9),
}
"""By unit, the smallest value of an option that must be positive, and the largest size of any.

They reach from microwaves to the whole Earth, and keep every product within floating point.
"""

OTHER_SIZES = 1e-30, 1e30


@dataclass(frozen=True)
class Option:
    """What `option` declares, with the name and type of the field that holds it."""

    name: str
    kind: type
    is_list: bool
    default: Any
    help: str
    unit: str
    choices: tuple[str, ...]
    at_least: float | None
    above: float | None
    at_most: float | None
    bare: str | None

    def parse(self, text: str | None) -> Any:
        """Return the value that `text` spells. None is an option given without a value."""
        if text is None or not text.strip():
            if self.kind is not bool and self.bare is None:
                raise InputError(f"needs a value: {self.help}")
            return True if self.kind is bool else self.bare
        if self.bare is not None and text.lower() in TRUE + FALSE:
            return self.bare if text.lower() in TRUE else self.default
        if self.kind is bool:
            if text.lower() not in TRUE + FALSE:
                raise InputError(f"is a switch; give it alone, or with true or false, not {text!r}")
            return text.lower() in TRUE
        if self.kind is str and self.is_list:
            return tuple(word.strip() for word in text.split(","))
        if self.kind in (str, Path):
            return self.kind(text)
        values = parse_list(text) if self.is_list else [parse_number(text)]
        if self.kind is int and not all(value.is_integer() for value in values):
            raise InputError(f"takes whole numbers, not {text!r}")
        return tuple(map(self.kind, values)) if self.is_list else self.kind(values[0])

    def checked(self, value: Any) -> Any:
        """Return `value` in the declared type, if it is within the declared limits."""
        if value is None and self.default is None:
            return None
        if self.choices:
            words = value if self.is_list and not isinstance(value, str) else [value]
            for word in words or [""]:
                if str(word) not in self.choices:
                    hint = suggestion(str(word), self.choices)
                    raise InputError(f"takes {', '.join(self.choices)}, not {word!r}{hint}")
            return tuple(dict.fromkeys(words)) if self.is_list else str(value)
        if self.kind not in (int, float):
            return self.kind(value)
        values = tuple(value) if self.is_list and isinstance(value, Iterable) else (value,)
        for number in values:
            if not isinstance(number, numbers.Integral if self.kind is int else numbers.Real):
                raise InputError(f"takes {'whole ' * (self.kind is int)}numbers, not {number!r}")
            self._require_in_range(number)
        return tuple(map(self.kind, values)) if self.is_list else self.kind(value)

    def _require_in_range(self, value: Any) -> None:
        """Refuse a number beyond the declared limits, or else beyond the `SIZES` of its unit."""
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if not math.isfinite(number):
            raise InputError(f"must be finite, not {number}")
        if self.above is not None and number <= self.above:
            raise InputError(f"must be above {self.above:g}, not {number:g}")
        smallest, largest = SIZES.get(self.unit, OTHER_SIZES)
        most = largest if self.at_most is None else self.at_most
        least = -max(most, largest) if self.at_least is None else self.at_least
        if self.above == 0 or (self.unit == "Hz" and number > 0):
            least = smallest
        unit = f" {self.unit}".rstrip()
        if number < least:
            raise InputError(f"must be at least {least:g}{unit}, not {number:.10g}")
        if number > most:
            raise InputError(f"must be at most {most:,.8g}{unit}, not {number:.10g}")

    @property
    def usage(self) -> str:
        """The option as it is typed."""
        words = {bool: "", int: "N", float: "X", Path: "FILE", str: "TEXT"}
        value = "|".join(self.choices) or self.unit or words[self.kind]
        value += ",…" * self.is_list
        return f"-{self.name} {value if self.bare is None else f'[{value}]'}".strip()

    @property
    def description(self) -> str:
        """The help, with the default if there is one to show."""
        if self.default is None or self.default is False:
            return self.help
        values = self.default if self.is_list else [self.default]
        shown = ",".join(f"{value:g}" if self.kind is float else str(value) for value in values)
        return f"{self.help} (default {shown})"


def option(
    default: Any,
    help: str,
    *,
    unit: str = "",
    choices: Iterable[str] = (),
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    bare: str | None = None,
) -> Any:
    """Declare a field of a `Settings` class. `bare` is its value when it is given alone.

    A number is also held to the `SIZES` of its unit, unless `at_least` or `at_most` says otherwise.
    An option that is only a bound, where a huge value means none, has `at_most=NO_LIMIT`.
    """
    limits = {"at_least": at_least, "above": above, "at_most": at_most}
    declared = {"help": help, "unit": unit, "choices": tuple(choices), "bare": bare}
    return field(default=default, metadata=declared | limits)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen set of declared options, checked when it is made."""

    def __init_subclass__(cls) -> None:
        """List the fields in the docstring, in NumPy's style, so that `help` shows them."""
        declared: dict[str, Field] = {}
        for base in reversed(cls.__mro__[1:]):
            declared |= vars(base).get("__dataclass_fields__", {})
        declared |= {name: value for name, value in vars(cls).items() if isinstance(value, Field)}
        lines = [inspect.cleandoc(cls.__doc__ or ""), "", "Parameters", "----------"]
        for name, entry in declared.items():
            details = [", ".join(entry.metadata["choices"]), entry.metadata["unit"]]
            details.append("optional" if entry.default is None else f"default {entry.default!r}")
            lines += [
                f"{name} : {'; '.join(filter(None, details))}",
                f"    {entry.metadata['help']}",
            ]
        cls.__doc__ = "\n".join(lines)
        # The dataclass would replace one that is only inherited.
        cls.__repr__ = Settings.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        """Name only the fields that are not at their defaults."""
        changed = [one.name for one in fields(self) if getattr(self, one.name) != one.default]
        listed = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({listed})"

    def __post_init__(self) -> None:
        for declared in declarations(type(self)):
            with concerning(f"-{declared.name}"):
                value = declared.checked(getattr(self, declared.name))
            object.__setattr__(self, declared.name, value)

    @classmethod
    def parse(cls, given: Mapping[str, str | None]) -> Self:
        """Return the settings that `given` spells, by option name. Other names are ignored."""
        values = {}
        for declared in declarations(cls):
            if declared.name in given:
                with concerning(f"-{declared.name}"):
                    values[declared.name] = declared.parse(given[declared.name])
        return cls(**values)


def declarations(settings: type) -> tuple[Option, ...]:
    """Return the options of a `Settings` class."""
    hints = typing.get_type_hints(settings)
    declared = []
    for entry in fields(settings):
        kind = hints[entry.name]
        if isinstance(kind, types.UnionType):
            kind = typing.get_args(kind)[0]
        is_list = typing.get_origin(kind) is tuple
        kind = typing.get_args(kind)[0] if is_list else kind
        declared.append(Option(entry.name, kind, is_list, entry.default, **entry.metadata))
    return tuple(declared)


def parse_number(text: str) -> float:
    """Return the finite number that `text` spells."""
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        hint = "give one number, with a decimal point and no unit"
        raise InputError(f"{text.strip()!r} is not a number; {hint}") from None
    if not math.isfinite(number):
        raise InputError(f"must be finite, not {text.strip()}")
    return number


def parse_list(text: str) -> list[float]:
    """Return the numbers of `3,4.5,6`, of `first:last:step`, or of a mixture."""
    values: list[float] = []
    for item in text.split(","):
        parts = [parse_number(part) for part in item.split(":")]
        if len(parts) == 1:
            values += parts
            continue
        steps = (parts[1] - parts[0]) / parts[2] if len(parts) == 3 and parts[2] else -1.0
        if steps < 0:
            raise InputError(f"{item!r} must be first:last:step, stepping from first towards last")
        if len(values) + steps >= MAX_LIST:
            raise InputError(f"{item!r} is over the limit of {MAX_LIST:,} values; check its step")
        # Rounding makes 0.1:0.3:0.1 end on 0.3 as it would be typed.
        values += [float(f"{parts[0] + i * parts[2]:.14g}") for i in range(int(steps + 1e-9) + 1)]
    return values


def parse_ranges(text: str) -> tuple[int, ...]:
    """Return the numbers, counted from 1, that a list of ranges spells.

    Parameters
    ----------
    text
        Items between commas. Each is a number, `first:last` or `first:last:step`, and includes
        both of its ends.

    Returns
    -------
    tuple of int
        The numbers in the order given, each once.

    Examples
    --------
    >>> parse_ranges("1:3,7,10:14:2")
    (1, 2, 3, 7, 10, 12, 14)
    """
    items = text.split(",")
    if not all(re.fullmatch(r"\s*[0-9]{1,9}\s*(:\s*[0-9]{1,9}\s*){0,2}", item) for item in items):
        raise InputError(f"takes whole numbers and ranges, such as 1:24,30 or 1:47:2, not {text!r}")
    stepped = [item + ":1" * (item.count(":") == 1) for item in items]
    values = parse_list(",".join(stepped))
    if min(values) < 1:
        raise InputError(f"counts from 1, so {text!r} must not hold 0")
    return tuple(dict.fromkeys(map(int, values)))


def suggestion(word: str, known: Iterable[str], prefix: str = "") -> str:
    """Return "; did you mean …?" for the known word nearest to `word`, or nothing."""
    words = list(known)
    near = difflib.get_close_matches(word.lower(), words, n=1, cutoff=0.7)
    near = near or [other for other in words if len(word) > 2 and other.startswith(word)]
    return f"; did you mean {prefix}{near[0]}?" if near else ""
