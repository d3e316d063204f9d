import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parhelm
from parhelm import Fitting, InputError, Modelling, Optimization
from parhelm.cli.commands import COMMANDS
from parhelm.cli.launch import command_options
from parhelm.runtime.options import parse_list


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("3,4.5, 6", [3, 4.5, 6]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("1,5:1:-3", [1, 5, 2]),
        ("2:2:1", [2]),
    ],
)
def test_lists(text, values):
    assert parse_list(text) == values


@given(st.text("0123456789:,.-e n", max_size=12))
def test_any_list_is_read_or_refused(text):
    try:
        assert 0 < len(parse_list(text)) <= 1_000_012
    except InputError:
        assert text.strip() not in ("1", "1:2:1")


@pytest.mark.parametrize(
    ("group", "given", "message"),
    [
        (Modelling, {"boundary": "pmll"}, "-boundary: .*did you mean pml"),
        (Modelling, {"block_size": "2.5"}, "whole numbers"),
        (Modelling, {"block_size": None}, "needs a value"),
        (Modelling, {"free_surface": "top"}, "is a switch"),
        (Modelling, {"memory": "nan"}, "finite"),
        (Optimization, {"iterations": "-1"}, "at least 0"),
        (Optimization, {"vp_bounds": "5000,1500"}, "smaller first"),
        (Optimization, {"vp_bounds": "1:1e12:1"}, "over the limit"),
    ],
)
def test_bad_values_name_their_option(group, given, message):
    with pytest.raises(InputError, match=message):
        group.parse(given)


@pytest.mark.parametrize(
    ("text", "value"), [(None, "all"), ("true", "all"), ("each", "each"), ("0", None)]
)
def test_an_option_may_stand_alone(text, value):
    assert Fitting.parse({"estimate_source": text}).estimate_source == value


def test_no_option_takes_an_absurd_number():
    bounds = {"max_offset", "max_time", "aperture", "crop", "domain", "time_window", "mute_length"}
    bounds.add("window")
    for command in COMMANDS:
        for name, declared in command_options(command).items():
            if declared.kind in (int, float) and name not in bounds:
                with pytest.raises(InputError, match="at most"):
                    declared.checked(declared.parse("1e300"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Optimization(passes=10**9), "-passes: must be at most 1,000"),
        (lambda: Optimization(lbfgs_pairs=10**400), "-lbfgs_pairs"),
        (lambda: parhelm.Recording(record_length=1, dt=1e-300), "-dt: must be at least"),
        (lambda: parhelm.Recording(record_length=1e6, dt=1e-3).times(), "-record_length"),
        (lambda: parhelm.Survey(np.ones((30_000, 2)), np.ones((30_000, 2))), "-sources"),
    ],
)
def test_limits_hold_in_python(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("frequency", [1e-300, 1e9, 1e300])
def test_an_absurd_frequency_is_refused_by_name(frequency):
    model = parhelm.Model(np.full((11, 11), 2000.0), 10)
    with pytest.raises(InputError, match="-frequencies"):
        parhelm.forward(model, parhelm.Survey([10, 10], [50, 50]), [frequency])
