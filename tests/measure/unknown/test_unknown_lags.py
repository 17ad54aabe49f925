"""Lags between whitened excerpts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mictime.measure.unknown.direct import direct_sound
from mictime.measure.unknown.excerpts import Excerpts
from mictime.measure.unknown.peaks import find_peaks

RATE_HZ = 48_000


def peaks_of(rows):
    count = len(rows)
    whitened = np.array([direct_sound(row.astype(np.float32), RATE_HZ) for row in rows])
    excerpts = Excerpts(
        np.arange(count), whitened, RATE_HZ, np.zeros(count), np.full(count, 1 / RATE_HZ), 0.08, 2880
    )
    return find_peaks(excerpts, np.zeros(count))


@given(st.lists(st.tuples(st.floats(-900, 900), st.sampled_from([-1, 1])), min_size=2, max_size=6))
def test_any_delays_and_signs_are_recovered(microphones):
    delays, signs = np.array(microphones).T
    rng = np.random.default_rng(0)
    clap = np.pad(rng.normal(size=2000) * np.exp(-np.arange(2000) / 300), (4000, 4000))
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(len(clap)) * delays[:, None])
    rows = signs[:, None] * np.fft.irfft(np.fft.rfft(clap) * turns)
    peaks = peaks_of(rows + 0.003 * rng.normal(size=rows.shape))
    assert np.ptp(peaks.times_s[:, 0] * RATE_HZ - delays) < 0.05
    assert peaks.signs * peaks.signs[0] == pytest.approx(signs * signs[0])


@pytest.mark.parametrize("count", [2, 3, 10])
def test_independent_noise_gives_no_lags(count):
    for seed in range(5):
        assert peaks_of(np.random.default_rng(seed).normal(size=(count, 20_000))) is None
