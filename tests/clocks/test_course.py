"""Rough clocks from lags alone."""

import numpy as np
import pytest

import mictime
from mictime.clocks import Clock, Curve, Gap
from mictime.clocks.course import Rules
from mictime.clocks.lags import keeps_moving
from mictime.clocks.timeline import rough_clocks
from mictime.findings.bounds import Bounds

ROOM_M = np.array([6.5, 5.2, 2.8])
DRIFTING = Clock(1.3, 47e-6)


def heard(clocks, sources_m, rng, every_s=1.3, mics_m=None, restarts=(), rates=None):
    """The rough clocks of microphones that hear these sources in turn, and the times of the sounds."""
    mics_m = rng.random((len(clocks), 3)) * ROOM_M if mics_m is None else mics_m
    at_s = 3 + np.cumsum(rng.uniform(0.7, 1.3, len(sources_m)) * every_s)
    heard_s = at_s + np.linalg.norm(mics_m[:, None] - sources_m, axis=-1) / 343
    times_s = np.array([clock.read_s(row) for clock, row in zip(clocks, heard_s, strict=True)])
    for row, clock in zip(times_s, clocks, strict=True):
        row[np.isin(row.round(9), [round(gap.at_s, 9) for gap in clock.gaps])] = np.nan
    times_s += rng.normal(0, 3e-6, times_s.shape)
    return rough_clocks(times_s, np.arange(len(clocks)), Rules(), rates, restarts).clocks, at_s


def course_errors_s(found, true, at_s):
    errors_s = found.read_s(at_s) - true.read_s(at_s)
    return np.abs(errors_s - np.median(errors_s))


def test_scattered_sounds_invent_no_gap_and_their_drift_error_holds():
    gaps, held = 0, []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        (_, found), _ = heard([Clock(), DRIFTING], rng.random((40, 3)) * ROOM_M, rng)
        gaps += len(found.gaps)
        held.append(abs(found.drift - DRIFTING.drift) <= found.drift_error)
        assert found.drift_error < 1e-3
    assert gaps == 0
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize("faulty", [0, 1, 2])
def test_a_gap_is_given_to_the_clock_that_lost_samples(faulty):
    rng = np.random.default_rng(faulty)
    clocks = [Clock(), DRIFTING, Clock(0.4, -20e-6)]
    true = Gap(faulty, 25.0, 25.0, 0.06, 0.0)
    clocks[faulty] = Clock(clocks[faulty].start_s, clocks[faulty].drift, gaps=(true,))
    found, _ = heard(clocks, rng.random((40, 3)) * ROOM_M, rng)
    (gap,) = (gap for clock in found for gap in clock.gaps)
    assert gap.clock == faulty
    assert gap.after_s < true.at_s < gap.before_s
    assert abs(gap.length_s - true.length_s) < gap.length_error_s < 0.01


def test_one_move_of_the_source_is_no_gap():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        found, _ = heard([Clock(), DRIFTING], np.repeat(rng.random((2, 3)) * ROOM_M, 20, axis=0), rng)
        assert not found[0].gaps + found[1].gaps


def test_places_that_come_again_give_the_drift_to_a_fraction_of_a_ppm():
    rng = np.random.default_rng(0)
    (_, found), _ = heard([Clock(), DRIFTING], (rng.random((15, 3)) * ROOM_M)[rng.permutation(30) % 15], rng)
    assert abs(found.drift - DRIFTING.drift) < found.drift_error < 0.5e-6


def test_the_drift_within_sounds_serves_where_no_place_comes_again():
    rng = np.random.default_rng(0)
    rates = np.array([[0], [DRIFTING.drift]]) + rng.normal(0, 1e-6, (2, 30))
    (_, found), _ = heard([Clock(), DRIFTING], rng.random((30, 3)) * ROOM_M, rng, rates=rates)
    assert abs(found.drift - DRIFTING.drift) < found.drift_error < 2e-6


@pytest.mark.parametrize("wander_s", [0, 4e-4])
def test_two_seated_talkers_show_wander_only_where_there_is_some(wander_s):
    rng, knots_s = np.random.default_rng(1), np.arange(0, 1600, 10.0)
    true = Clock(1.3, 47e-6, Curve.of(knots_s, wander_s * np.sin(knots_s / 300)))
    mics_m = np.array([[1.6, 2, 1], [3.2, 2, 1]])
    sources_m = np.array([[1.45, 2, 1.15], [3.35, 2, 1.15]])[rng.integers(2, size=300)]
    (_, found), at_s = heard([Clock(), true], sources_m + rng.normal(0, 0.03, (300, 3)), rng, 5, mics_m)
    errors_s = course_errors_s(found, true, at_s)
    assert bool(found.wander) == bool(wander_s)
    assert errors_s.mean() < 20e-6
    assert np.mean(errors_s <= found.error_s(at_s)) > 0.9


@pytest.mark.parametrize("row", [0, 1])
def test_the_rough_length_of_a_restart_is_fitted_and_its_place_kept(row):
    rng, clocks = np.random.default_rng(row), [Clock(), DRIFTING]
    clocks[row] = Clock(clocks[row].start_s, clocks[row].drift, gaps=(Gap(row, 20.0, 20.0, 9.0, 0.0),))
    found, _ = heard(clocks, rng.random((50, 3)) * ROOM_M, rng, restarts=[Gap(row, 20.0, 20.0, 9.07, 0.2)])
    (gap,) = found[0].gaps + found[1].gaps
    assert (gap.clock, gap.restart, gap.at_s) == (row, True, 20.0)
    assert abs(gap.length_s - 9) < gap.length_error_s < 0.01


def walking_away(rng):
    """A talker who wears the second microphone walks from 1 m to 7 m from the first, on a slight curve."""
    at_s = 3 + np.cumsum(rng.uniform(1.5, 3, 24))
    away_m = np.hypot(1 + at_s / 10, 1 + np.sin(at_s / 6))
    times_s = np.array([at_s + away_m / 343, DRIFTING.read_s(at_s + 0.2 / 343)])
    return times_s + rng.normal(0, 1e-5, times_s.shape)


@pytest.mark.parametrize("seed", range(3))
def test_a_worn_recorder_is_not_given_its_motion_as_drift(seed):
    result = mictime.solve(walking_away(np.random.default_rng(seed)))
    assert abs(result.drift_ppm[1] - 1e6 * DRIFTING.drift) < result.drift_error_ppm[1]
    assert abs(result.start_s[1] - DRIFTING.start_s) < result.start_error_s[1]
    assert Bounds.MOVING in [warning.kind for warning in result.warnings]


def test_scattered_seated_and_still_sources_are_not_taken_for_motion():
    rng, at_s = np.random.default_rng(0), np.arange(30.0)
    for _ in range(100):
        scattered_s = rng.normal(0, 3e-3, 30)
        for lag_s in (scattered_s, np.repeat(scattered_s[:3], 10), 1e-4 * at_s):
            assert not keeps_moving(at_s, lag_s + rng.normal(0, 1e-5, 30))


@pytest.mark.parametrize("places", [7, 14])
def test_lags_that_line_up_by_chance_do_not_pass_for_returns(places):
    """Neighbouring microphones have small lags, so some wrong drift makes many of them equal."""
    misses = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        sources_m = (rng.random((places, 3)) * ROOM_M)[np.arange(14) % places]
        mics_m = np.array([[3, 2.5, 1], [3.5, 2.5, 1]])
        (_, found), _ = heard([Clock(), DRIFTING], sources_m, rng, 1.6, mics_m)
        misses.append(abs(found.drift - DRIFTING.drift) / found.drift_error)
    assert max(misses) < 3


def test_a_few_sounds_in_a_large_scene_invent_no_gap():
    invented = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        mics_m, sources_m = (rng.random((count, 3)) * [30, 30, 5] for count in (4, 6))
        found, _ = heard([Clock(), DRIFTING, Clock(0.4), Clock(0.9)], sources_m, rng, 8, mics_m)
        invented += any(clock.gaps for clock in found)
    assert invented <= 6


def test_two_seats_in_any_order_are_not_taken_for_steady_motion():
    rng, at_s = np.random.default_rng(0), np.arange(30) * 1.5
    lags_s = (rng.random((200, 30)) < 0.3) * 3e-3 + rng.normal(0, 2e-4, (200, 30))
    assert sum(keeps_moving(at_s, each) for each in lags_s) <= 6
