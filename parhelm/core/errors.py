"""The ways in which parhelm ends early. Each message names the cause and the mend."""

from collections.abc import Iterator
from contextlib import contextmanager


class ParhelmError(Exception):
    """A failure that parhelm foresaw."""

    exit_status = 1


class InputError(ParhelmError, ValueError):
    """An input was refused."""

    exit_status = 2


class RunError(ParhelmError, RuntimeError):
    """A run that had started could not finish."""


class Stopped(ParhelmError):
    """A run was asked to stop, and did so at a point from which it can resume."""

    exit_status = 0


def counted(count: int, noun: str) -> str:
    """Return "1 trace" or "1,200 traces"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put `subject`, such as a file name, in front of any parhelm error from the block."""
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"{subject}: {error}") from None
