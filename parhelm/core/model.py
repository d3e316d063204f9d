"""Earth models, and other values on a model's nodes."""

import copy
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.core.errors import InputError
from parhelm.core.frames import MapFrame
from parhelm.core.grid import Grid
from parhelm.core.parameters import PARAMETERS

Gridlike = TypeVar("Gridlike")
"""Anything that has a `grid`."""


class Model:
    """The earth's properties at the nodes of a regular grid.

    Parameters
    ----------
    vp
        The P-wave velocity in m/s, shaped (nx, nz) or (nx, ny, nz). z points down.
    spacing
        The distance between nodes in metres: one number, or one an axis.
    origin
        The position of the first node in metres: one number, or one an axis.
    rho
        The density in kg/m³: one number, or shaped like `vp`.
    vs
        The shear velocity in m/s, which is 0 in a fluid: one number, or shaped like `vp`.
    q
        The quality factor Q: one number, or shaped like `vp`. Without it nothing attenuates.
    qs
        The quality factor of shear waves, if it is not `q`. It and the five below are shaped like `q`.
    epsilon, delta, gamma
        Thomsen's parameters. `vp` and `vs` are then the speeds along the axis of symmetry.
    tilt, azimuth
        In degrees, the turn of that axis from +z towards +x, and then from +x towards +y.
    frame
        Where x and y lie on the map. A survey that has another frame is brought into this one.
    surface
        The z of the ground over each column in metres, shaped (nx) or (nx, ny), and linear between
        the columns. A free surface then lies there, and nodes above it do not count.

    Attributes
    ----------
    grid : Grid
        The nodes.
    vp, rho, vs, q, qs, epsilon, delta, gamma, tilt, azimuth : ndarray
        A value at every node; None for a parameter that was not given.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((101, 51), 2000), spacing=10, rho=1800)
    >>> model.replace(q=50)
    <Model 101×51 at 10 m: vp, rho, q>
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
        qs: ArrayLike | None = None,
        epsilon: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        tilt: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        frame: MapFrame | None = None,
        surface: ArrayLike | None = None,
    ) -> None:
        if surface is not None and (shape := getattr(vp, "shape", None)):
            vp = with_valid_air("vp", vp, Grid(shape, spacing, origin, frame, surface))
        self.vp = PARAMETERS["vp"].checked(vp)
        self.grid = Grid(self.vp.shape, spacing, origin, frame, surface)
        self.rho = self._on_nodes("rho", rho)
        self.q = self._on_nodes("q", q)
        self.vs = self._on_nodes("vs", vs)
        self.qs = self._on_nodes("qs", qs)
        self.epsilon = self._on_nodes("epsilon", epsilon)
        self.delta = self._on_nodes("delta", delta)
        self.gamma = self._on_nodes("gamma", gamma)
        self.tilt = self._on_nodes("tilt", tilt)
        self.azimuth = self._on_nodes("azimuth", azimuth)

    def _on_nodes(self, name: str, given: ArrayLike | None) -> RealArray | None:
        """Return an optional parameter, checked, with a value at every node."""
        if given is None:
            return None
        values = PARAMETERS[name].checked(with_valid_air(name, given, self.grid))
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

    @property
    def surface(self) -> RealArray | None:
        """The z of the ground over each column, if the model has a surface."""
        return self.grid.surface

    def replace(self, **parameters: ArrayLike | None) -> "Model":
        """Return a model with some parameters, or the `surface`, replaced; None drops one."""
        return on_grid(self.grid, self.parameters | parameters)

    def __repr__(self) -> str:
        return f"<Model {self.grid}: {', '.join(self.parameters)}>"


def with_valid_air(name: str, values: Any, grid: Grid, rows: slice = slice(None)) -> Any:
    """Return some `rows` of a parameter, with the ground's values for invalid ones in the air."""
    if grid.surface is None or not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
        return values
    is_ground = grid.is_ground((rows,))
    if values.shape != is_ground.shape:
        return values
    is_kept = is_ground | PARAMETERS[name].is_valid(values)
    below = grid.continued_upwards(values, (rows,))
    # Bad ground is to be refused where it lies, and not in the air above it.
    return np.where(is_kept, values, np.where(PARAMETERS[name].is_valid(below), below, 1))


def with_grid(content: Gridlike, grid: Grid) -> Gridlike:
    """Return a model, or other values, on a `grid` of the same nodes. A divided model is collective."""
    moved = copy.copy(content)
    object.__setattr__(moved, "grid", grid)
    return moved.replace() if isinstance(moved, Model) else moved  # type: ignore[return-value]


def on_grid(grid: Grid, parameters: dict) -> Model:
    """Return the model that holds `parameters` on `grid`."""
    return Model(
        spacing=grid.spacing,
        origin=grid.origin,
        frame=grid.frame,
        **{"surface": grid.surface} | parameters,
    )


@dataclass(frozen=True, eq=False)
class Image:
    """Real values of either sign on a model's nodes, such as a reflectivity or a migrated image.

    Parameters
    ----------
    values
        The values, shaped (nx, nz) or (nx, ny, nz).
    grid
        Their nodes.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> grid = parhelm.Grid((21, 11), spacing=10)
    >>> scatterer = parhelm.Image(np.zeros(grid.shape), grid)
    >>> scatterer.values[10, 5] = 0.1
    """

    values: RealArray
    grid: Grid

    def __repr__(self) -> str:
        return f"<Image {self.grid}>"


@dataclass(frozen=True, eq=False)
class Gradient:
    """A misfit J and its derivatives with respect to a model, as `gradient` returns them.

    Parameters
    ----------
    misfit
        J.
    vp
        ∂J/∂vp at each node, shaped like the model, in J's unit per m/s. It is not scaled.
    grid
        The model's nodes.
    wavelet
        The source's spectrum, (nf) or (nf, sources), if it was estimated.
    others
        The derivatives with respect to any other parameters, by name.

    Examples
    --------
    The change in J that a small change of the model predicts:

    >>> import numpy as np
    >>> import parhelm
    >>> gradient = parhelm.Gradient(8.0, np.full((2, 2), -0.25), parhelm.Grid((2, 2), 10))
    >>> change_of_vp = np.ones((2, 2))
    >>> float(np.sum(gradient.vp * change_of_vp))
    -1.0
    """

    misfit: float
    vp: RealArray
    grid: Grid
    wavelet: ComplexArray | None = None
    others: dict[str, RealArray] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, RealArray]:
        """Every derivative, by the name of its parameter."""
        return {"vp": self.vp} | self.others

    def of(self, name: str) -> RealArray:
        """Return the derivative with respect to a parameter, refusing one that was not computed."""
        if name not in self.parameters:
            raise InputError(f"the gradient has no {name}; it has {', '.join(self.parameters)}")
        return self.parameters[name]

    def __repr__(self) -> str:
        return f"<Gradient {self.grid}: {', '.join(self.parameters)}; misfit {self.misfit:.4g}>"
