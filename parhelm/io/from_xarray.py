"""parhelm's values from datasets of xarray."""

from typing import Any

import numpy as np

from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.grid import Grid
from parhelm.core.model import Gradient, Image
from parhelm.core.parameters import PARAMETERS
from parhelm.core.picks import Picks
from parhelm.core.records import Records, Snapshots
from parhelm.core.results import Inversion, Migration, Resolution, Verdict, Wavefields
from parhelm.core.survey import Survey
from parhelm.io import hdf5
from parhelm.io.formats import netcdf
from parhelm.io.labelled import Fields
from parhelm.io.model_values import grid_of_array, model_of_arrays
from parhelm.io.to_xarray import ARRAYS_OF_A_RESULT, LABELS, TRACES_OF_A_RESULT, xarray_module


def from_xarray(dataset: Any) -> Any:
    """Return the model, data or result in an xarray value. It undoes `to_xarray`.

    Parameters
    ----------
    dataset : xarray.Dataset or xarray.DataArray
        It may have been cut, transposed or changed since `to_xarray`. Any other is taken for a model,
        whose names, axes and units are understood as those of a NetCDF file are.

    Returns
    -------
    Model, Data, Records, Inversion or another of parhelm's values
        The names of its variables decide which.

    Examples
    --------
    >>> import parhelm
    >>> dataset = parhelm.to_xarray(parhelm.builtin_model("gradient", (21, 11), 10))
    >>> parhelm.from_xarray(dataset.sel(z=slice(0, 50)))
    <Model 21×6 at 10 m: vp>
    """
    xarray = xarray_module()
    if isinstance(dataset, xarray.DataArray):
        dataset = dataset.to_dataset(name=dataset.name or "vp")
    if not isinstance(dataset, xarray.Dataset):
        raise InputError(f"from_xarray takes a Dataset or a DataArray, but not {dataset!r}")
    try:
        if "source" in dataset.coords and "offset" in dataset.coords:
            return _traces(dataset)
        return _on_grid(dataset)
    except KeyError as error:
        raise InputError(f"the dataset lacks a part that to_xarray gives it: {error}") from None


def _traces(dataset: Any) -> Survey | Picks | Data | Records:
    if "trace" not in dataset.dims:
        raise InputError("the dataset has no trace dimension; choose one with isel(trace=[n])")
    if (
        "frequency" in dataset.coords and "frequency" not in dataset.dims
    ):  # As `sel` of one leaves it.
        names = [name for name in ("data", "wavelet", "estimated_error") if name in dataset]
        along = {name: dataset[name].expand_dims("frequency") for name in names}
        dataset = dataset.drop_vars([*names, "frequency"]).assign(along)
    survey = _survey(dataset)
    labels = {name: dataset.attrs[name] for name in LABELS if name in dataset.attrs}
    if "component" in dataset.coords:
        labels["components"] = np.ravel(dataset.component).tolist()
    if "seismograms" in dataset:
        times = dataset.time.values
        dt = dataset.attrs.get("dt", 0)
        if len(times) > 1 and not np.allclose(np.diff(times), dt, rtol=1e-9, atol=0):
            dt = float(np.diff(times).mean())
            if not np.allclose(np.diff(times), dt, rtol=1e-6, atol=0):
                raise InputError("the dataset's times are not evenly spaced; interpolate them")
        values = dataset.seismograms.transpose("trace", "time", ...).values
        return Records(survey, values, dt, times[0], **labels)
    if "data" in dataset:
        values = dataset["data"].transpose("frequency", "trace", ...).values
        wavelet = _optional(dataset, "wavelet")
        data = Data(survey, dataset.frequency.values, values, wavelet=wavelet, **labels)
        data.estimated_error = _optional(dataset, "estimated_error")
        return data
    if "times" in dataset:
        return Picks(
            survey, *(_optional(dataset, name) for name in ("times", "errors", "modelled"))
        )
    return survey


def _survey(dataset: Any) -> Survey:
    """Return the survey of the traces' own coordinates. The tables add any points that have no trace."""
    points, numbers = [], []
    for end in "source", "receiver":
        axes = [name for axis in "xyz" if (name := f"{end}_{axis}") in dataset.coords]
        used = dataset[end].values
        if f"{end}s" in dataset:
            table = dataset[f"{end}s"].transpose(..., "axis").values.copy()
        else:
            used = np.unique(used, return_inverse=True)[1]
            table = np.zeros((used.max() + 1, len(axes)))
        table[used] = np.stack([dataset[name].values for name in axes], axis=1)
        points.append(table)
        numbers.append(used)
    return Survey(points[0], points[1], np.stack(numbers, axis=1), hdf5.read_frame(dataset))


def _optional(dataset: Any, name: str) -> Any:
    return dataset[name].values if name in dataset else None


def _prefixed(dataset: Any, prefix: str) -> dict[str, Any]:
    names = [name for name in dataset.data_vars if name.startswith(f"{prefix}_")]
    return {name.removeprefix(f"{prefix}_"): dataset[name].values for name in names}


def _gridded(dataset: Any, names: list[str], wanted: str) -> Any:
    """Return some variables as the NetCDF reader does, with all the coordinates along their axes."""
    axes = set(dataset[names[0]].dims) if names else set()
    coordinates = [name for name, held in dataset.coords.items() if axes >= set(held.dims) != set()]
    variables = {
        str(name): netcdf.Variable(dataset[name].dims, dataset[name].attrs, dataset[name].to_numpy)
        for name in (*names, *coordinates)
    }
    return netcdf.gridded_of(variables, dataset.attrs, (wanted,))


def _on_grid(dataset: Any) -> Any:
    if "surface" in dataset.data_vars:
        dataset = dataset.set_coords("surface")
    if "wavefields_real" in dataset:
        dataset = dataset.assign(wavefields=dataset.wavefields_real + 1j * dataset.wavefields_imag)
    signed = [n for n in ("image", "gradient_vp", "snapshots", "wavefields") if n in dataset]
    if not signed and "history_misfit" not in dataset:
        return model_of_arrays(_gridded(dataset, list(dataset.data_vars), "vp"))

    axes = [axis for axis in "xyz" if axis in dataset.dims]
    dataset = dataset.sortby(axes).transpose(..., *axes)
    if not signed:
        names = [name for name in PARAMETERS if name in dataset]
        return _inversion(dataset, model_of_arrays(_gridded(dataset, names, "vp")))
    nodes = dataset[signed[0]].real.isel(dict.fromkeys(dataset[signed[0]].dims[: -len(axes)], 0))
    grid = grid_of_array(_gridded(dataset.assign(image=nodes), ["image"], "image"))
    if signed[0] == "gradient_vp":
        parts = _prefixed(dataset, "gradient")
        return Gradient(dataset.attrs.get("misfit", np.nan), parts.pop("vp"), grid, others=parts)
    return _image(dataset, grid) if signed[0] == "image" else _fields(dataset, grid, axes)


def _fields(dataset: Any, grid: Grid, axes: list[str]) -> Fields:
    name = "snapshots" if "snapshots" in dataset else "wavefields"
    leading = ("source", "time") if name == "snapshots" else ("frequency", "source")
    fields = dataset[name]
    fields = fields.expand_dims([n for n in leading if n not in fields.dims])
    values = fields.transpose(*leading, *axes, ...).values
    if name == "snapshots":
        return Snapshots(values, fields.time.values, grid)
    positions = np.stack([np.ravel(dataset[f"source_{axis}"]) for axis in axes], axis=1)
    return Wavefields(values, grid, fields.frequency.values, positions)


def _image(dataset: Any, grid: Grid) -> Image:
    if "outcome" not in dataset.attrs:
        return Image(dataset.image.values, grid)
    tables = {name: _prefixed(dataset, name) for name in ("history", "l_curve")}
    return Migration(
        dataset.image.values,
        grid,
        by_source=_optional(dataset, "by_source"),
        positions=_optional(dataset, "positions"),
        tables={name: columns for name, columns in tables.items() if columns},
        arrays=_prefixed(dataset, "array"),
        outcome=dataset.attrs["outcome"],
        method=dataset.attrs.get("method", ""),
    )


def _inversion(dataset: Any, model: Any) -> Inversion:
    def lines(name: str) -> tuple[str, ...]:
        return tuple(dataset.attrs.get(name, "").splitlines())

    parts = {name: _optional(dataset, name) for name in ARRAYS_OF_A_RESULT}
    for name in TRACES_OF_A_RESULT:
        prefix = f"{name}_"
        if own := [key for key in dataset.data_vars if key.startswith(prefix)]:
            part = dataset[own]
            keys = [key for key in {*part.variables, *part.dims} if key.startswith(prefix)]
            part = part.drop_vars(set(part.variables) - set(keys))
            part = part.rename({key: key.removeprefix(prefix) for key in keys})
            attrs = dataset.attrs.items()
            part.attrs = {k.removeprefix(prefix): v for k, v in attrs if k.startswith(prefix)}
            parts[name] = _traces(part)
    if "findings" in dataset.attrs:
        parts["verdict"] = Verdict(
            lines("findings"), lines("faults"), _prefixed(dataset, "verdict")
        )
    if "resolution" in dataset:
        held = dataset.resolution
        parts["resolution"] = Resolution(held.parameter, held.values, tuple(held.spacing))
    return Inversion(
        model,
        _prefixed(dataset, "history"),
        lines("outcomes"),
        fit=_prefixed(dataset, "fit"),
        stage_models=_prefixed(dataset, "stage"),
        **parts,
    )
