"""What the finite-difference operators share: rows of one stencil, from coefficients of the model.

The model enters only through `_coefficients`. Autograd differentiates that function forwards for Born
modelling and backwards for gradients, so no operator spells out its own derivative.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from autograd import make_jvp
from autograd.builtins import tuple as traced_tuple
from scipy.sparse import csr_matrix

from parhelm.core.arrays import ComplexArray, IndexArray, RealArray
from parhelm.core.boxes import Box, share, within
from parhelm.discretization.medium import Medium, model_nodes
from parhelm.discretization.points import axis_weights
from parhelm.discretization.tracing import form_gradient
from parhelm.physics.derivatives import Correlation, Derivative
from parhelm.physics.regular_operator import RegularOperator
from parhelm.physics.wave_operator import Changes, MatrixOperator
from parhelm.runtime.divided_model import Patch
from parhelm.runtime.team import Team

CHUNK = 2**17
"""Derivatives are assembled on about this many nodes at a time."""


class GridOperator(MatrixOperator, RegularOperator):
    """A wave operator with the same stencil at every node.

    A subclass says how a patch of the model gives its assembler's coefficients, and autograd supplies
    the derivatives of that.
    """

    @abstractmethod
    def _assembler(self, box: Box) -> Any:
        """Return what turns coefficients into `rows`, `changed_rows` and their `form`."""

    @abstractmethod
    def _coefficients(self, patch: Patch, box: Box) -> Sequence[Any]:
        """Return the arrays and numbers that decide the rows of a `box`."""

    @abstractmethod
    def varying(self, names: Sequence[str]) -> list[tuple[int, int, int]]:
        """Return the entries that depend on some parameters: a slot, and the two components."""

    def rows(self, box: Box | None = None) -> ComplexArray:
        """Return A's entries on a box, by default the owned nodes, shaped (offsets, …, *box)."""
        box = box or self.domain.owned
        return self._assembler(box).rows(self._coefficients(self.near(box), box))

    def matrix(self) -> Any:
        """Return A as the domain's PETSc matrix. Collective."""
        return self.domain.matrix(self.rows())

    def sparse(self, team: Team | None = None) -> csr_matrix:
        team = team or Team()
        return self.domain.sparse(team.made_in_turns(self.rows, list(self.chunks(team.size))))

    def chunks(self, multiple: int = 1) -> Iterator[Box]:
        """Yield the owned nodes a few planes of x at a time, if possible in a `multiple` of chunks."""
        planes, *rest = self.domain.owned
        count = math.ceil(max(self.domain.size // CHUNK, 1) / multiple) * multiple
        count = max(min(count, len(planes) // 4), 1)
        for part in (share(len(planes), count, number) for number in range(count)):
            yield planes[part.start : part.stop], *rest

    def near(self, box: Box) -> Patch:
        """Return the part of the patch on which the rows of a `box` depend."""
        return self.patch.cut(model_nodes(self.patch.grid, self.mesh, box))

    def derivative_rows(self, changes: Changes, box: Box | None = None) -> ComplexArray:
        """Return the entries of δA for small `changes` of the model, shaped like `rows`."""
        box = box or self.domain.owned
        near = self.near(box)
        moves = self.patch.replace(changes).cut(self.near(box).box)

        def coefficients(values: Any) -> Any:
            patch = near.replace(dict(zip(changes, values, strict=True)))
            return traced_tuple(self._coefficients(patch, box))

        at, along = (tuple(patch.values[name] for name in changes) for patch in (near, moves))
        return self._assembler(box).changed_rows(*make_jvp(coefficients)(at)(along))

    def add_gradient(
        self,
        total: RealArray,
        names: Sequence[str],
        pairs: ComplexArray,
        box: Box,
        changes: Changes | None = None,
    ) -> None:
        """Add the gradient of ½ Re Σ rows · pairs over a `box` to `total` (names, *patch).

        With `changes`, add that gradient's own change along them instead.
        """
        near = self.near(box)
        assembler = self._assembler(box)

        def form(values: Any) -> Any:
            patch = near.replace(dict(zip(names, values, strict=True)))
            return assembler.form(self._coefficients(patch, box), pairs)

        at = tuple(near.values[name] for name in names)
        place = within(near.box, self.patch.box)
        along = None if changes is None else tuple(changes[name][place] for name in names)
        total[place] += form_gradient(form, at, along) / 2

    def derivative(self, changes: Changes, *, lean: bool = False) -> Derivative:
        return Derivative(self, changes, lean=lean)

    def correlation(
        self,
        names: Sequence[str] = ("vp",),
        *,
        illuminate: bool = False,
        lean: bool = False,
        changes: Changes | None = None,
    ) -> Correlation:
        return Correlation(self, names, illuminate=illuminate, lean=lean, changes=changes)

    def line_weights(
        self, axis: int, positions: RealArray, slope: bool, component: int
    ) -> tuple[IndexArray, RealArray]:
        return axis_weights(self.mesh, axis, positions, slope, component)

    def illumination(self, energy: RealArray) -> RealArray:
        medium = Medium(self.patch, self.mesh, self.domain.owned, self.frequency)
        return medium.gather(energy) * self.sensitivity() ** 2
