"""Boxes of nodes."""

from collections.abc import Iterable

Box = tuple[range, ...]
"""Some nodes: a range of indices on each axis."""


def whole_box(shape: tuple[int, ...]) -> Box:
    """Return all the nodes of a grid."""
    return tuple(map(range, shape))


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the shape of an array that covers `box`."""
    return tuple(map(len, box))


def within(inner: Box, outer: Box) -> tuple:
    """Return the index that cuts `inner` out of an array whose last axes cover `outer`."""
    pairs = zip(inner, outer, strict=True)
    return ..., *(slice(a.start - b.start, a.start - b.start + len(a)) for a, b in pairs)


def overlap(one: Box, other: Box) -> Box:
    """Return the nodes that two boxes share."""
    pairs = zip(one, other, strict=True)
    return tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def hull(boxes: Iterable[Box]) -> Box:
    """Return the least box that holds all of `boxes`."""
    sides = zip(*boxes, strict=True)
    return tuple(range(min(r.start for r in side), max(r.stop for r in side)) for side in sides)


def shifted(box: Box, offset: tuple[int, ...]) -> Box:
    """Return `box` moved by `offset`."""
    return tuple(range(r.start + step, r.stop + step) for r, step in zip(box, offset, strict=True))


def grown(box: Box, margin: int) -> Box:
    """Return `box` with `margin` more nodes on every side."""
    return tuple(range(r.start - margin, r.stop + margin) for r in box)


def share(count: int, parts: int, part: int) -> range:
    """Return one of `parts` nearly equal runs of `count` indices."""
    return range(count * part // parts, count * (part + 1) // parts)
