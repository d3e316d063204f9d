"""Putting the traces of each gather in line, so that those which follow one another are neighbours.

A file may list its stations in any order, such as that of their serial numbers.
"""

import numpy as np

from parhelm.core.arrays import IndexArray, RealArray

NEARER = 0.8
"""The file's own order, which follows any crooked lines, yields only to steps this much shorter."""


def in_line(gathers: IndexArray, places: RealArray) -> tuple[IndexArray, RealArray]:
    """Return an order that sorts some traces by their `gathers`, and along each by their `places`.

    With it comes, for each trace in that order, the usual step in its gather; 0 if that has one trace.
    """
    order = np.argsort(gathers, kind="stable")
    steps = np.zeros(len(order))
    edges = np.r_[0, np.flatnonzero(np.diff(gathers[order])) + 1, len(order)]
    for first, stop in np.c_[edges[:-1], edges[1:]][np.diff(edges) > 1]:
        path, steps[first:stop] = _shortest_path(places[order[first:stop]])
        order[first:stop] = order[first:stop][path]
    return order, steps


def _shortest_path(places: RealArray) -> tuple[IndexArray, float]:
    """Return the best of a few orders of some `places`, and its usual step."""
    spans = np.ptp(places, axis=0)
    wide, narrow = np.argsort(-spans, kind="stable")[:2]
    paths = [np.arange(len(places)), np.lexsort(places.T[[narrow, wide]])]
    # Points that cover an area are taken strip by strip, in either direction.
    if width := np.sqrt(spans[wide] * spans[narrow] / len(places)):
        for along, across in (wide, narrow), (narrow, wide):
            strips = (places[:, across] - places[:, across].min()) // width
            paths.append(np.lexsort((places[:, along], strips)))
    steps = [np.median(np.linalg.norm(np.diff(places[path], axis=0), axis=1)) for path in paths]
    best = int(np.argmin(steps)) if min(steps) < NEARER * steps[0] else 0
    return paths[best], float(steps[best])
