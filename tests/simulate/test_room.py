from dataclasses import replace

import numpy as np
import pyroomacoustics
import pytest
from scipy.signal import fftconvolve, welch

from mictime.errors import InputError
from mictime.model import Signal
from mictime.simulate import Drop, Recorders, RoomConfig, Sounds, render

PULSE_AT_S = 0.004
PULSE_HZ = 9000


def pulse(rate_hz):
    """A tone in a Gaussian window. Its centre can be read from a recording with no filter or resampler."""
    time_s = np.arange(round(2 * PULSE_AT_S * rate_hz)) / rate_hz - PULSE_AT_S
    return Signal(np.exp(-0.5 * (time_s / 1e-4) ** 2) * np.cos(2 * np.pi * PULSE_HZ * time_s), rate_hz)


def centre_s(audio, rate_hz, near_s, reach_s=2e-3):
    places = np.arange(round((near_s - reach_s) * rate_hz), round((near_s + reach_s) * rate_hz))
    return np.average(places, weights=audio[places].astype(float) ** 2) / rate_hz


def small(recorders=None, sounds=None, **options):
    return RoomConfig(
        recorders=Recorders(**{"count": 3, "start_spread_s": 0.3} | (recorders or {})),
        sounds=Sounds(**{"count": 3, "gap_s": (0.2, 0.4)} | (sounds or {})),
        **{"rt60_s": 0, "snr_db": 200} | options,
    )


@pytest.mark.parametrize("sound_rate_hz", [44_100, 48_000, 96_000])
def test_truth_is_exact_with_drift_mixed_rates_and_a_drop(sound_rate_hz):
    recorders = {
        "count": 4,
        "channels": (1, 2),
        "rate_hz": (48_000, 44_100, 96_000),
        "start_s": (0.1, 0.31234567, -0.2, 0.0),
        "drift_ppm": (20, 170, -130, 20),
        "drops": (Drop(recorder=2, at_s=20, samples=1000),),
    }
    room = render(small(recorders, {"gap_s": (12, 13)}, speed_of_sound=331), [pulse(sound_rate_hz)])
    truth = room.truth
    channels = [channel for audio in room.audio for channel in audio.T]
    assert (truth.start_s[0], truth.drift_ppm[0]) == (0, 0)
    for mic, audio in enumerate(channels):
        rate_hz = room.rates_hz[room.clocks[mic]]
        for sound, source_m in enumerate(truth.source_positions_m):
            flight_s = np.linalg.norm(truth.mic_positions_m[mic] - source_m) / 331
            pace = 1 + truth.drift_ppm[mic] / 1e6
            heard_s = (truth.emission_s[sound] + flight_s - truth.start_s[mic]) * pace
            heard_s -= 1000 / rate_hz * (room.clocks[mic] == 1 and heard_s > 20)
            assert room.times_s[mic, sound] == pytest.approx(heard_s, abs=1e-12)
            expected_s = heard_s + PULSE_AT_S * pace
            assert centre_s(audio, rate_hz, expected_s) == pytest.approx(expected_s, abs=5e-9)


def test_drift_of_recorder_and_player_stretches_the_sound_itself():
    samples = np.concatenate([pulse(48_000).samples, np.zeros(48_000 - 384), pulse(48_000).samples])
    config = small({"drift_ppm": (0, 150, -150)}, {"count": 1, "drift_ppm": 40})
    room = render(config, [Signal(samples, 48_000)])
    for audio, (heard_s,), drift_ppm in zip(room.audio, room.times_s, (0, 150, -150), strict=True):
        expected_s = heard_s + (1 + PULSE_AT_S) * (1 + drift_ppm / 1e6) / (1 + 40e-6)
        assert centre_s(audio[:, 0], 48_000, expected_s) == pytest.approx(expected_s, abs=5e-9)


def test_echoes_are_those_of_pyroomacoustics():
    config = small({"count": 1}, {"count": 1, "band_hz": (200, 2000), "first_s": 0.5}, rt60_s=0.25)
    room = render(config)
    absorption, order = pyroomacoustics.inverse_sabine(0.25, config.size_m)
    theirs = pyroomacoustics.ShoeBox(
        config.size_m, fs=48_000, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    theirs.add_source(room.truth.source_positions_m[0])
    theirs.add_microphone(room.truth.mic_positions_m[0])
    theirs.compute_rir()
    expected = fftconvolve(theirs.rir[0][0], room.chirp.samples)[40:][:24_000]
    ours = room.audio[0][24_000:48_000, 0]
    ours = ours * (ours @ expected) / (ours @ ours)
    assert np.linalg.norm(ours - expected) < 0.03 * np.linalg.norm(expected)
    tail = slice(18_000, 21_000)
    assert np.linalg.norm((ours - expected)[tail]) < 0.2 * np.linalg.norm(expected[tail])


def test_seed_repeats_and_another_seed_differs():
    config = small(sounds={"kind": "clap"}, snr_db=20)
    first, again, other = render(config), render(config), render(replace(config, seed=1))
    np.testing.assert_array_equal(first.audio[1], again.audio[1])
    assert not np.allclose(first.truth.start_s, other.truth.start_s)


def test_noise_has_the_snr_asked_for():
    room = render(small({"count": 1}, {"count": 1}, snr_db=5))
    first = round(room.times_s[0, 0] * 48_000)
    noise, both = room.audio[0][:first].var(), room.audio[0][first : first + 12_000].var()
    assert 10 * np.log10(both / noise - 1) == pytest.approx(5, abs=0.3)


def test_polarity_inverts_a_recorder():
    plain, inverted = render(small()), render(small({"polarity": (1, -1)}))
    np.testing.assert_array_equal(inverted.audio[1], -plain.audio[1])
    np.testing.assert_array_equal(inverted.audio[2], plain.audio[2])


def test_late_start_misses_the_first_sounds():
    room = render(small({"start_s": (0, 0, 1.3)}, {"first_s": 0.5, "gap_s": 0.25}))
    np.testing.assert_allclose(room.truth.emission_s, [0.5, 1, 1.5])
    assert np.isnan(room.times_s).tolist() == [[False] * 3, [False] * 3, [True, True, False]]


@pytest.mark.parametrize(("placement", "rank"), [("random", 3), ("table", 2), ("line", 1)])
def test_placement(placement, rank):
    truth = render(small({"count": 6, "placement": placement, "rate_hz": 8000})).truth
    assert np.linalg.matrix_rank(truth.mic_positions_m - truth.mic_positions_m[0]) == rank
    assert truth.flight_s().min() * 343 >= 0.5


def test_bursts_stay_in_their_band():
    audio = render(small(sounds={"kind": "burst"})).audio[0][:, 0]
    frequency_hz, power = welch(audio, 48_000, nperseg=2048)
    assert power[(frequency_hz > 1900) & (frequency_hz < 4100)].sum() > 0.999 * power.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rt60_s": 0.01}, "too short"),
        ({"rt60_s": 9}, "too long to render"),
        ({"size_m": (3, 3)}, "size_m"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"recorders": {"start_s": (0, 1)}}, r"start_s has 2 entries.*\(3\)"),
        ({"recorders": {"polarity": 0}}, "polarity"),
        ({"recorders": {"rate_hz": ()}}, "rate_hz is an empty list"),
        ({"recorders": {"rate_hz": (8000, 16_000)}, "one_file": True}, "one sample rate"),
        ({"recorders": {"count": 1, "positions_m": ((1, 1, 9),)}}, r"holds \[1, 1, 9\]"),
        ({"recorders": {"drops": (Drop(2, 99),)}}, "recorder 2 stops after"),
        ({"sounds": {"kind": "bell"}}, "'bell'; choose one of chirp"),
        ({"sounds": {"kind": "files"}}, "sounds.files is empty"),
        ({"sounds": {"band_hz": (100, 30_000)}}, "too high"),
        ({"sounds": {"gap_s": (2, 1)}}, "gap_s"),
        ({"sounds": {"gap_s": 80_000}}, "too long to hold"),
    ],
)
def test_bad_config_is_named(options, message):
    with pytest.raises(InputError, match=message):
        render(small(**options))
