"""Choosing each frequency's mesh."""

import dataclasses
import math

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.discretization.elements.grading import element_mesh, element_points
from parhelm.discretization.elements.mesh import ElementMesh
from parhelm.discretization.mesh import ElasticMesh, Mesh, OpenMesh
from parhelm.discretization.settings import Discretization
from parhelm.discretization.stencils import POINTWISE, SPECTRAL, STAGGERED, STENCILS, Stencil
from parhelm.runtime.divided_model import DividedModel

# Spacings and layer strengths move in steps, so that a small change of the model leaves the
# discrete problem alone, and neighbouring frequencies share a grid and its analysis.
SPACING_STEP = 2 ** (1 / 6)
VELOCITY_STEP = 2 ** (1 / 2)
SLACK = 1.015
"""Keeps those steps away from round velocities and frequencies."""

LEAST_CELLS = 16
"""Coarsening leaves this many cells across the model's shortest axis."""


def points_per_wavelength(model: DividedModel, frequency: float, mesh: Mesh) -> float:
    """Return how well a mesh samples the model's shortest wavelength. Collective."""
    if isinstance(mesh, ElementMesh):
        return element_points(model, frequency, mesh)
    return model.slowest(mesh.components > 1) / (frequency * max(mesh.grid.spacing))


def choose_mesh(
    model: DividedModel, frequency: float, settings: Discretization, lowest: float | None = None
) -> Mesh:
    """Return the mesh for `frequency`, which may be used at a `lowest` one instead. Collective."""
    if settings.operator == "integral":
        return _open_mesh(model, frequency, settings)
    if settings.background_velocity is not None:
        raise InputError(
            "-background_velocity is for the integral equation; give -method integral or -operator integral"
        )
    if is_elastic := settings.physics == "elastic":
        _require_solid(model, settings)
    if settings.stencil == SPECTRAL.name:
        _require_points(SPECTRAL, settings.points_per_wavelength)
        return element_mesh(model, frequency, lowest or frequency, settings)
    stencil = (STAGGERED if is_elastic else STENCILS)[settings.stencil]
    wavelength = model.slowest(is_elastic) / frequency
    spacing = _choose_spacing(model.grid, wavelength, frequency, stencil, settings)
    if is_elastic and model.limits["vs"][0] == 0 < model.limits["vs"][1]:
        spacing = _along_the_sea_floor(np.array(model.grid.spacing), spacing)
    cells = np.ceil(model.grid.extent / spacing - 1e-9)
    layer, margin, nepers = _choose_padding(cells, wavelength / spacing.max(), settings)
    first = [layer + margin] * model.grid.ndim
    if settings.free_surface:
        first[-1] = 0 if is_elastic else -1
    shape = tuple(low + int(n) + 1 + margin + layer for low, n in zip(first, cells, strict=True))
    grid = Grid(shape, spacing, model.grid.origin - np.array(first) * spacing)
    absorption = tuple(tuple(nepers * _step_up(vp) for vp in ends) for ends in model.fastest)
    shared = (
        grid,
        tuple(first),
        stencil,
        settings.boundary,
        layer,
        settings.free_surface,
        absorption,
    )
    if is_elastic:
        points = settings.source_type, settings.recorded(grid.ndim), settings.receiver_type
        return ElasticMesh(*shared, grid.ndim, *points)
    return Mesh(*shared, 1)


def _along_the_sea_floor(own: RealArray, chosen: RealArray) -> RealArray:
    """Return a spacing whose cells end in z where the model's do, since a fluid slips over a solid only
    between two cells. Cells that are not cubes are less accurate, so they are kept shorter."""
    height = own[-1] / (2 * math.ceil((own[-1] / chosen[-1] - 1) / 2 - 1e-9) + 1)
    if height == own[-1] and (own <= chosen).all() and (chosen < 1.7 * own).all():
        return own
    return np.r_[np.maximum(chosen[:-1] / SPACING_STEP**3, height), height]


def _step_up(velocity: float) -> float:
    return 1133 * VELOCITY_STEP ** math.ceil(math.log(velocity / 1133, VELOCITY_STEP))


def _require_points(stencil: Stencil, asked: float | None) -> None:
    if asked is not None and asked < stencil.least_points:
        raise InputError(
            f"-points_per_wavelength {asked:g} is too few for -stencil {stencil.name}; "
            f"give at least {stencil.least_points:g}"
        )


def _choose_spacing(
    grid: Grid, wavelength: float, frequency: float, stencil: Stencil, settings: Discretization
) -> RealArray:
    own, asked = max(grid.spacing), settings.points_per_wavelength
    _require_points(stencil, asked)
    own_points = SLACK * wavelength / own
    if settings.grid == "model":
        needed = asked or stencil.least_points
        if own_points < needed:
            raise InputError(
                f"at {frequency:g} Hz the model's grid has {wavelength / own:.2g} points a "
                f"wavelength, but -stencil {stencil.name} needs {needed:g}; use -grid auto, "
                f"which refines it, or stay under {frequency * wavelength / own / needed:.4g} Hz"
            )
        return np.array(grid.spacing)
    steps = math.floor(math.log(own_points / (asked or stencil.default_points), SPACING_STEP))
    is_cubic = own < 1.001 * min(grid.spacing)
    # Resampling loses detail, so the model's own nodes are kept if they are good enough and
    # another grid would save little.
    if is_cubic and asked is None and steps <= 1 and own_points >= stencil.good_points:
        steps = 0
    coarsest = math.floor(math.log(grid.extent.min() / LEAST_CELLS / own, SPACING_STEP))
    steps = min(steps, max(coarsest, 0))
    if is_cubic and steps == 0:
        return np.array(grid.spacing)
    return np.full(grid.ndim, own * SPACING_STEP**steps)


def _choose_padding(
    cells: RealArray, points: float, settings: Discretization
) -> tuple[int, int, float]:
    """Return the cells in a layer, those in a margin that keeps point weights out of it, and the
    nepers by which a PML weakens the fastest wave at normal incidence."""
    if settings.boundary == "abc":
        return 0, 4, 0.0
    # On a finely sampled mesh a layer needs more cells to span enough of a wavelength.
    doublings = min(max(math.ceil(math.log2(points / 10.3)), 0), 2)
    if settings.boundary == "sponge":
        return settings.boundary_cells or 35 * 2**doublings, 0, 0.0
    # The longer the model, the nearer to grazing the waves that its PML must absorb.
    least = min(round(8 + 3 * math.log2(max(cells.max() / 64, 1))), 20)
    # S waves meet a layer that is made for P waves, and so too steep for them.
    doublings += settings.physics == "elastic"
    layer = settings.boundary_cells or least + (6 * doublings if len(cells) == 2 else 0)
    strong = min(layer, least)
    return layer, 2, strong * (0.3 + 0.06 * strong)


def _open_mesh(model: DividedModel, frequency: float, settings: Discretization) -> OpenMesh:
    """Return the model's own nodes, unless they are too few or others are asked for, and a margin
    that holds the weights of a point just outside."""
    if settings.background_velocity is None:
        raise InputError("the integral equation needs -background_velocity, that outside the model")
    if "rho" in model.parts and model.limits["rho"][0] < model.limits["rho"][1]:
        raise InputError(
            "the integral equation has no density; give -rho 1000 to ignore it, or use finite differences"
        )
    grid, wavelength = (
        model.grid,
        min(model.limits["vp"][0], settings.background_velocity) / frequency,
    )
    spacing = _choose_spacing(grid, wavelength, frequency, STENCILS["compact"], settings)
    if settings.points_per_wavelength is None and SLACK * wavelength >= 4 * max(grid.spacing):
        spacing = np.array(grid.spacing)
    first = 4 + np.ceil(np.divide(grid.spacing, spacing) / 2).astype(int)
    shape = np.ceil(grid.extent / spacing - 1e-9).astype(int) + 1 + 2 * first
    nodes, empty = (
        Grid(tuple(shape), spacing, grid.origin - first * spacing),
        ((0.0, 0.0),) * grid.ndim,
    )
    how = settings.background_velocity, settings.integral_kernel
    return OpenMesh(nodes, tuple(map(int, first)), POINTWISE, "none", 0, False, empty, 1, *how)


def with_pml(mesh: OpenMesh) -> OpenMesh:
    """Return the same nodes within a PML, for the compact stencil."""
    grid = mesh.grid
    layer, _, nepers = _choose_padding(np.array(grid.shape), 10, Discretization())
    return dataclasses.replace(
        mesh,
        grid=Grid(
            tuple(n + 2 * layer for n in grid.shape),
            grid.spacing,
            grid.origin - layer * np.array(grid.spacing),
        ),
        first=tuple(first + layer for first in mesh.first),
        stencil=STENCILS["compact"],
        boundary="pml",
        layer=layer,
        absorption=((nepers * mesh.background,) * 2,) * grid.ndim,
    )


def _require_solid(model: DividedModel, settings: Discretization) -> None:
    for name in "vs", "rho":
        if name not in model.parts:
            raise InputError(
                f"-physics elastic needs {name}; put it in the model, or give -{name} as a file or a number"
            )
    if model.largest_ratio**2 >= 3 / 4:
        raise InputError(
            f"vs reaches {model.largest_ratio:.3g} of vp, which makes the bulk modulus negative; "
            "it must stay under 0.866"
        )
    if settings.source_type == "force_y" and model.grid.ndim == 2:
        raise InputError("a 2D model has no y; give -source_type force_x or force_z")
