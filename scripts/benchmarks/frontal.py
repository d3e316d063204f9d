"""The frontal solver's cost and storage, after the tables of Wang, de Hoop and Xia."""

import numpy as np
from harness import apart, table, timed

import parhelm
from parhelm.discretization.settings import Discretization
from parhelm.physics.table import serial_operator
from parhelm.runtime.petsc import MPI
from parhelm.solvers.frontal.hss import HSSFront
from parhelm.solvers.frontal.solver import FrontalSolver
from parhelm.solvers.ksp import KSPMethod


def _operator(model, frequency, **settings):
    return serial_operator(model, frequency, Discretization(grid="model", **settings))


def _sources(operator, count):
    grid = operator.patch.grid
    return operator.sources(
        grid.extent * np.random.default_rng(0).uniform(0, 1, (count, grid.ndim))
    )


def _factored(operator, tolerance, sources=0):
    solver = FrontalSolver(tolerance, False, MPI.COMM_SELF)
    seconds = timed(lambda: solver.set_up(operator))[0]
    solving = timed(lambda: solver.solve(_sources(operator, sources)).values)[0] if sources else 0
    return solver, seconds, solving


def _top_front(operator):
    """Return the Schur complement on the root separator, as the inverse of A⁻¹ there."""
    from scipy import sparse

    factor = _factored(operator, 0.0)[0].pc.inverse.factor
    root = factor.tree.order[factor.tree.starts[-2] :]
    units = sparse.eye(operator.domain.size, format="csr")[root]
    return np.linalg.inv(factor.back_substitute(factor.forward_substitute(units), len(root), root))


def ranks() -> str:
    """Ranks and cost against frequency.

    Wang's Tables 1 and 2, on the lens model at 1001×551 and 5 m with the absorbing condition. The
    ranks are the largest in the HSS form of the root front, of order 559. The paper's front has
    order 2204, because AᴴA of an order-4 stencil needs separators four nodes thick; its ranks run from
    29 to 182 at 10 Hz and from 29 to 404 at 40 Hz. Costs are at a tolerance of 1e-6, where the paper
    needs 290 to 330 Gflop to factor and 1.5 to 1.9 Gflop a solve.
    """
    model, tolerances = parhelm.builtin_model("lens", (1001, 551), 5), 10.0 ** -np.r_[1, 2:13:2]
    rows = []
    for frequency in 5, 10, 20, 30, 40:
        operator = _operator(model, frequency, boundary="abc")
        front, empty = _top_front(operator), np.empty((0, 0), complex)
        found = [
            max(HSSFront(front.copy(), empty, t, 0, hermitian=False).ranks) for t in tolerances
        ]
        factor = _factored(operator, 1e-6)[0].pc.inverse.factor
        rows.append(
            (
                frequency,
                *found,
                8e-9 * factor.operations,
                16e-9 * factor.entries,
                factor.entries / 1e6,
            )
        )
    head = " | ".join(f"rank at {t:.0e}" if t == 0.1 else f"{t:.0e}" for t in tolerances)
    return table(f"Hz | {head} | Gflop to factor | Gflop a solve | million entries", rows)


def _square(n, tolerance):
    model = parhelm.builtin_model("lens", (n - 8, n - 8), 1000 / (n - 9))
    solver, seconds, _ = _factored(_operator(model, 30, boundary="abc"), tolerance)
    factor = solver.pc.inverse.factor
    return 8e-9 * factor.operations, seconds, factor.entries, factor.nbytes / 1e9


def growth() -> str:
    """Cost and storage against size.

    Wang's Tables 5 and 6: n×n unknowns over 1 km of the lens model at 30 Hz, exact and at a tolerance
    of 1e-6. A solve costs at most 16 flops an entry.
    """
    _square(128, 1e-6)  # Loads the kernels.
    paper = {
        0.0: (9.21e6, 4.58e7, 2.14e8, 1e9, 4.27e9),
        1e-6: (8.69e6, 3.41e7, 1.43e8, 5.94e8, 2.33e9),
    }
    rows = []
    for tolerance, stored in paper.items():
        for n, theirs in zip((128, 256, 512, 1024, 2048), stored, strict=True):
            work, seconds, entries, size = _square(n, tolerance)
            ratio = entries / rows[-1][4] if n > 128 else ""
            rows.append(
                (tolerance or "exact", n, work, seconds, float(entries), ratio, size, theirs)
            )
    return table("tolerance | n | Gflop | seconds | entries | growth | GB | Wang's entries", rows)


def _cube(kind):
    _square(128, 1e-4)
    operator = _operator(parhelm.builtin_model("thrust", (44,) * 3, 50), 2179 / 250)
    assert operator.domain.shape == (64,) * 3
    if kind != "blr":
        solver, seconds, solving = _factored(operator, kind, 8)
        return seconds, solving, solver.pc.inverse.factor.nbytes / 1e9
    solver = KSPMethod(3, 1e-4).create(MPI.COMM_SELF)
    seconds = timed(lambda: solver.set_up(operator))[0]
    solving = timed(lambda: solver.solve(_sources(operator, 8)))[0]
    entries = solver.factor.getMumpsInfog(35)
    return seconds, solving, 16e-9 * (entries if entries > 0 else -1e6 * entries)


def cube() -> str:
    """Compression in 3D.

    64³ unknowns of the thrust model at 5 points a wavelength. Solves are of 8 sources to a residual
    of 1e-9.
    """
    rows = []
    for name, kind in (
        ("frontal, exact", 0.0),
        ("frontal, HSS at 1e-4", 1e-4),
        ("MUMPS BLR at 1e-4", "blr"),
    ):
        run = apart(_cube, kind)
        share = run.result[2] / (rows[0][3] if rows else run.result[2])
        rows.append((name, *run.result, f"{share:.0%}", run.peaks[0]))
    return table(
        "solver | factoring (s) | solving (s) | factor (GB) | of the exact | peak (GB)", rows
    )


SECTIONS = ranks, growth, cube
