"""The exact derivatives of factored fast marching.

Marching gives each node its time from neighbours that came earlier. In the order of marching, the
linearised equations are therefore triangular, and one substitution from a receiver back towards the
source gives the derivatives of that receiver's time.

Reference: Treister and Haber, "A fast marching algorithm for the factored eikonal equation", 2016.
"""

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray
from parhelm.linalg.lanes_kernel import kernel


@kernel
def linearise(
    factor: RealArray,
    slowness: RealArray,
    orders: Array,
    places: IndexArray,
    strides: IndexArray,
    spacing: RealArray,
    source: IndexArray,
    work: RealArray,
    parents: Array,
    weights: RealArray,
    gains: RealArray,
) -> None:
    """Fill the equations δτ[i] = Σ weights[i] δτ[parents[i]] + gains[i] δ(log s)[i].

    The `factor` τ is time over the distance r from the `source` node, and s is the `slowness`. A node
    obeys Σ p² = s², with p = a τ − b on each axis: the upwind difference of rτ, whose side and order
    are in `orders` (axes, nodes). Inputs are by flat node index. Outputs are in the order of marching,
    in which a node has the place `places[node]`. `work` (2, axes) is scratch.
    """
    ndim = len(strides)
    a = work[0]
    b = work[1]
    for node in range(len(factor)):
        place = places[node]
        remainder = node
        distance = 0.0
        for axis in range(ndim):
            index = remainder // strides[axis]
            remainder -= index * strides[axis]
            a[axis] = (index - source[axis]) * spacing[axis]
            distance += a[axis] ** 2
        distance = np.sqrt(distance)
        if distance == 0:
            gains[place] = slowness[node]
            continue

        for axis in range(ndim):
            order = orders[axis, node]
            side = np.sign(order)
            step = side * strides[axis]
            scale = distance / spacing[axis]
            a[axis] = -side * a[axis] / distance
            b[axis] = 0.0
            if order != 0:
                nearer = 2.0 * scale if abs(order) == 2 else scale
                farther = scale - nearer
                a[axis] += nearer + farther / 2
                for reach in range(1, abs(order) + 1):
                    weight = nearer if reach == 1 else farther / 2
                    parents[place, 2 * axis + reach - 1] = places[node + reach * step]
                    weights[place, 2 * axis + reach - 1] = weight
                    b[axis] += weight * factor[node + reach * step]
        _drop_late_axes(a, b, slowness[node])

        diagonal = 0.0
        for axis in range(ndim):
            diagonal += (a[axis] * factor[node] - b[axis]) * a[axis]
        for axis in range(ndim):
            share = (a[axis] * factor[node] - b[axis]) / diagonal
            weights[place, 2 * axis] *= share
            weights[place, 2 * axis + 1] *= share
        gains[place] = slowness[node] ** 2 / diagonal


@kernel
def _drop_late_axes(a: RealArray, b: RealArray, slowness: float) -> None:
    """Leave out the latest neighbours until Σ (a τ − b)² = s² has a root, as the marching did."""
    for _ in range(len(a) - 1):
        squares = 0.0
        products = 0.0
        constant = -(slowness**2)
        latest = 0
        latest_factor = -1e300
        for axis in range(len(a)):
            squares += a[axis] ** 2
            products += a[axis] * b[axis]
            constant += b[axis] ** 2
            if a[axis] != 0 and b[axis] / a[axis] > latest_factor:
                latest = axis
                latest_factor = b[axis] / a[axis]
        if products**2 >= squares * constant:
            return
        a[latest] = 0.0
        b[latest] = 0.0


@kernel
def back_substitute(
    seeds: IndexArray,
    seed_weights: RealArray,
    parents: Array,
    weights: RealArray,
    gains: RealArray,
    negligible: float,
    adjoint: RealArray,
    reached: IndexArray,
    derivatives: RealArray,
) -> int:
    """Find the derivatives of Σ seed_weights τ[seeds] in log s, and return how many there are.

    They go to `derivatives`, and their places to `reached`. A node whose adjoint value is `negligible`
    or less passes nothing on, which confines the work to a tube about the ray. `adjoint` is scratch
    that must be zero, and is left so.
    """
    last = 0
    for corner in range(len(seeds)):
        adjoint[seeds[corner]] += seed_weights[corner]
        last = max(last, seeds[corner])
    count = 0
    for place in range(last, -1, -1):
        value = adjoint[place]
        if value == 0:
            continue
        if abs(value) > negligible:
            for parent in range(parents.shape[1]):
                adjoint[parents[place, parent]] += weights[place, parent] * value
            reached[count] = place
            derivatives[count] = gains[place] * value
            count += 1
        adjoint[place] = 0.0
    return count
