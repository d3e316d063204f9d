"""What all pictures share: the figure, units on axes, colour scales, and saving."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from parhelm.core.arrays import Array
from parhelm.core.components import checked_components
from parhelm.core.errors import InputError
from parhelm.core.parameters import PARAMETERS
from parhelm.io.atomic import PathLike, atomic_output
from parhelm.runtime.options import NO_LIMIT, Settings, option, suggestion

PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg")
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
GATHER = "gray"
CYCLIC = "twilight_shifted"
OBSERVED = "black"
MODELLED = "tab:red"
WITHHELD = "tab:green"
RANGES = "pass_band", "time_range", "frequency_range", "velocity_range", "colour_range"


@dataclass(frozen=True, kw_only=True)
class View(Settings):
    """What a picture shows."""

    show: str | None = option(
        None,
        "another picture of the file than its main one",
        choices=(
            "survey",
            "data",
            "convergence",
            "wavefield",
            "snapshots",
            "gathers",
            "l_curve",
            "illumination",
            "wiggles",
            "spectra",
            "dispersion",
            "phases",
            "fit",
            "picks",
            "resolution",
        ),
    )
    parameter: str | None = option(
        None, "the model's parameter (default: each, or those that differ)", choices=PARAMETERS
    )
    components: str | None = option(
        None, "the component to draw; of several, z or else the first", unit="p|x|y|z"
    )
    profiles: tuple[float, ...] | None = option(None, "draw wells or gathers at these x", unit="m")
    slices: tuple[float, ...] | None = option(
        None, "x,y,z at which to cut a 3D model (default: the middle)", unit="m"
    )
    source: int | None = option(None, "the source to show, counted from 0", at_least=0)
    frequency: float | None = option(None, "the frequency to show", unit="Hz", above=0)
    clip: float = option(99.0, "the percentile at which signed colours saturate", above=0)
    colour_map: str | None = option(None, "any of Matplotlib's, such as turbo or gray", unit="NAME")
    colour_range: tuple[float, ...] | None = option(
        None, "low,high: the ends of the colour scale; a residual keeps its own"
    )
    window: tuple[float, ...] | None = option(
        None,
        "xmin,xmax[,ymin,ymax],zmin,zmax: the part of a grid to draw",
        unit="m",
        at_most=NO_LIMIT,
    )
    title: str | None = option(None, "a title, set as plain text")
    gain: str | None = option(
        None,
        "divide each trace or column by its peak or rms, multiply by a power of time or depth, even it "
        "out in a sliding window, or bring out an image's reflectors (default: peak for wiggles, "
        "reflectors for rtm, else none)",
        choices=("none", "peak", "rms", "time", "depth", "agc", "reflectors"),
    )
    gain_power: float = option(1.0, "the power in -gain time or depth", above=0, at_most=10)
    gain_window: float | None = option(
        None,
        "the window of -gain agc, in metres for an image (default: a fifth of what is drawn)",
        unit="s",
        above=0,
    )
    pass_band: tuple[float, ...] | None = option(
        None, "low,high: filter a gather, with no shift of phase", unit="Hz", at_least=0
    )
    time_range: tuple[float, ...] | None = option(None, "first,last time to draw", unit="s")
    match_source: bool = option(
        False, "filter each modelled shot by the wavelet that fits it best to the observed one"
    )
    min_offset: float = option(0.0, "leave out traces nearer their source", unit="m", at_least=0)
    max_offset: float | None = option(
        None, "leave out traces farther off", unit="m", above=0, at_most=NO_LIMIT
    )
    frequency_range: tuple[float, ...] | None = option(
        None, "low,high of spectra or dispersion (default: from the data)", unit="Hz", at_least=0
    )
    velocity_range: tuple[float, ...] | None = option(
        None, "low,high of a dispersion image (default: around its ridge)", unit="m/s", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_components(self.components, 3)
        for name in RANGES:
            ends = getattr(self, name)
            if ends is not None and (len(ends) != 2 or ends[0] >= ends[1]):
                raise InputError(f"-{name} takes two values, the lower first, as in 10,40")
        if self.colour_map is not None and self.colour_map not in matplotlib.colormaps:
            hint = (
                suggestion(self.colour_map, matplotlib.colormaps) or "; try viridis, turbo or gray"
            )
            raise InputError(f"-colour_map {self.colour_map} is not one of Matplotlib's{hint}")
        if self.gain_power != 1 and self.gain not in ("time", "depth"):
            raise InputError("-gain_power is for -gain time or depth")
        if self.gain_window is not None and self.gain != "agc":
            raise InputError("-gain_window is for -gain agc")

    def coloured(self, colours: dict[str, Any]) -> dict[str, Any]:
        """Return imshow's `cmap`, `vmin` and `vmax`, with any that this view gives in their place."""
        limits = dict(zip(("vmin", "vmax"), self.colour_range or (), strict=False))
        return colours | limits | ({"cmap": self.colour_map} if self.colour_map else {})


def unit_for(span: float, base: str) -> tuple[float, str]:
    """Return the size and name of the multiple of `base` that suits values up to `span`."""
    steps = {"m": [(2e3, 1e3, "km"), (1, 1, "m"), (1e-3, 1e-3, "mm"), (0, 1e-6, "µm")]}
    steps["s"] = [(0.1, 1, "s"), (1e-4, 1e-3, "ms"), (1e-7, 1e-6, "µs"), (0, 1e-9, "ns")]
    return next((size, name) for least, size, name in steps[base] if abs(span) >= least)


def signed_scale(values: Array, percentile: float) -> dict[str, Any]:
    """Return colour limits that are even about zero, and ignore the few largest values."""
    sizes = abs(values.ravel()[:: max(values.size // 1_000_003, 1)])
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes):
        return {"vmin": -1.0, "vmax": 1.0}
    limit = float(np.percentile(sizes, min(percentile, 100))) or float(sizes.max()) or 1.0
    return {"vmin": -limit, "vmax": limit}


def residual_title(name: str, residual: Array, reference: Array) -> str:
    """Return the title of a residual's panel, which gives its size since it has a scale of its own."""
    is_paired = np.isfinite(residual)
    size = np.linalg.norm(reference[is_paired])
    return f"{name}: {100 * np.linalg.norm(residual[is_paired]) / size:.3g}%" if size else name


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
