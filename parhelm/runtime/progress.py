"""Notices and progress. Both go to the `parhelm` logger; the command line may draw a bar instead."""

import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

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


def first_rank_speaks(comm: Comm) -> AbstractContextManager[None]:
    """Within the block, which all ranks run alike, only the first one logs."""
    return silence(comm.rank > 0)


class Progress:
    """The part of some work that is done, as the first rank of `comm` sees it."""

    def __init__(self, comm: Comm, label: str) -> None:
        self._shown = comm.rank == 0
        self._label = label
        self._last_line = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._shown and draw_bars:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar:16}| {elapsed}<{remaining}{postfix}"
            # Left to itself, tqdm draws nothing on a terminal that reports no size.
            size = {"ncols": shutil.get_terminal_size((100, 24)).columns - 1, "nrows": 24}
            self._bar = tqdm(total=1.0, desc=self._label, bar_format=layout, **size)
        return self

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, fraction: float, note: str = "", *, always: bool = False) -> None:
        """Show that `fraction` is done. Lines are spaced out in time, except those marked `always`."""
        fraction = min(fraction, 1.0)
        if self._bar is not None:
            self._bar.n = fraction
            self._bar.set_postfix_str(note)
        elif self._shown and (always or time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES):
            self._last_line = time.monotonic()
            log.info(f"{self._label} {fraction:4.0%} [{'#' * round(20 * fraction):.<20}] {note}")
