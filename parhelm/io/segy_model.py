"""Models from SEG-Y and SU, where each trace is a column of depth samples."""

import numpy as np

from parhelm.core.arrays import Array, RealArray
from parhelm.core.errors import InputError
from parhelm.io.gridded import Gridded, Unread
from parhelm.io.map_line import EASTWARD, MapLine, fit_line
from parhelm.io.segy_file import SU_GRID_WORDS, TraceFile, remapped_words
from parhelm.io.segy_records import TraceFormat, delays, sample_interval, scaled
from parhelm.io.segy_writer import stated
from parhelm.runtime.memory import require_memory
from parhelm.runtime.options import parse_list


def _headers(file: TraceFile, described: TraceFormat) -> tuple[dict[str, Array], RealArray]:
    """Return every trace's header words, and its map position: the first kind that varies."""
    table = remapped_words(described.header_bytes) | SU_GRID_WORDS
    blocks = [{name: block[name].copy() for name in table} for _, block in file.headers(table)]
    words = {name: np.concatenate([block[name] for block in blocks]) for name in table}
    for pair in [("cdpx", "cdpy"), ("sx", "sy"), ("gx", "gy")][file.is_su :]:
        points = np.stack([scaled(words[name], words["scalco"]) for name in pair], axis=1)
        if np.isfinite(points).all() and np.ptp(points, axis=0).any():
            return words, points * described.metres(file)
    return words, np.zeros((file.count, 2))


def model_line(file: TraceFile, described: TraceFormat) -> MapLine | None:
    """Return the line of a 2D model in map coordinates, on which its records should be projected."""
    points = _headers(file, described)[1]
    line = described.line(points)
    return line if line != EASTWARD and line.holds(points) else None


def read_segy_model(
    file: TraceFile, described: TraceFormat, shape: tuple[int, ...] | None
) -> Gridded:
    """Return the traces as a section or, by their inline and crossline numbers, as a cube."""
    require_memory(300.0 * file.count, "these headers", "crop the model elsewhere")
    words, points = _headers(file, described)
    order, steps, corner = _arrangement(words, points, file.is_su, described)
    if shape is not None and shape[:-1] != order.shape:
        if (np.prod(shape[:-1], dtype=float), shape[-1]) != (file.count, file.samples):
            raise InputError(
                f"it has {file.count:,} traces of {file.samples:,} samples, which do not fit -model_shape"
            )
        order = np.arange(file.count).reshape(shape[:-1])
        steps = [0.0]
        corner = [0.0] * len(shape[:-1])
    values = Unread((*order.shape, file.samples), lambda rows: _columns(file, order[rows]))

    if "SPACING" in (notes := stated(file.text)) and "ORIGIN" in notes:
        spacing = parse_list(notes["SPACING"])
        origin = parse_list(notes["ORIGIN"])
        return Gridded(values, spacing, origin, notes.get("UNIT", "").lower())
    metres = described.metres(file)
    # By custom, a depth interval is stored in thousandths, as milliseconds are in microseconds.
    dz = sample_interval(file, words["dt"]) / 1e3 * metres
    top = float(delays(file, {name: words[name][:1] for name in ("delrt", "sctrh")})[0]) * metres  # type: ignore[arg-type]
    if file.is_su:
        with np.errstate(invalid="ignore"):
            d1, f1, d2, f2 = (float(words[name][0]) * metres for name in SU_GRID_WORDS)
        if 1e-9 < d1 < 1e9:
            dz, top = d1, f1
        if 1e-9 < d2 < 1e9 and order.ndim == 1:
            steps = [d2]
            corner = [f2]
    known = all(0 < step / 50 < dz < 50 * step for step in steps)
    return Gridded(values, [*steps, dz] if known else None, [*corner, top])


def _columns(file: TraceFile, order: Array) -> RealArray:
    """Return the traces whose numbers are in `order`, in its shape."""
    places = np.full(file.count, -1)
    values = np.empty((order.size, file.samples))
    places[order.ravel()] = np.arange(order.size)
    for run, block in file.traces():
        with np.errstate(invalid="ignore"):
            values[places[run][places[run] >= 0]] = block[places[run] >= 0]
    return values.reshape(*order.shape, file.samples)


def _arrangement(
    words: dict[str, Array], points: RealArray, is_su: bool, described: TraceFormat
) -> tuple[Array, list[float], list[float]]:
    """Return the trace at each (x[, y]) node, the spacings (0 if unknown), and the first position."""
    (inlines, rows), (crosslines, columns) = (
        np.unique(words[name], return_inverse=True) for name in ("iline", "xline")
    )
    shape = len(inlines), len(crosslines)
    is_line = points.any() and fit_line(points).holds(points)
    if not is_su and not is_line and min(shape) > 1 and shape[0] * shape[1] == len(points):
        order: Array = np.full(shape, -1)
        order[rows, columns] = np.arange(len(points))
        if order.min() >= 0:
            return _cube(order, points)
    line = described.line(points)
    if not line.holds(points):
        east, north = (np.unique(points[:, axis]) for axis in (0, 1))
        if len(east) * len(north) == len(points):
            return _cube(np.lexsort(points.T[::-1]).reshape(len(east), len(north)), points)
        if described.line_azimuth is None:
            raise InputError(
                "its traces lie neither on a line nor on a full grid of inlines and crosslines; "
                "name the right words with -header_bytes, as in iline=9,xline=21"
            )
    x = line.along(points)
    order = np.argsort(x, kind="stable")
    step = float(np.ptp(x)) / max(len(x) - 1, 1)
    if abs(x[order] - x.min() - step * np.arange(len(x))).max() > 0.3 * step:
        step = 0.0
    return order, [step], [float(x.min())]


def _cube(order: Array, points: RealArray) -> tuple[Array, list[float], list[float]]:
    """Turn a grid of traces so that its axes are the nearest to east and north."""

    def sides() -> RealArray:
        return points[[order[-1, 0], order[0, -1]]] - points[order[0, 0]]

    if abs(sides()[0, 0]) < abs(sides()[0, 1]):
        order = order.T
    order = np.flip(order, tuple(axis for axis in (0, 1) if sides()[axis, axis] < 0))
    steps = np.linalg.norm(sides(), axis=1) / (np.array(order.shape) - 1)
    aligned = abs(sides()[0, 1]) <= 0.3 * steps[1]
    # A cube that is turned on the map has no place in map coordinates: it starts from 0.
    return order, steps.tolist(), (points[order[0, 0]] * aligned).tolist()
