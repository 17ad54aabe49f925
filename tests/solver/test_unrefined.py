import numpy as np
import pytest
from numpy.testing import assert_allclose

import mictime
from mictime.simulate import position_errors_m
from mictime.simulate.tables import paper_scene


def test_toa_and_tdoa_give_the_same_starts_even_with_sounds_hours_apart(scene):
    _, truth = scene(10, 20)
    truth.emission_s[:] *= 300
    times_s = truth.times_s()
    toa = mictime.solve(times_s, "clra", starts=3)
    tdoa = mictime.solve(times_s - times_s[0], "clra", tdoa=True, starts=3)
    assert (toa.verdict, toa.winner) == ("solved", "clra")
    assert_allclose(toa.start_s, tdoa.start_s, rtol=0, atol=1e-9)
    assert_allclose(toa.start_s, truth.start_s, rtol=0, atol=1e-7)
    assert_allclose(toa.emission_s, truth.emission_s, rtol=0, atol=1e-7)
    assert position_errors_m(toa.mic_positions_m, truth.mic_positions_m).max() < 1e-3


def test_a_noisy_answer_is_coarse_with_an_interval_that_holds(scene):
    times_s, truth = scene(10, 20, noise_s=2e-4)
    result = mictime.solve(times_s, "stls", starts=3)
    assert result.verdict == "coarse"
    assert (np.abs(result.start_s - truth.start_s) <= result.start_error_s).all()


def test_incomplete_columns_are_left_out():
    times_s = paper_scene(12, 12, np.random.default_rng(0)).times_s()
    times_s[3, 5] = np.nan
    result = mictime.solve(times_s, "stls", starts=3)
    assert np.flatnonzero(np.isnan(result.emission_s)).tolist() == [5]
    assert "left out 1" in result.warnings[0]


@pytest.mark.parametrize(
    ("method", "shape", "words"), [("clra2", (15, 8), "clra2"), ("clra", (4, 20), "at least 5")]
)
def test_a_method_that_does_not_apply_says_so(method, shape, words):
    with pytest.raises(mictime.InputError, match=words):
        mictime.solve(paper_scene(*shape, np.random.default_rng(0)).times_s(), method)
