"""What direct lags say of an offset, and how pairs are joined."""

import numpy as np
import pytest

from mictime.acoustic.cycles import join
from mictime.acoustic.direct import Direct
from mictime.acoustic.grid import Axis, Offset
from mictime.acoustic.offsets import OPEN_M, _scene_m
from mictime.acoustic.reverberation import from_one_place
from mictime.room import LAGS, RoomEvidence, SharedSounds

OFFSETS, FLIGHTS = Axis.outward(0.0, 0.04).mirrored(), Axis.outward(0.0, 0.03)


def direct(lags_ms, nearness=0.0):
    return Direct(np.arange(len(lags_ms)), np.array(lags_ms) / 1e3, np.zeros(len(lags_ms)) + nearness)


def within(sounds, reach_ms):
    """The chance that the offset is this close to zero."""
    chances = sounds.chances(OFFSETS, FLIGHTS, 0.0, 2e-5).sum(axis=1)
    return chances[np.abs(OFFSETS.centres) < reach_ms / 1e3].sum()


def test_sounds_from_many_places_favour_the_middle_but_may_lie_to_one_side():
    assert 0.7 < within(direct(np.linspace(-4, 4, 20)), 1) < 0.9
    assert within(direct([0.0] * 20), 1) < 0.3


def test_two_seats_fix_the_offset_only_if_each_is_beside_a_microphone():
    sides = np.tile([1, -1], 10)
    assert within(direct(4 * sides, 1.3 * sides), 0.5) > 0.95
    assert within(direct(4 * sides, 0.3 * sides), 0.5) < 0.3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("lag_ms", "nearness"), [(60, 0.0), (60, -1.5), (6, 0.0)])
def test_a_lone_lag_is_a_stray_unless_it_was_beside_that_microphone(sign, lag_ms, nearness):
    lags_ms = sign * np.array([-1, -0.6, -0.1, 0.3, 0.7, 1, lag_ms])
    assert np.ptp(direct(lags_ms, sign * nearness).without_stray().lags_s) == pytest.approx(2e-3)
    assert np.ptp(direct(lags_ms, sign * 1.5).without_stray().lags_s) == pytest.approx((lag_ms + 1) / 1e3)


def pair(first, second, *peaks_ms):
    """A pair whose reverberation has equal peaks at these offsets."""
    ratios = 1 + sum(1e6 * np.exp(-(((OFFSETS.centres * 1e3 - peak) / 0.1) ** 2)) for peak in peaks_ms)[None]
    chances = ratios * OFFSETS.widths / (ratios @ OFFSETS.widths)
    steady = Axis(np.zeros(1), np.array([1e-12]))
    return Offset(
        first, second, 0.0, steady, OFFSETS, FLIGHTS, chances, np.log(ratios), FLIGHTS.widths, False
    )


def test_a_cycle_removes_wrong_peaks():
    joined = join([pair(0, 1, 1), pair(0, 2, 3, -1), pair(1, 2, 2, -3.5)], 0, np.random.default_rng(0))
    assert np.quantile(joined[2].lines[0], [0.05, 0.95]) == pytest.approx(3e-3, abs=3e-4)


def test_one_stray_lag_does_not_shrink_a_field_to_a_room():
    at_s, steady_s = np.arange(4.0), np.array([0, 1, 2, 3]) * 1e-4
    directs = [Direct(at_s, lags_s, np.zeros(4)) for lags_s in (steady_s, steady_s, steady_s * [1, 1, 1, 70])]
    tails, weights = np.zeros((4, LAGS), np.float32), np.ones((4, LAGS // 2 + 1), np.float32)
    shared = SharedSounds(0, 1, np.arange(4), at_s, tails, weights, np.zeros(4), False, False)
    assert _scene_m(RoomEvidence((shared,), np.nan), directs, 343) == OPEN_M


def test_narrow_lags_in_a_hall_may_be_a_stage_heard_from_the_seats():
    def near_middle(hall_s):
        offsets, flights = Axis.outward(0.0, hall_s + 0.01).mirrored(), Axis.outward(0.0, hall_s)
        chances = direct(np.linspace(-4, 4, 20)).chances(offsets, flights, 0.0, 2e-5).sum(axis=1)
        return chances[np.abs(offsets.centres) < 0.01].sum()

    assert near_middle(0.03) > 0.9
    assert near_middle(0.1) < 0.8


@pytest.mark.parametrize("one_place", [True, False])
def test_sounds_that_leave_the_same_echoes_are_from_one_place(one_place):
    rng = np.random.default_rng(0)
    tails = rng.normal(size=(8, LAGS)) + one_place * 2 * rng.normal(size=LAGS)
    weights = np.ones((8, LAGS // 2 + 1), np.float32)
    shared = SharedSounds(0, 1, np.arange(8), np.arange(8.0), tails, weights, np.zeros(8), False, False)
    assert from_one_place(shared) == one_place
