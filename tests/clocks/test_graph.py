"""Placing clips from links that are given."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mictime.clocks.graph import place
from mictime.clocks.links import Link, Match

LENGTH_S = 30


class Given:
    """Clips of one length. `lags_s` says where each pair's second clip may begin in its first."""

    def __init__(self, count, lags_s, refuted_s=None):
        self.spans_s = np.tile([0.0, LENGTH_S], (count, 1))
        self.lags_s, self.refuted_s = lags_s, refuted_s or {}

    def proposals(self):
        return list({**self.lags_s, **self.refuted_s})

    def link(self, first, second, expected_s=None):
        if (second, first) in self.proposals():
            return self.link(second, first).swapped()
        return Link(
            *(tuple(map(match, each.get((first, second), ()))) for each in (self.lags_s, self.refuted_s))
        )


def match(lag_s):
    second_s = np.arange(max(-lag_s, 0), min(LENGTH_S, LENGTH_S - lag_s))
    return Match(second_s + lag_s, second_s, 3.0 * len(second_s))


def starts_s(group):
    return {clip: round(clock.start_s, 4) for clip, clock in group.items()}


@given(st.permutations(range(6)))
def test_a_chain_is_placed_in_any_order(order):
    (group,) = place(Given(6, {(order[k], order[k + 1]): [20] for k in range(5)})).groups
    assert starts_s(group) == {clip: 20 * (order.index(clip) - order.index(0)) for clip in range(6)}


def test_what_nothing_joins_stays_apart():
    groups = place(Given(6, {(0, 1): [5], (2, 3): [5], (3, 4): [-2]})).groups
    assert [starts_s(group) for group in groups] == [{2: 0, 3: 5, 4: 3}, {0: 0, 1: 5}]


def test_a_weak_link_that_breaks_a_cycle_is_passed_over():
    (group,) = place(Given(3, {(1, 2): [-26], (0, 1): [3], (0, 2): [5]})).groups
    assert starts_s(group) == {0: 0, 1: 3, 2: 5}


def test_rivals_are_kept_for_every_clip_that_would_move():
    placement = place(Given(3, {(0, 1): [4, 12], (1, 2): [25]}))
    assert starts_s(placement.groups[0]) == {0: 0, 1: 4, 2: 29}
    assert placement.rivals_s == {1: pytest.approx([8]), 2: pytest.approx([8])}


def test_clips_of_one_recorder_cannot_overlap():
    placement = place(Given(3, {(0, 1): [-12], (0, 2): [10, 19]}), [None, "cam", "cam"])
    assert (starts_s(placement.groups[0]), placement.rivals_s) == ({0: 0, 1: -12, 2: 19}, {})


def test_a_link_that_another_clip_refutes_places_nothing():
    placement = place(Given(3, {(0, 1): [-2], (1, 2): [22]}, {(0, 2): [20]}))
    assert (list(placement.groups[0]), placement.refuted[2]) == ([0, 1], 0)


def test_a_clip_that_holds_another_part_of_the_take_is_asked_too():
    """Clips 1 and 2 hold a passage of clip 3, but that is only its second playing."""
    linker = Given(4, {(1, 2): [0], (0, 1): [14], (1, 3): [15], (2, 3): [15], (0, 3): [-3]})
    assert starts_s(place(linker).groups[0])[3] == -3
