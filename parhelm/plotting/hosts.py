"""What a picture is drawn on: a new figure, or the Axes that a caller brings."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that Jupyter shows, even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90, bbox_inches="tight")
        return buffer.getvalue()


class Borrowed:
    """Takes a figure's place, and hands out a caller's Axes in turn. The caller's layout stays as it is.

    Any further panels go to a spare figure, which nobody sees.
    """

    def __init__(self, given: Sequence[Any]) -> None:
        self.given = list(given)
        self._count = 0
        self._spare = Figure()

    def add_subplot(self, *place: int) -> Any:
        self._count += 1
        is_given = self._count <= len(self.given)
        return self.given[self._count - 1] if is_given else self._spare.add_subplot()

    def subplots(self, rows: int = 1, columns: int = 1, squeeze: bool = True, **layout: Any) -> Any:
        cells = np.array([self.add_subplot() for _ in range(rows * columns)])
        for other in cells[1:]:
            for share in "sharex", "sharey":
                if layout.get(share) and other in self.given:
                    with suppress(ValueError):  # The caller may have shared them already.
                        getattr(other, share)(cells[0])
        if not squeeze:
            return cells.reshape(rows, columns)
        return cells if len(cells) > 1 else cells[0]

    def subfigures(self, rows: int, squeeze: bool = True, **layout: Any) -> Any:
        return np.full(rows if squeeze else (rows, 1), self)

    def colorbar(self, mappable: Any, ax: Any = (), cax: Any = None, **style: Any) -> None:
        beside = [axes for axes in np.ravel(ax) if axes in self.given]
        if beside or mappable.axes in self.given:
            figure = (beside or [mappable.axes])[0].figure
            scale = ScalarMappable(mappable.norm, mappable.cmap)  # Its panel may be a spare one.
            figure.colorbar(scale, ax=beside or None, cax=cax, label=style.get("label"))

    def legend(self, handles: Any = None, **style: Any) -> None:
        self.given[0].legend(handles=handles, fontsize=8)

    def supxlabel(self, text: str, **style: Any) -> None:
        self.given[0].set_xlabel(f"{self.given[0].get_xlabel()}\n{text}")

    def suptitle(self, text: str, **style: Any) -> None:
        self.given[0].set_title(text, **style)


_borrowed: ContextVar[Borrowed | None] = ContextVar("borrowed", default=None)


@contextmanager
def drawing_on(given: Sequence[Any]) -> Iterator[None]:
    """Within the block, have `new_figure` lend out any `given` Axes."""
    token = _borrowed.set(Borrowed(given) if len(given) else None)
    try:
        yield
    finally:
        _borrowed.reset(token)


def new_figure(width: float, height: float) -> Figure:
    """Return a figure, sized in inches, that needs no display; or what stands for one."""
    return _borrowed.get() or Picture(figsize=(width, height), dpi=130, layout="constrained")
