"""Geometric nested dissection of a grid, and the symbolic analysis of a matrix on it."""

import math
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from parhelm.core.arrays import Array, IndexArray

LEAF = 9
"""A box of at most this many unknowns is not cut."""
PATCH = 32
"""A separator is ordered by bisection down to patches of this many nodes."""


class Tree(NamedTuple):
    """Fronts in the order of elimination, children first. The right child of front f is f − 1.

    Front f eliminates the unknowns `order[starts[f]:starts[f + 1]]`. `position` and `owners` give
    each unknown's place in that order, and its front.
    An unknown's `slot` is its row in a work array that holds one path of fronts, with the root
    last. `rows[pointers[f]:pointers[f + 1]]` are the slots of a front's own unknowns and then of its
    border, rising. `left` is −1 for a leaf, and `parents` for the root.
    """

    order: Array
    position: Array
    owners: Array
    slots: Array
    starts: IndexArray
    pointers: IndexArray
    rows: Array
    parents: IndexArray
    left: IndexArray
    depths: IndexArray


def analyse(
    pattern: sparse.csr_matrix, shape: tuple[int, ...], radius: int, period: int = 1
) -> Tree:
    """Return the tree for a matrix that joins nodes up to `radius` apart along each axis.

    Unknowns are in C order over `shape`, with those of one node together. If no entry crosses the
    planes that lie a `period` apart, as with elements, each separator is one such plane.
    """
    per_node = pattern.shape[0] // math.prod(shape)
    nodes, (sizes, above, depths, to_parent) = _dissect(shape, radius, period, LEAF // per_node)
    order = (nodes[:, None] * per_node + np.arange(per_node)).ravel().astype(np.int32)
    sizes, above = sizes * per_node, above * per_node
    starts, fronts = np.r_[0, np.cumsum(sizes)], np.arange(len(sizes))
    parents, left = np.where(to_parent > 0, fronts + to_parent, -1), np.full(len(sizes), -1)
    left[parents[to_parent > 1]] = fronts[to_parent > 1]

    position, slots, owners = np.empty((3, len(order)), np.int32)
    position[order] = np.arange(len(order))
    owners[order] = np.repeat(fronts, sizes)
    slots[:] = position + ((above + sizes).max() - above - starts[1:])[owners]
    graph = pattern.indptr, pattern.indices, order, owners, slots, parents
    counts = np.zeros(len(sizes), np.int64)
    _list_rows(*graph, counts, np.empty(0, np.int32))
    pointers = np.r_[0, np.cumsum(counts)]
    rows = np.empty(pointers[-1], np.int32)
    _list_rows(*graph, pointers[:-1].copy(), rows)
    return Tree(order, position, owners, slots, starts, pointers, rows, parents, left, depths)


def _dissect(
    shape: tuple[int, ...], radius: int, period: int, leaf: int
) -> tuple[IndexArray, IndexArray]:
    """Return the nodes in order, and for each front: its nodes, those of its ancestors, its depth,
    and how many fronts later its parent comes. Boxes of one shape are dissected once."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    thickness = radius if period == 1 else 1

    def halves(
        box: tuple[int, ...], gap: int, low: int | None = None
    ) -> tuple[list[tuple[int, ...]], int, int]:
        """Return the low part, the gap and the high part, and where the last two start."""
        axis = box.index(max(box))
        low = (box[axis] - gap) // 2 if low is None else low
        parts = [(*box[:axis], n, *box[axis + 1 :]) for n in (low, gap, box[axis] - gap - low)]
        return parts, low * strides[axis], (low + gap) * strides[axis]

    @cache
    def clustered(box: tuple[int, ...]) -> IndexArray:
        if math.prod(box) <= PATCH:
            return strides @ np.indices(box).reshape(len(box), -1)
        (low, _, high), _, start = halves(box, 0)
        return np.r_[clustered(low), start + clustered(high)]

    @cache
    def dissected(box: tuple[int, ...], phases: tuple[int, ...]) -> tuple[IndexArray, IndexArray]:
        """`phases` says how far the box starts past the last edge, along each axis."""
        if math.prod(box) <= leaf or max(box) < radius + 2:
            return clustered(box), np.array([[math.prod(box)], [0], [0], [0]])
        axis = box.index(max(box))
        centre = (box[axis] - thickness) // 2 + phases[axis]
        edge = (centre + period // 2) // period * period - phases[axis]
        (low, gap, high), middle, start = halves(box, thickness, edge)
        beyond = (*phases[:axis], 1 % period, *phases[axis + 1 :])
        (first, lower), (second, upper) = dissected(low, phases), dissected(high, beyond)
        below = np.hstack([lower, upper]) + np.array([[0], [math.prod(gap)], [1], [0]])
        below[3, [lower.shape[1] - 1, -1]] = upper.shape[1] + 1, 1
        nodes = np.concatenate([first, start + second, middle + clustered(gap)])
        return nodes, np.hstack([below, [[math.prod(gap)], [0], [0], [0]]])

    return dissected(tuple(shape), (0,) * len(shape))


@numba.njit(cache=True)
def _list_rows(
    indptr: Array,
    indices: Array,
    order: Array,
    owners: Array,
    slots: Array,
    parents: IndexArray,
    ends: IndexArray,
    rows: Array,
) -> None:
    """Append each unknown's slot to the fronts that hold it, or with no `rows`, only count.

    An unknown is in every front on the way from an earlier neighbour's up to its own.
    """
    seen = np.full(len(parents), -1)
    for unknown in order:
        own = owners[unknown]
        for entry in range(indptr[unknown] - 1, indptr[unknown + 1]):
            front = own if entry < indptr[unknown] else owners[indices[entry]]
            while 0 <= front <= own and seen[front] != unknown:
                seen[front] = unknown
                if len(rows):
                    rows[ends[front]] = slots[unknown]
                ends[front] += 1
                front = parents[front]
