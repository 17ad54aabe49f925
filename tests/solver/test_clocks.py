import numpy as np
import pytest
from numpy.testing import assert_allclose

import mictime


@pytest.mark.parametrize("stretch", [1, 200])
def test_drift_is_found_over_a_minute_or_hours(scene, assert_solved, stretch):
    _, truth = scene(10, 24, drift_ppm=200)
    truth.emission_s[:] *= stretch
    result = mictime.solve(truth.times_s() + np.random.default_rng(0).normal(0, 1e-6, (10, 24)))
    assert_solved(result, truth)
    assert_allclose(result.drift_ppm, truth.drift_ppm, atol=0.3 / stretch)


def test_drift_is_held_at_zero_unless_the_data_or_the_user_asks(scene):
    times_s, _ = scene(10, 20)
    assert not mictime.solve(times_s).drift_ppm.any()
    assert (np.abs(mictime.solve(times_s, drift="on").drift_ppm[1:]) > 0).all()
    assert not mictime.solve(scene(10, 20, drift_ppm=1)[0], drift="off").drift_ppm.any()


def test_shared_clocks_share_their_values_and_need_fewer_sounds(scene, assert_solved):
    clocks = [0, 0, 1, 1, 2, 2, 3, 3]
    times_s, truth = scene(8, 9, clocks=clocks, drift_ppm=50, noise_s=1e-7)
    result = mictime.solve(times_s, clocks=clocks, starts=32)
    assert_solved(result, truth)
    assert (result.start_s[::2] == result.start_s[1::2]).all()
    assert (result.drift_ppm[::2] == result.drift_ppm[1::2]).all()


@pytest.mark.parametrize(("mic", "first"), [(0, 10), (4, 10), (4, 3), (4, 17)])
def test_dropped_samples_are_a_step_and_not_drift(scene, assert_solved, mic, first):
    times_s, truth = scene(10, 20, drift_ppm=30)
    times_s[mic, first:] -= 1024 / 48000
    result = mictime.solve(times_s)
    assert_solved(result, truth)
    assert_allclose(result.drift_ppm, truth.drift_ppm, atol=1)
    (gap,) = result.gaps
    assert (gap.clock, gap.after_s, gap.before_s) == (mic, *times_s[mic, first - 1 : first + 1])
    assert gap.length_s == pytest.approx(1024 / 48000, abs=2e-5)
    assert f"mic{mic + 1:02d}: 21.3" in result.warnings[0]


@pytest.mark.parametrize("fault", [np.nan, 0.01])
def test_a_useless_first_row_passes_the_reference_on(scene, fault):
    times_s, truth = scene(10, 20, drift_ppm=50)
    times_s[0] += fault * np.random.default_rng(0).normal(size=20)
    result = mictime.solve(times_s)
    assert (result.verdict, result.reference) == ("solved", 1)
    assert np.isnan(result.start_s[0])
    assert_allclose(
        result.start_s[1:], (truth.start_s[1:] - truth.start_s[1]) * (1 + truth.drift_ppm[1] / 1e6), atol=3e-5
    )
    assert "mic02 is the reference" in " ".join(result.warnings)


@pytest.mark.parametrize("mics", [5, 6, 10])
@pytest.mark.parametrize("seed", [0, 1])
def test_samples_dropped_after_two_sounds_never_give_a_wrong_start(scene, mics, seed):
    times_s, truth = scene(mics, 24, seed)
    times_s[2, 2:] -= 1024 / 48_000
    result = mictime.solve(times_s, starts=24)
    assert (np.abs(result.start_s - truth.start_s) <= 2 * result.start_error_s).all()  # no confident miss
    assert result.start_error_s.max() < 0.1


def test_evenly_late_first_sounds_from_one_place_widen_the_interval(scene):
    _, truth = scene(10, 24)
    truth.source_positions_m[1] = truth.source_positions_m[0] + 0.01
    times_s = truth.times_s()
    times_s[3, :2] += 0.005
    result = mictime.solve(times_s)
    assert result.start_s == pytest.approx(truth.start_s, abs=1e-7)
    assert np.flatnonzero(result.start_error_s > 0.0049).tolist() == [3]
    assert "mic04: its first arrivals are 5.000 ms late" in result.warnings[0]


@pytest.mark.parametrize("shared", [1, 2])
def test_no_microphone_of_a_large_exact_drifting_table_is_lost(scene, assert_solved, shared):
    clocks = np.arange(24) // shared
    times_s, truth = scene(24, 60, noise_s=0, drift_ppm=200, clocks=clocks, missing=0.1, outliers=0.05)
    assert_solved(mictime.solve(times_s, clocks=clocks), truth, within_s=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_drop_halfway_does_not_hide_the_geometry_of_seven_microphones(scene, assert_solved, seed):
    times_s, truth = scene(7, 30, seed)
    times_s[4, 15:] -= 1024 / 48_000
    result = mictime.solve(times_s)
    assert_solved(result, truth)
    assert [gap.clock for gap in result.gaps] == [4]


def test_one_useless_microphone_among_seven_does_not_bend_the_rest(scene, assert_solved):
    times_s, truth = scene(7, 40, noise_s=1e-5)
    times_s[6] += np.random.default_rng(0).normal(0, 0.01, 40)
    result = mictime.solve(times_s)
    assert_solved(result, truth, within_s=2e-4, mics=slice(6))
    assert np.isnan(result.start_s[6])
