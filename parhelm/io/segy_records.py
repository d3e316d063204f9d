"""Shot records from SEG-Y and SU: geometry and time from the trace headers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray, finite_array
from parhelm.core.errors import InputError
from parhelm.core.records import unlocated_survey
from parhelm.core.survey import Survey
from parhelm.io.atomic import reading
from parhelm.io.map_line import MapLine, fit_line
from parhelm.io.segy_file import TraceFile, remapped_words
from parhelm.io.segy_writer import stated
from parhelm.io.units import LENGTHS
from parhelm.runtime.options import Settings, option
from parhelm.runtime.progress import log

NOT_SEISMIC = range(2, 11)
"""The identification codes of dead, dummy and auxiliary traces."""

FARTHEST_OFFSET = 3e5
"""Metres. A point at zero is no position if all points of the other kind lie farther off."""


@dataclass(frozen=True, kw_only=True)
class TraceFormat(Settings):
    """How to read trace headers."""

    header_bytes: str | None = option(
        None, "where header words lie if not in their standard place, as in sx=181,gx=185"
    )
    header_units: str | None = option(
        None, "the headers' unit of length (default: the file's, else m)", choices=("m", "ft")
    )
    dimensions: int | None = option(
        None, "2 or 3 (default: the model's, else 2 if the positions lie on a line)", at_least=2
    )
    line_origin: tuple[float, ...] | None = option(
        None, "map x,y where a 2D line's x is 0 (default: its western end)", unit="m"
    )
    line_azimuth: float | None = option(
        None, "a 2D line's direction, clockwise from north (default: fitted)", unit="degrees"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        remapped_words(self.header_bytes)
        if self.dimensions not in (None, 2, 3):
            raise InputError(f"-dimensions takes 2 or 3, not {self.dimensions}")
        if self.line_origin is not None and len(self.line_origin) != 2:
            raise InputError("-line_origin takes the two map coordinates x,y")

    def metres(self, file: TraceFile) -> float:
        """Return the length of the headers' unit."""
        return LENGTHS[self.header_units or ("ft" if file.in_feet else "m")]

    def line(self, points: RealArray) -> MapLine:
        """Return the line that these options give, fitting to `points` what they leave out."""
        line = fit_line(points, self.line_azimuth)
        origin = self.line_origin or line.origin
        return MapLine((origin[0], origin[1]), line.azimuth)


def scaled(values: Array, scalars: Array) -> RealArray:
    """Apply SEG-Y scalars: a positive one multiplies, a negative one divides, and 0 means 1."""
    with np.errstate(invalid="ignore"):
        values, scalars = values.astype(float), scalars.astype(float)
        return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def delays(file: TraceFile, words: Array) -> RealArray:
    """Return the recording delays in the headers' own unit, milliseconds for time."""
    # SU, and SEG-Y before revision 1, may keep something else where the time scalar is.
    valid = np.isin(abs(words["sctrh"].astype(float)), (10, 100, 1000, 10000)) & (not file.is_su)
    return scaled(words["delrt"], np.where(valid, words["sctrh"], 1))


def sample_interval(file: TraceFile, in_traces: Array) -> float:
    """Return the interval in the headers' own unit, microseconds for time, or 0 if none is given."""
    given = np.unique(in_traces[in_traces > 0])
    if len(given) > 1:
        raise InputError(
            f"its traces have sample intervals from {given[0]} to {given[-1]}; resample them to one"
        )
    if np.isfinite(file.interval) and file.interval > 0:
        if len(given) and abs(given[0] - file.interval) >= 1 and file.interval < 65536:
            log.warning(
                f"{file.path}: taking the file header's sample interval, {file.interval:g}, "
                f"over the traces' {given[0]}"
            )
        return float(file.interval)
    return float(given[0]) if len(given) else 0.0


class _Stations:
    """The distinct positions among those seen, in the order of their first traces."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}

    def number(self, points: RealArray) -> IndexArray:
        rows = (finite_array("a header's position", points) + 0.0).view("V24").ravel()
        distinct, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
        numbers = np.empty(len(distinct), np.int64)
        for index in np.argsort(first):
            numbers[index] = self._numbers.setdefault(distinct[index].tobytes(), len(self._numbers))
        return numbers[inverse]

    def positions(self) -> RealArray:
        return np.frombuffer(b"".join(self._numbers)).reshape(-1, 3)


class SegyTraces:
    """The live traces of a SEG-Y or SU file, in the file's order, streamed."""

    def __init__(self, file: TraceFile, described: TraceFormat) -> None:
        self._file, self.samples = file, file.samples
        self.field = "scattered" if stated(file.text).get("FIELD") == "SCATTERED" else "total"
        self.line: MapLine | None = None
        self.components: tuple[str, ...] | None = None
        self.receiver_type = stated(file.text).get("RECEIVER_TYPE", "").lower() or None
        self._live = np.empty(file.count, bool)
        starts, shots = np.empty(file.count), np.empty(file.count, np.int32)
        traces, codes = np.empty((file.count, 2), np.int64), np.empty(file.count, np.int16)
        sources, receivers = _Stations(), _Stations()
        seen: dict[str, set[float]] = {"dt": set(), "ns": set(), "counit": set()}
        count, metres = 0, described.metres(file)
        for run, words in file.headers(remapped_words(described.header_bytes)):
            self._live[run] = ~np.isin(words["trid"], NOT_SEISMIC)
            words = words[self._live[run]]
            kept = slice(count, count := count + len(words))
            flat = {name: scaled(words[name], words["scalco"]) for name in ("sx", "sy", "gx", "gy")}
            up = {
                name: scaled(words[name], words["scalel"]) for name in ("sdepth", "selev", "gelev")
            }
            source = flat["sx"], flat["sy"], up["sdepth"] - up["selev"]
            traces[kept, 0] = sources.number(metres * np.stack(source, axis=1))
            traces[kept, 1] = receivers.number(
                metres * np.stack([flat["gx"], flat["gy"], -up["gelev"]], axis=1)
            )
            starts[kept], shots[kept] = delays(file, words) / 1e3, np.nan_to_num(words["fldr"])
            codes[kept] = np.isin(words["trid"], (11, 12, 13, 14)) * np.nan_to_num(words["trid"])
            for name, values in seen.items():
                values.update(np.unique(words[name]).tolist())
        if not count:
            raise InputError(
                "every trace is marked dead or auxiliary; if wrongly, move trid with -header_bytes"
            )
        if len(seen["ns"] - {0}) > 1:
            raise InputError("its traces differ in length; pad them to one length")
        if count < file.count:
            log.warning(f"{file.path}: left out {file.count - count:,} dead or auxiliary traces")
        self.dt = sample_interval(file, np.array(list(seen["dt"]))) / 1e6
        self.starts = finite_array("a header's delay", starts[:count])
        self.codes = codes[:count]
        points = sources.positions(), receivers.positions()
        if seen["counit"] & {2, 3, 4}:
            log.warning(
                f"{file.path}: its positions are angles, which are not used; project them to metres"
            )
        if seen["counit"] & {2, 3, 4} or _are_placeholders(*points):
            self.survey = unlocated_survey(shots[:count])
        else:
            self.survey = Survey(*self._placed(points, described), traces[:count])

    def _placed(
        self, points: tuple[RealArray, RealArray], described: TraceFormat
    ) -> tuple[RealArray, RealArray]:
        """Return the sources and receivers in 3D, or along their line."""
        plan = np.concatenate(points)[:, :2]
        line = described.line(plan)
        dimensions = described.dimensions or (
            3 if stated(self._file.text).get("DIMENSIONS") == "3" else None
        )
        if dimensions == 3 or (dimensions is None and not line.holds(plan)):
            return points
        if described.line_azimuth is None and not line.holds(plan):
            raise InputError(
                "its positions do not lie on one line, as a 2D model needs; check the headers, "
                f"or to project them anyway, give {line}"
            )
        self.line = line
        sources, receivers = (np.stack([line.along(p[:, :2]), p[:, 2]], axis=1) for p in points)
        return sources, receivers

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        count = 0
        with reading(self._file.path):
            for run, values in self._file.traces():
                bad = self._live[run] & ~np.isfinite(values).all(axis=1)
                if bad.any():
                    raise InputError(
                        f"trace {run.start + np.argmax(bad) + 1} holds a sample that is not finite; "
                        "mark it dead (trid 2), or check the sample format code"
                    )
                if len(live := values[self._live[run]]):
                    yield slice(count, count := count + len(live)), live


def _are_placeholders(sources: RealArray, receivers: RealArray) -> bool:
    """Return whether the headers leave out the sources' positions, the receivers', or both.

    Depths alone are no geometry, unless they vary as in a well. A stacked file often has map
    coordinates for one kind of point, and zeros for the other.
    """
    for blank, other in (sources, receivers), (receivers, sources):
        if len(blank) == 1 and not blank[:, :2].any():
            distance = np.linalg.norm(other[:, :2], axis=1).min()
            if distance > FARTHEST_OFFSET or (len(other) == 1 and not distance):
                return True
    return False
