"""The traces that were taken from one or more files, streamed as one survey."""

from collections.abc import Iterator

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray
from parhelm.core.components import Components, checked_components, component_indices
from parhelm.core.errors import InputError, concerning
from parhelm.core.records import Piece, runs
from parhelm.core.survey import Survey
from parhelm.core.time_axis import ON_A_SAMPLE, resampled
from parhelm.io.atomic import reading
from parhelm.io.file_lists import files_text
from parhelm.io.polarity import signs
from parhelm.io.trace_list import TraceList
from parhelm.runtime.memory import require_memory
from parhelm.runtime.progress import log


def read_rows(lists: list[TraceList], rows: Array) -> Iterator[tuple[TraceList, slice, Array]]:
    """Yield a file, a run of the `rows` that lies in it, and the samples of that run."""
    ends = np.searchsorted(rows["file"], np.arange(len(lists) + 1))
    for listing, first, last in zip(lists, ends[:-1], ends[1:], strict=True):
        if last > first:
            with reading(listing.path):
                for traces, values in listing.read(rows["trace"][first:last].astype(np.int64)):
                    yield listing, slice(first, first + len(traces)), values
                    first += len(traces)


class SurveyTraces:
    """A `TraceStream` over files that may differ in length, interval and delay.

    `pieces` yields the traces as they were recorded. `blocks` yields them all at the finest of the
    intervals, and at one length. `findings` holds lines on the dead and the clipped traces.

    Parameters
    ----------
    lists
        The files.
    rows
        The rows of the traces that are taken, in the files' order.
    survey
        Their geometry.
    targets
        The trace of the survey that each row is. Rows with one target are averaged.
    reversed_ones
        "all", or the components whose sign is to change.
    """

    def __init__(
        self,
        lists: list[TraceList],
        rows: Array,
        survey: Survey,
        targets: IndexArray,
        reversed_ones: str | None = None,
    ) -> None:
        self._lists = lists
        self._rows = rows
        self._targets = targets
        self._folds = np.bincount(targets)
        self.survey = survey
        self.name = files_text([listing.path for listing in lists])
        self.findings: list[str] = []
        self.precision: np.dtype = np.dtype(np.float64)
        self.field: str = _agreed(lists, "field") or "total"
        self.receiver_type: str | None = _agreed(lists, "receiver_type")
        self.source_type: str | None = _agreed(lists, "source_type")
        self.components = _shared_components(lists, survey)
        with concerning("-reverse_polarity"):
            factors = signs(reversed_ones, self.components)
        self._signs = dict(zip(self.components or [""], factors, strict=True))
        self._turns = _can_turn(lists, survey, self.name)
        self._set_time_axis()

    def __repr__(self) -> str:
        return f"<Records on file: {self.survey}, {self.samples} samples {self.dt:g} s apart>"

    def _set_time_axis(self) -> None:
        rows = self._rows
        self.dt = float(rows["dt"].min())
        if not self.dt and rows["dt"].any():
            path = self._lists[rows["file"][np.argmin(rows["dt"])]].path
            raise InputError(f"{path}: some traces give no sample interval; give -dt in seconds")
        self.starts: RealArray = np.full(len(self._folds), np.inf)
        np.minimum.at(self.starts, self._targets, rows["start"])
        if np.ptp(rows["dt"]):
            # What must be resampled anyway goes straight to the axis that all traces can share.
            earliest = self.starts.min()
            steps = np.floor((self.starts - earliest) / self.dt + ON_A_SAMPLE)
            self.starts = earliest + self.dt * steps
        lags, steps = self._on_axis(slice(None))
        self.samples = int((lags + steps * (rows["samples"] - 1)).max() + ON_A_SAMPLE) + 1

    def _on_axis(self, run: slice) -> tuple[RealArray, RealArray]:
        """Return some rows' first times and intervals, in the stream's intervals."""
        rows = self._rows[run]
        lags = (rows["start"] - self.starts[self._targets[run]]) / (self.dt or np.inf)
        return lags, rows["dt"] / self.dt if self.dt else np.ones(len(rows))

    def keep_components(self, wanted: str) -> None:
        """Keep only some components. Traces that name none are taken to be the one wanted."""
        names = checked_components(wanted, self.survey.ndim if self.survey.is_located else 3) or ()
        if self.components is None and len(names) > 1:
            raise InputError(
                f"{self.name}: there is one value a sample, but -components names "
                f"{','.join(names)}; name the one that was recorded, such as -components z"
            )
        component_indices(self.components or names, names, self.name)
        if self.components is None:
            self._signs = {names[0]: self._signs[""]}
        self.components = names

    def _read(self) -> Iterator[tuple[TraceList, slice, Array]]:
        """Yield the rows' samples in the stream's components, each weighted for its average."""
        for listing, run, values in read_rows(self._lists, self._rows):
            if listing.is_rotated and self._turns:
                pairs = self.survey.traces[self._targets[run]]
                values = _unrotated(values, listing.components or (), self.survey, pairs)
            if values.ndim == 3 and listing.components != self.components:
                columns = component_indices(listing.components or (), self.components or (), "it")
                values = values[..., columns if len(columns) > 1 else columns[0]]
            values = values.astype(self.precision, copy=False)
            factors = np.array(
                [self._signs[name] for name in self.components or [""]], self.precision
            )
            if (factors < 0).any():
                values = values * factors
            if len(self._folds) < len(self._rows):
                values = (values.T / self._folds[self._targets[run]].astype(self.precision)).T
            yield listing, run, values

    def pieces(self) -> Iterator[Piece]:
        """Yield the traces as they were recorded."""
        for listing, run, values in self._read():
            rows = self._rows[run]
            yield Piece(self._targets[run], values, rows["dt"][0], rows["start"], str(listing.path))

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield consecutive runs of traces, and their values (traces, samples[, components])."""
        if self.samples > self._rows["samples"].max():
            mend = "check the files' intervals and delays"
            require_memory(2e3 * self.samples, f"{self.name} on one time axis", mend)
        if len(self._folds) == len(self._rows):
            yield from self._resampled()
            return
        # A stack is complete, and leaves memory, once its last repeat has been read.
        sums: dict[int, Array] = {}
        missing = self._folds.copy()
        done = 0
        for run, values in self._resampled():
            for target, trace in zip(self._targets[run].tolist(), values, strict=True):
                sums[target] = sums.get(target, 0) + trace
                missing[target] -= 1
            first = done
            while done < len(missing) and not missing[done]:
                done += 1
            if done > first:
                yield slice(first, done), np.stack([sums.pop(i) for i in range(first, done)])

    def _resampled(self) -> Iterator[tuple[slice, Array]]:
        for _, run, values in self._read():
            lags, steps = self._on_axis(run)
            if values.shape[1] == self.samples and steps[0] == 1 and not lags.any():
                yield run, values
                continue
            for part in runs(len(values), self.samples):
                rows = slice(run.start + part.start, run.start + part.stop)
                yield rows, resampled(values[part], lags[part], steps[0], self.samples)


def _agreed(lists: list[TraceList], name: str) -> str | None:
    """Return the value of an attribute in the files that state it, refusing two values."""
    stating = {getattr(listing, name): listing.path for listing in lists if getattr(listing, name)}
    if len(stating) > 1:
        (value, path), (other_value, other) = list(stating.items())[:2]
        raise InputError(
            f"{other}: its {name} is {other_value}, but that of {path} is {value}; leave one out, "
            f"or if its label is wrong, convert it with -{name}"
        )
    return next(iter(stating), None)


def _shared_components(lists: list[TraceList], survey: Survey) -> Components | None:
    """Return the components of all the files, less a y that a 2D survey cannot have."""
    first = next((listing for listing in lists if listing.components), None)
    if first is None or first.components is None:
        return None
    for listing in lists:
        held = listing.components or first.components[:1]
        if set(held) != set(first.components):
            raise InputError(
                f"{listing.path}: it holds {','.join(listing.components or ['one component'])}, but "
                f"{first.path} holds {','.join(first.components)}; convert them with the same "
                "-components"
            )
    if survey.ndim == 3 or not survey.is_located or "y" not in first.components:
        return first.components
    names = tuple(name for name in first.components if name != "y")
    if names:
        log.info(f"{first.path}: a 2D line has no y, so its cross-line motion is left out")
    else:
        log.warning(f"{first.path}: it holds cross-line motion, which a 2D model does not have")
    return names or None


def _can_turn(lists: list[TraceList], survey: Survey, name: str) -> bool:
    """Return whether any radial and transverse motion can be turned to x and y, and say what is done."""
    held = next((set(one.components or ()) for one in lists if one.is_rotated), set()) & {"x", "y"}
    needed = {"x", "y"} if survey.ndim == 3 else {"x"}
    can_turn = survey.is_located and needed <= held
    if can_turn:
        log.info(
            f"{name}: radial motion, away from the source, and transverse motion, 90° clockwise from "
            "that, are turned to the survey's axes"
        )
    elif held & needed:
        log.warning(
            f"{name}: radial and transverse motion stay as x and y, since turning them to the "
            "survey's axes takes positions, and in 3D both of them"
        )
    return can_turn


def _unrotated(values: Array, names: Components, survey: Survey, pairs: IndexArray) -> Array:
    """Return traces whose x and y hold radial and transverse motion, with motion along those axes."""
    vectors = survey.receivers[pairs[:, 1], :-1] - survey.sources[pairs[:, 0], :-1]
    angles = np.arctan2(vectors[:, 1] if survey.ndim == 3 else 0.0, vectors[:, 0])[:, None]
    turned = np.atleast_3d(values).copy()
    radial = turned[..., names.index("x")].copy()
    transverse = turned[..., names.index("y")].copy() if survey.ndim == 3 else 0
    turned[..., names.index("x")] = radial * np.cos(angles) + transverse * np.sin(angles)
    if survey.ndim == 3:
        turned[..., names.index("y")] = radial * np.sin(angles) - transverse * np.cos(angles)
    return turned.reshape(values.shape)
