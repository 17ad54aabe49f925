"""A 95% interval is judged over many scenes together, and at one interval."""

import numpy as np
import pytest

import mictime
from mictime.simulate.tables import smooth_errors_s

SCENES = 16


def clean(scene, seed):
    return scene(10, 20, seed, noise_s=1e-5)


def spoiled(scene, seed):
    return scene(12, 30, seed, noise_s=1e-5, missing=0.1, outliers=0.1)


def on_a_table(scene, seed):
    return scene(9, 24, seed, noise_s=1e-5, mic_axes=(1, 1, 0))


def dropout(scene, seed):
    times_s, truth = scene(10, 24, seed, noise_s=1e-5)
    times_s[4, 12:] -= 1024 / 48_000
    return times_s, truth


def smooth(scene, seed):
    times_s, truth = scene(10, 40, seed, noise_s=5e-6)
    return times_s + smooth_errors_s(truth, np.random.default_rng(seed), 3e-5), truth


@pytest.mark.parametrize("make", [clean, spoiled, on_a_table, dropout, smooth])
def test_nine_starts_in_ten_lie_within_intervals_that_are_not_far_too_wide(scene, make):
    misses = []
    for seed in range(SCENES):
        times_s, truth = make(scene, seed)
        result = mictime.solve(times_s)
        assert result.verdict == "solved"
        misses.append(np.abs(result.start_s - truth.start_s)[1:] / result.start_error_s[1:])
    assert np.mean(np.array(misses) <= 1) >= 0.9
    assert np.max(misses) < 3
    assert np.median(misses) > 0.17  # half of what a perfect interval gives
