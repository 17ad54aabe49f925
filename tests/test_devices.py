"""Devices that misbehave, from the files to the result. Each test spoils one file of the same take."""

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import mictime
from mictime.simulate import piles

WITHIN_S = 0.02  # a flight time across the room


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return piles.room(1, 45, count=4).write(tmp_path_factory.mktemp("take"))


@pytest.fixture
def spoiled(take, tmp_path):
    """Runs on the take, with `change(audio, rate_hz)` in place of one recorder's audio."""

    def run(row, change):
        for at, file in enumerate(take.files):
            audio, rate_hz = soundfile.read(file)
            soundfile.write(tmp_path / file.name, change(audio, rate_hz) if at == row else audio, rate_hz)
        return mictime.run(tmp_path)

    return run


def assert_starts(result, start_s):
    misses_s = np.abs(result.start_s - start_s)
    assert (misses_s < WITHIN_S).all(), result.warnings
    assert (misses_s <= result.start_error_s + 1e-9).all()


@pytest.mark.parametrize("row", [0, 2])
def test_a_pause_is_a_gap_in_the_recorder_that_paused(take, spoiled, row):
    result = spoiled(row, lambda audio, hz: np.delete(audio, np.s_[17 * hz : 27 * hz]))
    assert_starts(result, take.truth.start_s)
    assert [(gap.clock, round(gap.length_s, 1)) for gap in result.gaps] == [(result.clocks[row], 10.0)]


def test_repeated_samples_are_a_negative_gap_in_the_recorder_that_made_them(take, spoiled):
    result = spoiled(2, lambda audio, hz: np.concatenate([audio[: 22 * hz + hz // 10], audio[22 * hz :]]))
    assert_starts(result, take.truth.start_s)
    assert [(gap.clock, round(gap.length_s, 2)) for gap in result.gaps] == [(result.clocks[2], -0.1)]


def test_runs_of_zeros_are_missing_data_and_no_gap(take, spoiled):
    result = spoiled(2, lambda audio, hz: np.where(np.arange(len(audio)) // (3 * hz) % 4 == 2, 0, audio))
    assert_starts(result, take.truth.start_s)
    assert result.gaps == ()


def test_a_rate_that_is_off_by_a_percent_is_found(take, spoiled):
    result = spoiled(2, lambda audio, _: resample_poly(audio, 253, 250))
    assert_starts(result, take.truth.start_s)
    assert result.drift_ppm[2] == pytest.approx(12_000 + take.truth.drift_ppm[2], abs=100)


def test_a_lagging_wireless_channel_gets_its_own_start(take, spoiled):
    def with_wireless(audio, hz):
        other = soundfile.read(take.files[3])[0]
        lead = round((take.truth.start_s[3] - take.truth.start_s[2] + 0.25) * hz)
        noise = np.random.default_rng(0).normal(0, 1e-3, len(audio))
        return np.column_stack([audio, np.roll(np.resize(other, len(audio)), lead) + noise])

    result = spoiled(2, with_wireless)
    assert result.start_s[2] == pytest.approx(take.truth.start_s[2], abs=WITHIN_S)
    assert result.start_s[3] == pytest.approx(take.truth.start_s[2] - 0.25, abs=WITHIN_S)


def test_a_shifted_copy_follows_the_file_that_it_copies(take, spoiled):
    original, rate_hz = soundfile.read(take.files[1])
    result = spoiled(3, lambda *_: 0.5 * original[2 * rate_hz :])
    assert any("mic04.wav is a copy of mic02.wav" in warning for warning in result.warnings)
    assert result.start_s[3] - result.start_s[1] == pytest.approx(2, abs=1e-3)
    assert_starts(result, np.append(take.truth.start_s[:3], take.truth.start_s[1] + 2))


@pytest.mark.parametrize("seed", range(4))
def test_claps_beside_the_compared_windows_do_not_hide_a_copy(seed):
    rng, rate_hz = np.random.default_rng(seed), 16_000
    audio = rng.normal(0, 1e-3, (2, 20 * rate_hz))
    for at_s in np.cumsum(rng.uniform(0.5, 0.9, 21)):
        clap = rng.normal(0, 0.5, 800) * np.exp(-np.arange(800) / 40)
        for row in audio:
            row[round((at_s + rng.uniform(0, 0.01)) * rate_hz) :][:800] += clap
    result = mictime.run([*audio, 0.5 * audio[1, rate_hz:]], rate_hz=rate_hz)
    assert sum("is a copy of" in warning for warning in result.warnings) == 1
    assert result.start_s[2] - result.start_s[1] == pytest.approx(1, abs=1e-5)
