import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose

import mictime
from mictime.places import Places


def assert_bounded(result, truth):
    assert result.verdict == "coarse"
    assert (np.abs(result.start_s - truth.start_s) <= result.start_error_s).all()
    assert result.start_error_s.max() < 0.1


@pytest.mark.parametrize("shape", [(7, 7), (5, 13), (13, 5)])
def test_a_table_with_nothing_to_spare_is_coarse(scene, shape):
    times_s, truth = scene(*shape, noise_s=0)
    result = mictime.solve(times_s, starts=4)
    assert_bounded(result, truth)
    assert "too few" in result.warnings[0]


@pytest.mark.parametrize(("scale_s", "verdict"), [(1.0, "failed"), (0.01, "coarse")])
def test_random_numbers_are_not_solved(scale_s, verdict):
    result = mictime.solve(np.random.default_rng(0).uniform(0, scale_s, (9, 14)), starts=12)
    assert result.verdict == verdict
    assert np.isnan(result.start_s).all() == (verdict == "failed")


def test_a_poor_fit_is_coarse(scene):
    times_s, truth = scene(10, 20, noise_s=1e-3)
    assert_bounded(mictime.solve(times_s, starts=12), truth)


@pytest.mark.parametrize("places", [1, 4])
@pytest.mark.parametrize("noise_s", [0, 1e-6])
def test_sounds_from_too_few_places_are_not_solved(scene, places, noise_s):
    _, truth = scene(9, 20)
    truth.source_positions_m[:] = truth.source_positions_m[np.arange(20) % places]
    times_s = truth.times_s() + np.random.default_rng(0).normal(0, noise_s, (9, 20))
    assert_bounded(mictime.solve(times_s, starts=12), truth)


def test_copied_channels_do_not_count_as_microphones(scene):
    times_s, truth = scene(3, 20)
    result = mictime.solve(np.repeat(times_s, 4, axis=0))
    assert result.verdict == "coarse"
    assert (np.abs(result.start_s[::4] - truth.start_s) <= result.start_error_s[::4]).all()
    assert "count as one" in result.warnings[-1]


@pytest.mark.parametrize("mics", [2, 3])
@pytest.mark.parametrize("drift_ppm", [0, 200])
def test_the_coarse_bound_holds_in_nine_of_ten_scenes(scene, mics, drift_ppm):
    held, bounds_s = [], []
    for seed in range(60):
        times_s, truth = scene(mics, 12, seed, drift_ppm=drift_ppm)
        result = mictime.solve(times_s)
        held.append((np.abs(result.start_s - truth.start_s) <= result.start_error_s).all())
        bounds_s.append(result.start_error_s.max())
    assert np.mean(held) >= 0.9
    assert np.median(bounds_s) < 0.025


def test_a_sound_beside_each_microphone_centres_the_coarse_estimate(scene):
    _, truth = scene(2, 10)
    truth.source_positions_m[:2] = truth.mic_positions_m + 0.01
    assert_allclose(mictime.solve(truth.times_s()).start_s, truth.start_s, atol=1e-4)


def test_two_recorders_get_their_drift_over_an_hour(scene):
    _, truth = scene(2, 30, drift_ppm=100)
    truth.emission_s[:] *= 60
    result = mictime.solve(truth.times_s())
    assert_bounded(result, truth)
    assert abs(result.drift_ppm[1] - truth.drift_ppm[1]) < 3
    assert abs(result.drift_ppm[1] - truth.drift_ppm[1]) <= result.drift_error_ppm[1] < 10


@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=6),
        elements=st.floats(-100, 100) | st.just(np.nan),
    ),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_small_table_gives_a_result_that_explains_itself(times_s, tdoa):
    result = mictime.solve(times_s, tdoa=tdoa, starts=2)
    assert result.verdict in ("coarse", "failed")
    assert result.warnings
    assert (np.isnan(result.start_s) == np.isnan(result.start_error_s)).all()


@pytest.mark.parametrize("seed", range(3))
def test_repeats_from_a_few_places_do_not_vouch_for_each_other(scene, seed):
    _, truth = scene(10, 30, seed)
    rng, place = np.random.default_rng(seed), np.arange(30) % 7
    truth.source_positions_m[:] = truth.source_positions_m[place]
    echoes_s = rng.normal(0, 2e-5, (10, 7))[:, place]
    result = mictime.solve(truth.times_s() + echoes_s + rng.normal(0, 1e-6, (10, 30)))
    assert result.verdict == "coarse"
    assert "too few different places" in result.warnings[0]


def test_repeats_from_enough_places_are_solved(scene, assert_solved):
    _, truth = scene(10, 45)
    truth.source_positions_m[:] = truth.source_positions_m[np.arange(45) % 15]
    assert_solved(mictime.solve(truth.times_s() + np.random.default_rng(0).normal(0, 1e-6, (10, 45))), truth)


def test_lossy_copies_of_a_mono_signal_count_once(scene):
    times_s, _ = scene(4, 20)
    doubled_s = np.repeat(times_s, 2, axis=0) + np.random.default_rng(0).normal(0, 1e-6, (8, 20))
    result = mictime.solve(doubled_s, clocks=np.arange(8) // 2)
    assert result.verdict == "coarse"
    assert sum("count as one" in warning for warning in result.warnings) == 4


@pytest.mark.parametrize("seed", range(3))
def test_a_microphone_that_moved_is_named_and_its_interval_holds(scene, assert_solved, seed):
    times_s, truth = scene(10, 30, seed, noise_s=1e-5)
    truth.mic_positions_m[3, 0] += 0.3
    times_s[3, 15:] = truth.times_s()[3, 15:]
    result = mictime.solve(times_s, starts=24)
    assert_solved(result, truth, 1e-4, mics=np.arange(10) != 3)
    assert any(warning.startswith("mic04") for warning in result.warnings)
    assert abs(result.start_s[3] - truth.start_s[3]) <= result.start_error_s[3] < 0.01


def test_far_sounds_from_one_side_widen_the_coarse_bounds(scene):
    _, truth = scene(10, 30)
    truth.source_positions_m[:, 0] += 25
    times_s = truth.times_s() + np.random.default_rng(0).normal(0, 1e-5, (10, 30))
    assert_bounded(mictime.solve(times_s, starts=12), truth)


def test_a_repeat_that_several_microphones_time_by_an_echo_is_no_new_place():
    rng = np.random.default_rng(0)
    lags_m = np.tile(rng.uniform(-1, 1, (13, 5)), 2) + rng.normal(0, 3e-4, (13, 10))
    lags_m[9:, 7] += 0.1
    assert Places.of(lags_m, 0.03, exact=1e-3).count == 5
    assert Places.of(lags_m, 0.03).count == 6
