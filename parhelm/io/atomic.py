"""Files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parhelm.core.errors import InputError, RunError, concerning

PathLike = str | os.PathLike[str]

unfinished: set[Path] = set()
"""Files being written. A rank that aborts the job removes them first."""


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Refuse a missing, empty or unreadable file, and name it in any error from the block."""
    file = Path(path)
    with concerning(file):
        try:
            if not file.exists():
                raise InputError(f"no such file; check the name, which is taken from {Path.cwd()}")
            if not file.is_file():
                raise InputError("this is a folder or a device; give a file")
            if not file.stat().st_size:
                raise InputError("the file is empty")
            yield file
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None


def partial_name(path: Path) -> Path:
    """Return a fresh hidden name beside `path`, for writing it."""
    return path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}.partial")


def require_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, or that is one of the `inputs`."""
    with concerning(path):
        try:
            target = Path(os.path.realpath(path))
            if not target.parent.is_dir():
                raise InputError(f"the folder {target.parent} does not exist; make it first")
            if target.exists():
                if not target.is_file():
                    raise InputError("this is a folder or a device; name a file to write")
                if any(Path(other).exists() and target.samefile(other) for other in inputs):
                    raise InputError("this output is also an input; choose another name")
                if not os.access(target, os.W_OK):
                    raise InputError("the file is read-only; choose another name")
            trial = partial_name(target)
            trial.touch()
            trial.unlink()
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}; choose another place") from None


@contextmanager
def write_failures(path: PathLike) -> Iterator[None]:
    """Report a failure of the file system in the block as a failure to write `path`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        mend = (
            "free some space or write elsewhere" if full else "check the disk, or write elsewhere"
        )
        raise RunError(f"{path} was not written: {cause}; {mend}") from None


def require_space(path: Path, size: float) -> None:
    """Fail as a full disk would, if `size` bytes cannot be written beside `path`."""
    if size > shutil.disk_usage(path.parent).free:
        raise OSError(errno.ENOSPC, "")


@contextmanager
def atomic_output(path: PathLike, size: float = 0) -> Iterator[Path]:
    """Yield a name to write about `size` bytes to, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device; name a file to write")
    partial = partial_name(target)
    unfinished.add(partial)
    try:
        with write_failures(path):
            require_space(target, size)
            yield partial
            publish(partial, target)
    finally:
        discard(partial)


def publish(partial: Path, target: Path) -> None:
    """Put a finished file in place, once it is safely on the disk."""
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, partial)
    partial.replace(target)


def discard(partial: Path) -> None:
    """Remove an unfinished file, if it is still there."""
    with suppress(OSError):
        partial.unlink()
    unfinished.discard(partial)
