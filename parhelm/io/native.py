"""What each kind of native file holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parhelm.core.arrays import Array, RealArray, finite_array, non_negative, one_number
from parhelm.core.data import Data, checked_field
from parhelm.core.errors import InputError
from parhelm.core.model import UNITS, Gradient, Image, Model
from parhelm.core.records import Aligned, Records, Snapshots, TraceStream, require_traces, runs
from parhelm.core.results import Inversion, Migration, Spectrum
from parhelm.core.survey import Survey
from parhelm.io import hdf5
from parhelm.io.atomic import reading

KINDS = {
    "gradient_vp": "gradient",
    "vp": "model",
    "image": "image",
    "data": "data",
    "seismograms": "records",
    "snapshots": "snapshots",
    "spectrum": "spectrum",
    "sources": "survey",
}
"""The dataset that marks each kind of file."""


def kind_of(file: Any) -> str:
    """Return the kind of an open file."""
    for name, kind in KINDS.items():
        if name in file:
            return kind
    held = ", ".join(map(str, list(file)[:12])) or "nothing"
    raise InputError(f"it holds {held}, but a parhelm file has one of {', '.join(KINDS)}")


def read_survey(file: Any) -> Survey:
    """Return the survey in a survey, data or records file."""
    points = hdf5.read(file, "sources"), hdf5.read(file, "receivers")
    return Survey(*points, hdf5.read_optional(file, "traces"))


def read_data(file: Any) -> Data:
    """Return the data in a data file."""
    return Data(
        read_survey(file),
        hdf5.read(file, "frequencies"),
        hdf5.read(file, "data"),
        wavelet=hdf5.read_optional(file, "wavelet"),
        field=hdf5.text_attribute(file, "field", "total"),
        damping=file.attrs.get("damping", 0.0),
        source_type=hdf5.text_attribute(file, "source_type", "") or None,
    )


def read_history(file: Any) -> dict[str, Array]:
    """Return the columns of an inversion's history; none for any other file."""
    return {name: hdf5.read(file["history"], name) for name in file.get("history", ())}


def read_migration(file: Any, image: Image) -> Migration:
    """Return an `image` with all else that its file holds."""
    groups = {
        group: {name: hdf5.read(file[group], name) for name in file[group]}
        for group in ("history", "l_curve", "arrays")
        if group in file
    }
    arrays, outcome = groups.pop("arrays", {}), hdf5.text_attribute(file, "outcome", "")
    by_source = (hdf5.read_optional(file, name) for name in ("source_images", "source_positions"))
    return Migration(
        image.values, image.grid, next(by_source), next(by_source), groups, arrays, outcome
    )


class NativeTraces:
    """The traces of a records file, streamed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with hdf5.opened(path) as file:
            shape = hdf5.dataset(file, "seismograms").shape
            self.survey = read_survey(file)
            self.dt = non_negative("dt", file.attrs.get("dt", 0.0))
            self.field = checked_field(hdf5.text_attribute(file, "field", "total"))
            t0 = one_number("t0", file.attrs.get("t0", 0.0))
        require_traces(shape, self.survey)
        hdf5.require_memory(40 * shape[1], f"a trace of {shape[1]:,} samples", "check the file")
        self.samples: int = shape[1]
        self.starts: RealArray = np.full(shape[0], t0)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        with reading(self._path), hdf5.opened(self._path) as file:
            entry = file["seismograms"]
            precision = np.float32 if entry.dtype == np.float32 else np.float64
            for run in runs(len(self.starts), self.samples):
                yield run, finite_array(f"seismograms[{run.start}:]", entry[run], precision)


def store(file: Any, content: object) -> None:
    """Write any of parhelm's values into an open file."""
    match content:
        case Model():
            hdf5.write_grid(file, content.grid)
            for name, values in content.parameters.items():
                hdf5.put(file, name, values).attrs["units"] = UNITS[name]
        case Inversion():
            store(file, content.model)
            for name, column in content.history.items():
                file[f"history/{name}"] = column
            file.attrs["outcomes"] = list(content.outcomes)
            if content.wavelet is not None:
                file["estimated_wavelet"] = content.wavelet
        case Migration():
            store(file, Image(content.values, content.grid))
            if content.by_source is not None:
                hdf5.put(file, "source_images", content.by_source)
                file["source_positions"] = content.positions
            for group, table in (content.tables | {"arrays": content.arrays}).items():
                for name, column in table.items():
                    hdf5.put(file, f"{group}/{name}", column)
            file.attrs["outcome"] = content.outcome
        case Image():
            hdf5.write_grid(file, content.grid)
            hdf5.put(file, "image", content.values)
        case Gradient():
            hdf5.write_grid(file, content.grid)
            for name, values in ({"vp": content.vp} | content.others).items():
                hdf5.put(file, f"gradient_{name}", values)
            file.attrs["misfit"] = content.misfit
            if content.wavelet is not None:
                file["estimated_wavelet"] = content.wavelet
        case Snapshots():
            hdf5.write_grid(file, content.grid)
            file["snapshots"], file["snapshot_times"] = content.values, content.times
        case Spectrum():
            file["spectrum"], file.attrs["of"] = content.values, content.of
            if content.frequencies is not None:
                file["frequencies"] = content.frequencies
        case Survey():
            file["sources"], file["receivers"] = content.sources, content.receivers
            file["traces"] = content.traces
        case Data():
            store(file, content.survey)
            file["frequencies"], file["data"] = content.frequencies, content.values
            file.attrs["field"] = content.field
            if content.wavelet is not None:
                file["wavelet"] = content.wavelet
            if content.damping:
                file.attrs["damping"] = content.damping
            if content.source_type:
                file.attrs["source_type"] = content.source_type
        case _:
            _store_traces(file, content)  # type: ignore[arg-type]


def _store_traces(file: Any, stream: TraceStream) -> None:
    aligned = Aligned(stream)
    store(file, stream.survey)
    file.attrs.update(dt=stream.dt, t0=aligned.t0, field=stream.field)
    for run, values in aligned.blocks():
        shape = len(stream.survey.traces), *values.shape[1:]
        file.require_dataset("seismograms", shape, values.dtype)[run] = values
    if isinstance(stream, Records) and stream.snapshots is not None:
        store(file, stream.snapshots)
