"""From a simulated room, through the whole pipeline, to where the chirps lie in aligned.wav."""

import numpy as np
import soundfile
from scipy.signal import correlate, hilbert, resample

from mictime.io import read_signal
from mictime.session import Session, run_session
from mictime.simulate import Drop, Recorders, RoomConfig, Sounds, simulate

REACH = 64  # samples on each side of the true arrival
UPSAMPLING = 200


def arrival_error_s(audio, chirp, expected_s):
    """How far the chirp's envelope peak is from `expected_s`, measured without mictime."""
    first = round(expected_s * chirp.rate_hz) - REACH
    lags = correlate(audio[first:][: len(chirp.samples) + 2 * REACH], hilbert(chirp.samples), "valid")[:-1]
    envelope = np.abs(resample(lags * np.hanning(2 * REACH), 2 * REACH * UPSAMPLING))
    near = slice((REACH - 6) * UPSAMPLING, (REACH + 6) * UPSAMPLING)
    return (first + (near.start + envelope[near].argmax()) / UPSAMPLING) / chirp.rate_hz - expected_s


def aligned_errors_s(config, folder):
    truth, reference = simulate(config, folder), folder / "reference.wav"
    result = run_session(
        Session(out=folder, audio=folder / "mics", chirp=reference, aligned=True, report=False)
    )
    assert result.verdict == "solved"
    labels_s = np.loadtxt(folder / "labels.txt", usecols=0)
    np.testing.assert_allclose(labels_s, truth.emission_s - truth.start_s.min(), atol=2e-5)

    audio, chirp = soundfile.read(folder / "aligned.wav")[0].T, read_signal(reference)
    expected_s = truth.emission_s + truth.flight_s() - truth.start_s.min()
    return np.array(
        [arrival_error_s(audio[mic], chirp, time_s) for (mic, _), time_s in np.ndenumerate(expected_s)]
    )


def test_chirps_are_within_10_us_of_the_true_geometry_first_to_last(tmp_path):
    recorders = Recorders(
        count=10,
        rate_hz=(48_000, 44_100),
        drift_ppm=(0, 150, -150, 90, -40, 150, -110, 20, -150, 60),
        drops=(Drop(recorder=4, at_s=9.0),),
    )
    # No echoes, which would move the peaks.
    config = RoomConfig(seed=5, rt60_s=0, recorders=recorders, sounds=Sounds(20, gap_s=(0.5, 1.1)))
    assert np.abs(aligned_errors_s(config, tmp_path)).max() < 10e-6
