"""The damped operator on each mesh of a multigrid hierarchy."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, RealArray
from parhelm.core.boxes import grown, within
from parhelm.core.resampling import apply_by_axis
from parhelm.discretization.assembly import Assembler
from parhelm.discretization.boundaries import absorbing_terms
from parhelm.discretization.domain import Cuts, Domain
from parhelm.discretization.medium import cell_buoyancy
from parhelm.discretization.mesh import Mesh
from parhelm.discretization.stencils import Stencil
from parhelm.solvers.multigrid.coarsening import CoarseMesh, coarsen, rows_on

COARSEST_NODES = 4000
LEAST_DEPTH = 4
"""The matrix-free kernels need this many nodes in z."""
STRONG_STRETCH = 1.5


def hierarchy(
    mesh: Mesh, cuts: Cuts, stencil: Stencil, frequency: complex, count: int | None
) -> list[tuple[Mesh, Cuts]]:
    """Return the meshes and their cuts, finest first: `count` if there can be, else what serves."""
    levels = [(dataclasses.replace(mesh, stencil=stencil), cuts)]
    while len(levels) < count if count else len(levels) < 2 or mesh.grid.size > COARSEST_NODES:
        mesh, cuts = levels[-1]
        if min(mesh.grid.shape) <= 2 * max(stencil.radius, LEAST_DEPTH - 1):
            break
        coarse = coarsen(mesh, stencil, frequency, STRONG_STRETCH)
        thinnest = min(len(run) for runs in coarse.cuts(cuts) for run in runs)
        if thinnest < stencil.radius or coarse.grid.size > 0.9 * mesh.grid.size:
            break
        levels.append((mesh := coarse, coarse.cuts(cuts)))
    return levels


@dataclass(frozen=True)
class Level:
    """k²/ρ on the owned nodes, and ρ on those and a margin of the stencil's radius, if it varies."""

    mesh: Mesh
    domain: Domain
    mass: Array
    rho: RealArray | None

    def coarser(self, mesh: CoarseMesh, domain: Domain) -> "Level":
        """Return the next level, whose values are weighted means of this one's. Collective."""
        mass = self._averaged(self.mass, mesh, domain)
        if self.rho is None:
            return Level(mesh, domain, mass, None)
        inner = within(self.domain.owned, grown(self.domain.owned, self.domain.radius))
        rho = domain.fetch(self._averaged(self.rho[inner], mesh, domain)[None], domain.ghosted)
        sides = zip(domain.ghosted, grown(domain.owned, domain.radius), strict=True)
        margins = [(held.start - box.start, box.stop - held.stop) for held, box in sides]
        return Level(mesh, domain, mass, np.pad(rho[0, 0], margins, "edge"))

    def _averaged(self, values: Array, mesh: CoarseMesh, domain: Domain) -> Array:
        box, maps = rows_on(mesh.restrictions(), domain.owned)
        means = [sparse.diags(1 / np.ravel(matrix.sum(axis=1))) @ matrix for matrix in maps]
        return apply_by_axis(means, self.domain.fetch(values[None], box)[0, 0])

    def matrix(self, frequency: complex, shift: complex) -> Any:
        """Return the assembled operator, with k² times `shift`. Collective."""
        mesh = self.mesh
        owned = self.domain.owned
        radius = self.domain.radius
        k2 = np.pad(self.mass, radius, "edge") * shift * (1 if self.rho is None else self.rho)
        terms = mesh.stencil.terms(mesh.grid.spacing) + absorbing_terms(mesh)
        coefficients = []
        for term in terms:
            b = 1.0 if self.rho is None else cell_buoyancy(self.rho, term.steps, radius)
            coefficients += [term.coefficient(k2), b]
        return self.domain.matrix(Assembler(mesh, terms, owned, frequency).rows(coefficients))
