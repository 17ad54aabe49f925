import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mictime.measure import match_events


def hear(rng, *, mics=6, sounds=20, gaps_s=(0.8, 1.6), room_m=6.0, emission_s=None):
    """Event times with flight, offsets of minutes and ±200 ppm of drift."""
    if emission_s is None:
        emission_s = np.cumsum(rng.uniform(*gaps_s, sounds))
    mics_m, sources_m = (rng.uniform(0, [room_m, room_m, 3], (count, 3)) for count in (mics, len(emission_s)))
    heard_s = emission_s + np.linalg.norm(mics_m[:, None] - sources_m, axis=-1) / 343
    return (heard_s + rng.uniform(0, 300, (mics, 1))) * (1 + rng.uniform(-200e-6, 200e-6, (mics, 1)))


def matched(times_s, clocks=None):
    """The matching of a table's rows, and the table that it rebuilds."""
    events_s = [row[np.isfinite(row)] for row in times_s]
    matching = match_events(events_s, clocks)
    return matching, matching.table(events_s)


def assert_rebuilt(times_s, clocks=None):
    matching, table_s = matched(times_s, clocks)
    np.testing.assert_array_equal(table_s, times_s)
    assert not matching.ambiguous.any()


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"mics": 2},
        {"mics": 2, "sounds": 3},
        {"mics": 3, "sounds": 1},
        {"room_m": 35},
        {"room_m": 25, "gaps_s": (0.4, 0.8)},
        {"gaps_s": (100, 900)},
        {"gaps_s": (1, 1)},
        {"gaps_s": (1, 1), "sounds": 150},
        {"mics": 3, "sounds": 4000, "gaps_s": (4, 13)},
    ],
    ids=str,
)
def test_every_sound_is_paired(scene):
    assert_rebuilt(hear(np.random.default_rng(1), **scene))


def test_two_bursts_hours_apart_are_both_paired():
    rng = np.random.default_rng(2)
    emission_s = np.cumsum(rng.uniform(0.8, 1.6, 24)) + np.repeat([0, 7200], 12)
    assert_rebuilt(hear(rng, emission_s=emission_s))


@given(st.integers(0, 10_000))
def test_missing_and_stray_events_do_not_shift_a_channel(seed):
    rng = np.random.default_rng(seed)
    times_s = hear(rng, mics=5, sounds=30)
    heard = rng.random(times_s.shape) > 0.15
    events_s = [
        np.append(row[kept], rng.uniform(row[0], row[-1], 5))
        for row, kept in zip(times_s, heard, strict=True)
    ]
    sounds = match_events(events_s).table([np.append(np.flatnonzero(kept), [np.nan] * 5) for kept in heard])
    sounds = sounds[:, np.isfinite(sounds).any(axis=0)]
    assert (np.nanmin(sounds, axis=0) == np.nanmax(sounds, axis=0)).all()
    assert np.isfinite(sounds).sum() > 0.85 * heard.sum()


@pytest.mark.parametrize("lost_s", [1024 / 48_000, 0.1, 0.5])
@pytest.mark.parametrize("row", [0, 3])
def test_match_survives_dropped_samples(lost_s, row):
    times_s = hear(np.random.default_rng(3))
    times_s[row, 9:] -= lost_s
    assert_rebuilt(times_s)


def test_recorders_that_never_overlap_are_linked_through_others():
    times_s = hear(np.random.default_rng(4), mics=9, sounds=40)
    times_s[:3, 18:] = times_s[3:6, :8] = times_s[3:6, 32:] = times_s[6:, :22] = np.nan
    assert_rebuilt(times_s)


def test_sound_heard_by_two_microphones_is_ignored():
    times_s = hear(np.random.default_rng(5))
    times_s[2:, 7] = np.nan
    np.testing.assert_array_equal(matched(times_s)[1], np.delete(times_s, 7, axis=1))


@pytest.mark.parametrize("fault", ["silent", "another take"])
def test_first_channel_that_matches_nothing_is_left_out(fault):
    rng = np.random.default_rng(6)
    times_s = hear(rng)
    times_s[0] = np.nan if fault == "silent" else hear(rng)[0]
    matching, table_s = matched(times_s)
    assert matching.left_out.tolist() == [True] + [False] * 5
    np.testing.assert_array_equal(table_s[1:], times_s[1:])
    assert np.isnan(matching.expected_s[0]).all()


def test_two_unrelated_recordings_give_no_sounds():
    rng = np.random.default_rng(7)
    assert all(match_events([hear(rng)[0], hear(rng)[0]]).left_out.all() for _ in range(15))
    assert match_events([np.empty(0), np.empty(0)]).events.shape == (2, 0)


@pytest.mark.parametrize("mics", [2, 6])
def test_even_gaps_with_missed_sounds_are_ambiguous(mics):
    times_s = hear(np.random.default_rng(8), mics=mics, gaps_s=(1, 1))
    times_s[1, :2] = np.nan
    matching, table_s = matched(times_s)
    assert np.flatnonzero(matching.ambiguous).tolist() == [1]
    np.testing.assert_array_equal(table_s[:, -18:], times_s[:, 2:])  # a late start is the best guess


def test_shared_clock_settles_even_gaps():
    rng = np.random.default_rng(9)
    times_s = hear(rng, gaps_s=(1, 1))
    times_s[1] = times_s[0] + rng.uniform(-5e-4, 5e-4, 20)
    times_s[1, -3:] = np.nan
    assert_rebuilt(times_s, clocks=[0, 0, 1, 2, 3, 4])


def test_missed_sound_is_expected_near_its_true_time():
    times_s = hear(np.random.default_rng(10))
    spoilt_s = times_s.copy()
    spoilt_s[2, [0, 11]] = np.nan
    assert np.abs(matched(spoilt_s)[0].expected_s - times_s).max() < 0.02


def test_order_of_channels_and_events_does_not_matter():
    rng = np.random.default_rng(11)
    times_s = hear(rng)[rng.permutation(6)]
    events_s = [rng.permutation(row) for row in times_s]
    np.testing.assert_array_equal(match_events(events_s).table(events_s), times_s)
