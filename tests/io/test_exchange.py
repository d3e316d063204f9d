"""xarray, NetCDF and VTK, read back by those programs themselves."""

import dataclasses

import numpy as np
import pytest
import xarray
from cases import small_problem
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import parhelm

FRAME = parhelm.MapFrame((451_234.56, 6_200_000), 31.7)


def model_of(shape):
    random = np.random.default_rng(0)
    return parhelm.Model(
        random.uniform(2000, 3000, shape),
        [0.1, 7, 12.5][-len(shape) :],
        [-3.3, 40, -100][-len(shape) :],
        rho=random.uniform(1800, 2400, shape),
        q=50,
        tilt=-20,
        frame=FRAME,
        surface=random.uniform(-100, -80, shape[:-1]),
    )


def assert_same(found, given):
    """Compare two of parhelm's values, part by part."""
    assert type(found) is type(given) or np.isscalar(given), given
    if isinstance(given, parhelm.Survey):
        for name in "sources", "receivers", "traces", "frame":
            assert_same(getattr(found, name), getattr(given, name))
    elif isinstance(given, parhelm.Data):
        assert_same(*({**vars(each), "_values": each.values} for each in (found, given)))
    elif isinstance(given, dict):
        assert found.keys() == given.keys()
        for name in given:
            assert_same(found[name], given[name])
    elif hasattr(given, "__dict__"):
        assert_same(vars(found), vars(given))
    else:
        np.testing.assert_array_equal(found, given)


@pytest.fixture(scope="module")
def values():
    true, start, data = small_problem()
    survey = parhelm.Survey(
        data.survey.sources, data.survey.receivers, data.survey.traces[:50], FRAME
    )
    how = parhelm.Optimization(iterations=1, resolution=True)
    fitting = parhelm.Fitting(withhold=4, estimate_source="each")
    born = parhelm.forward(start, data.survey, [20], reflectivity=true.vp / start.vp - 1)
    return [
        model_of((5, 6)),
        model_of((4, 5, 6)),
        survey,
        data,
        parhelm.Data(survey, [3], np.ones((1, 50, 2)), damping=1, receiver_type="velocity"),
        parhelm.Records(survey, np.ones((50, 9)), 0.004, -0.01, components="z"),
        parhelm.Picks(survey, survey.offsets / 2000),
        parhelm.gradient(start, data),
        parhelm.reflectivity(true, start),
        parhelm.migrate(start, born, imaging=parhelm.Imaging(by_source=True)),
        parhelm.Snapshots(np.ones((2, 3, *true.vp.shape)), np.array([0.1, 0.2, 0.4]), true.grid),
        parhelm.invert(start, data, fitting=fitting, optimization=how),
    ]


def test_every_value_comes_back_from_xarray(values):
    for value in values:
        assert_same(parhelm.from_xarray(parhelm.to_xarray(value)), value)


def test_a_result_comes_back_from_its_file_without_a_warning(values, tmp_path, caplog):
    parhelm.write(tmp_path / "result.h5", values[-1])
    assert_same(parhelm.read(tmp_path / "result.h5"), values[-1])
    assert not caplog.messages


def test_every_value_has_a_short_repr(values, tmp_path):
    parhelm.write(tmp_path / "shots.h5", values[5])
    others = [
        values[-1].verdict,
        values[-1].resolution,
        values[1].grid,
        parhelm.open_records(tmp_path / "shots.h5"),
        parhelm.SampledWavelet(np.ones(500), 0.001),
        parhelm.Ricker(8),
        parhelm.Checkpoint("saved"),
    ]
    classes = [getattr(parhelm, name) for name in parhelm.__all__]
    others += [
        kind() for kind in classes if dataclasses.is_dataclass(kind) and hasattr(kind, "parse")
    ]
    for value in *values, *others:
        assert len(repr(value)) < 100
        assert " at 0x" not in repr(value)
    assert repr(parhelm.Modelling(free_surface=True)) == "Modelling(free_surface=True)"


@given(st.permutations("xyz"), st.lists(st.sampled_from([1, -1, 2]), min_size=3, max_size=3))
def test_a_model_may_be_cut_turned_and_flipped_in_xarray(order, steps):
    model = model_of((4, 5, 6))
    cuts = [slice(None, None, step) for step in steps]
    dataset = parhelm.to_xarray(model).isel(dict(zip("xyz", cuts, strict=True))).transpose(*order)
    found = parhelm.from_xarray(dataset)
    kept = tuple(slice(None, None, abs(step)) for step in steps)
    assert np.array_equal(found.rho, model.rho[kept])
    assert np.array_equal(found.surface, model.surface[kept[:2]])
    assert np.allclose(found.grid.spacing, np.abs(steps) * model.grid.spacing)


def test_a_foreign_array_in_kilometres_is_a_model():
    places = {"depth": ("depth", [0, 0.5], {"units": "km"}), "x": ("x", [1, 2, 3], {"units": "km"})}
    array = xarray.DataArray([[2, 2, 2], [3, 3, 4]], places, attrs={"units": "km/s"})
    model = parhelm.from_xarray(array)
    assert (model.grid, model.vp[2, 1]) == (parhelm.Grid((3, 2), (1000, 500), (1000, 0)), 4000)


def test_data_may_be_chosen_by_frequency_and_offset():
    data = small_problem()[2]
    dataset = parhelm.to_xarray(data)
    chosen = dataset.sel(frequency=20).isel(trace=dataset.offset > 200)
    for part in chosen, chosen["data"]:
        found = parhelm.from_xarray(part)
        assert np.array_equal(found.values, data.values[1:2, data.survey.offsets > 200])
        assert np.array_equal(found.survey.offsets, data.survey.offsets[data.survey.offsets > 200])


def read_vti(path):
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize("shape", [(5, 6), (4, 5, 6)])
def test_a_model_in_netcdf_and_in_vtk(shape, tmp_path):
    model = model_of(shape)
    for name in "model.nc", "model.vti":
        parhelm.write(tmp_path / name, model, options="ρ")
    with xarray.open_dataset(tmp_path / "model.nc") as dataset:
        assert dataset.rho.sel(z=-75).values.tolist() == model.rho[..., 2].tolist()
        assert dataset.vp.units == "m/s"
        assert_same(parhelm.from_xarray(dataset), model)
    assert_same(parhelm.read_model(tmp_path / "model.nc"), model)

    image = read_vti(tmp_path / "model.vti")
    node = (3, 1, 4)[-len(shape) :]
    place = [model.grid.coordinates(axis)[index] for axis, index in enumerate(node)]
    point = image.FindPoint(place if len(shape) == 3 else (place[0], 0, place[1]))
    for name, array in (model.parameters | {"is_ground": model.grid.is_ground()}).items():
        assert vtk_to_numpy(image.GetPointData().GetArray(name))[point] == array[node]
    with pytest.raises(parhelm.InputError, match="only written"):
        parhelm.read_model(tmp_path / "model.vti")


def test_elastic_wavefields_in_netcdf_and_in_vtk(tmp_path, run_here):
    model = parhelm.builtin_model("gradient", (15, 11), 10).replace(vs=900, rho=2000)
    parhelm.write("m.h5", model)
    line = "forward -model m.h5 -physics elastic -sources 40:80:40,30 -receivers 100,50 -frequencies 8,9"
    run_here(f"{line} -wavefields -output d.h5")
    run_here(f"{line} -wavefields fields.vti -output other.h5")
    run_here("convert -data d.h5 -output fields.nc")
    fields = parhelm.read_wavefields("d.h5")
    with xarray.open_dataset("fields.nc") as dataset:
        found = dataset.wavefields_imag.sel(frequency=9, x=100, z=50)
        assert np.array_equal(found, fields.values[1, :, 10, 5].imag)
        assert_same(parhelm.from_xarray(dataset), fields)
    image = read_vti("fields.vti")
    vectors = vtk_to_numpy(image.GetPointData().GetArray("wavefields_real, 9 Hz, source 1"))
    x, z = fields.values[1, 1, 10, 5].real
    assert vectors[image.FindPoint(100, 0, 50)] == pytest.approx([x, 0, z], rel=1e-9, abs=0)
    assert not list(tmp_path.glob(".*partial"))
