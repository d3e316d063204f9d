"""SEG-Y and SU, against files that segyio or `struct` wrote."""

import struct
import tracemalloc

import numpy as np
import pytest
import segyio
from cases import error, rough_model, scattered_survey
from segyio.su import words

import parhelm
from parhelm import InputError, TraceFormat

SAMPLES = np.arange(60.0).reshape(6, 10)
SPREAD = {"sx": [100, 100, 100, 200, 200, 200], "gx": [150, 250, 350, 250, 350, 450]}


def by_segyio(path, values=SAMPLES, code=5, endian="big", extended=0, binary=None, **headers):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = code, range(values.shape[1]), len(values)
    spec.endian, spec.ext_headers = endian, extended
    with segyio.create(str(path), spec) as file:
        file.bin.update(**{"hdt": 2000} | (binary or {}))
        for index, trace in enumerate(values):
            file.header[index] = {
                getattr(words, name): int(np.broadcast_to(value, len(values))[index])
                for name, value in headers.items()
            }
            file.trace[index] = trace.astype(file.dtype)
    return path


def pairs(survey):
    return np.hstack([survey.sources[survey.traces[:, 0]], survey.receivers[survey.traces[:, 1]]])


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
def test_each_format_in_each_byte_order(tmp_path, code, endian):
    values = SAMPLES if code in (10, 11, 12, 16) else SAMPLES - 30
    records = parhelm.read_records(by_segyio(tmp_path / "a.dat", values, code, endian, **SPREAD))
    assert np.array_equal(records.seismograms, values)
    assert records.dt == 0.002
    assert pairs(records.survey)[:, 2].tolist() == SPREAD["gx"]


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("code", "size", "stored", "values"),
    [
        (7, 3, [2**24 - 5, 2**23 - 1], [-5, 2**23 - 1]),
        (15, 3, [2**24 - 5, 7], [2**24 - 5, 7]),
        (4, 4, [0x0003_0005, 0x0001_FFFE], [40, -4]),
    ],
)
def test_formats_that_segyio_lacks(tmp_path, order, code, size, stored, values):
    head = bytearray(3600 + 240)
    for byte, word in (3217, 1000), (3221, 2), (3225, code):
        head[byte - 1 : byte + 1] = word.to_bytes(2, order)
    (tmp_path / "a.sgy").write_bytes(head + b"".join(n.to_bytes(size, order) for n in stored))
    assert parhelm.read_records(tmp_path / "a.sgy").seismograms.tolist() == [values]


@pytest.mark.parametrize(("scalar", "factor"), [(0, 1), (1, 1), (10, 10), (-100, 0.01)])
@pytest.mark.parametrize("feet", [False, True])
def test_scalars_depths_and_feet(tmp_path, scalar, factor, feet):
    depths = {"sdepth": 30, "selev": 10, "gelev": -15, "scalel": scalar, "scalco": scalar}
    path = by_segyio(tmp_path / "a.sgy", binary={"mfeet": 1 + feet}, extended=2, **SPREAD, **depths)
    expected = np.c_[SPREAD["sx"], [20] * 6, SPREAD["gx"], [15] * 6] * factor * 0.3048**feet
    assert pairs(parhelm.read_survey(path)) == pytest.approx(expected)


def test_delays_are_kept_for_each_trace(tmp_path):
    delays = np.array([0, 45, -130, 7, 7, 0])
    path = by_segyio(tmp_path / "a.sgy", delrt=delays, sctrh=-10, **SPREAD)
    times = delays[:, None] * 1e-4 + 0.002 * np.arange(10)
    exact = (SAMPLES * np.exp(-2j * np.pi * 31.7 * times)).sum(axis=1) * 0.002
    assert error(parhelm.to_frequencies(parhelm.open_records(path), 31.7).values[0], exact) < 1e-12


def test_unsorted_and_dead_traces(tmp_path):
    order = [4, 0, 5, 2, 3, 1]
    headers = {name: np.take(values, order) for name, values in SPREAD.items()}
    values = np.where(np.arange(6)[:, None] == 2, np.nan, SAMPLES)
    path = by_segyio(tmp_path / "a.sgy", values, trid=[1, 0, 2, 1, 1, 1], **headers)
    records = parhelm.read_records(path)
    assert np.array_equal(records.seismograms, np.delete(SAMPLES, 2, 0))
    assert pairs(records.survey)[:, 2].tolist() == np.delete(headers["gx"], 2).tolist()
    assert (len(records.survey.sources), len(records.survey.receivers)) == (2, 3)


def test_remapped_header_bytes(tmp_path):
    path = by_segyio(tmp_path / "a.sgy", cdpx=SPREAD["sx"], cdpy=SPREAD["gx"])
    assert not parhelm.read_survey(path).is_located
    survey = parhelm.read_survey(path, TraceFormat(header_bytes="sx=181,gx=185"))
    assert pairs(survey)[:, ::2].T.tolist() == list(SPREAD.values())


@pytest.mark.parametrize("azimuth", [0, 37, 90, 155])
def test_a_line_in_map_coordinates_is_projected(tmp_path, azimuth):
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    headers = {"scalco": -100}
    for kind in "sg":
        along = np.array(SPREAD[kind + "x"])
        headers[kind + "x"] = np.round(100 * (431_000 + east * along))
        headers[kind + "y"] = np.round(100 * (6_500_000 + north * along))
    found = pairs(parhelm.read_survey(by_segyio(tmp_path / "a.sgy", **headers)))
    start = 431_000 if azimuth == 90 else -100  # Where y is constant, x is kept.
    assert pytest.approx(np.array(list(SPREAD.values())) + start, abs=0.02) == found[:, ::2].T


def test_a_patch_is_3d_and_is_refused_for_a_2d_model(tmp_path):
    path = by_segyio(tmp_path / "a.sgy", gy=[0, 300, 0, 300, 0, 300], **SPREAD)
    assert parhelm.read_survey(path).ndim == 3
    with pytest.raises(InputError, match="do not lie on one line"):
        parhelm.read_survey(path, TraceFormat(dimensions=2))


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize("shape", [(30, 20), (30, 20, 10)])
def test_segyio_reads_back_written_records(tmp_path, name, shape):
    survey = scattered_survey(rough_model(shape))
    values = np.random.default_rng(0).standard_normal((len(survey.traces), 33)).astype("f4")
    parhelm.write(tmp_path / name, parhelm.Records(survey, values, 0.004, 0.012), options="é\n$x")
    opener, endian = (segyio.su.open, "little") if name == "a.su" else (segyio.open, "big")
    with opener(str(tmp_path / name), ignore_geometry=True, endian=endian) as file:
        assert np.array_equal(file.trace.raw[:], values)
        assert file.samples[:2].tolist() == [12, 16]

        def word(name):
            return file.attributes(getattr(words, name))[:]

        plan = [[word(kind + axis) / -word("scalco") for axis in "xy"] for kind in "sg"]
        depths = word("sdepth") / -word("scalel"), word("gelev") / word("scalel")
    found = [[*xy[: len(shape) - 1], z] for xy, z in zip(plan, depths, strict=True)]
    assert pytest.approx(pairs(survey), abs=1e-4) == np.concatenate(found).T
    assert pairs(parhelm.read_survey(tmp_path / name)) == pytest.approx(pairs(survey), abs=1e-4)


def test_a_cube_by_its_inline_and_crossline_numbers(tmp_path):
    vp = rough_model((4, 3, 5)).vp.astype("f4")
    x, y = np.indices((4, 3)).reshape(2, -1)[:, np.random.default_rng(0).permutation(12)]
    headers = {"iline": 10 + 2 * y, "xline": 700 - x, "cdpx": 1000 + 25 * x, "cdpy": 50 * y}
    path = by_segyio(tmp_path / "v.sgy", vp[x, y], binary={"hdt": 12500}, **headers)
    model = parhelm.read_model(path)
    assert np.array_equal(model.vp, vp)
    assert model.grid == parhelm.Grid((4, 3, 5), (25, 50, 12.5), (1000, 0, 0))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda content: content[:-7], "cut short"),
        (lambda content: content[:3000], "too few"),
        (lambda content: content[:3224] + b"\0\x63" + content[3226:], "format code, 99"),
        (lambda content: content[:-4] + struct.pack(">f", np.inf), "trace 6 holds a sample"),
    ],
)
def test_damage_is_named(tmp_path, edit, message):
    path = by_segyio(tmp_path / "a.sgy", **SPREAD)
    path.write_bytes(edit(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        parhelm.read_records(path)


def test_streaming_needs_no_more_memory_for_longer_files(tmp_path):
    one = by_segyio(tmp_path / "a.sgy", np.ones((600, 4000)), gx=np.arange(600)).read_bytes()
    peaks = []
    for copies in 1, 8:
        (tmp_path / "a.sgy").write_bytes(one[:3600] + copies * one[3600:])
        tracemalloc.start()
        data = parhelm.to_frequencies(parhelm.open_records(tmp_path / "a.sgy"), [3, 5])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert data.values.shape == (2, 4800)
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("name", "endian"),
    [
        ("f3.sgy", "big"),
        ("f3-lsb.sgy", "little"),
        ("Format1msb.sgy", "big"),
        ("Format5lsb.sgy", "little"),
        ("multi-text.sgy", "big"),
        ("shot-gather.sgy", "big"),
        ("small.su", "big"),
        ("small-lsb.su", "little"),
        ("ozdata.16", "big"),
    ],
)
def test_real_files_against_segyio(shared_data, name, endian):
    path = shared_data / "formats" / name
    opener = segyio.open if name.endswith(".sgy") else segyio.su.open
    with opener(str(path), ignore_geometry=True, endian=endian) as file:
        assert np.array_equal(parhelm.read_records(path).seismograms, file.trace.raw[:])


@pytest.mark.parametrize("name", ["00001034.sgy_first_trace", "example.y_first_trace"])
def test_real_files_against_obspy(shared_data, name):
    path = shared_data / "formats" / name
    assert np.array_equal(parhelm.read_records(path).seismograms, np.load(f"{path}.npy"))


def test_a_stacked_cube_has_no_shot_geometry(shared_data):
    assert not parhelm.read_survey(shared_data / "formats" / "f3.sgy").is_located
