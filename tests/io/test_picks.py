"""Picks in pyGIMLi's form and in tables."""

import logging

import numpy as np
import pytest

from parhelm import InputError, TraceFormat
from parhelm.io.picks import read_picks
from parhelm.io.trace_choice import TraceChoice

STATIONS = "3 # points\n#x y\n0 100\n10 99\n20 98\n"
UNIFIED = STATIONS + "3\n#s g t\n1 2 0.01\n1 3 0.02\n3 2 0.015\n"
TABLE = "sx,sz,gx,gz,t\n0,-100,10,-99,0.01\n0,-100,20,-98,0.02\n20,-98,10,-99,0.015\n"
NUMBERS = "shot,receiver,time (ms)\n1,1,10\n1,2,20\n2,1,15\n"
PLACES = {"sources": [(0, -100), (20, -98)], "receivers": [(10, -99), (20, -98)]}
ROWS = [[0, -100, 10, -99, 0.01], [0, -100, 20, -98, 0.02], [20, -98, 10, -99, 0.015]]
MAP = (
    "4\n# x y z\n500000 4000000 2\n500006 4000008 1\n500012 4000016 0\n500030 4000000 0\n"
    "4\n# s g t\n1 2 0.01\n3 1 0.02\n1 4 0.03\n4 2 0.03\n0\n"
)


@pytest.fixture
def read(tmp_path):
    def reader(text, *arguments, **options):
        (tmp_path / "line.sgt").write_text(text, "utf-8")
        return read_picks(tmp_path / "line.sgt", *arguments, **options)

    return reader


def rows(picks):
    survey = picks.survey
    ends = survey.sources[survey.traces[:, 0]], survey.receivers[survey.traces[:, 1]]
    return np.column_stack([*ends, picks.times])


@pytest.mark.parametrize(
    "text",
    [
        UNIFIED,
        UNIFIED + "2\n# x y z\n0 1 0\n5 1 0\n",
        "A line, picked twice\n\n" + UNIFIED.replace("#x y", "# x z").replace("\n", "\r\n") + "0",
        UNIFIED.replace(".", ","),
        UNIFIED.replace("#x y\n", "").replace("#s g t\n", ""),
        "3\n# x y z\n0 0 100\n10 0 99\n20 0 98\n" + UNIFIED.removeprefix(STATIONS),
        "3\n# x z y\n0 100 0\n10 99 0\n20 98 0\n" + UNIFIED.removeprefix(STATIONS),
        STATIONS + "4\n# g valid t/ms err s\n2 1 10 0 1\n3 1 20 0 1\n9 0 nan 0 0\n2 1 15 0 3\n",
        TABLE,
        "3\n" + TABLE,
        TABLE.replace("\n", ",\n").replace("t,", "t,err"),
        "pick [ms];sx;selev;gx;gz\n10;0;100;10;-99\n20;0;100;20;-98\n15;20;98;10;-99\n",
    ],
)
def test_forms_of_the_same_picks(read, text):
    picks = read(text, TraceFormat(dimensions=2))
    assert rows(picks) == pytest.approx(np.array(ROWS))
    assert picks.errors is None


@pytest.mark.parametrize(("heading", "cell"), [("err", "0.001"), ("err/ms", "1"), ("err/%", "10")])
def test_errors(read, heading, cell):
    unified = STATIONS + f"1\n#s g t/(ms) {heading}\n1 2 10 {cell}\n"
    for text in unified, f"sx,sz,gx,gz,t,{heading}\n0,0,10,0,0.01,{cell}\n":
        assert read(text).errors == pytest.approx([0.001])


def test_given_positions(read):
    assert rows(read(NUMBERS, **PLACES)) == pytest.approx(np.array(ROWS))
    chosen = read(NUMBERS, **PLACES | {"receivers": [(7, -99)]}, choice=TraceChoice(channels="2"))
    assert rows(chosen).tolist() == [[0, -100, 7, -99, 0.02]]
    stations = [(1, 0), (2, 0), (4, 0)]
    for sources in stations, stations[::2]:
        picks = read(MAP, sources=sources, receivers=stations, choice=TraceChoice(channels="1:3"))
        assert rows(picks).tolist() == [[1, 0, 2, 0, 0.01], [4, 0, 1, 0, 0.02]]
    assert rows(read(TABLE, sources=[(1, -99), (2, -99)]))[:, 0].tolist() == [1, 1, 2]


def test_map_coordinates(read):
    line = TraceChoice(channels="1:3")
    expected = np.array([[0, -2, 10, -1, 0.01], [20, 0, 0, -2, 0.02]])
    assert rows(read(MAP, choice=line)) == pytest.approx(expected, abs=1e-6)
    shifted = read(MAP, TraceFormat(line_origin=(499997, 3999996)), choice=line)
    assert rows(shifted) == pytest.approx(np.add(expected, (5, 0, 5, 0, 0)), abs=1e-6)
    later = read(MAP, choice=TraceChoice(channels="1:3", drop_shots="1"))
    assert rows(later) == pytest.approx(expected[1:], abs=1e-6)
    assert (
        read(MAP).survey.ndim == read(MAP, TraceFormat(dimensions=3), choice=line).survey.ndim == 3
    )


def test_picks_that_cannot_be_fitted_are_counted(read, caplog):
    with caplog.at_level(logging.INFO, "parhelm"):
        picks = read(STATIONS + "4\n#s g t\n1 1 0.002\n1 2 0.01\n1 3 0\n3 2 -1\n")
    assert rows(picks).tolist() == ROWS[:1]
    assert "1 pick at zero offset, whose median time is 2 ms" in caplog.text
    assert "2 picks with no time above zero" in caplog.text


def test_a_delay_is_subtracted_but_makes_no_pick(read, caplog):
    text = STATIONS + "4\n#s g t\n1 1 0.002\n1 2 0.02\n1 3 0\n3 2 0.008\n"
    with caplog.at_level(logging.INFO, "parhelm"):
        assert read(text, delay=0.009).times == pytest.approx([0.011])
    assert "1 pick at zero offset, whose median time is -7 ms after -pick_delay" in caplog.text
    assert "1 pick with no time above zero" in caplog.text
    assert "1 pick no later than -pick_delay" in caplog.text
    assert read(text, delay=-0.001).times == pytest.approx([0.021, 0.009])
    with pytest.raises(InputError, match=r"-pick_delay 9 leaves no time.*in seconds"):
        read(text, delay=9)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (UNIFIED.replace("3 2 0", "3 4 0"), {}, "line 10: geophone 4 is unknown.*has 3 stations"),
        (UNIFIED.replace("1 2 0", "0 2 0"), {}, "line 8: shot 0 is no station; number"),
        (
            UNIFIED.replace("0.02", "nan"),
            {},
            "line 9, column 3: 'nan' is not a finite number; mend",
        ),
        (UNIFIED.replace(" 0.0", " "), {}, "line 8 and on:.*t/ms"),
        (UNIFIED[:-10], {}, "line 6 counts 3 picks, but 2 follow; if the file is cut short"),
        (UNIFIED[:-7], {}, "line 10 has 2 columns.*cut short"),
        (STATIONS[:-6], {}, "line 1 counts 3 stations, but 2 follow"),
        (STATIONS, {}, "ends before its picks"),
        (UNIFIED + "2 3 0.01\n", {}, "line 11: the count of 3 picks is reached"),
        (STATIONS + "1\n#s g t/ms err\n1 2 10 1\n", {}, "err/ms"),
        (STATIONS + "2\n#s g t err\n1 2 .01 .001\n1 3 .02 0\n", {}, "line 9: the error is 0"),
        (UNIFIED, {"choice": TraceChoice(channels="1:4")}, "no channel 4; choose -channels"),
        (UNIFIED, {"sources": [(0, 0)]}, "2 sources to place, but -sources gives 1"),
        (MAP, {"headers": TraceFormat(dimensions=2)}, "not lie on one line.*-channels"),
        (TABLE, {"choice": TraceChoice(channels="1")}, "this table gives positions"),
        (TABLE.replace("z", "y"), {}, "it has y but no z"),
        (TABLE.partition("\n")[2], {}, "no column of times; give them a header"),
        (NUMBERS, {}, "give -sources and -receivers"),
        (NUMBERS + "3,1,9\n", PLACES, "line 5: shot 3 is unknown, as -sources has 2 stations"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=f"line.sgt: .*{message}"):
        read(text, **options)


def test_measured_lines(shared_data):
    soda = read_picks(shared_data / "soda" / "picks.pck", choice=TraceChoice(channels="1:48"))
    assert len(soda.times) == 2244 - 46  # Less those at zero offset.
    assert soda.survey.sources[:, 0] == pytest.approx(np.arange(94, -1, -2), abs=0.15)
    hill = read_picks(shared_data / "refrapy" / "field_example_02.sgt")
    assert (len(hill.times), len(hill.survey.sources)) == (207, 9)
    assert hill.survey.sources[0].tolist() == [-2.5, -606.7]
