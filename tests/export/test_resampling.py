import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mictime.export.resampling import margin, sample_evenly

RATIOS = (1, 44_100 / 48_000, 2, 48_000 / 44_100, 8000 / 96_000, 192_000 / 8000)


@given(st.floats(0, 1), st.sampled_from(RATIOS), st.floats(-200, 200) | st.just(0), st.integers(1, 3000))
def test_a_tone_is_read_at_the_places_asked_for(fraction, ratio, drift_ppm, count):
    step = ratio * (1 + drift_ppm / 1e6)
    first = margin(step) + fraction
    turn = 0.85 * np.pi / max(step, 1)
    tone = np.sin(turn * np.arange(np.ceil(first + count * step) + margin(step))).astype(np.float32)
    expected = np.sin(turn * (first + step * np.arange(count)))
    np.testing.assert_allclose(sample_evenly(tone, first, step, count), expected, atol=1.2e-3)  # 0.01 dB


def test_a_tone_above_the_new_nyquist_frequency_does_not_alias():
    tone = np.sin(0.6 * np.pi * np.arange(9000)).astype(np.float32)
    assert np.abs(sample_evenly(tone, 1000.3, 2.0002, 3000)).max() < 1e-5
