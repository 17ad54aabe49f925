"""Each kind of sound, from audio to start times."""

import numpy as np
import pytest

from mictime import io
from mictime.measure import measure_unknown
from mictime.model import Signal


def test_claps_give_starts_and_onsets(claps):
    result = claps.locate()
    assert result.verdict == "solved"
    assert claps.start_error_us(result) < 5
    assert result.emission_s == pytest.approx(claps.truth.emission_s, abs=0.5e-3)
    assert (np.abs(result.emission_s - claps.truth.emission_s) < result.emission_error_s).all()


def test_claps_on_mixed_drifting_inverted_recorders(take):
    recorders = {"rate_hz": (48_000, 44_100, 96_000), "polarity": (1, -1, 1, 1), "max_drift_ppm": 200}
    mixed = take(4, recorders={**recorders, "start_spread_s": 20}, count=20, gap_s=(0.7, 1.5))
    result = mixed.locate()
    assert result.verdict == "solved"
    assert mixed.start_error_us(result) < 5
    assert np.abs(result.drift_ppm - mixed.truth.drift_ppm).mean() < 0.1


def test_recorded_claps(take, real_data):
    real = take(5, [io.read_signal(path) for path in sorted((real_data / "sounds").glob("*.flac"))])
    assert real.start_error_us(real.locate()) < 10


def test_narrow_bursts_keep_their_cycle_and_polarity(take):
    bursts = take(6, recorders={"count": 6, "polarity": (1, 1, -1)}, room={"rt60_s": 0.2}, kind="burst")
    assert np.mean(bursts.errors_us(bursts.measure()) < 30) > 0.97


def test_a_burst_that_is_cut_off_by_its_window_gives_no_peak_at_the_cut(take):
    spectra = np.fft.rfft(np.random.default_rng(0).normal(size=(8, 14_400)))
    spectra[:, :600] = spectra[:, 1200:] = 0
    swells = [Signal(burst * np.hanning(14_400), 48_000) for burst in np.fft.irfft(spectra)]
    bursts = take(7, swells, room={"rt60_s": 0.2}, count=8)
    assert np.mean(bursts.errors_us(bursts.measure()) < 30) > 0.95


def test_speech_in_an_echoing_room_on_drifting_clocks(take, sentences):
    talk = take(8, sentences, recorders={"max_drift_ppm": 200}, room={"rt60_s": 0.5, "snr_db": 20})
    result = talk.locate()
    assert result.verdict == "solved"
    assert talk.start_error_us(result) < 100
    assert len(result.emission_s) == 16
    assert (np.abs(result.emission_s - talk.truth.emission_s) < result.emission_error_s).mean() > 0.9


def test_drift_is_found_within_phrases_before_any_geometry(take, sentences):
    talk = take(9, sentences, recorders={"count": 3, "drift_ppm": (0, 190, -200)}, count=6)
    drift_ppm = 1e6 * measure_unknown(talk.recording()).drift[:, 0]
    assert drift_ppm - drift_ppm[0] == pytest.approx([0, 190, -200], abs=5)


def test_a_phrase_with_pauses_is_one_sound(take, real_data):
    phrase = io.read_signal(real_data / "sounds" / "speech.wav")
    talk = take(10, [phrase], recorders={"count": 6}, room={"rt60_s": 0.5, "snr_db": 20}, count=4)
    assert talk.measure().times_s.shape == (6, 4)


def lag_errors_us(take, arrivals):
    """For each window, how far its lags lie from those of the place that they suit best."""
    assert (np.isfinite(arrivals.times_s).sum(axis=0) >= 3).all()  # one alone would suit any place
    errors_s = arrivals.times_s[:, :, None] - take.truth.times_s()[:, None]
    return 1e6 * np.nanmean(np.abs(errors_s - np.nanmedian(errors_s, axis=0)), axis=0).min(axis=1)


def test_talk_without_pauses_is_cut_into_windows(take, sentences):
    talk = take(11, sentences, recorders={"count": 6, "rate_hz": 16_000}, count=8, gap_s=0.0)
    errors_us = lag_errors_us(talk, talk.measure())
    assert len(errors_us) >= 6
    assert np.mean(errors_us < 10) > 0.7


def test_steady_noise_is_matched_by_its_waveform(take):
    noises = [Signal(noise, 48_000) for noise in np.random.default_rng(0).normal(size=(6, 96_000))]
    steady = take(12, noises, recorders={"count": 5}, count=6, gap_s=0.0, first_s=-1.0)
    errors_us = lag_errors_us(steady, steady.measure([audio[: 8 * 48_000] for audio in steady.audio]))
    assert len(errors_us) >= 4  # the source changes place every 2 s
    assert np.median(errors_us) < 5


def test_quick_claps_are_separate_sounds(take):
    quick = take(13, recorders={"count": 4}, gap_s=(0.2, 0.35))
    assert quick.errors_us(quick.measure()).max() < 5


def test_more_channels_than_partners_on_shared_clocks(take):
    arrays = take(14, recorders={"count": 3, "channels": 6}, count=5)
    arrivals = arrays.measure()
    assert arrivals.clocks.tolist() == [0] * 6 + [1] * 6 + [2] * 6
    assert arrays.errors_us(arrivals).max() < 5


def test_two_microphones_are_coarse_and_within_their_bound(take):
    pair = take(15, recorders={"count": 2})
    result = pair.locate()
    assert result.verdict == "coarse"
    assert abs(result.start_s[1] - pair.truth.start_s[1]) < result.start_error_s[1]


def test_a_source_that_keeps_walking_is_timed_in_windows(take):
    walk = take(
        4,
        recorders={"count": 6, "rate_hz": 16_000},
        room={"rt60_s": 0.2},
        count=1,
        kind="burst",
        duration_s=5,
        band_hz=(100, 7000),
        speed_m_s=0.4,
    )
    times_s, truth = walk.measure().times_s, walk.truth
    heard_s = times_s + truth.start_s[:, None] - truth.emission_s[0]
    sent_s = heard_s[0]
    for _ in range(2):
        flight_s = np.linalg.norm(truth.mic_positions_m[:, None] - truth.source_m(0, sent_s), axis=2) / 343
        sent_s = heard_s[0] - flight_s[0]
    assert times_s.shape[1] >= 8
    assert np.median(np.abs(heard_s - flight_s - sent_s)[1:]) < 1e-5
