"""SEG-2, against files that `struct` wrote."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from seg2_writer import write_seg2

import parhelm
from parhelm import InputError, TraceFormat
from parhelm.io.seg2_file import Seg2Trace, read_samples
from parhelm.io.trace_choice import TraceChoice

SAMPLES = np.random.default_rng(0).integers(-32767, 32767, (3, 10))
LINE = {"SOURCE_LOCATION": -2, "RECEIVER_LOCATION": [0, 2, 4]}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "scale"), [(1, 1), (2, 65535), (3, 4096), (4, 0.25), (5, 1 / 3)])
@pytest.mark.parametrize("name", ["a.dat", "a.sg2"])
def test_each_format_in_each_byte_order(tmp_path, name, code, scale, order):
    path = write_seg2(tmp_path / name, scale * SAMPLES, code, order, DELAY=-0.01, **LINE)
    records = parhelm.read_records(path)
    assert np.array_equal(records.seismograms, scale * SAMPLES)
    assert (records.dt, records.t0, records.components) == (0.001, -0.01, None)
    assert records.survey.offsets.tolist() == [2, 4, 6]


def test_twenty_bit_samples_from_their_bits(tmp_path):
    (tmp_path / "a").write_bytes(struct.pack("<5H", 0xF210, 5, 0xFFFE, 0xFFFF, 0x7FFF))
    with (tmp_path / "a").open("rb") as file:
        found = read_samples(file, "<", Seg2Trace(0, 4, 3, {}))
    assert found.tolist() == [5, -2, 0, 32767 * 2**15]


@pytest.mark.parametrize(
    ("strings", "factor"),
    [
        ({"DESCALING_FACTOR": "2.5E-003"}, 0.0025),
        ({"DESCALING_FACTOR": "0,5", "STACK": 4}, 0.125),
        ({"STACK": 4}, 1),
        ({"POLARITY": -1, "SKEW": 0.0005}, -1),
    ],
)
def test_amplitudes(tmp_path, strings, factor):
    records = parhelm.read_records(write_seg2(tmp_path / "a.dat", SAMPLES, **strings))
    assert records.seismograms == pytest.approx(factor * SAMPLES)
    assert records.t0 == 0


@pytest.mark.parametrize(
    ("units", "given", "metres"),
    [
        ("FEET", None, 0.3048),
        ("INCHES", None, 0.0254),
        ("CENTIMETERS", None, 0.01),
        ("NONE", None, 1),
        ("METERS", "ft", 0.3048),
    ],
)
def test_units_and_elevations(tmp_path, units, given, metres):
    places = {"SOURCE_LOCATION": "5 0 7", "RECEIVER_LOCATION": ["10", "20 0", "30 0 -4"]}
    path = write_seg2(tmp_path / "a.dat", SAMPLES, units=units, **places)
    survey = parhelm.read_survey(path, TraceFormat(header_units=given))
    assert survey.sources == pytest.approx(metres * np.array([[5, -7]]))
    assert survey.receivers == pytest.approx(metres * np.array([[10, 0], [20, 0], [30, 4]]))


def test_dead_and_auxiliary_traces_are_left_out(tmp_path, caplog):
    kinds = ["UPHOLE", "SEISMIC_DATA", "DEAD"]
    path = write_seg2(tmp_path / "a.dat", SAMPLES, TRACE_TYPE=kinds, **LINE)
    assert np.array_equal(parhelm.read_records(path).seismograms, SAMPLES[1:2])
    assert "1 dead trace (1 marked) and 1 auxiliary trace" in caplog.text
    survey = parhelm.open_records(path, receivers=[(7, 0), (9, 0)]).survey
    assert survey.offsets.tolist() == [9]


def test_traces_of_different_lengths_and_a_wrong_delay(tmp_path):
    path = write_seg2(tmp_path / "a.dat", [[1, 2], [3, 4, 5]], DELAY=20)
    records = parhelm.read_records(path, choice=TraceChoice(delay=-0.02))
    assert records.seismograms.tolist() == [[1, 2, 0], [3, 4, 5]]
    assert records.t0 == -0.02


def test_text_that_starts_like_seg2_is_text(tmp_path):
    (tmp_path / "a.dat").write_text("U: the line\n1 2\n3 4\n")
    assert parhelm.read_positions(tmp_path / "a.dat").tolist() == [[1, 2], [3, 4]]


def test_a_file_cut_anywhere_is_refused(tmp_path):
    content = write_seg2(path := tmp_path / "a.dat", SAMPLES, **LINE).read_bytes()
    for size in range(4, len(content), 3):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=r"a\.dat: .*cut short.*copy it"):
            parhelm.read_records(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"\x55\x3a", b"\1\2", "does not start as SEG-2"),
        (b"\x22\x44", b"\0\0", "trace 1 of 3 has no descriptor"),
        (b"\x0a\0\0\0\x04", b"\x0a\0\0\0\x09", "format code 9"),
        (b"\x0a\0\0\0\x04", b"\x0b\0\0\0\x04", "trace 1 runs into trace 2"),
        (b"0.001", b"0.0x1", "trace 1: its SAMPLE_INTERVAL is '0.0x1'"),
        (struct.pack("<f", SAMPLES[1, 3]), struct.pack("<f", np.nan), "trace 2 holds a sample"),
    ],
)
def test_damage_is_named(tmp_path, old, new, message):
    path = write_seg2(tmp_path / "a.sg2", SAMPLES)
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        parhelm.read_records(path)


WORDS = st.sampled_from(
    ["", "0", "-1", "1e-14", "1e29", "1e308", "nan", "1 2 3 4", "x", "3,5", "7"]
)
KEYWORDS = st.sampled_from(
    [
        "DELAY",
        "SAMPLE_INTERVAL",
        "DESCALING_FACTOR",
        "STACK",
        "SOURCE_LOCATION",
        "RECEIVER_LOCATION",
    ]
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=200)
@given(
    code=st.integers(1, 5),
    order=st.sampled_from("<>"),
    strings=st.dictionaries(KEYWORDS, st.lists(WORDS, min_size=3, max_size=3), max_size=2),
    edits=st.lists(st.tuples(st.integers(0, 450), st.binary(min_size=1, max_size=4)), max_size=3),
)
def test_any_damage_gives_records_or_a_refusal(tmp_path, code, order, strings, edits):
    path = write_seg2(tmp_path / "a.dat", SAMPLES, code, order, **LINE | strings)
    content = bytearray(path.read_bytes())
    for place, new in edits:
        content[place : place + len(new)] = new
    path.write_bytes(content)
    with suppress(InputError):
        assert np.isfinite(parhelm.to_frequencies(parhelm.open_records(path), 5).values).all()
    with suppress(InputError):
        assert np.isfinite(parhelm.read_records(path).seismograms).all()


def test_the_soda_line_by_its_table_of_stations(shared_data):
    folder, choice = shared_data / "soda", TraceChoice(channels="1:48", shots="1,24")
    stream = parhelm.open_records(folder / "*.sg2", stations=folder / "geometry.csv", choice=choice)
    live = 2.0 * np.arange(47)  # Channel 48 is dead.
    assert stream.survey.offsets == pytest.approx(np.r_[live, abs(live - 46)], abs=0.15)
    assert (stream.dt, stream.samples, stream.starts[0]) == (0.00025, 2048, -0.01)
    assert stream.findings == ["2 dead traces (2 all zero)", "2 clipped traces"]


def test_the_wghs_line_by_its_headers(shared_data):
    stream = parhelm.open_records(shared_data / "wghs" / "*.dat")
    assert str(stream.survey) == "40 sources, 24 receivers, 960 traces"
    assert stream.survey.sources[::5, 0].tolist() == [-2, -5, -10, -20, 48, 51, 56, 66]
    assert stream.findings[-2:] == ["0 dead traces", "0 clipped traces"]


def test_su_whose_first_trace_number_is_the_mark_of_seg2(tmp_path):
    path, values = tmp_path / "cut.su", np.sin(np.arange(40, dtype="f4")).reshape(2, 20)
    parhelm.write(path, parhelm.Records(parhelm.Survey([0, 0], [(2, 0), (4, 0)]), values, 0.001))
    path.write_bytes(b"\x55\x3a\0\0" + path.read_bytes()[4:])
    assert np.array_equal(parhelm.read_records(path).seismograms, values)
