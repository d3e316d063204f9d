"""A cross stencil without its matrix: the product, and Gauss-Seidel's sweep."""

from typing import Any, NamedTuple

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.linalg.lanes_kernel import LANES, MARGIN, inlined, kernel, load, store, zeros
from parhelm.solvers.multigrid.lines_kernel import address


class Cross(NamedTuple):
    """The stencil on a rank's lines. Node k of line i has the row sxy[i] sz[k] times

        Σₙ b (pushes[i, n] u − pulls[i, n] uₙ) + Σ b vertical (u − u′) − shift mass u,

    where uₙ lies on the line neighbours[i, n], and u′ a number of `steps` above or below. `sz` has
    its inverse as a second row. b is 1, or 2/(ρ + ρ′) from a `rho` shaped (axes, box lines,
    nz + 2 radius), in which line i is places[i], and neighbour n lies moves[n] from there on axes[n].
    A sweep takes the part relaxed_xy[i] relaxed_z[k] of each change. `starts` and `own` are scratch.
    """

    steps: tuple[int, ...]
    moves: tuple[int, ...]
    axes: tuple[int, ...]
    order: IndexArray
    neighbours: IndexArray
    places: IndexArray
    pushes: ComplexArray
    pulls: ComplexArray
    vertical: ComplexArray
    sxy: ComplexArray
    sz: ComplexArray
    mass: Array
    relaxed_xy: RealArray
    relaxed_z: RealArray
    shift: complex
    starts: IndexArray
    own: ComplexArray


@inlined
def _enter(op: Cross, u: ComplexArray, halo: ComplexArray, line: int) -> complex:
    """Find a line's neighbours, and copy it between its mirror images. Return Σ pushes."""
    radius, depth, push = len(op.steps), u.shape[1], 0j
    for n in range(len(op.moves)):
        op.starts[n] = address(u, halo, op.neighbours[line, n])
        push += op.pushes[line, n]
    for step in range(0, depth, LANES):
        k = min(step, depth - LANES)
        store(op.own, MARGIN + k, load(u, line * depth + k))
    for m in range(1, radius):
        op.own[MARGIN - 1 - m], op.own[MARGIN + depth + m] = -u[line, m - 1], -u[line, depth - m]
    return push


@inlined
def _buoyancy(op: Cross, rho: RealArray, axis: int, line: int, k: int, move: int) -> Any:
    at = (axis * rho.shape[1] + op.places[line]) * rho.shape[2] + len(op.steps) + k
    return 2.0 / (load(rho, at) + load(rho, at + move))


@inlined
def _vertical(op: Cross, rho: RealArray | None, line: int, k: int, step: int, side: int) -> Any:
    """Return the coupling to the nodes `step` above (`side` −1) or below (1)."""
    coupling = load(op.vertical, (2 * (step - 1) + (side > 0)) * op.sz.shape[1] + k)
    if rho is not None:
        return coupling * _buoyancy(op, rho, len(rho) - 1, line, k, side * step)
    return coupling


@inlined
def _row(op: Cross, rho: RealArray | None, line: int, k: int, push: complex) -> Any:
    """Return the product and the diagonal at four nodes, without sxy sz."""
    radius, real, imaginary = len(op.steps), zeros(), zeros()
    diagonal = -op.shift * load(op.mass, line * op.sz.shape[1] + k)
    for n in range(len(op.moves)):
        values = load(op.starts[n], k)
        if rho is not None:
            b = _buoyancy(op, rho, op.axes[n], line, k, op.moves[n] * rho.shape[2])
            values, diagonal = values * b, diagonal + b * op.pushes[line, n]
        pull = op.pulls[line, n]
        real, imaginary = real + values * pull.real, imaginary + values * pull.imag
    if rho is None:
        diagonal = diagonal + push
    for step in range(1, radius + 1):
        above, below = _vertical(op, rho, line, k, step, -1), _vertical(op, rho, line, k, step, 1)
        diagonal = diagonal + above + below
        real += above * load(op.own, MARGIN + k - step) + below * load(op.own, MARGIN + k + step)
    return diagonal * load(op.own, MARGIN + k) - real - 1j * imaginary, diagonal


@kernel
def multiply(
    op: Cross, rho: RealArray | None, u: ComplexArray, halo: ComplexArray, out: ComplexArray
) -> None:
    """Set `out` to the stencil times u."""
    depth = u.shape[1]
    for i in range(len(u)):
        line = op.order[i]
        push, sxy = _enter(op, u, halo, line), op.sxy[line]
        for step in range(0, depth, LANES):
            k = min(step, depth - LANES)
            store(out, line * depth + k, sxy * load(op.sz, k) * _row(op, rho, line, k, push)[0])


@kernel
def relax(
    op: Cross,
    rho: RealArray | None,
    u: ComplexArray,
    halo: ComplexArray,
    right: ComplexArray,
    way: int,
    work: Array,
) -> None:
    """Sweep u once, forward (`way` 1) or backward (−1). `work` is 5 rows of scratch.

    A line's residual and couplings are worked in vectors. That leaves a recurrence along the line:
    the change at a node is work[0], plus work[step] times the change `step` nodes before.
    """
    radius, depth, width = len(op.steps), u.shape[1], work.shape[1]
    for i in range(len(u)):
        line = op.order[i if way > 0 else len(u) - 1 - i]
        push, scale = _enter(op, u, halo, line), 1 / op.sxy[line]
        for start in range(0, depth, LANES):
            k = min(start, depth - LANES)
            product, diagonal = _row(op, rho, line, k, push)
            wanted = scale * load(op.sz, depth + k) * load(right, line * depth + k)
            inverse = op.relaxed_xy[line] * load(op.relaxed_z, k) / diagonal
            store(work, MARGIN + k, inverse * (wanted - product))
            for step in range(1, radius + 1):
                coupling = inverse * _vertical(op, rho, line, k, step, -way)
                store(work, step * width + MARGIN + k, coupling)
        changes = _doubling(work, depth, way) if radius == 1 else _in_turn(work, depth, way, radius)
        for start in range(0, depth, LANES):
            k = min(start, depth - LANES)
            store(u, line * depth + k, load(op.own, MARGIN + k) + load(work, changes + k))


@inlined
def _in_turn(work: Array, depth: int, way: int, radius: int) -> int:
    """Solve the recurrence, and return where in `work` the changes start."""
    k, last, at = MARGIN + (0 if way > 0 else depth - 1), 0j, np.uintp
    for _ in range(depth):
        change = work[0, at(k)]
        for step in range(radius, 1, -1):
            change += work[step, at(k)] * work[0, at(k - way * step)]
        work[0, at(k)] = last = change + work[1, at(k)] * last
        k += way
    return MARGIN


@inlined
def _doubling(work: Array, depth: int, way: int) -> int:
    """Do the same for one step. Substituted into itself twice, it spans a whole vector."""
    width, count = work.shape[1], (depth + LANES - 1) // LANES
    for k in range(MARGIN, MARGIN + depth, LANES):
        gain = load(work, width + k)
        store(work, 2 * width + k, load(work, k) + gain * load(work, k - way))
        store(work, 3 * width + k, gain * load(work, width + k - way))
    last = zeros()
    for i in range(count):
        k = 2 * width + MARGIN + LANES * (i if way > 0 else count - 1 - i)
        gain = load(work, width + k)
        known = load(work, k) + gain * load(work, k - 2 * way)
        last = known + (gain * load(work, width + k - 2 * way)) * last
        store(work, 2 * width + k, last)
    return 4 * width + MARGIN
