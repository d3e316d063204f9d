"""An array from a file, with as much of its grid as the file gives."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from parhelm.core.arrays import Array
from parhelm.io.units import DENSITIES, VELOCITIES
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class ModelFormat(Settings):
    """How to read a model's file.

    These win over what the file says about itself.
    """

    model_shape: tuple[int, ...] | None = option(None, "nx[,ny],nz of a raw file", at_least=1)
    model_spacing: tuple[float, ...] | None = option(
        None, "node spacing: one, or one an axis", unit="m", above=0
    )
    model_origin: tuple[float, ...] | None = option(None, "position of the first node", unit="m")
    model_units: str | None = option(None, "the velocities' unit", choices=VELOCITIES)
    density_units: str | None = option(None, "the densities' unit", choices=DENSITIES)
    model_dtype: str = option(
        "float32", "a raw file's numbers, in either byte order", choices=("float32", "float64")
    )
    model_fastest: str = option("z", "the axis that runs fastest in a raw file", choices=("z", "x"))


@dataclass(frozen=True, eq=False)
class Gridded:
    """`values` (nx[, ny], nz) in `unit`. Whatever the file leaves out is None or empty."""

    values: Array
    spacing: ArrayLike | None = None
    origin: ArrayLike | None = None
    unit: str = ""
    lengths_declared: bool = True
