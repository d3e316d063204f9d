"""What all pictures share: the figure, units on axes, colour scales, and saving."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import Array
from parhelm.core.errors import InputError
from parhelm.core.model import UNITS
from parhelm.io.atomic import PathLike, atomic_output
from parhelm.runtime.options import Settings, option

PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg")
SEQUENTIAL, DIVERGING, GATHER = "viridis", "RdBu_r", "gray"


@dataclass(frozen=True, kw_only=True)
class View(Settings):
    """What a picture shows."""

    show: str | None = option(
        None,
        "another part of the file than its main content",
        choices=(
            "survey",
            "data",
            "convergence",
            "wavefield",
            "snapshots",
            "gathers",
            "l_curve",
            "illumination",
        ),
    )
    parameter: str | None = option(
        None, "the model's parameter (default: each, or vp in a comparison)", choices=UNITS
    )
    profiles: tuple[float, ...] | None = option(None, "draw wells or gathers at these x", unit="m")
    slices: tuple[float, ...] | None = option(
        None, "x,y,z at which to cut a 3D model (default: the middle)", unit="m"
    )
    source: int | None = option(None, "the source to show, counted from 0", at_least=0)
    frequency: float | None = option(None, "the frequency to show", unit="Hz", above=0)
    clip: float = option(99.0, "the percentile at which signed colours saturate", above=0)
    title: str | None = option(None, "a title, set as plain text")


def new_figure(width: float, height: float) -> Figure:
    """Return a figure, sized in inches, that needs no display."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def unit_for(span: float, base: str) -> tuple[float, str]:
    """Return the size and name of the multiple of `base` that suits values up to `span`."""
    steps = {"m": [(2e3, 1e3, "km"), (1, 1, "m"), (1e-3, 1e-3, "mm"), (0, 1e-6, "µm")]}
    steps["s"] = [(0.1, 1, "s"), (1e-4, 1e-3, "ms"), (1e-7, 1e-6, "µs"), (0, 1e-9, "ns")]
    return next((size, name) for least, size, name in steps[base] if abs(span) >= least)


def signed_scale(values: Array, percentile: float) -> dict[str, Any]:
    """Return colour limits that are even about zero, and ignore the few largest values."""
    sizes = abs(values.ravel()[:: max(values.size // 1_000_003, 1)])
    limit = float(np.percentile(sizes, min(percentile, 100))) or float(sizes.max()) or 1.0
    return {"vmin": -limit, "vmax": limit}


def require_picture(path: PathLike) -> None:
    """Refuse a name that is not a picture's."""
    if Path(path).suffix.lower() not in PICTURE_FORMATS:
        raise InputError(
            f"{path}: cannot write a picture under this ending; use {', '.join(PICTURE_FORMATS)}"
        )


def save_figure(path: PathLike, figure: Figure) -> None:
    """Write a figure, whole or not at all."""
    require_picture(path)
    with atomic_output(path) as partial, partial.open("wb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=Path(path).suffix.lower()[1:], bbox_inches="tight")
