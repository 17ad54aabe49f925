import numpy as np
import pytest
from numpy.testing import assert_allclose

import mictime


def test_five_known_microphones_give_the_users_coordinates(scene, assert_solved):
    times_s, truth = scene(5, 16, noise_s=1e-7)
    far_m = np.array([5e5, 6e6, 100])
    result = mictime.solve(times_s, mic_positions_m=truth.mic_positions_m + far_m, starts=24)
    assert_solved(result, truth)
    assert (result.mic_positions_m == truth.mic_positions_m + far_m).all()
    assert np.median(np.abs(result.source_positions_m - far_m - truth.source_positions_m)) < 0.01


def test_some_known_microphones_place_the_others(scene, assert_solved):
    times_s, truth = scene(9, 20)
    known_m = np.where(np.arange(9)[:, None] % 2, truth.mic_positions_m, np.nan)
    result = mictime.solve(times_s, mic_positions_m=known_m)
    assert_solved(result, truth)
    assert_allclose(result.mic_positions_m, truth.mic_positions_m, atol=0.02)


def test_known_sources_make_two_microphones_enough(scene, assert_solved):
    times_s, truth = scene(2, 20)
    assert_solved(mictime.solve(times_s, source_positions_m=truth.source_positions_m), truth)


@pytest.mark.parametrize("unknown", [[], [11]])
def test_known_gaps_make_five_microphones_enough(scene, assert_solved, unknown):
    times_s, truth = scene(5, 24, noise_s=1e-7)
    gaps_s = np.diff(truth.emission_s) * (1 + 20e-6)  # the player's clock has a drift of its own
    gaps_s[unknown] = np.nan
    assert_solved(mictime.solve(times_s, emission_gaps_s=gaps_s, starts=24), truth)


def test_gaps_let_a_tdoa_table_drift(scene):
    times_s, truth = scene(10, 24, drift_ppm=100)
    result = mictime.solve(times_s - times_s[0], tdoa=True, emission_gaps_s=np.diff(truth.emission_s))
    assert result.verdict == "solved"
    assert_allclose(result.drift_ppm, truth.drift_ppm, atol=0.3)


def test_roughly_measured_positions_do_not_spoil_the_times(scene, assert_solved):
    times_s, truth = scene(10, 20)
    taped_m = truth.mic_positions_m + np.random.default_rng(0).normal(0, 0.02, (10, 3))
    result = mictime.solve(times_s, mic_positions_m=taped_m)
    assert_solved(result, truth)
    assert_allclose(result.mic_positions_m, truth.mic_positions_m, atol=0.06)
    assert "given positions" in result.warnings[0]


def test_a_large_table_keeps_neighbouring_known_microphones(scene, assert_solved):
    times_s, truth = scene(40, 30)
    known_m = np.where(np.arange(40)[:, None] < 4, truth.mic_positions_m, np.nan)
    result = mictime.solve(times_s, mic_positions_m=known_m)
    assert_solved(result, truth)
    assert np.abs(result.mic_positions_m - truth.mic_positions_m).max() < 0.05
