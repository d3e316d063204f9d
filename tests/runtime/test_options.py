import pytest
from hypothesis import given
from hypothesis import strategies as st

from parhelm import Fitting, InputError, Modelling, Optimization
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
