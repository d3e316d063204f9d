"""Several files as one survey: order, time axes, choice, geometry and repeats."""

import pickle
import shlex

import h5py
import numpy as np
import pytest
import segyio
from cases import error
from seg2_writer import write_seg2
from segyio.su import words

import parhelm
from parhelm import InputError, Records, Survey
from parhelm.io.options_file import gather_options
from parhelm.io.trace_choice import TraceChoice
from parhelm.runtime.options import parse_ranges

SPREAD = [10, 12, 14, 16]
NOISE = np.random.default_rng(0).standard_normal((12, 20)).astype("f4")


def ends(survey):
    """Return the source's x and the receiver's x of each trace."""
    return np.c_[
        survey.sources[survey.traces[:, 0], 0], survey.receivers[survey.traces[:, 1], 0]
    ].tolist()


def line(places):
    return [(x, 0) for x in places]


def shots(folder, names=(1, 2, 10), located=True):
    """Write a file for each shot, which lies at the x of its name."""
    for index, name in enumerate(names):
        places = {"SOURCE_LOCATION": name, "RECEIVER_LOCATION": SPREAD} if located else {}
        traces = NOISE[4 * index : 4 * index + 4]
        write_seg2(folder / f"{name}.dat", traces, SHOT_SEQUENCE_NUMBER=100 + name, **places)
    return folder / "*.dat"


def segy(path, values, **headers):
    segyio.tools.from_array2D(str(path), np.array(values), format=5, dt=1000)
    with segyio.open(str(path), "r+", ignore_geometry=True) as file:
        for index in range(len(values)):
            file.header[index] = {getattr(words, k): int(v[index]) for k, v in headers.items()}
    return path


def test_ranges():
    assert parse_ranges("49:51, 3,10:15:2") == (49, 50, 51, 3, 10, 12, 14)
    for text in "0:4", "4:1", "1-4", "1.5", "1:4:0", "1,":
        with pytest.raises(InputError):
            parse_ranges(text)


def test_a_pattern_is_in_numeric_order_and_a_list_in_its_own(tmp_path):
    stream = pickle.loads(pickle.dumps(parhelm.open_records(shots(tmp_path))))
    assert ends(stream.survey) == [[s, r] for s in (1, 2, 10) for r in SPREAD]
    assert len(stream.survey.receivers) == 4
    records = parhelm.read_records([tmp_path / "10.dat", tmp_path / "1.dat"])
    assert np.array_equal(records.seismograms, NOISE[[8, 9, 10, 11, 0, 1, 2, 3]])
    with pytest.raises(InputError, match="no file matches"):
        parhelm.read_records(tmp_path / "*.sg2")


AXES = (0.002, 200, -0.05), (0.0005, 900, 0.0), (0.00075, 500, 0.0103)


def pulse(times):
    return np.exp(-(((times - 0.15) / 0.01) ** 2))


def pulses(folder):
    """Write three repeats of strengths 1, 2 and 3, each on its own time axis and in its own format."""
    paths = [folder / "a.dat", folder / "b.sgy", folder / "c.h5"]
    for strength, (path, (dt, count, t0)) in enumerate(zip(paths, AXES, strict=True), 1):
        trace = strength * pulse(t0 + dt * np.arange(count))
        if path.suffix == ".dat":
            places = {"SOURCE_LOCATION": 1, "RECEIVER_LOCATION": 9}
            write_seg2(path, [trace], 5, SAMPLE_INTERVAL=dt, DELAY=t0, **places)
        else:
            parhelm.write(path, Records(Survey([1, 0], [9, 0]), [trace], dt, t0))
    return paths


@pytest.mark.parametrize(("stack", "strengths"), [(False, [1, 2, 3]), (True, [2])])
def test_files_that_differ_in_interval_length_and_delay(tmp_path, stack, strengths):
    stream = parhelm.open_records(pulses(tmp_path), choice=TraceChoice(stack_repeats=stack))
    assert len(stream.survey.sources) == len(strengths)
    exact = 0.01 * np.sqrt(np.pi) * np.exp(-((0.31 * np.pi) ** 2) - 2j * np.pi * 31 * 0.15)
    assert error(parhelm.to_frequencies(stream, 31).values[0], exact * np.array(strengths)) < 1e-7
    with pytest.raises(InputError, match=r"Nyquist frequency of .*a\.dat, 250 Hz"):
        parhelm.to_frequencies(stream, 300)
    parhelm.write(tmp_path / "all.h5", stream)
    records = parhelm.read_records(tmp_path / "all.h5")
    assert (records.dt, records.t0) == (0.0005, -0.05)
    assert error(records.seismograms, np.outer(strengths, pulse(records.times))) < 1e-4


def test_delays_between_samples_share_one_axis(tmp_path):
    delays = [0.0, 0.0004]
    traces = [pulse(delay + 0.001 * np.arange(300)) for delay in delays]
    records = parhelm.read_records(write_seg2(tmp_path / "a.dat", traces, DELAY=delays))
    assert error(records.seismograms[1], pulse(records.times)) < 1e-4


def test_one_map_line_is_fitted_to_all_files(tmp_path):
    def place(along):
        return f"{5e5 + 0.6 * along} {4e6 + 0.8 * along}"

    for shot in 0, 50:
        receivers = [place(shot + x) for x in SPREAD]
        write_seg2(
            tmp_path / f"{shot}.dat",
            NOISE[:4],
            SOURCE_LOCATION=place(shot),
            RECEIVER_LOCATION=receivers,
        )
    survey = parhelm.read_survey(tmp_path / "*.dat", choice=TraceChoice(drop_shots="1"))
    assert np.array(ends(survey)) == pytest.approx(np.array([[50, 50 + x] for x in SPREAD]))


def test_channels_and_shots_with_given_positions(tmp_path):
    choice = TraceChoice(channels=[2, 4], shots="2:3", drop_shots="2")
    geometry = {"sources": line([5, 6, 7]), "receivers": line([20, 30])}
    records = parhelm.read_records(shots(tmp_path, located=False), choice=choice, **geometry)
    assert np.array_equal(records.seismograms, NOISE[[9, 11]])
    assert ends(records.survey) == [[7, 20], [7, 30]]
    assert len(records.survey.sources) == 1


def test_either_list_alone_joins_the_headers(tmp_path):
    files = shots(tmp_path)
    assert ends(parhelm.open_records(files, sources=line([5, 6, 7])).survey)[5] == [6, 12]
    assert ends(parhelm.open_records(files, receivers=line([5, 6, 7, 8])).survey)[5] == [2, 6]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"sources": line(range(6)), "receivers": line([1, 2])}, r"1\.dat: 4 traces.*-channels"),
        ({"sources": line([1, 2]), "receivers": line(SPREAD)}, "3 shots.*-sources gives 2"),
        ({"sources": line([1, 2, 3])}, r"1\.dat: .*give -receivers too"),
        ({"survey": Survey([0, 0], [1, 0])}, "12 traces, but the survey"),
        ({"choice": TraceChoice(channels="3:5")}, r"1\.dat: .*no channel 5.*1:4"),
        ({"choice": TraceChoice(drop_shots="4")}, "no shot 4"),
        ({"choice": TraceChoice(stack_repeats=True)}, "no geometry"),
    ],
)
def test_counts_that_disagree_are_refused(tmp_path, how, message):
    with pytest.raises(InputError, match=message):
        parhelm.open_records(shots(tmp_path, located=False), **how)


def test_one_file_without_positions_is_named(tmp_path):
    files = shots(tmp_path)
    write_seg2(tmp_path / "2.dat", NOISE[:4], RECEIVER_LOCATION="0 0 0")
    with pytest.raises(InputError, match=r"2\.dat: its headers give no position"):
        parhelm.open_records(files)


@pytest.mark.parametrize("both", [False, True])
def test_given_positions_count_dead_traces(tmp_path, both):
    headers = {"trid": [1, 2, 1, 1], "fldr": [1, 1, 2, 2], "sx": [5, 0, 6, 6]}
    path = segy(tmp_path / "a.sgy", NOISE[:4], **headers)
    stream = parhelm.open_records(
        path, sources=line([5, 6]) if both else None, receivers=line([20, 30])
    )
    assert ends(stream.survey) == [[5, 20], [6, 20], [6, 30]]


@pytest.mark.parametrize(
    ("sx", "gx", "fldr", "sources"),
    [
        ([1, 1, 1, 1], [5, 6, 5, 6], [7, 7, 8, 8], [0, 0, 1, 1]),  # Repeats.
        ([1, 1, 1, 1], [5, 5, 6, 6], [7, 8, 7, 8], [0, 1, 0, 1]),  # Repeats, by receiver.
        ([1, 1, 1, 1], [5, 6, 7, 8], [7, 7, 8, 8], [0, 0, 1, 1]),  # The spread moved on.
        ([2, 1, 2, 1], [5, 5, 6, 6], [1, 1, 2, 2], [0, 1, 0, 1]),  # fldr counts receivers,
        ([1, 1, 2, 2], [5, 6, 5, 6], [1, 2, 2, 3], [0, 0, 1, 1]),  # or midpoints,
        ([1, 1, 2, 2], [5, 6, 5, 6], [1, 2, 3, 4], [0, 0, 1, 1]),  # or traces.
    ],
)
def test_repeats_within_a_file_are_told_by_the_record_number(tmp_path, sx, gx, fldr, sources):
    survey = parhelm.read_survey(segy(tmp_path / "a.sgy", NOISE[:4], sx=sx, gx=gx, fldr=fldr))
    assert survey.traces[:, 0].tolist() == sources
    assert ends(survey) == np.c_[sx, gx].tolist()


def test_a_stack_averages_the_live_repeats(tmp_path):
    headers = {"sx": [1, 1, 2, 2, 1, 1], "gx": [5, 6] * 3, "fldr": [1, 1, 2, 2, 3, 3]}
    path = segy(tmp_path / "a.sgy", NOISE[:6], trid=[1, 1, 1, 1, 1, 2], **headers)
    records = parhelm.read_records(path, choice=TraceChoice(stack_repeats=True))
    assert records.seismograms == pytest.approx(np.r_[[(NOISE[0] + NOISE[4]) / 2], NOISE[1:4]])


HEADLESS = "".join(
    f"{300 + 0.6 * x},{700 + 0.8 * x},9,{int(x > 0)},{shot},{first},4\n"
    for x, shot, first in [(0, 101, 1), (10, -1, -1), (12, 102, 2), (14, -1, -1), (16, -1, -1), (18, 110, 2)]
) + "900,100,0,1,111,1,4\n"  # fmt: skip
NAMED = """Shot;X (m);Geophone;First channel;Elevation
1;0;no;1;9
;10;yes;;9
2;12;yes;2;9
;14;yes;;9
;16;yes;;9
10;18;yes;2;9
"""


@pytest.mark.parametrize("table", [HEADLESS, NAMED])
def test_stations_by_record_number_or_by_name(tmp_path, table):
    (tmp_path / "s.csv").write_text(table)
    files, choice = shots(tmp_path, located=False), TraceChoice(channels="2,4")
    survey = parhelm.open_records(files, stations=tmp_path / "s.csv", choice=choice).survey
    expected = [[0, 12], [0, 16], [12, 14], [12, 18], [18, 14], [18, 18]]
    assert np.array(ends(survey)) == pytest.approx(np.array(expected), abs=1e-6)
    assert set(survey.receivers[:, 1]) == {-9}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("102,2,4", "103,2,4", r"2\.dat: .*no station with its shot number, 102"),
        ("102,2,4", "102,2,5", r"2\.dat: shot 102 has 4 traces.*5 channels"),
        ("102,2,4", "102,4,4", r"2\.dat: shot 102 reaches geophone 7"),
        ("102,2,4", "101,2,4", "lines 1 and 3 both have shot 101"),
    ],
)
def test_stations_that_disagree_are_refused(tmp_path, old, new, message):
    (tmp_path / "s.csv").write_text(HEADLESS.replace(old, new))
    with pytest.raises(InputError, match=message):
        parhelm.open_records(shots(tmp_path, located=False), stations=tmp_path / "s.csv")


def test_frequency_data_join(tmp_path):
    for x, frequencies in (1, [3, 5]), (2, [5, 3]), (3, [3, 6]):
        values = x * np.outer(frequencies, [1, 2])
        survey = Survey([x, 0], line([10, 10 + x]))
        parhelm.write(tmp_path / f"{x}.h5", parhelm.Data(survey, frequencies, values))
    data = parhelm.read_data(tmp_path / "[12].h5")
    assert data.values.tolist() == [[3, 6, 6, 12], [5, 10, 10, 20]]
    assert ends(data.survey) == [[1, 10], [1, 11], [2, 10], [2, 12]]
    assert len(data.survey.receivers) == 3
    one = parhelm.read_data(tmp_path / "[12].h5", choice=TraceChoice(channels="2", shots="2"))
    assert one.values.tolist() == [[12], [20]]
    with pytest.raises(InputError, match=r"3\.h5: it holds 3, 6 Hz"):
        parhelm.read_data(tmp_path / "*.h5")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("-data a b.dat -dt 1", ["a b.dat"]),
        ("-data no such.dat", ["no such.dat"]),
        ('-data "a b.dat" b.dat', ["a b.dat", "b.dat"]),
        ("-data b.dat a*.dat", ["b.dat", "a*.dat"]),
        ("-data b.dat\n-data a b.dat", ["b.dat", "a b.dat"]),
    ],
)
def test_names_in_an_options_file(tmp_path, monkeypatch, text, names):
    monkeypatch.chdir(tmp_path)
    for name in "a b.dat", "b.dat", "job.opts":
        (tmp_path / name).write_text(text)
    assert gather_options(["-options_file", "job.opts"]).lists["data"] == names
    assert gather_options(["-data", "c", "-options_file", "job.opts"]).lists["data"] == ["c"]


def test_a_thousand_files_on_the_command_line(shell):
    names = [f"a_long_name_for_shot_{number}.dat" for number in range(1000)]
    for number, name in enumerate(names):
        write_seg2(shell.folder / name, NOISE[:1], SOURCE_LOCATION=number, RECEIVER_LOCATION=-1)
    shell("convert -output all.h5 -data", *names, ranks=2)
    assert parhelm.read_survey(shell.folder / "all.h5").sources[:, 0].tolist() == list(range(1000))
    with h5py.File(shell.folder / "all.h5") as file:
        assert shlex.split(file.attrs["options"])[5:] == names


def test_no_file_of_a_pattern_is_overwritten(shell):
    pulses(shell.folder)
    assert "also an input" in shell("convert -data *.* -output c.h5", status=2)


def test_lists_on_a_map_are_projected_in_2d(tmp_path):
    def on_map(places):
        return [(500 + 0.6 * x, 900 + 0.8 * x, 0) for x in places]

    files = shots(tmp_path, located=False)
    given = {"sources": on_map([0, 1, 2]), "receivers": on_map(SPREAD)}
    assert parhelm.open_records(files, **given).survey.ndim == 3
    survey = parhelm.open_records(files, parhelm.TraceFormat(dimensions=2), **given).survey
    assert np.allclose(ends(survey), [[s, r] for s in (0, 1, 2) for r in SPREAD])


def test_a_file_with_no_number_is_not_shot_where_a_table_writes_zero(tmp_path):
    (tmp_path / "table.csv").write_text("x,shot\n0,7\n2,0\n4,0\n6,0\n")
    path = write_seg2(tmp_path / "shot.dat", NOISE[:4])
    with pytest.raises(InputError, match="no station with its shot number"):
        parhelm.open_records(path, stations=tmp_path / "table.csv")


def test_traces_that_cannot_be_fitted_are_refused_by_their_file(shell):
    shots(shell.folder, names=[1])
    shots(shell.folder, names=[2], located=False)
    model = parhelm.Model(np.full((21, 9), 900.0), 1.0, vs=400, rho=1800)
    parhelm.write(shell.folder / "start.h5", model)
    fit = "-model start.h5 -physics elastic -frequencies 20 -output out.h5"
    refusal = shell(f"invert {fit} -data 1.dat -components x,z", status=2, ranks=2)
    assert refusal.count("1.dat: the data hold one value a trace") == 1
    refusal = shell(f"gradient {fit} -data 2.dat -components z", status=2)
    assert "2.dat: the traces have no geometry" in refusal
