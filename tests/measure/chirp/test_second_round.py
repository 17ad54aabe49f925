from dataclasses import replace

import numpy as np
import pytest

from mictime.measure import measure_chirps
from mictime.measure.chirp import remeasure_chirps
from mictime.settings import Settings
from mictime.simulate import Truth
from mictime.solver import estimate_table

MICS, SOUNDS = 8, 16
ROW, COLUMN = 3, 5


def scene(drift_ppm=0.0, gaps_s=(0.4, 0.6)):
    rng = np.random.default_rng(0)
    return Truth(
        names=tuple(f"mic{row + 1}" for row in range(MICS)),
        start_s=np.append(0, rng.uniform(-0.3, 0.3, MICS - 1)),
        drift_ppm=np.append(0, rng.uniform(-1, 1, MICS - 1) * drift_ppm),
        mic_positions_m=rng.uniform(0, [6, 5, 3], (MICS, 3)),
        emission_s=np.cumsum(rng.uniform(*gaps_s, SOUNDS)),
        source_positions_m=rng.uniform(0, [6, 5, 3], (SOUNDS, 3)),
        speed_of_sound=343.0,
    )


def both_rounds(recording, audio, chirp):
    rng = np.random.default_rng(1)
    taken = recording(*(samples + rng.normal(0, 0.01, len(samples)) for samples in audio))
    first = measure_chirps(taken, chirp.signal())
    fit = estimate_table(first.arrivals, Settings(starts=8)).geometry
    assert fit
    return first, remeasure_chirps(taken, first, fit)


@pytest.mark.parametrize(
    ("shape", "player_ppm"),
    [({"lead_s": 0.1}, 0), ({"exponential": True}, 0), ({"duration_s": 1, "high_hz": 16_000}, 150)],
    ids=str,
)
def test_stretching_the_reference_removes_the_bias_of_drift(sweep, recording, shape, player_ppm):
    chirp = sweep(**shape)
    truth = scene(200, chirp.duration_s + np.array([0.3, 0.5]))
    times_s = truth.times_s()
    audio = [
        chirp.heard(row, row[-1] + 1.5, drift_ppm=drift_ppm + player_ppm)
        for row, drift_ppm in zip(times_s, truth.drift_ppm, strict=True)
    ]
    first, second = both_rounds(recording, audio, chirp)
    assert np.abs(first.arrivals.times_s - times_s).max() > 10e-6
    assert np.abs(second.arrivals.times_s - times_s).max() < 0.5e-6


def spoilt(chirp, gain, *extras):
    """Audio in which one direct sound has its own gain, and (delay, gain) pairs come with it."""
    times_s = scene().times_s()
    gains = np.ones(times_s.shape)
    gains[ROW, COLUMN] = gain
    audio = [chirp.heard(row, 10, gains=row_gains) for row, row_gains in zip(times_s, gains, strict=True)]
    for delay_s, extra_gain in extras:
        audio[ROW] += chirp.heard([times_s[ROW, COLUMN] + delay_s], 10, gains=extra_gain)
    return audio


@pytest.mark.parametrize(
    ("gain", "extras"),
    [(0.05, [(0.004, 1.0), (-0.003, 0.03)]), (1.0, [(-0.002, 0.3)]), (0.0012, []), (0.03, [(0.002, 1.0)])],
    ids=["weak path behind a stray peak", "false early peak", "too faint to be found alone", "blocked path"],
)
def test_geometry_finds_the_true_peak(sweep, recording, gain, extras):
    rounds = both_rounds(recording, spoilt(sweep(), gain, *extras), sweep())
    first_s, second_s = (
        each.arrivals.times_s[ROW, COLUMN] - scene().times_s()[ROW, COLUMN] for each in rounds
    )
    assert abs(first_s) > 1e-3 if extras else np.isnan(first_s)
    assert abs(second_s) < 5e-6


@pytest.mark.parametrize("extras", [[], [(0.004, 1.0)]], ids=["nothing heard", "direct path blocked"])
def test_no_agreement_is_made_up_where_there_is_no_peak(sweep, recording, extras):
    first, second = both_rounds(recording, spoilt(sweep(), 0, *extras), sweep())
    assert second is first


def test_nothing_is_read_again_without_a_solved_fit(sweep, recording):
    first = measure_chirps(recording(*spoilt(sweep(), 0.01)), sweep().signal())
    doubtful = replace(estimate_table(first.arrivals, Settings(starts=1)).estimates[1], doubts=("in doubt",))
    assert remeasure_chirps(recording(*[None] * MICS), first, doubtful) is first


def carried(chirp, speed, gains=1.0, turns=0.0):
    """Audio from a loudspeaker that moves another way in each chirp, and the flight times as it goes."""
    truth = scene(gaps_s=chirp.duration_s + np.array([0.2, 0.4]))
    velocity = np.random.default_rng(2).normal(size=(SOUNDS, 3))
    velocity *= speed / np.linalg.norm(velocity, axis=1, keepdims=True)
    rays = truth.source_positions_m - truth.mic_positions_m[:, None]
    doppler = np.vecdot(rays, velocity) / np.linalg.norm(rays, axis=2) / truth.speed_of_sound
    times_s = truth.times_s()
    audio = [
        sum(
            chirp.heard([time_s], times_s.max() + 1, drift_ppm=1e6 * stretch, gains=gain, turns=turn)
            for time_s, stretch, gain, turn in zip(*row, strict=True)
        )
        for row in zip(*np.broadcast_arrays(times_s, doppler, gains, turns), strict=True)
    ]
    return audio, lambda instant_s: times_s + doppler * instant_s


@pytest.mark.parametrize(("speed", "steady"), [(0.05, True), (1.3, True), (0.8, False)])
def test_a_carried_loudspeaker_is_timed_at_one_instant(sweep, recording, speed, steady):
    chirp, rng = sweep(duration_s=0.3), np.random.default_rng(3)
    audio, times_s = carried(chirp, speed, turns=0 if steady else rng.uniform(-3, 3, (MICS, SOUNDS)))
    noisy = (samples + rng.normal(0, 0.05, len(samples)) for samples in audio)
    evidence = measure_chirps(recording(*noisy), chirp.signal())
    instant_s = evidence.reference.middle_s
    assert 0.15 < instant_s < 0.22
    assert np.abs(evidence.arrivals.times_s - times_s(instant_s)).max() < 5e-6


def test_one_velocity_focuses_a_missing_arrival(sweep, recording):
    chirp, gains = sweep(duration_s=0.3), np.ones((MICS, SOUNDS))
    gains[ROW, COLUMN] = 0.0012
    audio, times_s = carried(chirp, 0.8, gains)
    first, second = both_rounds(recording, audio, chirp)
    assert np.isnan(first.arrivals.times_s[ROW, COLUMN])
    assert np.abs(second.arrivals.times_s - times_s(second.reference.middle_s)).max() < 60e-6


def test_a_loudspeaker_that_delays_its_bass_is_not_taken_for_a_drifting_player(sweep, recording):
    chirp, truth = sweep(duration_s=0.5), scene(0, (0.8, 1.0))
    audio = np.array([chirp.heard(row, 18) for row in truth.times_s()])
    share = np.fft.rfftfreq(audio.shape[1], 1 / 48_000) / chirp.high_hz
    audio = np.fft.irfft(np.fft.rfft(audio) * np.exp(11j * share**2))  # as a stretch of 350 ppm would
    first, second = both_rounds(recording, audio, chirp)
    assert abs(np.median(first.stretches.sharpest)) > 300e-6
    assert np.abs(second.arrivals.times_s - first.arrivals.times_s).max() < 5e-6
