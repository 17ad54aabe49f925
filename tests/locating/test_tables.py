"""Locating sounds from exact tables with a little noise, where the clocks and the positions are known."""

import numpy as np
import pytest

import mictime
from mictime.findings.locating import Locating, Unlocated

FIELD_M = np.array([40, 40, 12])
SPEED = 343.0


def scene(seed, mics=8, sounds=6):
    rng = np.random.default_rng(seed)
    return rng.random((mics, 3)) * FIELD_M, (0.2 + 0.6 * rng.random((sounds, 3))) * FIELD_M


def heard(mics_m, sources_m, seed=0, noise_s=2e-5, wind_m_s=(0, 0, 0)):
    rays_m = mics_m[:, None] - sources_m
    flight_s = (np.linalg.norm(rays_m, axis=-1) - rays_m @ wind_m_s / SPEED) / SPEED
    noise_s = np.random.default_rng(seed).normal(0, noise_s, flight_s.shape)
    return 1 + 2 * np.arange(len(sources_m)) + flight_s + noise_s


def locate(times_s, mics_m, wind=0, **options):
    return mictime.solve(times_s, synchronised=True, mic_positions_m=mics_m, wind=wind, **options)


def warnings(result):
    return {warning.kind: warning for warning in result.warnings}


def off_m(result, sources_m):
    return np.linalg.norm(result.source_positions_m - sources_m, axis=1)


def test_one_sound_is_located_and_the_starts_stay_as_given():
    mics_m, sources_m = scene(0, sounds=1)
    result = locate(heard(mics_m, sources_m), mics_m)
    assert result.verdict == "solved"
    assert (result.start_s == 0).all()
    assert off_m(result, sources_m)[0] < 0.1
    assert result.emission_s[0] == pytest.approx(1, abs=2e-4)


def test_intervals_hold_when_the_survey_is_as_rough_as_was_said():
    inside, intervals_m = [], []
    for seed in range(20):
        mics_m, sources_m = scene(seed)
        surveyed_m = mics_m + np.random.default_rng([seed, 1]).normal(0, 0.1, mics_m.shape)
        result = locate(heard(mics_m, sources_m, seed), surveyed_m, position_tolerance_m=0.2)
        inside.append(np.abs(result.source_positions_m - sources_m) <= result.source_position_errors_m)
        intervals_m.append(result.source_position_errors_m[:, :2])
    assert np.mean(inside) >= 0.9
    assert np.median(intervals_m) < 0.5


def test_each_sound_uses_its_own_few_microphones():
    mics_m, sources_m = scene(1, mics=12)
    times_s = heard(mics_m, sources_m)
    times_s[(np.arange(12)[:, None] + 2 * np.arange(6)) % 12 < 5] = np.nan
    assert off_m(locate(times_s, mics_m), sources_m).max() < 0.3


def test_level_microphones_give_a_place_and_its_mirror_image():
    mics_m, sources_m = scene(2, sounds=1)
    mics_m[:, 2], sources_m[:, 2] = 0, 8
    result = locate(heard(mics_m, sources_m), mics_m)
    heights_m = sorted([result.source_positions_m[0, 2], result.source_mirrors_m[0, 2]])
    assert heights_m == pytest.approx([-8, 8], abs=0.2)
    assert Locating.MIRRORS in warnings(result)


def test_a_far_sound_at_a_small_array_has_only_a_direction():
    mics_m = scene(3)[0] / FIELD_M * 0.5
    result = locate(heard(mics_m, np.array([[200.0, 0, 0]]), noise_s=5e-6), mics_m)
    azimuth_deg, elevation_deg, cone_deg = result.source_bearings_deg[0]
    assert np.hypot(azimuth_deg - 90, elevation_deg) < cone_deg < 10
    assert Locating.BEARINGS in warnings(result)


@pytest.mark.parametrize(("fault", "kind"), [("moved", Locating.MOVED), ("slipped", Locating.SLIPPED)])
def test_a_recorder_that_contradicts_what_was_given_is_named(fault, kind):
    mics_m, sources_m = scene(4, mics=9, sounds=20)
    moved_m = mics_m + (fault == "moved") * np.outer(np.arange(9) == 3, [0.6, -0.4, 0])
    times_s = heard(moved_m, sources_m)
    times_s[3] += (fault == "slipped") * 2e-3
    result = locate(times_s, mics_m)
    assert warnings(result)[kind].values["name"] == "mic04"
    assert np.median(off_m(result, sources_m)) < 0.1


def test_a_file_that_is_seconds_out_of_step_is_named():
    mics_m, sources_m = scene(5)
    times_s = heard(mics_m, sources_m)
    times_s[2] += 1.3
    assert warnings(locate(times_s, mics_m))[Unlocated.OUT_OF_STEP].values["name"] == "mic03"


def test_a_wind_that_the_sounds_show_is_fitted():
    mics_m, sources_m = scene(6, mics=10, sounds=20)
    result = locate(heard(mics_m, sources_m, wind_m_s=(4, 0, 0)), mics_m, wind=None)
    wind = warnings(result)[Locating.WIND].values
    assert (wind["speed_m_s"], wind["azimuth_deg"]) == (pytest.approx(4, abs=0.5), pytest.approx(90, abs=10))
    assert np.median(off_m(result, sources_m)) < 0.1


def test_without_positions_a_few_sounds_are_not_located_and_the_warning_asks_for_them():
    result = mictime.solve(heard(*scene(7, sounds=2)), synchronised=True)
    assert np.isnan(result.source_positions_m).all()
    assert Unlocated.NO_POSITIONS in warnings(result)


def test_a_few_sounds_do_not_talk_a_rough_survey_into_narrow_intervals():
    covered = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        mics_m, sources_m = rng.uniform(0, [60, 60, 10], (2, 6, 3))
        times_s = 2 * np.arange(6) + np.linalg.norm(mics_m[:, None] - sources_m, axis=2) / 343
        result = mictime.solve(
            times_s + rng.normal(0, 1e-4, times_s.shape),
            synchronised=True,
            mic_positions_m=mics_m + rng.normal(0, 0.25, mics_m.shape),
            position_tolerance_m=0.5,
        )
        covered.append(np.abs(result.source_positions_m - sources_m) <= result.source_position_errors_m)
    assert np.mean(covered) >= 0.9
