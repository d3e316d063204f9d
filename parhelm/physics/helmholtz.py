"""The acoustic wave operator at one frequency."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from parhelm.core.arrays import RealArray
from parhelm.core.boxes import Box
from parhelm.discretization.assembly import Assembler
from parhelm.discretization.boundaries import absorbing_terms
from parhelm.discretization.medium import AcousticMedium
from parhelm.discretization.points import sampling_matrix
from parhelm.discretization.stencils import Term
from parhelm.physics.grid_operator import GridOperator
from parhelm.runtime.divided_model import Patch


class ScalarOperator(GridOperator):
    """A sum of stencil terms on a scalar field, whose coefficients come from k² and the density."""

    @property
    @abstractmethod
    def terms(self) -> list[Term]:
        """The terms of the sum."""

    def medium(self, patch: Patch, box: Box) -> AcousticMedium:
        """Return k² and the density around a `box`."""
        return AcousticMedium(patch, self.mesh, box, self.frequency)

    def _assembler(self, box: Box) -> Assembler:
        return Assembler(self.mesh, self.terms, box, self.frequency)

    def _coefficients(self, patch: Patch, box: Box) -> list[Any]:
        medium = self.medium(patch, box)
        cells = {steps: medium.buoyancy(steps) for steps in {term.steps for term in self.terms}}
        return [
            1.0 if value is None else value
            for term in self.terms
            for value in (term.coefficient(medium.k2), cells[term.steps])
        ]

    def varying(self, names: Sequence[str]) -> list[tuple[int, int, int]]:
        reached = {
            offset
            for term in self.terms
            if "rho" in names or not term.is_constant
            for offset in itertools.product(*[(-step, 0, step) for step in term.steps])
        }
        return [
            (slot, 0, 0) for slot, offset in enumerate(self.domain.offsets) if offset in reached
        ]

    def sensitivity(self) -> RealArray:
        values = self.patch.values
        return 2 * abs(2 * np.pi * self.frequency) ** 2 / values["vp"] ** 3 / values.get("rho", 1)

    def sources(self, points: RealArray, derivative: int | None = None) -> sparse.csr_matrix:
        """Return the right-hand sides δ(x − point)/ρ of unit sources, one a row, or their `derivative`."""
        patch = self.patch
        strength = np.full(len(points), 1 / math.prod(self.mesh.grid.spacing))
        if "rho" in patch.values:
            # The patch holds every point whose weights reach the owned nodes.
            strength /= patch.at("rho", points)
        return sparse.diags(strength) @ sampling_matrix(
            self.mesh, self.domain.owned, points, derivative
        )

    def receivers(self, points: RealArray) -> sparse.csr_matrix:
        return sampling_matrix(self.mesh, self.domain.owned, points)


class Helmholtz(ScalarOperator):
    """A p = −∇·(∇p/ρ) − k² p/ρ, with k = (ω/vp)(1 − i/2Q)."""

    @cached_property
    def terms(self) -> list[Term]:
        return self.mesh.stencil.terms(self.mesh.grid.spacing) + absorbing_terms(self.mesh)
