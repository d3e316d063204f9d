"""A format is one description and one line in the table: a toy one proves it."""

import json

import numpy as np
import pytest

import parhelm
from parhelm.io.array_records import in_memory
from parhelm.io.formats.choice import input_format
from parhelm.io.formats.interface import Evidence, FileFormat
from parhelm.io.formats.table import FORMATS
from parhelm.io.gridded import Gridded
from parhelm.io.trace_list import listed

SIGNATURE = "TOY\n"


def save(path, **entries):
    path.write_text(SIGNATURE + json.dumps(entries, default=np.ndarray.tolist))


def load(path):
    return json.loads(path.read_text().removeprefix(SIGNATURE))


def write_model(destination, array):
    grid = array.grid
    save(
        destination.path,
        values=array.values,
        spacing=grid.spacing,
        origin=grid.origin,
        unit=array.unit,
    )


def read_model(path, request):
    entries = load(path)
    return Gridded(
        np.array(entries["values"]), entries["spacing"], entries["origin"], entries["unit"]
    )


def write_records(destination, stream):
    records = in_memory(stream)
    survey = records.survey
    save(
        destination.path,
        survey=[survey.sources, survey.receivers, survey.traces],
        samples=records.seismograms,
        dt=records.dt,
    )


def read_records(path, headers):
    entries = load(path)
    survey = parhelm.Survey(*entries["survey"])
    return listed(path, "toy", parhelm.Records(survey, entries["samples"], entries["dt"]))


TOY = FileFormat(
    name="toy",
    title="TOY",
    endings=(".toy",),
    recognised_by={Evidence.SIGNATURE: lambda file: file.start.startswith(SIGNATURE.encode())},
    read_model=read_model,
    read_records=read_records,
    write_model=write_model,
    write_records=write_records,
)


@pytest.fixture(autouse=True)
def _register(monkeypatch):
    monkeypatch.setitem(FORMATS, TOY.name, TOY)


@pytest.fixture
def model():
    return parhelm.builtin_model("faulted", (9, 7), (10, 5), (100, 0)).replace(rho=1800)


@pytest.fixture
def records():
    survey = parhelm.Survey([(5, 1), (25, 1)], [(10, 2), (20, 2), (30, 2)])
    lags = 0.002 * np.arange(200) - 0.1 - survey.offsets[:, None] / 500
    return parhelm.Records(survey, np.sinc(60 * lags), dt=0.002)


def test_a_new_format_holds_a_model(tmp_path, model):
    parhelm.write(tmp_path / "vp.toy", model)
    parhelm.write(tmp_path / "rho.toy", model, parameter="rho")
    read = parhelm.read_model(tmp_path / "vp.toy", rho=tmp_path / "rho.toy")
    assert read.grid == model.grid
    assert np.array_equal(read.vp, model.vp)
    assert np.array_equal(read.rho, model.rho)


def test_a_new_format_holds_records_and_so_their_survey(tmp_path, records):
    path = tmp_path / "records.toy"
    parhelm.write(path, records)
    stream = parhelm.open_records(path)
    assert stream.dt == records.dt
    assert np.allclose(np.concatenate([block for _, block in stream.blocks()]), records.seismograms)
    assert np.array_equal(parhelm.read_survey(path).traces, records.survey.traces)
    assert np.array_equal(parhelm.read_positions(path, "receivers"), records.survey.receivers)


def test_a_new_format_is_known_by_its_content(tmp_path, model):
    parhelm.write(tmp_path / "vp.toy", model)
    assert input_format((tmp_path / "vp.toy").rename(tmp_path / "vp.txt")) == "toy"
    (tmp_path / "other.toy").write_text("1500 1600\n1700 1800\n")
    with pytest.raises(parhelm.InputError, match=r"named \.toy but is not in that format"):
        parhelm.read_model(tmp_path / "other.toy")


def test_refusals_follow_what_a_format_can_hold(tmp_path, model, records):
    with pytest.raises(parhelm.InputError, match=r"cannot write survey .* use \.h5, \.txt$"):
        parhelm.write(tmp_path / "survey.toy", records.survey)
    with pytest.raises(parhelm.InputError, match=r"\.bin, \.txt, \.toy$"):
        parhelm.write(tmp_path / "vp.sg2", model)


@pytest.mark.parametrize(
    ("ending", "name"),
    [
        ("h5", "hdf5"),
        ("sgy", "segy"),
        ("su", "su"),
        ("rsf", "rsf"),
        ("npy", "npy"),
        ("bin", "raw"),
        ("csv", "text"),
    ],
)
def test_each_format_is_recognised_without_its_ending(tmp_path, model, ending, name):
    path = tmp_path / f"vp.{ending}"
    parhelm.write(path, model)
    assert input_format(path.rename(tmp_path / "nameless")) == name
