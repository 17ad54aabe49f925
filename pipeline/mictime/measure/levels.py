"""How loud each microphone heard a sound, and how loud the room was after it."""

import numpy as np
from scipy import fft, ndimage

from mictime.model import Arrivals, Channel, Floats, Ints, Recording, Signal
from mictime.model.levels import Levels

# Windows, in seconds from the arrival. The middle one grows by the doubt about an unknown sound's onset.
NOISE_S, DIRECT_S, TAIL_S = (-0.12, -0.03), (-0.02, 0.03), (0.04, 0.12)
SMOOTHING_S = 5e-4  # the direct sound's power is the mean over this long, which keeps echoes apart from it
LOWEST_HZ = 300.0  # hum, wind and handling lie below
TINY_POWER = 1e-20


def measure_levels(recording: Recording, arrivals: Arrivals, sounds: Ints, chirp: Signal | None) -> Levels:
    """The levels around some of a table's arrivals.

    Args:
        recording: the M microphones.
        arrivals: the (M, N) table.
        sounds: the columns to measure. The others are NaN.
        chirp: the sound that was played, if known. It is divided out first, which leaves a click.
    """
    if chirp is not None:
        from mictime.measure.chirp.deconvolved import deconvolved

        recording = deconvolved(recording, chirp)
    times_s = arrivals.times_s
    slack_s = np.zeros(times_s.shape[1]) if arrivals.onset_error_s is None else arrivals.onset_error_s
    levels_db = np.full((3, *times_s.shape), np.nan)
    for row, channel in enumerate(recording.channels):
        for column in sounds[np.isfinite(times_s[row, sounds])]:
            levels_db[:, row, column] = _levels_db(channel, times_s[row, column], slack_s[column])
    return Levels(levels_db[0], levels_db[1], levels_db[2], played=chirp is not None)


def _levels_db(channel: Channel, arrival_s: float, slack_s: float) -> Floats:
    """The direct sound's greatest power, and the median power of its tail and before it."""
    track, rate_hz = channel.track, channel.track.rate_hz
    first = int(np.clip((arrival_s - slack_s + NOISE_S[0]) * rate_hz, 0, track.frames))
    last = int(np.clip((arrival_s + slack_s + TAIL_S[1]) * rate_hz, first, track.frames))
    after_s = np.arange(first, last) / rate_hz - arrival_s
    after_s -= np.clip(after_s, -slack_s, slack_s)
    if not (after_s >= TAIL_S[0]).any():
        return np.full(3, np.nan)
    # The DCT mirrors the ends, so that cutting the hum off there makes no click.
    samples = track.read(first, last)[:, channel.index].astype(float)
    before, tail = samples[after_s < 0], samples[after_s >= TAIL_S[0]]
    if np.count_nonzero(tail) < len(tail) / 2 and np.count_nonzero(before) > len(before) / 2:
        return np.full(3, np.nan)  # data is missing, and the sound only seems to have no tail
    spectrum = fft.dct(samples)
    spectrum[: round(min(LOWEST_HZ / rate_hz, 0.1) * 2 * len(spectrum))] = 0
    power = ndimage.uniform_filter1d(fft.idct(spectrum) ** 2, max(round(SMOOTHING_S * rate_hz), 1))
    powers = [
        summary(inside) if len(inside := power[(after_s >= begin_s) & (after_s < end_s)]) else np.nan
        for summary, (begin_s, end_s) in ((np.max, DIRECT_S), (np.median, TAIL_S), (np.median, NOISE_S))
    ]
    return 10 * np.log10(np.maximum(powers, TINY_POWER))
