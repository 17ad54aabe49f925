"""What goes wrong in real recordings."""

import numpy as np
import pytest

from mictime import InputError
from mictime.model import Signal
from mictime.simulate import Drop

RATE_HZ = 48_000


def noise(seconds, level, seed=0):
    return level * np.random.default_rng(seed).standard_normal((round(seconds * RATE_HZ), 1), np.float32)


def hum(audio):
    phase = 2 * np.pi * 50 * np.arange(len(audio))[:, None] / RATE_HZ
    return 0.01 * audio + sum(0.3 / harmonic * np.sin(harmonic * phase) for harmonic in (1, 2, 3, 5, 7))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda audio: np.round((0.5 + 0.003 * audio) * 2**15) / 2**15,
        hum,
        lambda audio: np.clip(20 * audio, -1, 1),
    ],
    ids=["dc", "hum", "clipping"],
)
def test_no_false_peak_from(few_claps, spoil):
    assert few_claps.errors_us(few_claps.measure([spoil(audio) for audio in few_claps.audio])).max() < 10


def test_a_stronger_echo_does_not_replace_the_direct_sound(few_claps):
    audio = list(few_claps.audio)
    audio[1] = audio[1] + 1.5 * np.roll(audio[1], 3 * RATE_HZ // 1000)
    assert few_claps.errors_us(few_claps.measure(audio)).max() < 5


def test_order_gain_and_polarity_change_nothing(few_claps):
    order, gains = [3, 0, 4, 2, 1], [1e-4, -1, 30, -0.1, 1]
    changed = few_claps.measure([gain * few_claps.audio[row] for row, gain in zip(order, gains, strict=True)])
    difference_s = changed.times_s - few_claps.measure().times_s[order]
    assert np.ptp(difference_s, axis=0).max() < 0.2e-6


@pytest.mark.parametrize("level", [0, 1e-4, 1e-2], ids=["digital silence", "faint noise", "louder noise"])
def test_a_minute_before_the_sounds_changes_nothing(few_claps, level):
    audio = few_claps.audio[:3]
    padded = [np.vstack([noise(65, level, row), audio[row], noise(10, level, 9 - row)]) for row in range(3)]
    difference_s = few_claps.measure(padded).times_s - few_claps.measure(audio).times_s
    assert difference_s == pytest.approx(65, abs=1e-3)
    assert np.ptp(difference_s, axis=0).max() < 0.2e-6


def test_a_stray_sound_at_two_microphones_is_ignored(few_claps):
    audio = [samples.copy() for samples in few_claps.audio]
    bang = noise(0.1, 1) * np.exp(-np.arange(4800) / 800)[:, None]
    for row in (0, 3):
        audio[row][round((few_claps.rendering.times_s[row, 0] - 0.4) * RATE_HZ) :][: len(bang)] += bang
    assert few_claps.errors_us(few_claps.measure(audio)).max() < 5


def test_recorders_that_missed_the_first_or_last_sounds(few_claps):
    true_s, audio = few_claps.rendering.times_s, list(few_claps.audio)
    late = round((true_s[0, 2] - 0.3) * RATE_HZ)
    audio[0], audio[1] = audio[0][late:], audio[1][: round((true_s[1, 6] - 0.1) * RATE_HZ)]
    times_s = few_claps.measure(audio).times_s
    assert np.argwhere(np.isnan(times_s)).tolist() == [[0, 0], [0, 1], [1, 6], [1, 7]]
    assert times_s[0, 2:] + late / RATE_HZ == pytest.approx(true_s[0, 2:], abs=1e-3)


def test_a_silent_file_and_a_first_file_from_another_take_are_named_and_left_out(claps, take):
    audio = [take(20, recorders={"count": 1}).audio[0], *claps.audio[1:9], 0 * claps.audio[9]]
    result = claps.locate(audio)
    assert (result.verdict, result.reference) == ("solved", 1)
    assert np.flatnonzero(np.isnan(result.start_s)).tolist() == [0, 9]
    assert any("mic0.wav" in warning and "same take" in warning for warning in result.warnings)
    assert any("mic9.wav: silent" in warning for warning in result.warnings)
    assert claps.start_error_us(result, left_out=[0, 9]) < 5


def test_unrelated_files_fail(claps, take):
    others = [take(seed, recorders={"count": 1}).audio[0] for seed in range(21, 25)]
    assert claps.locate(others).verdict == "failed"


@pytest.mark.parametrize("seconds", [0.001, 8])
def test_noise_holds_no_sounds(few_claps, seconds):
    with pytest.raises(InputError, match=r"no sounds found in mic0\.wav"):
        few_claps.measure([noise(seconds, 0.1, seed) for seed in range(3)])


@pytest.mark.parametrize("samples", [1024, 24_000])
def test_sounds_after_dropped_samples_are_still_measured(take, samples):
    recorders = {"count": 4, "start_spread_s": 0.2, "drops": (Drop(recorder=2, at_s=14, samples=samples),)}
    dropped = take(26, recorders=recorders, count=36)
    assert np.mean(dropped.errors_us(dropped.measure()) < 5) > 0.98


def test_evenly_spaced_claps_are_matched_by_their_waveforms(take):
    even = take(27, recorders={"start_s": (0, 0.2, 1.9, 0.4), "count": 4}, gap_s=0.6, first_s=1.0)
    arrivals = even.measure()
    assert not arrivals.ambiguous
    assert np.argwhere(np.isnan(arrivals.times_s)).tolist() == [[2, 0], [2, 1]]
    assert np.nanmax(even.errors_us(arrivals)) < 5


def test_evenly_spaced_identical_claps_are_called_ambiguous(take):
    clap = Signal(noise(0.04, 1)[:, 0] * np.exp(-np.arange(1920) / 300), RATE_HZ)
    even = take(28, [clap], recorders={"start_s": (0, 0.2, 1.9), "count": 3}, gap_s=0.6, first_s=1.0)
    arrivals = even.measure()
    assert arrivals.ambiguous
    assert any("ambiguous" in warning and "mic" in warning for warning in arrivals.warnings)


@pytest.mark.parametrize("lead_ms", [2, 5])
def test_a_blocked_clap_is_found_ahead_of_its_echo(few_claps, lead_ms):
    audio = list(few_claps.audio)
    audio[1] = 0.05 * audio[1] + np.roll(audio[1], lead_ms * RATE_HZ // 1000)
    errors_us = few_claps.errors_us(few_claps.measure(audio))
    assert (errors_us[1] < 20).mean() >= 0.75
    assert np.delete(errors_us, 1, axis=0).max() < 5
