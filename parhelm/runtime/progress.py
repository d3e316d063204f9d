"""Notices and progress. Both go to the `parhelm` logger; a terminal or a notebook gets a bar instead."""

import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Self

from parhelm.runtime.bars import NotebookBar, TerminalBar, is_in_notebook
from parhelm.runtime.petsc import Comm

log = logging.getLogger("parhelm")

draw_bars = False
"""Whether progress is a bar on standard error. Otherwise it is a logged line now and then."""

SECONDS_BETWEEN_LINES = 5.0

remarks: list[str] | None = None
"""While a command runs, the notices that its output files are to keep."""


def announce(comm: Comm, message: str, level: int = logging.INFO) -> None:
    """Log `message` from the first rank alone."""
    if comm.rank == 0:
        log.log(level, message)


def remark(comm: Comm, message: str, level: int = logging.INFO) -> None:
    """Log `message`, and have a command store it in its outputs, after their options."""
    announce(comm, message, level)
    if remarks is not None:
        remarks.append(message)


@contextmanager
def silence(is_silent: bool = True) -> Iterator[None]:
    """Log nothing within the block, if it `is_silent`."""
    before = log.disabled
    log.disabled = before or is_silent
    try:
        yield
    finally:
        log.disabled = before


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Within the block, drop any warning that has been given already."""
    given: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        count = len(given)
        given.add(record.getMessage())
        return len(given) > count

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def duration_text(seconds: float) -> str:
    """Return a time to about two digits."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def first_rank_speaks(comm: Comm) -> AbstractContextManager[None]:
    """Within the block, which all ranks run alike, only the first one logs."""
    return silence(comm.rank > 0)


class Progress:
    """The part of some work that is done, as the first rank of `comm` sees it."""

    def __init__(self, comm: Comm, label: str) -> None:
        self._shown = comm.rank == 0
        self._label = label
        self._last_line = time.monotonic()
        self._bar: TerminalBar | NotebookBar | None = None

    def __enter__(self) -> Self:
        if self._shown and draw_bars:
            self._bar = TerminalBar(self._label)
        elif self._shown and is_in_notebook():
            self._bar = NotebookBar(self._label)
        return self

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, fraction: float, note: str = "", *, always: bool = False) -> None:
        """Show that `fraction` is done. Lines are spaced out in time, except those marked `always`."""
        fraction = min(fraction, 1.0)
        if self._bar is not None:
            self._bar.show(fraction, note)
        elif self._shown and (always or time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES):
            self._last_line = time.monotonic()
            log.info(f"{self._label} {fraction:4.0%} [{'#' * round(20 * fraction):.<20}] {note}")
