"""Iterations for min ‖B x − d‖, after De Roeck. Each reports every step until it is told to stop."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.linalg import krylov
from parhelm.linalg.linear_map import LinearMap, dot, norm
from parhelm.runtime.petsc import PETSc, petsc_options


@dataclass(frozen=True)
class Step:
    """An iterate, ‖d − B x‖, and the `estimate` of its error. If `w` is kept, x = Bᵀ w."""

    x: RealArray
    residual: float
    estimate: float
    w: RealArray | None = None


Report = Callable[[Step], bool]
"""Takes each step after the start, and returns whether to stop."""

EXHAUSTED = 1e-13
"""A normal residual this far under its first value is rounding."""


class _Xi:
    """ξ = √|Π′(0)| ν for conjugate gradients, whose residual is Π(A) times the first."""

    def __init__(self) -> None:
        self._slope = self._direction = 0.0

    def __call__(self, alpha: float, beta: float, nu: float) -> float:
        """Take a step's length, the β that made its direction, and the norm ν that it left."""
        self._direction = 1 + beta * self._direction
        self._slope += alpha * self._direction
        return float(np.sqrt(abs(self._slope)) * nu)


class _Shell:
    """A map as a PETSc matrix, whose complex vectors stay real. It notes the norms that pass."""

    def __init__(self, inner: LinearMap, shapes: tuple[tuple[int, ...], ...]) -> None:
        self._inner, self._shapes = inner, shapes
        self.product = self.pulled = self.pushed = 0.0

    def mult(self, _: Any, x: Any, y: Any) -> None:
        values = x.array_r.real.reshape(self._shapes[1])
        y.array[:] = self._inner.forward(values.copy()).ravel() if x.norm() else 0
        self.product = y.norm()

    def multTranspose(self, _: Any, y: Any, x: Any) -> None:
        x.array[:] = self._inner.adjoint(y.array_r.real.reshape(self._shapes[0]).copy()).ravel()
        self.pushed, self.pulled = y.norm(), x.norm()

    multHermitian = multTranspose


def by_petsc(name: str, inner: LinearMap, data: RealArray, zero: RealArray, report: Report) -> None:
    """PETSc's LSQR or CGLS, under the prefix -lsq_. Both follow the same path in exact arithmetic,
    and the norms that pass through the matrix give its coefficients."""
    shell, xi = _Shell(inner, (data.shape, zero.shape)), _Xi()
    residuals, normals, diagonal = [], [], 0.0

    def test(ksp: Any, iteration: int, tested: float) -> int:
        nonlocal diagonal
        residuals.append(tested if name == "lsqr" else shell.pushed)
        if name == "cgls":
            normals.append(tested)
        elif iteration == 0:
            normals.append(np.nan)
        else:  # Golub and Kahan's bidiagonal gives the normal residual.
            below = shell.product**2 - diagonal
            diagonal = abs(shell.pulled**2 - below)
            normals.append(np.sqrt(diagonal * abs(1 - (tested / residuals[-2]) ** 2)) * tested)
        if iteration == 0:
            return 0
        alpha = (residuals[-2] ** 2 - residuals[-1] ** 2) / normals[-2] ** 2
        beta = (normals[-2] / normals[-3]) ** 2 if iteration > 1 else 0.0
        x = ksp.getSolution().array_r.real.reshape(zero.shape).copy()
        is_done = report(Step(x, residuals[-1], xi(alpha, beta, normals[-1])))
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS * (
            is_done or normals[-1] <= EXHAUSTED * normals[0]
        )

    def first_norms(matrix: Any, x: Any, y: Any) -> None:
        nonlocal diagonal
        if np.isnan(normals[0]):
            diagonal, normals[0] = shell.pulled**2, shell.pulled * residuals[0]
        _Shell.mult(shell, matrix, x, y)

    if name == "lsqr":
        shell.mult = first_norms  # type: ignore[assignment,method-assign]
    sizes = (data.size, PETSc.DETERMINE), (zero.size, PETSc.DETERMINE)
    forced = {"lsq_ksp_type": name, "lsq_pc_type": "none", "lsq_ksp_max_it": 2**31 - 1}
    with ExitStack() as stack, petsc_options({}, forced):
        matrix = PETSc.Mat().createPython(sizes, shell, inner.comm).setUp()
        ksp, (x, right) = PETSc.KSP().create(inner.comm), matrix.createVecs()
        for held in matrix, ksp, x, right:
            stack.callback(held.destroy)
        right.array[:] = data.ravel()
        ksp.setOptionsPrefix("lsq_")
        ksp.setOperators(matrix)
        krylov.configure(ksp)
        ksp.setConvergenceTest(test)
        ksp.solve(right, x)


def cgls_time(inner: LinearMap, data: RealArray, zero: RealArray, report: Report) -> None:
    """CGLS that also carries the time reflectivity w."""
    comm, xi, beta = inner.comm, _Xi(), 0.0
    x, w, residual, p, s = zero, 0 * data, data, zero, 0 * data
    first = nu = norm(comm, normal := inner.adjoint(residual))
    while nu > EXHAUSTED * first:
        p, s = normal + beta * p, residual + beta * s
        alpha = (nu / norm(comm, q := inner.forward(p))) ** 2
        x, w, residual = x + alpha * p, w + alpha * s, residual - alpha * q
        before, nu = nu, norm(comm, normal := inner.adjoint(residual))
        if report(Step(x, norm(comm, residual), xi(alpha, beta, nu), w)):
            return
        beta = (nu / before) ** 2


def cgme(inner: LinearMap, data: RealArray, zero: RealArray, report: Report) -> None:
    """Conjugate gradients on B Bᵀ w = d, which minimise the error if d lies in B's range."""
    comm, xi, beta = inner.comm, _Xi(), 0.0
    x, w, residual, p, s = zero, 0 * data, data, zero, 0 * data
    first = nu = norm(comm, residual)
    while nu > EXHAUSTED * first:
        p, s = inner.adjoint(residual) + beta * p, residual + beta * s
        alpha = (nu / norm(comm, p)) ** 2
        x, w, residual = x + alpha * p, w + alpha * s, residual - alpha * inner.forward(p)
        before, nu = nu, norm(comm, residual)
        if report(Step(x, nu, xi(alpha, beta, nu), w)):
            return
        beta = (nu / before) ** 2


def _orthodir(
    comm: Any,
    product: Callable[[RealArray], RealArray],
    right: RealArray,
    report: Callable[[RealArray, RealArray, float], bool],
) -> None:
    """Conjugate residuals on a symmetric semi-definite system, reporting x, r and χ = |Π″(0)| ‖r‖.

    A direction is P(A) times the first residual, and `taylor` holds P(0) and P′(0).
    """
    x, residual, curvature, first = 0 * right, right, 0.0, norm(comm, right)
    new: tuple = right, product(right), np.array([1.0, 0.0])
    old: tuple = 0, 0, 0
    while (eta := norm(comm, new[1])) and norm(comm, residual) > EXHAUSTED * first:
        p, q, taylor = (part / eta for part in new)
        alpha = dot(comm, residual, q)
        x, residual, curvature = (
            x + alpha * p,
            residual - alpha * q,
            curvature - 2 * alpha * taylor[1],
        )
        if report(x, residual, abs(curvature) * norm(comm, residual)):
            return
        gamma = dot(comm, q, following := product(q))
        parts = zip((q, following, np.array([0, taylor[0]])), (p, q, taylor), old, strict=True)
        new, old = tuple(a - gamma * b - eta * c for a, b, c in parts), (p, q, taylor)


def orthodir(inner: LinearMap, data: RealArray, zero: RealArray, report: Report) -> None:
    """ORTHODIR-CR on the normal equations."""
    right, energy = inner.adjoint(data), dot(inner.comm, data, data)

    def passing(x: RealArray, residual: RealArray, chi: float) -> bool:
        return report(Step(x, abs(energy - dot(inner.comm, x, right + residual)) ** 0.5, chi))

    _orthodir(inner.comm, lambda x: inner.adjoint(inner.forward(x)), right, passing)


def mbtt(inner: LinearMap, data: RealArray, zero: RealArray, report: Report) -> None:
    """ORTHODIR-CR on B Bᵀ w = d. Each reported x costs one more adjoint."""

    def passing(w: RealArray, residual: RealArray, chi: float) -> bool:
        return report(Step(inner.adjoint(w), norm(inner.comm, residual), chi, w))

    _orthodir(inner.comm, lambda w: inner.forward(inner.adjoint(w)), data, passing)


METHODS: dict[str, Callable[[LinearMap, RealArray, RealArray, Report], None]] = {
    "lsqr": partial(by_petsc, "lsqr"),
    "cgls": partial(by_petsc, "cgls"),
    "cgls_time": cgls_time,
    "orthodir": orthodir,
    "cgme": cgme,
    "mbtt": mbtt,
}
