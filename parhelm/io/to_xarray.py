"""parhelm's values as datasets of xarray, which is an optional dependency."""

from typing import Any

import numpy as np

from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.grid import axis_names
from parhelm.core.picks import Picks
from parhelm.core.records import Records, collect
from parhelm.core.results import Inversion, Migration
from parhelm.core.survey import Survey
from parhelm.io.labelled import Fields, OnGrid, frame_attrs, labelled

LABELS = "field", "damping", "source_type", "receiver_type"
"""What data and records keep in attributes."""
TRACES_OF_A_RESULT = "observed", "modelled", "picks"
ARRAYS_OF_A_RESULT = "wavelet", "withheld", "coupling"


def xarray_module() -> Any:
    """Return xarray, or say how to install it."""
    try:
        import xarray
    except ImportError:
        raise InputError("this needs xarray; install it with `pip install xarray`") from None
    return xarray


def to_xarray(content: Any) -> Any:
    """Return a model, data or a result as an `xarray.Dataset`, with coordinates and units.

    Parameters
    ----------
    content
        A model, image, gradient, wavefields or snapshots, whose arrays get the dimensions x[, y], z. Or a
        survey, data, records or picks, whose traces get their positions and offsets. Or the result of an
        inversion or a migration, whose other parts have a prefix, as in `history_misfit`.

    Returns
    -------
    xarray.Dataset
        It shares the content's arrays.

    Examples
    --------
    >>> import parhelm
    >>> dataset = parhelm.to_xarray(parhelm.builtin_model("gradient", (21, 11), 10))
    >>> float(dataset.vp.sel(x=50, z=100))
    3500.0
    """
    if isinstance(content, OnGrid | Fields):
        on_grid = labelled(content)
        variables, coordinates = (
            {name: tuple(variable) for name, variable in part.items()}
            for part in (on_grid.variables, on_grid.coordinates)
        )
        dataset = xarray_module().Dataset(variables, coordinates, on_grid.attrs)
        if isinstance(content, Inversion):
            return _with_inversion(dataset, content)
        return _with_migration(dataset, content) if isinstance(content, Migration) else dataset
    if isinstance(content, Survey):
        return _of_survey(content)
    if isinstance(content, Picks):
        arrays = {name: getattr(content, name) for name in ("times", "errors", "modelled")}
        return _of_survey(content.survey).assign(
            {name: ("trace", v, {"units": "s"}) for name, v in arrays.items() if v is not None}
        )
    if isinstance(content, Data | Records) or hasattr(content, "blocks"):
        return _of_traces(content if isinstance(content, Data | Records) else collect(content))
    raise InputError(f"to_xarray takes a model, data or a result, but not {content!r}")


def _of_survey(survey: Survey) -> Any:
    metres = {"units": "m"}
    tables, coordinates = {}, {"offset": ("trace", survey.offsets, metres)}
    for end, points, used in zip(
        ("source", "receiver"), (survey.sources, survey.receivers), survey.traces.T, strict=True
    ):
        tables[f"{end}s"] = (f"{end}_number", "axis"), points, metres
        coordinates[end] = "trace", used, {}
        for axis, places in zip(axis_names(survey.ndim), points.T, strict=True):
            coordinates[f"{end}_{axis}"] = "trace", places[used], metres
    return xarray_module().Dataset(tables, coordinates, frame_attrs(survey.frame))


def _of_traces(content: Data | Records) -> Any:
    dataset = _of_survey(content.survey)
    dataset.attrs |= {n: v for n in LABELS if (v := getattr(content, n, None)) is not None}
    components = content.components or ()
    last = ("component",) * (len(components) > 1)
    if components:
        dataset.coords["component"] = list(components) if last else components[0]
    if isinstance(content, Records):
        dataset.coords["time"] = "time", content.times, {"units": "s"}
        dataset.attrs["dt"] = content.dt
        return dataset.assign(seismograms=(("trace", "time", *last), content.seismograms))
    dataset.coords["frequency"] = "frequency", content.frequencies, {"units": "Hz"}
    for name in "wavelet", "estimated_error":
        if (values := getattr(content, name)) is not None:
            dataset[name] = "frequency", values
    return dataset.assign(data=(("frequency", "trace", *last), content.values))


def _add_table(dataset: Any, name: str, columns: dict[str, Any]) -> None:
    dataset.update({f"{name}_{key}": (f"{name}_row", column) for key, column in columns.items()})


def _add_array(dataset: Any, name: str, values: Any) -> None:
    dataset[name] = [f"{name}_axis{axis}" for axis in range(np.ndim(values))], np.asarray(values)


def _with_inversion(dataset: Any, result: Inversion) -> Any:
    axes = dataset.vp.dims
    dataset.attrs["outcomes"] = "\n".join(result.outcomes)
    _add_table(dataset, "history", result.history)
    _add_table(dataset, "fit", result.fit)
    for name, values in result.stage_models.items():
        dataset[f"stage_{name}"] = ("stage", *axes), np.asarray(values)
    for name in ARRAYS_OF_A_RESULT:
        if (values := getattr(result, name)) is not None:
            _add_array(dataset, name, values)
    if verdict := result.verdict:
        _add_table(dataset, "verdict", verdict.figures)
        dataset.attrs |= {
            name: "\n".join(getattr(verdict, name)) for name in ("findings", "faults")
        }
    if resolution := result.resolution:
        attrs = {"parameter": resolution.parameter, "spacing": resolution.spacing}
        dataset["resolution"] = axes, np.asarray(resolution.response), attrs
    for name in TRACES_OF_A_RESULT:
        if (content := getattr(result, name)) is not None:
            part = to_xarray(content)
            dataset.update(
                part.rename({key: f"{name}_{key}" for key in {*part.variables, *part.dims}})
            )
            dataset.attrs |= {f"{name}_{key}": value for key, value in part.attrs.items()}
    return dataset


def _with_migration(dataset: Any, result: Migration) -> Any:
    axes = dataset.image.dims
    dataset.attrs |= {"outcome": result.outcome, "method": result.method}
    for name, columns in result.tables.items():
        _add_table(dataset, name, columns)
    for name, values in result.arrays.items():
        if name == "illumination":
            dataset[f"array_{name}"] = axes, np.asarray(values)
        else:
            _add_array(dataset, f"array_{name}", values)
    if result.by_source is not None:
        dataset["by_source"] = ("source", *axes), np.asarray(result.by_source)
        dataset["positions"] = ("source", "axis"), result.positions
    return dataset
