import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from mictime.measure import measure_chirps

RATE_HZ = 48_000
TIMES_S = 0.3 + np.cumsum(np.random.default_rng(0).uniform(0.3, 0.5, 16))
LENGTH_S = TIMES_S[-1] + 1
BLOCKED = np.arange(len(TIMES_S)) % 4 == 1


@pytest.fixture
def measured(sweep, recording):
    """The arrivals in two microphones' audio, which is the same but for its noise."""

    def measure(audio, noise=0.01, chirp=None):
        rng = np.random.default_rng(0)
        copies = (audio + rng.normal(0, noise, len(audio)) for _ in range(2))
        return measure_chirps(recording(*copies), (chirp or sweep()).signal()).arrivals

    return measure


def room(chirp, direct_gains, echo_s=0.002):
    return chirp.heard(TIMES_S, LENGTH_S, gains=direct_gains) + chirp.heard(
        TIMES_S + echo_s, LENGTH_S, gains=0.7
    )


def test_blocked_direct_sound_is_chosen_and_its_echo_offered(sweep, measured):
    arrivals = measured(room(sweep(), np.where(BLOCKED, 0.02, 1)))
    assert np.abs(arrivals.times_s - TIMES_S).max() < 3e-6
    np.testing.assert_array_equal(arrivals.candidates.times_s[..., 0], arrivals.times_s)
    assert np.abs(arrivals.candidates.times_s[:, BLOCKED, 1] - TIMES_S[BLOCKED] - 0.002).max() < 1e-6
    assert arrivals.candidates.blocked.max() < 0.2
    assert arrivals.spread_s[:, BLOCKED].min() > 2 * np.median(arrivals.spread_s)


def test_direct_sound_near_the_noise_is_a_candidate_and_casts_doubt(sweep, measured):
    candidates = measured(room(sweep(), np.where(BLOCKED, 0.04, 1)), noise=0.33).candidates
    right = np.abs(candidates.times_s - TIMES_S[:, None]) < 60e-6
    assert right[:, ~BLOCKED, 0].all()
    assert right[:, BLOCKED].any(axis=2).mean() > 0.7
    assert candidates.blocked[:, BLOCKED].mean() > 2 * np.median(candidates.blocked[:, ~BLOCKED])


def test_pre_echo_of_a_codec_is_not_the_direct_sound(sweep, measured):
    rng, response = np.random.default_rng(0), np.zeros(round(LENGTH_S * RATE_HZ))
    for time_s in TIMES_S[::2]:
        response[round(time_s * RATE_HZ) - 1200 :][:1200] = rng.normal(0, 0.01, 1200)
    smear = fftconvolve(response, sweep().signal().samples)[: len(response)]
    assert np.abs(measured(room(sweep(), 1) + smear).times_s - TIMES_S).max() < 10e-6


def test_crosstalk_before_every_chirp_is_not_the_direct_sound(sweep, measured):
    arrivals = measured(room(sweep(), 1) + sweep().heard(TIMES_S - 0.008, LENGTH_S, gains=0.04))
    assert np.abs(arrivals.times_s - TIMES_S).max() < 1e-6
    assert arrivals.candidates.blocked.max() < 0.05


def test_direct_sound_beats_a_louder_echo_from_a_far_wall(sweep, measured):
    chirp = sweep(duration_s=0.15)
    audio = room(chirp, np.where(BLOCKED, 0.15, 3), echo_s=0.1)
    assert np.abs(measured(audio, chirp=chirp).times_s - TIMES_S).max() < 1e-6


def test_real_loudspeakers_that_stand_still_are_not_refocused(sweep, recording, real_data):
    chirp, paths = sweep(duration_s=0.5).signal(), sorted((real_data / "otala").glob("speaker*.flac"))
    responses = np.vstack([soundfile.read(path)[0][:, :2] for path in paths[:8]])
    evidence = measure_chirps(recording(*(fftconvolve(each, chirp.samples) for each in responses.T)), chirp)
    assert evidence.arrivals.times_s.shape == (2, 8)
    assert not evidence.stretches.motion
    assert not evidence.stretches.rows.any()
    assert evidence.arrivals.candidates.times_s.shape == (2, 8, 1)
