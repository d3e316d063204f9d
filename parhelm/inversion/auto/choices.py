"""The settings that have been chosen so far, each with its reason."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from parhelm.runtime.options import Settings, declarations

Group = TypeVar("Group", bound=Settings)


@dataclass(frozen=True)
class Choice:
    """The `texts` of some options by name, as they would be typed, and the `reason` for them."""

    texts: dict[str, str | None]
    reason: str

    def options(self) -> list[str]:
        """Return each option with its value."""
        return [f"-{name} {text}" if text else f"-{name}" for name, text in self.texts.items()]

    def __str__(self) -> str:
        return f"{' '.join(self.options())}: {self.reason}".removeprefix(": ")


class Choices:
    """Some `groups` of settings, in which every option may be chosen but those that are `fixed`.

    A chosen value is read back from its text, so that an options file of these texts repeats the run.
    """

    def __init__(self, groups: Iterable[Settings], fixed: Collection[str]) -> None:
        self._groups = {type(group): group for group in groups}
        self._fixed = set(fixed)
        self.made: list[Choice] = []

    def __getitem__(self, group: type[Group]) -> Group:
        return self._groups[group]  # type: ignore[return-value]

    def value(self, name: str) -> Any:
        """Return an option's value so far; None if no group has it."""
        holders = (group for group in self._groups.values() if name in vars(group))
        return getattr(next(holders, None), name, None)

    def is_open(self, *names: str) -> bool:
        """Return whether none of some options is given, barred or chosen."""
        return self._fixed.isdisjoint(names)

    def bar(self, *names: str) -> None:
        """Leave some options as they are."""
        self._fixed.update(names)

    def offer(self, reason: str, **values: Any) -> None:
        """Take those of some `values` whose options are open."""
        texts = {name: _text(value) for name, value in values.items() if self.is_open(name)}
        if not texts:
            return
        for kind, group in self._groups.items():
            own = [declared for declared in declarations(kind) if declared.name in texts]
            parsed = {declared.name: declared.parse(texts[declared.name]) for declared in own}
            self._groups[kind] = dataclasses.replace(group, **parsed)
        self.bar(*texts)
        self.made.append(Choice(texts, reason))

    def note(self, reason: str) -> None:
        """Record why something is left as it is."""
        self.made.append(Choice({}, reason))

    @property
    def texts(self) -> dict[str, str | None]:
        """All the chosen options, by name."""
        return {name: text for choice in self.made for name, text in choice.texts.items()}


def changed_names(groups: Iterable[Settings]) -> Iterator[str]:
    """Yield the options of some `groups` that are not at their defaults."""
    for group in groups:
        for declared in declarations(type(group)):
            if getattr(group, declared.name) != declared.default:
                yield declared.name


def rounded(value: float, digits: int = 2) -> float:
    """Return a number to some significant `digits`."""
    return float(f"{value:.{digits}g}")


def _text(value: Any) -> str | None:
    if value is True:
        return None
    if isinstance(value, str):
        return value
    if isinstance(value, Iterable):
        return ",".join(str(_text(item)) for item in value)
    return f"{value:.10g}"
