import h5py
import numpy as np
import pytest
from cases import error, green, rough_model

import parhelm
from parhelm import Grid, InputError, ModelFormat

VP = rough_model((7, 5)).vp.astype("f4")


@pytest.mark.parametrize("shape", [(7, 5), (4, 3, 5)])
@pytest.mark.parametrize("ending", ["h5", "sgy", "su", "rsf", "npy", "bin", "txt", "csv"])
def test_round_trip(tmp_path, shape, ending):
    model = rough_model(shape, spacing=(12.5, 20, 6.25)[-len(shape) :])
    parhelm.write(tmp_path / f"m.{ending}", model)
    described = {}
    if ending in ("npy", "bin"):
        described = {"model_spacing": model.grid.spacing, "model_origin": model.grid.origin}
        described["model_shape"] = shape
    found = parhelm.read_model(tmp_path / f"m.{ending}", ModelFormat(**described))
    assert found.grid == model.grid
    assert found.vp == pytest.approx(model.vp, rel=1e-7)


def test_the_least_native_files_are_valid(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["vp"], file.attrs["spacing"] = VP, 10
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file["sources"], file["receivers"] = [[0, 1], [5, 1]], [[2, 3]]
        file["frequencies"], file["data"] = [4], [[1j, 2]]
    assert parhelm.read_model(tmp_path / "m.h5").grid == Grid((7, 5), 10)
    data = parhelm.read_data(tmp_path / "d.h5")
    assert (data.survey.traces.tolist(), data.field) == ([[0, 0], [1, 0]], "total")


def test_native_files_are_stamped_and_later_ones_refused(tmp_path):
    parhelm.write(tmp_path / "m.h5", rough_model((7, 5), q=30), options="-a b")
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        stamps = [file.attrs[name] for name in ("format_version", "parhelm_version", "options")]
        assert stamps == [1, parhelm.__version__, "-a b"]
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="upgrade parhelm"):
        parhelm.read_model(tmp_path / "m.h5")


@pytest.mark.parametrize(("encoding", "dtype"), [("native", "<f4"), ("xdr", ">f4")])
@pytest.mark.parametrize("one_file", [True, False])
def test_rsf(tmp_path, encoding, dtype, one_file):
    samples = (VP / 1000).astype(dtype).tobytes()
    place = "stdin" if one_file else "/moved away/v.rsf@"
    header = (
        f'sfspike n1=99 n2=7\n\tn1=5 d1=0.004 d2=0.01 o2=1.5 unit1="km" unit="km/s"\n'
        f'data_format="{encoding}_float" in="{place}"\n'
    ).encode()
    (tmp_path / "v.rsf").write_bytes(header + (b"\x0c\x0c\x04" + samples) * one_file)
    (tmp_path / "v.rsf@").write_bytes(samples)
    model = parhelm.read_model(tmp_path / "v.rsf")
    assert model.vp == pytest.approx(VP, rel=1e-6)
    assert model.grid == Grid((7, 5), (10, 4), (1500, 0))


def test_an_absurd_header_is_refused(tmp_path):
    (tmp_path / "v.rsf").write_bytes(b"n1=1000000 n2=1000000 d1=1 d2=1 in=stdin\x0c\x0c\x04abcd")
    with pytest.raises(InputError, match="claims 1000000×1000000"):
        parhelm.read_model(tmp_path / "v.rsf")


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8"])
def test_raw_in_either_byte_order(tmp_path, dtype):
    VP.astype(dtype).tofile(tmp_path / "v")
    described = ModelFormat(model_shape=(7, 5), model_spacing=5, model_dtype=np.dtype(dtype).name)
    assert np.array_equal(parhelm.read_model(tmp_path / "v", described).vp, VP)


def test_a_wrong_shape_gets_those_that_fit(tmp_path):
    np.full((500, 174), 1500, "f4").tofile(tmp_path / "v.bin")
    with pytest.raises(InputError, match="shapes that fit: 500,174"):
        parhelm.read_model(tmp_path / "v.bin", ModelFormat(model_shape=(500, 175), model_spacing=5))


def test_small_units_are_converted_only_when_declared(tmp_path):
    np.save(tmp_path / "v.npy", VP / 1000)
    with pytest.raises(InputError, match="-model_units km/s"):
        parhelm.read_model(tmp_path / "v.npy", ModelFormat(model_spacing=5))
    described = ModelFormat(model_spacing=5, model_units="km/s")
    with pytest.raises(InputError, match="-density_units g/cm3"):
        parhelm.read_model(tmp_path / "v.npy", described, rho=2.2)
    described = ModelFormat(model_spacing=5, model_units="km/s", density_units="g/cm3")
    model = parhelm.read_model(tmp_path / "v.npy", described, rho=2.2)
    assert (model.vp, model.rho) == (pytest.approx(VP), pytest.approx(2200))


@pytest.mark.parametrize(("velocity", "frequency"), [(1500, 2e6), (3e8, 4e9)])
def test_ultrasound_and_microwave_scales(tmp_path, velocity, frequency):
    wavelength = velocity / frequency
    parhelm.write(tmp_path / "m.rsf", parhelm.Model(np.full((41, 41), velocity), wavelength / 8))
    points = np.array([[0.3, 0.4], [4.1, 3.3]]) * wavelength
    model = parhelm.read_model(tmp_path / "m.rsf")
    data = parhelm.forward(model, parhelm.Survey(*points), frequency)
    assert error(data.values[0], green(2 * np.pi / wavelength, points[0], points[1:])) < 0.005


def test_real_models(shared_data):
    table = shared_data / "salt" / "SEGmodel2Dsalt.dat"
    salt = parhelm.read_model(table, ModelFormat(model_spacing=(53, 33)))
    assert np.array_equal(salt.vp, np.loadtxt(table).T)
    path = shared_data / "formats" / "image2d.rsf"
    stored = np.frombuffer(path.read_bytes()[-4 * 512 * 128 :], "<f4").reshape(128, 512)
    assert np.array_equal(parhelm.read_image(path).values, stored)
