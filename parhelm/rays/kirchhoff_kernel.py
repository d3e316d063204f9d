"""B(δ): each node adds a spike to each trace at its traveltime, shared between two samples."""

from typing import NamedTuple

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray
from parhelm.linalg.lanes_kernel import inlined, kernel

RUN = 32
"""Nodes of a column are passed over in runs of this many, if all of them arrive too late."""
BAND_RATIO, BANDS = 1.5, 4


class Rays(NamedTuple):
    """Traveltimes in spike samples, shaped (points, columns, nz), and the `earliest` of each run.

    Trace t joins the points `ends[t]`. A spike is `trace_factors` × `node_factors` over the product
    of the two times, or in 2D its root; `nearest` keeps that from zero. It lies `first` samples before
    the sum, on an axis of this `length`, in a band that `steepness` chooses. `places` and `columns`
    hold horizontal positions. `at` and `sizes` are scratch.
    """

    times: Array
    earliest: Array
    ends: IndexArray
    places: RealArray
    columns: RealArray
    trace_factors: RealArray
    node_factors: RealArray
    steepness: RealArray
    nearest: float
    first: float
    length: int
    aperture: float
    at: RealArray
    sizes: RealArray


@inlined
def _column(rays: Rays, trace: int, column: int) -> int:
    """Fill the scratch with each node's spike in a column, and return how many nodes to look at."""
    source, receiver = rays.ends[trace]
    count, last = 0, rays.length - 1 + rays.first
    for run in range(rays.earliest.shape[2]):
        if (
            np.float64(rays.earliest[source, column, run]) + rays.earliest[receiver, column, run]
            < last
        ):
            count = min(RUN * (run + 1), rays.times.shape[2])
    if not count:
        return 0
    away = reach = 0.0
    for axis in range(rays.places.shape[1]):
        here = rays.columns[column, axis]
        away += (here - (rays.places[source, axis] + rays.places[receiver, axis]) / 2) ** 2
        reach += (here - rays.places[receiver, axis]) ** 2
    edge = min(5 * (1 - np.sqrt(away) / rays.aperture), 1.0)
    if edge <= 0:
        return 0
    factor, is_flat = (
        rays.trace_factors[trace] * edge**2 * (3 - 2 * edge),
        rays.places.shape[1] == 1,
    )
    down, up, factors = (
        rays.times[source, column],
        rays.times[receiver, column],
        rays.node_factors[column],
    )
    at, sizes, first, top, nearest = (
        rays.at,
        rays.sizes,
        rays.first,
        rays.length - 1.0,
        rays.nearest,
    )
    for k in range(np.uintp(count)):
        place, product = np.float64(down[k]) + up[k] - first, np.float64(down[k]) * up[k] + nearest
        is_heard = (place >= 0) & (place < top)
        at[k] = place if is_heard else 0.0
        sizes[k] = is_heard * factor * factors[k] / (np.sqrt(product) if is_flat else product)
    for k in range(count if len(rays.steepness) else 0):
        excess = np.sqrt(reach) * rays.steepness[column, k] / (up[k] + 1e-30)
        for band in range(BANDS - 1):
            at[k] += rays.length * (excess > BAND_RATIO**band)
    return count


@kernel
def spread(rays: Rays, r: RealArray, spikes: RealArray) -> None:
    """Add B(δ) r to `spikes` (traces, samples), for r shaped (columns, nz)."""
    for trace in range(len(spikes)):
        row = spikes[trace]
        for column in range(len(r)):
            for k in range(np.uintp(_column(rays, trace, column))):
                sample, value = np.uintp(np.int64(rays.at[k])), rays.sizes[k] * r[column, k]
                later = value * (rays.at[k] - np.int64(sample))
                row[sample] += value - later
                row[sample + np.uintp(1)] += later


@kernel
def gather(rays: Rays, spikes: RealArray, r: RealArray) -> None:
    """Add B(δ)ᵀ `spikes` to r."""
    for trace in range(len(spikes)):
        row = spikes[trace]
        for column in range(len(r)):
            for k in range(np.uintp(_column(rays, trace, column))):
                sample = np.uintp(np.int64(rays.at[k]))
                value, later = row[sample], rays.at[k] - np.int64(sample)
                r[column, k] += rays.sizes[k] * (
                    value + later * (row[sample + np.uintp(1)] - value)
                )


@kernel
def column_norms(rays: Rays, energies: RealArray, products: RealArray, norms: RealArray) -> None:
    """Add diag(BᵀB) to `norms`, given the diagonal of CᵀC and the next one up."""
    for trace in range(len(rays.ends)):
        for column in range(len(norms)):
            for k in range(_column(rays, trace, column)):
                sample = np.int64(rays.at[k])
                later = rays.at[k] - sample
                energy = (1 - later) ** 2 * energies[sample] + later**2 * energies[sample + 1]
                norms[column, k] += rays.sizes[k] ** 2 * (
                    energy + 2 * later * (1 - later) * products[sample]
                )


@kernel
def list_spikes(rays: Rays, trace: int, nodes: Array, at: RealArray, sizes: RealArray) -> int:
    """List one trace's nodes, and their spikes' places and sizes. Return how many there are."""
    count = 0
    for column in range(len(rays.columns)):
        for k in range(_column(rays, trace, column)):
            if rays.sizes[k]:
                nodes[count], at[count], sizes[count] = (
                    column * len(rays.at) + k,
                    rays.at[k],
                    rays.sizes[k],
                )
                count += 1
    return count
