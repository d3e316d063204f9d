"""What each kind of native file holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parhelm.core.arrays import Array, RealArray, finite_array, non_negative, one_number
from parhelm.core.components import Components, checked_motion
from parhelm.core.data import Data, checked_field, checked_source_type
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.core.model import Gradient, Image, Model
from parhelm.core.parameters import PARAMETERS
from parhelm.core.picks import Picks
from parhelm.core.records import Aligned, Records, Snapshots, TraceStream, recorded_components, runs
from parhelm.core.results import Inversion, Migration, Resolution, Spectrum, Verdict, Wavefields
from parhelm.core.stored import StoredValues
from parhelm.core.survey import Survey
from parhelm.io import hdf5
from parhelm.io.stored_data import DataInFile, is_large

KINDS = {
    "gradient_vp": "gradient",
    "vp": "model",
    "image": "image",
    "data": "data",
    "seismograms": "records",
    "snapshots": "snapshots",
    "wavefields": "wavefields",
    "spectrum": "spectrum",
    "sources": "survey",
}
"""The dataset that marks each kind of file."""
TYPES = "receiver_type", "source_type"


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
    traces = hdf5.bounded(file, "traces") if "traces" in file else None
    return Survey(*points, traces, hdf5.read_frame(file))


def read_data(file: Any, path: Path | None = None) -> Data:
    """Return the data in a data file. Given its `path`, leave the values there if they are many."""
    survey = read_survey(file)
    frequencies = hdf5.read(file, "frequencies")
    entry = hdf5.dataset(file, "data")
    values: Array | StoredValues
    if path is not None and is_large(entry):
        values = StoredValues.of(DataInFile(path, hdf5.bounded(file, "data")))
    else:
        values = hdf5.read(file, "data")
    data = Data(
        survey,
        frequencies,
        values,
        wavelet=hdf5.read_optional(file, "wavelet"),
        field=hdf5.text_attribute(file, "field", "total"),
        damping=file.attrs.get("damping", 0.0),
        **read_recorded(file),
    )
    data.estimated_error = hdf5.read_optional(file, "estimated_error")
    return data


def read_recorded(file: Any) -> dict[str, Any]:
    """Return the `components`, `receiver_type` and `source_type` of a file; None if not stated."""
    names = np.ravel(file.attrs.get("components", []))
    letters = [name.decode() if isinstance(name, bytes) else str(name) for name in names]
    types = {name: hdf5.text_attribute(file, name, "") or None for name in TYPES}
    return {"components": letters or None} | types


def _store_recorded(file: Any, components: Components | None, content: object) -> None:
    if components:
        file.attrs["components"] = ",".join(components)
    for name in TYPES:
        if stated := getattr(content, name, None):
            file.attrs[name] = stated


def _read_columns(file: Any, group: str) -> dict[str, Array]:
    return {name: hdf5.read(file[group], name) for name in file.get(group, ())}


def read_inversion(file: Any, model: Model) -> Inversion | Model:
    """Return a `model` with the rest of the inversion that made it, if its file holds one."""
    history = _read_columns(file, "history")
    if not {"stage", "frequency", "iteration", "misfit"} <= history.keys():
        return model
    picks = None
    if "picks" in file:
        group = file["picks"]
        optional = [hdf5.read_optional(group, name) for name in ("errors", "modelled")]
        picks = Picks(read_survey(group), hdf5.read(group, "times"), *optional)
    return Inversion(
        model,
        history,
        tuple(map(str, file.attrs.get("outcomes", ()))),
        wavelet=hdf5.read_optional(file, "estimated_wavelet"),
        withheld=hdf5.read_optional(file, "withheld_sources"),
        fit=_read_columns(file, "fit"),
        observed=read_data(file["observed"]) if "observed" in file else None,
        modelled=read_data(file["modelled"]) if "modelled" in file else None,
        coupling=hdf5.read_optional(file, "estimated_coupling"),
        picks=picks,
        verdict=_read_verdict(file) if "verdict" in file else None,
        resolution=_read_resolution(file) if "resolution" in file else None,
        stage_models=_read_columns(file, "stage_models"),
    )


def _read_verdict(file: Any) -> Verdict:
    findings, faults = (
        tuple(hdf5.text_attribute(file["verdict"], name, "").splitlines())
        for name in ("findings", "faults")
    )
    return Verdict(findings, faults, _read_columns(file, "verdict"))


def _read_resolution(file: Any) -> Resolution:
    entry = hdf5.dataset(file, "resolution")
    spacing = tuple(np.ravel(entry.attrs.get("spacing", ())).astype(int).tolist())
    parameter = hdf5.text_attribute(entry, "parameter", "vp")
    return Resolution(parameter, hdf5.read(file, "resolution"), spacing)


def _store_inversion(file: Any, inversion: Inversion) -> None:
    store(file, inversion.model)
    file.attrs["outcomes"] = list(inversion.outcomes)
    for group, columns in ("history", inversion.history), ("fit", inversion.fit):
        for name, column in columns.items():
            file[f"{group}/{name}"] = column
    for name, by_stage in inversion.stage_models.items():
        hdf5.put(file, f"stage_models/{name}", by_stage)
    arrays = {
        "estimated_wavelet": inversion.wavelet,
        "estimated_coupling": inversion.coupling,
        "withheld_sources": inversion.withheld,
    }
    for name, values in arrays.items():
        if values is not None:
            file[name] = values
    for name in "observed", "modelled", "picks":
        if (part := getattr(inversion, name)) is not None:
            store(file.create_group(name), part)
    if (verdict := inversion.verdict) is not None:
        entry = file.create_group("verdict")
        entry.update(verdict.figures)
        entry.attrs.update(findings="\n".join(verdict.findings), faults="\n".join(verdict.faults))
        entry.attrs["passed"] = verdict.passed
    if (resolution := inversion.resolution) is not None:
        entry = hdf5.put(file, "resolution", resolution.response)
        entry.attrs.update(parameter=resolution.parameter, spacing=resolution.spacing)


def read_migration(file: Any, image: Image) -> Migration:
    """Return an `image` with all else that its file holds."""
    groups = {
        group: {name: hdf5.read(file[group], name) for name in file[group]}
        for group in ("history", "l_curve", "arrays")
        if group in file
    }
    arrays = groups.pop("arrays", {})
    outcome, method = (hdf5.text_attribute(file, name, "") for name in ("outcome", "method"))
    by_source, positions = (
        hdf5.read_optional(file, name) for name in ("source_images", "source_positions")
    )
    return Migration(
        image.values, image.grid, by_source, positions, groups, arrays, outcome, method
    )


def field_grid(file: Any, shape: tuple[int, ...]) -> Grid:
    """Return the grid of fields that have two axes before it, and any components after."""
    origin = file.attrs["origin"]
    grid = Grid(shape[2 : 2 + len(origin)], file.attrs["spacing"], origin, hdf5.read_frame(file))
    return grid.with_surface(hdf5.read_surface(file))


def read_wavefields(file: Any) -> Wavefields:
    """Return all the wavefields in a file."""
    values = hdf5.read(file, "wavefields")
    frequencies, sources = (hdf5.read(file, name) for name in ("frequencies", "sources"))
    return Wavefields(values, field_grid(file, values.shape), frequencies, sources)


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
            stated = read_recorded(file)
        self.components = recorded_components(shape, self.survey, stated["components"])
        self.receiver_type = checked_motion(stated["receiver_type"])
        self.source_type = checked_source_type(stated["source_type"])
        hdf5.require_memory(40 * shape[1], f"a trace of {shape[1]:,} samples", "check the file")
        self.samples: int = shape[1]
        self.starts: RealArray = np.full(shape[0], t0)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        with hdf5.opened(self._path) as file:
            entry = file["seismograms"]
            precision = np.float32 if entry.dtype == np.float32 else np.float64
            for run in runs(len(self.starts), self.samples):
                values = finite_array(f"seismograms[{run.start}:]", entry[run], precision)
                yield run, values[..., 0] if values.shape[2:] == (1,) else values


def store(file: Any, content: object) -> None:
    """Write any of parhelm's values into an open file."""
    match content:
        case Model():
            hdf5.write_grid(file, content.grid)
            for name, values in content.parameters.items():
                hdf5.put(file, name, values).attrs["units"] = PARAMETERS[name].unit
        case Inversion():
            _store_inversion(file, content)
        case Picks():
            store(file, content.survey)
            for name in "times", "errors", "modelled":
                if (values := getattr(content, name)) is not None:
                    file[name] = values
        case Migration():
            store(file, Image(content.values, content.grid))
            if content.by_source is not None:
                hdf5.put(file, "source_images", content.by_source)
                file["source_positions"] = content.positions
            for group, table in (content.tables | {"arrays": content.arrays}).items():
                for name, column in table.items():
                    hdf5.put(file, f"{group}/{name}", column)
            file.attrs.update(outcome=content.outcome, method=content.method)
        case Image():
            hdf5.write_grid(file, content.grid)
            hdf5.put(file, "image", content.values)
        case Gradient():
            hdf5.write_grid(file, content.grid)
            for name, values in content.parameters.items():
                hdf5.put(file, f"gradient_{name}", values)
            file.attrs["misfit"] = content.misfit
            if content.wavelet is not None:
                file["estimated_wavelet"] = content.wavelet
        case Snapshots():
            hdf5.write_grid(file, content.grid)
            hdf5.put(file, "snapshots", content.values)
            file["snapshot_times"] = content.times
        case Wavefields():
            hdf5.write_grid(file, content.grid)
            file.update(wavefields=content.values, frequencies=content.frequencies)
            file["sources"] = content.positions
        case Spectrum():
            file["spectrum"] = content.values
            file.attrs["of"] = content.of
            if content.frequencies is not None:
                file["frequencies"] = content.frequencies
        case Survey():
            file["sources"] = content.sources
            file["receivers"] = content.receivers
            hdf5.put(file, "traces", content.pairs.piecewise)
            hdf5.write_frame(file, content.frame)
        case Data():
            store(file, content.survey)
            file["frequencies"] = content.frequencies
            hdf5.put(file, "data", content.piecewise)
            file.attrs["field"] = content.field
            if content.wavelet is not None:
                file["wavelet"] = content.wavelet
            if content.estimated_error is not None:
                file["estimated_error"] = content.estimated_error
            if content.damping:
                file.attrs["damping"] = content.damping
            _store_recorded(file, content.components, content)
        case _:
            _store_traces(file, content)  # type: ignore[arg-type]


def _store_traces(file: Any, stream: TraceStream) -> None:
    aligned = Aligned(stream)
    store(file, stream.survey)
    file.attrs.update(dt=stream.dt, t0=aligned.t0, field=stream.field)
    _store_recorded(file, aligned.components, stream)
    for run, values in aligned.blocks():
        shape = len(stream.survey.traces), *values.shape[1:]
        file.require_dataset("seismograms", shape, values.dtype)[run] = values
    if isinstance(stream, Records) and stream.snapshots is not None:
        store(file, stream.snapshots)
