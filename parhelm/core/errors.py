"""The ways in which parhelm ends early. Each message names the cause and the mend."""

from collections.abc import Iterator
from contextlib import contextmanager


class ParhelmError(Exception):
    """A failure that parhelm foresaw: the base of `InputError` and `RunError`.

    Attributes
    ----------
    exit_status : int
        The status with which a command ends on this error.

    Examples
    --------
    >>> import parhelm
    >>> try:
    ...     parhelm.Ricker(-5)
    ... except parhelm.ParhelmError as error:
    ...     print(error)
    the peak frequency is -5, but must be positive
    """

    exit_status = 1


class InputError(ParhelmError, ValueError):
    """A file, an option or an argument was refused. A command ends with status 2.

    Examples
    --------
    >>> import parhelm
    >>> try:
    ...     parhelm.Model([[1500, 0], [1500, 1500]], spacing=10)
    ... except parhelm.InputError as error:
    ...     print(error)
    vp is 0 at index 0, 1, but must be positive
    """

    exit_status = 2


class TooLarge(InputError):
    """A mesh needs more memory, or longer indices, than there are."""


class SurfaceAboveModel(InputError):
    """The ground rises above a model's first row, which padding the model would mend."""


class RunError(ParhelmError, RuntimeError):
    """A run that had started could not finish, as on a full disk. A command ends with status 1.

    Examples
    --------
    >>> import parhelm
    >>> issubclass(parhelm.RunError, RuntimeError)
    True
    """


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


def require_source(source: int, count: int) -> None:
    """Refuse the number of a source that is not among so many, counted from 0."""
    if not 0 <= source < count:
        raise InputError(f"there is no source {source}; they run from 0 to {count - 1}")
