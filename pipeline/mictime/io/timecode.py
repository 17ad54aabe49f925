"""Linear timecode (LTC, SMPTE 12M) that was recorded on an audio track.

Each frame of picture has 80 bits in biphase-mark code: the signal changes sign at the beginning of every
bit, and again in the middle of a 1. The first 64 bits hold the time in binary-coded decimal, and the last 16
are a fixed word that marks the frame's end.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mictime.model import Channel
from mictime.numeric import Floats, Ints

BITS = 80
SYNC_WORD = np.array([0, 0, *[1] * 12, 0, 1])
DROP_FRAME_BIT = 10
FRAME_RATES = (24, 25, 30)
FIELDS = ((0, 2), (16, 3), (32, 3), (48, 2))  # frames, seconds, minutes, hours: first bit, and bits of tens
LEAST_RATE_HZ = 12_000  # half a bit needs more than two samples
WINDOW_S = 0.5
PROBES, PROBE_S = 5, 0.25  # a first look, at six frames each time
MOST_WINDOWS = 120
LEAST_FRAMES = 4  # in a row, counting up: noise never gives these


@dataclass(frozen=True)
class Timecode:
    """When frames begin in a file, and their numbers since midnight."""

    own_s: Floats
    frames: Ints
    frame_rate: int  # nominal: 30 also for 29.97


def read_timecode(channel: Channel) -> Timecode | None:
    """Frames from all over a channel, or None if it holds no timecode."""
    if channel.track.rate_hz < LEAST_RATE_HZ or not any(_windows(channel, PROBES, PROBE_S)):
        return None
    found = [each for each in _windows(channel, MOST_WINDOWS, WINDOW_S) if each]
    if not found:
        return None
    own_s, frames = (
        np.concatenate(parts) for parts in zip(*((c.own_s, c.frames) for c in found), strict=True)
    )
    return Timecode(own_s, frames, found[0].frame_rate)


def decode(samples: Floats, rate_hz: int) -> Timecode | None:
    """The frames in a short stretch of samples, of either polarity."""
    edges_s = _edges(samples) / rate_hz
    if len(edges_s) < LEAST_FRAMES * BITS:
        return None
    lengths_s = np.diff(edges_s)
    bit_s = float(np.quantile(lengths_s, 0.8))  # most bits are zeros, which are one long interval each
    short = lengths_s < 0.75 * bit_s
    # A 1 is two short intervals, counted from the last long one.
    places = np.arange(len(short))
    in_run = places - np.maximum.accumulate(np.where(short, -1, places))
    begins = np.flatnonzero(~short | (in_run % 2 == 1))
    if len(begins) < LEAST_FRAMES * BITS:
        return None
    words = sliding_window_view(short[begins].astype(np.intp), BITS)
    firsts = np.flatnonzero((words[:, -len(SYNC_WORD) :] == SYNC_WORD).all(axis=1))
    if len(firsts) < LEAST_FRAMES:
        return None
    own_s = edges_s[begins[firsts]]
    frame_s = float(np.median(np.diff(own_s)))
    frame_rate = min(FRAME_RATES, key=lambda rate: abs(rate * frame_s - 1))
    frames = _frame_numbers(words[firsts], frame_rate)
    follows = (np.diff(frames) == 1) & (np.abs(np.diff(own_s) - frame_s) < bit_s / 4)
    sure = np.append(follows, False) & np.append(False, follows)
    return Timecode(own_s[sure], frames[sure], frame_rate) if sure.sum() >= LEAST_FRAMES - 2 else None


def _windows(channel: Channel, most: int, length_s: float) -> list[Timecode | None]:
    rate_hz, frames = channel.track.rate_hz, channel.track.frames
    length = round(length_s * rate_hz)
    count = min(most, frames // length)
    found = []
    for first in ((np.arange(count) + 0.5) * frames / max(count, 1) - length / 2).astype(np.intp).tolist():
        code = decode(channel.read(first, first + length).astype(float), rate_hz)
        found.append(code and Timecode(code.own_s + first / rate_hz, code.frames, code.frame_rate))
    return found


def _edges(samples: Floats) -> Floats:
    """Where the signal crosses zero on its way from one level to the other, between samples."""
    samples = samples - samples.mean()
    # A Schmitt trigger: a level that droops towards zero behind a coupling capacitor makes no edge.
    clear = np.flatnonzero(np.abs(samples) > 0.35 * np.quantile(np.abs(samples), 0.9))
    arrived = clear[1:][np.diff(samples[clear] > 0)]
    crossed = np.flatnonzero(np.diff(samples > 0))
    before = crossed[np.searchsorted(crossed, arrived) - 1]
    return before + samples[before] / (samples[before] - samples[before + 1])


def _frame_numbers(words: Ints, frame_rate: int) -> Ints:
    """The frames since midnight. Drop-frame code skips two numbers in nine minutes out of ten."""
    weights = 2 ** np.arange(4)
    frame, second, minute, hour = (
        words[:, first : first + 4] @ weights + 10 * words[:, first + 8 : first + 8 + tens] @ weights[:tens]
        for first, tens in FIELDS
    )
    minutes = 60 * hour + minute
    skipped = np.where((words[:, DROP_FRAME_BIT] == 1) & (frame_rate == 30), 2 * (minutes - minutes // 10), 0)
    return np.asarray((60 * minutes + second) * frame_rate + frame - skipped)
