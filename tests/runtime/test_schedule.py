import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from parhelm.runtime.schedule import Cost, Split, schedule

groups = st.none() | st.integers(1, 4)


def cost(setup, source, least_ranks=1):
    return Cost(lambda ranks: (setup / ranks**0.6, source), least_ranks)


@given(
    st.lists(st.floats(0.1, 50), min_size=1, max_size=9),
    st.integers(1, 40),
    st.integers(1, 17),
    groups,
    groups,
)
def test_every_source_is_solved_once_at_every_frequency(
    sizes, sources, ranks, by_frequency, by_source
):
    assume((by_frequency or 1) * (by_source or 1) <= ranks)
    split = Split(frequency_groups=by_frequency, source_groups=by_source)
    groups = schedule([cost(size, size / 20) for size in sizes], sources, ranks, split)
    solved = [
        (share.frequency, source)
        for group in groups
        for share in group.shares
        for source in share.sources
    ]
    assert sorted(solved) == [(f, s) for f in range(len(sizes)) for s in range(sources)]
    assert sum(group.ranks for group in groups) == ranks
    assert min(group.ranks for group in groups) >= 1
    if by_frequency and by_source:
        assert len(groups) == by_frequency * by_source


@pytest.mark.parametrize("ranks", [2, 3, 5, 7])
def test_unequal_frequencies_are_balanced(ranks):
    costs = [cost(f**2, f**2 / 40) for f in (3, 6, 9, 20)]
    groups = schedule(costs, 400, ranks, Split())
    seconds = [group.seconds(costs) for group in groups]
    assert max(seconds) < 1.05 * min(seconds)


def test_ranks_join_to_hold_a_large_factor():
    groups = schedule([cost(1, 1, least_ranks=3)], 100, 7, Split())
    assert sorted(group.ranks for group in groups) == [3, 4]
