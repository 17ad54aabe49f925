import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.signal import fftconvolve

from mictime.errors import InputError
from mictime.measure import measure_chirps, streaming
from mictime.measure.chirp import find_chirps, time_chirps
from mictime.model import Signal
from mictime.progress import silent

RATE_HZ = 48_000
SAMPLE_S = 1 / RATE_HZ
TIMES_S = np.array([0.30001, 0.91234, 1.35791, 2.24682])


@pytest.fixture
def timed(recording):
    """The arrivals in one microphone's audio, which is measured beside a copy of itself."""

    def measure(audio, chirp, rate_hz=RATE_HZ):
        return measure_chirps(recording(audio, audio, rates_hz=rate_hz), chirp).arrivals.times_s[0]

    return measure


def assert_times(found_s, true_s, samples):
    assert np.shape(found_s) == np.shape(true_s)
    np.testing.assert_allclose(found_s, true_s, rtol=0, atol=samples * SAMPLE_S, equal_nan=False)


def noisy(audio, level, seed=0):
    return audio + np.random.default_rng(seed).normal(0, level, len(audio))


def test_chirp_turned_a_quarter_in_phase_keeps_its_time(sweep, timed):
    audio = sweep().heard([1000.3 * SAMPLE_S], 0.5, turns=np.pi / 2)
    assert_times(timed(audio, sweep().signal()), [1000.3 * SAMPLE_S], 0.01)


@given(delay=st.floats(0, 20_000), turn=st.floats(-np.pi, np.pi), gain_db=st.floats(-100, 60))
def test_time_does_not_depend_on_phase_gain_or_place(sweep, recording, delay, turn, gain_db):
    audio = sweep().heard([delay * SAMPLE_S], 0.6, turns=turn, gains=10 ** (gain_db / 20))
    times_s = measure_chirps(recording(audio, -audio), sweep().signal()).arrivals.times_s
    assert_times(times_s, np.full((2, 1), delay * SAMPLE_S), 0.01)


@pytest.mark.parametrize(
    ("shape", "reference_hz", "recorder_hz"),
    [
        ({"fade_s": 1e-9}, 48_000, 48_000),
        ({"fade_s": 0.05}, 48_000, 48_000),
        ({"duration_s": 0.005, "low_hz": 2000, "fade_s": 5e-4}, 48_000, 48_000),
        ({"duration_s": 0.4, "low_hz": 20, "high_hz": 20_000, "exponential": True}, 48_000, 48_000),
        ({"low_hz": 12_000, "high_hz": 1000}, 48_000, 48_000),
        ({"low_hz": 18_000, "high_hz": 20_000}, 48_000, 48_000),
        ({"low_hz": 200, "high_hz": 900, "duration_s": 0.3}, 16_000, 8_000),
        ({"lead_s": 0.2537}, 44_100, 96_000),
        ({}, 96_000, 44_100),
    ],
    ids=str,
)
def test_any_reference_gives_the_time_of_its_first_sample(sweep, timed, shape, reference_hz, recorder_hz):
    chirp = sweep(**shape)
    audio = chirp.heard(TIMES_S, 3, rate_hz=recorder_hz)
    assert_times(timed(audio, chirp.signal(reference_hz), recorder_hz), TIMES_S, 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_noise_burst_serves_as_a_reference(timed, seed):
    burst = np.random.default_rng(seed).normal(size=9600)
    assert_times(timed(np.pad(burst, (5000, 20_000)), Signal(burst, RATE_HZ)), [5000 * SAMPLE_S], 0.02)


@pytest.mark.parametrize(("delay_s", "gain"), [(0.003, 1.5), (0.0006, 1.5), (0.012, 6), (0.05, 3)])
def test_direct_sound_beats_a_stronger_echo(sweep, timed, delay_s, gain):
    chirp = sweep(fade_s=1e-9)
    audio = chirp.heard(TIMES_S, 3) + chirp.heard(TIMES_S + delay_s, 3, gains=gain)
    assert_times(timed(noisy(audio, 0.01), chirp.signal()), TIMES_S, 0.5 if delay_s < 0.001 else 0.1)


@pytest.mark.parametrize("fault", ["offset", "hum", "whistle", "clipping"])
@pytest.mark.parametrize("exponential", [False, True])
def test_offset_hum_and_clipping_give_no_false_peak(sweep, timed, fault, exponential):
    chirp = sweep(low_hz=100, exponential=exponential)
    faint = noisy(chirp.heard(TIMES_S, 3, gains=1e-3), 1e-4)
    time_s = np.arange(len(faint)) * SAMPLE_S
    audio = {
        "offset": faint + 0.8,
        "hum": faint + sum(0.3 / k**2 * np.sin(2 * np.pi * 50.02 * k * time_s + k) for k in range(1, 12)),
        "whistle": faint + 0.05 * np.sin(2 * np.pi * 3001.7 * time_s),
        "clipping": np.clip(faint, -1e-4, 2e-4),
    }[fault]
    assert_times(timed(audio, chirp.signal()), TIMES_S, 0.25)


@pytest.mark.parametrize("level", [0, 0.05])
def test_minutes_of_noise_or_digital_silence_change_nothing(sweep, timed, level):
    audio = noisy(sweep().heard(TIMES_S, 3), 0.05) + 0.2
    padding = noisy(np.zeros(60 * RATE_HZ), level, seed=1)
    padded_s = timed(np.concatenate([padding, audio, padding]), sweep().signal())
    assert_times(padded_s - 60, timed(audio, sweep().signal()), 0.005)


def test_claps_and_clicks_are_not_chirps(sweep, timed):
    audio = noisy(sweep().heard(TIMES_S, 3, gains=0.1), 1e-3)
    audio[30_000:32_000] += noisy(np.zeros(2000), 1, seed=1) * np.exp(-np.arange(2000) / 300)
    audio[85_000] += 5
    assert_times(timed(audio, sweep().signal()), TIMES_S, 0.05)


def test_overlapping_chirps_are_told_apart(sweep, timed):
    chirp = sweep(duration_s=1)
    assert_times(
        timed(noisy(chirp.heard(TIMES_S, 4, gains=[1, 0.6, 1, 0.8]), 0.01), chirp.signal()), TIMES_S, 0.05
    )


def test_chirps_cut_by_the_ends_of_the_file_are_left_out(sweep, timed):
    audio = noisy(sweep().heard([-0.04, *TIMES_S, 2.95], 3), 0.01)
    assert_times(timed(audio, sweep().signal()), TIMES_S, 0.05)


def test_chirps_at_the_joins_of_blocks_are_found_once(sweep, timed):
    times_s = 0.2 + np.cumsum(np.random.default_rng(0).uniform(0.13, 0.2, 200))
    assert_times(timed(noisy(sweep().heard(times_s, 35), 0.01), sweep().signal()), times_s, 0.05)


def test_result_does_not_depend_on_the_number_of_threads(sweep, timed, monkeypatch):
    audio = noisy(sweep().heard(TIMES_S * 12, 30), 0.3)
    found_s = []
    for threads in (1, 3):
        monkeypatch.setattr(streaming, "usable_cores", lambda threads=threads: threads)
        found_s.append(timed(audio, sweep().signal()))
    assert_times(found_s[0], TIMES_S * 12, 0.5)
    np.testing.assert_array_equal(*found_s)


def test_long_chirp_is_not_smeared_by_drift(sweep, timed):
    chirp = sweep(duration_s=4, high_hz=16_000)
    audio = chirp.heard([0.5], 5, drift_ppm=300) + chirp.heard([0.5007], 5, drift_ppm=300, gains=0.8)
    assert_times(timed(audio, chirp.signal()), [0.5], 0.5)


@pytest.mark.parametrize("steady", [True, False])
def test_phase_sharpens_the_times_only_if_it_is_steady(sweep, recording, steady):
    rng = np.random.default_rng(0)
    times_s = np.cumsum(rng.uniform(0.3, 0.6, 40))
    turns = [1.0 + np.pi * row if steady else rng.uniform(-np.pi, np.pi, 40) for row in range(4)]
    audio = [noisy(sweep().heard(times_s, 20, turns=turn), 1.0, seed) for seed, turn in enumerate(turns)]
    evidence = measure_chirps(recording(*audio), sweep().signal())
    errors_s, envelope_errors_s = evidence.arrivals.times_s - times_s, evidence.peaks[0] - times_s
    if steady:
        assert np.sqrt(np.mean(errors_s**2)) < 0.6 * envelope_errors_s.std()
        assert 0.4 < np.std(errors_s / evidence.arrivals.spread_s) < 1.5
    else:
        np.testing.assert_array_equal(errors_s, envelope_errors_s)


@pytest.mark.parametrize(
    "shape",
    [
        {"duration_s": 0.1, "low_hz": 200, "high_hz": 8000},
        {"duration_s": 1, "low_hz": 100, "high_hz": 14_000},
        {"duration_s": 1, "low_hz": 20, "high_hz": 20_000, "exponential": True},
    ],
    ids=str,
)
def test_measured_rooms_give_their_direct_arrivals(sweep, recording, real_data, shape):
    room = loadmat(real_data / "rir" / "data_rooge.mat")
    chirp = sweep(**shape).signal()
    audio = [fftconvolve(chirp.samples, response) for response in room["rirs"][:, :, 0].T]
    times_s = measure_chirps(recording(*audio), chirp).arrivals.times_s
    assert_times(times_s, room["T_direct"].reshape(12, 1), 60e-6 / SAMPLE_S)


def test_silent_and_unrelated_files_are_named(sweep, recording):
    rng = np.random.default_rng(0)
    times_s, others_s = np.cumsum(rng.uniform(0.3, 1, (2, 12)), axis=1)
    good = [sweep().heard(times_s + late_s, 10) for late_s in (0, 0.1, 0.2)]
    arrivals = measure_chirps(
        recording(np.zeros(1000), *good, sweep().heard(others_s, 10)), sweep().signal()
    ).arrivals
    assert np.isfinite(arrivals.times_s).sum(axis=1).tolist() == [0, 12, 12, 12, 0]
    assert arrivals.warnings[0].startswith("mic1.wav: silent")
    assert arrivals.warnings[1].startswith("mic5.wav: its chirps match no other recording")


def test_recorder_too_slow_for_the_band_is_left_out(sweep, recording):
    chirp = sweep(low_hz=6000)
    audio = chirp.heard(TIMES_S, 3)
    arrivals = measure_chirps(
        recording(audio, audio, np.ones(24_000), rates_hz=[RATE_HZ, RATE_HZ, 8000]), chirp.signal()
    ).arrivals
    assert np.isfinite(arrivals.times_s).sum(axis=1).tolist() == [4, 4, 0]


def test_recordings_without_the_chirp_are_refused(sweep, recording):
    with pytest.raises(InputError, match=r"no sounds found.*mic1\.wav"):
        measure_chirps(recording(noisy(np.zeros(500_000), 0.1), np.zeros(10)), sweep().signal())


def test_single_channel_is_refused(sweep, recording):
    with pytest.raises(InputError, match=r"mic1\.wav: a single channel"):
        measure_chirps(recording(sweep().heard(TIMES_S, 3)), sweep().signal())


@pytest.mark.parametrize(
    ("fault", "message"),
    [("silent", "is silent"), ("tone", "too little to time"), ("many", "many sounds")],
)
def test_unusable_reference_is_refused(sweep, recording, fault, message):
    samples = {
        "silent": np.full(4800, 0.1),
        "tone": sweep(duration_s=0.5, low_hz=1000, high_hz=1000).signal().samples,
        "many": sweep().heard(3 * TIMES_S, 8),
    }[fault]
    with pytest.raises(InputError, match=message):
        measure_chirps(recording(np.zeros(10), np.zeros(10)), Signal(samples, RATE_HZ))


def test_clips_joined_end_to_end_are_timed_as_one_track(sweep, recording):
    audio = sweep().heard(TIMES_S, 3)
    cut = round(1.2 * RATE_HZ)
    found = find_chirps(recording(audio[cut:], audio, audio[:cut]), sweep().signal(), silent)
    joined = found.joined([[(2, 0.0), (0, 1.2)], [(1, 0.0)]])
    evidence = time_chirps(recording(audio, audio), joined, np.tile(np.arange(4), (2, 1)))
    assert_times(joined.times_s, [TIMES_S, TIMES_S], 1)
    assert_times(evidence.arrivals.times_s, [TIMES_S, TIMES_S], 0.01)
