from dataclasses import replace

import numpy as np
import pytest

from mictime.simulate.tables import paper_scene, spoil


def assert_no_confident_miss(error_s, interval_s):
    """One scene can show no more than that. `test_coverage.py` judges the intervals, over many."""
    assert np.isfinite(interval_s).all()
    assert (error_s <= 2 * interval_s).all()


@pytest.fixture(scope="session")
def scene():
    """Makes (table, truth): sounds over a minute in a 6×5×3 m room, at 343 m/s."""

    def make(
        mics, sounds, seed=0, *, noise_s=1e-6, drift_ppm=0, clocks=None, mic_axes=1, source_axes=1, **faults
    ):
        rng = np.random.default_rng(seed)
        truth = paper_scene(mics, sounds, rng, room_m=(6, 5, 3))
        drift = rng.uniform(-drift_ppm, drift_ppm, mics)
        clocks = np.arange(mics) if clocks is None else np.asarray(clocks)
        truth = replace(
            truth,
            start_s=truth.start_s[clocks],
            drift_ppm=(drift - drift[0])[clocks],
            emission_s=np.sort(rng.uniform(3, 63, sounds)),
            mic_positions_m=truth.mic_positions_m * mic_axes,
            source_positions_m=truth.source_positions_m * source_axes,
            speed_of_sound=343.0,
        )
        return spoil(truth.times_s(), rng, noise_s=noise_s, **faults)[0], truth

    return make


@pytest.fixture(scope="session")
def assert_solved():
    def check(result, truth, within_s=2e-5, mics=slice(None)):
        assert result.verdict == "solved", result.warnings
        error_s = np.abs(result.start_s - truth.start_s)[mics]
        assert error_s.mean() < within_s
        assert_no_confident_miss(error_s, result.start_error_s[mics])

    return check
