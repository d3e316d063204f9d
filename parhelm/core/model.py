"""Earth models, and other values on a model's nodes."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.core.parameters import PARAMETERS

UNITS = {name: parameter.unit for name, parameter in PARAMETERS.items()}


class Model:
    """Values at the nodes of a grid: `vp` and `vs` in m/s, `rho` in kg/m³, quality factor `q`.

    Arrays are shaped (nx, nz) or (nx, ny, nz). `rho`, `vs` and `q` may each be one number.
    """

    def __init__(
        self,
        vp: ArrayLike,
        spacing: ArrayLike,
        origin: ArrayLike = 0.0,
        *,
        rho: ArrayLike | None = None,
        vs: ArrayLike | None = None,
        q: ArrayLike | None = None,
    ) -> None:
        self.vp = PARAMETERS["vp"].checked(vp)
        self.grid = Grid(self.vp.shape, spacing, origin)
        self.rho = self._on_nodes("rho", rho)
        self.q = self._on_nodes("q", q)
        self.vs = self._on_nodes("vs", vs)

    def _on_nodes(self, name: str, given: ArrayLike | None) -> RealArray | None:
        """Return an optional parameter, checked, with a value at every node."""
        if given is None:
            return None
        values = PARAMETERS[name].checked(given)
        if values.ndim == 0:
            return np.full(self.vp.shape, values)
        if values.shape != self.vp.shape:
            raise InputError(f"{name} has shape {values.shape}; it must match vp's {self.vp.shape}")
        return values

    @property
    def parameters(self) -> dict[str, RealArray]:
        """The arrays that the model holds, by name."""
        arrays = {name: getattr(self, name) for name in PARAMETERS}
        return {name: values for name, values in arrays.items() if values is not None}

    def replace(self, **parameters: ArrayLike | None) -> "Model":
        """Return a model on the same grid with some parameters replaced; None drops one."""
        return on_grid(self.grid, self.parameters | parameters)

    def __repr__(self) -> str:
        return f"<Model {self.grid}: {', '.join(self.parameters)}>"


def on_grid(grid: Grid, parameters: dict) -> Model:
    """Return the model that holds `parameters` on `grid`."""
    return Model(spacing=grid.spacing, origin=grid.origin, **parameters)


@dataclass(frozen=True, eq=False)
class Image:
    """Real values of either sign, shaped and placed like a model."""

    values: RealArray
    grid: Grid


@dataclass(frozen=True, eq=False)
class Gradient:
    """The misfit J, and `vp` = ∂J/∂vp at each node of the model's `grid`, unscaled.

    `wavelet` is the estimated spectrum, (nf) or (nf, sources), if it was estimated. `others` holds
    the gradients of any other parameters, by name.
    """

    misfit: float
    vp: RealArray
    grid: Grid
    wavelet: ComplexArray | None = None
    others: dict[str, RealArray] = field(default_factory=dict)
