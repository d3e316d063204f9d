"""Progress bars: tqdm's on a terminal, and an HTML one in a Jupyter notebook."""

import html
import shutil
import sys
import time
from typing import Any

FIRST_DRAWN = 0.5
"""In a notebook, work that takes fewer seconds than this leaves no bar behind."""
BETWEEN_DRAWS = 0.2


def is_in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class TerminalBar:
    """A bar on standard error."""

    def __init__(self, label: str) -> None:
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar:16}| {elapsed}<{remaining}{postfix}"
        # Left to itself, tqdm draws nothing on a terminal that reports no size.
        size = {"ncols": shutil.get_terminal_size((100, 24)).columns - 1, "nrows": 24}
        self._bar = tqdm(total=1.0, desc=label, bar_format=layout, **size)

    def show(self, fraction: float, note: str) -> None:
        self._bar.n = fraction
        self._bar.set_postfix_str(note)

    def close(self) -> None:
        self._bar.close()


class NotebookBar:
    """One output of a cell, which is redrawn in place. It needs no widgets, so a saved notebook keeps it."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._due = time.monotonic() + FIRST_DRAWN
        self._handle: Any = None
        self._state = 0.0, ""

    def show(self, fraction: float, note: str) -> None:
        self._state = fraction, note
        if time.monotonic() >= self._due:
            self._draw()

    def close(self) -> None:
        if self._handle is not None:
            self._draw()

    def _draw(self) -> None:
        from IPython.display import display

        fraction, note = self._state
        words = f"{self._label}: {note}"
        forms = {
            "text/plain": f"{fraction:4.0%} {words}",
            "text/html": f'<progress value="{fraction:.3f}"></progress> {html.escape(words)}',
        }
        if self._handle is None:
            self._handle = display(forms, raw=True, display_id=True)
        else:
            self._handle.update(forms, raw=True)
        self._due = time.monotonic() + BETWEEN_DRAWS
