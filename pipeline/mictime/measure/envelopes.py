"""One pass over the audio, which keeps two numbers for each channel and hundredth of a second.

Both are ratios within frequency bands, so gain, DC, hum and a microphone's colour drop out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from mictime.measure.streaming import map_threads
from mictime.model import Channel, Track
from mictime.numeric import Singles
from mictime.progress import Progress

FRAME_HZ = 100
BAND_EDGES_HZ = (200, 700, 1300, 2000, 3000, 4200, 6000, 9000, 16_000)
READ_SAMPLES = 2**18  # over all channels: small enough to stay in the cache
BLOCK_FRAMES = 120 * FRAME_HZ  # band powers are held for this long a stretch only
STEADY_FRAMES = 4 * FRAME_HZ + 1  # what does not dip for this long is background
FLOOR_SMOOTHING = 15  # frames
FLOOR_BIAS = 1.5  # the mean of noise over its smoothed minimum
RANGE = 1e-7  # power this far under the loudest nearby is rounding or leakage, not sound
PAST_FRAMES = 5  # a rise is measured against the mean of this many frames
CHANCE_RISE_DB = 4.0  # noise rises by this much in a band now and then
FULL_RISE_DB = 15.0  # more counts no more, so one loud bang cannot outvote the other sounds
AUDIBLE_DB = 4.0  # over the background


@dataclass(frozen=True)
class Envelope:
    """A channel in outline. Frame ``k`` covers ``k / FRAME_HZ`` to ``(k + 1) / FRAME_HZ`` seconds."""

    level_db: NDArray[np.float16]  # over the background
    onset: NDArray[np.float16]  # how sharply the sound rises, from 0 to 1


def read_envelopes(channels: Sequence[Channel], progress: Progress) -> list[Envelope]:
    """The envelope of each channel. Each file is read once."""
    tracks = {id(channel.track): channel.track for channel in channels}
    found = map_threads("Finding sounds", _outline, list(tracks.values()), progress)
    outlines = dict(zip(tracks, found, strict=True))
    return [Envelope(*outlines[id(channel.track)][:, channel.index]) for channel in channels]


def _outline(track: Track) -> NDArray[np.float16]:
    """Level and onset strength, shaped (2, channels, frames)."""
    frames = track.frames * FRAME_HZ // track.rate_hz
    outline = np.zeros((2, track.channels, frames), np.float16)
    step = max(READ_SAMPLES * FRAME_HZ // (track.rate_hz * track.channels), 10)
    for first in range(0, frames, BLOCK_FRAMES):
        last = min(first + BLOCK_FRAMES, frames)
        low, high = max(first - STEADY_FRAMES, 0), min(last + STEADY_FRAMES, frames)
        pieces = [_band_powers(track, at, min(at + step, high)) for at in range(low, high, step)]
        for index, powers in enumerate(np.concatenate(pieces, axis=-1)):
            outline[:, index, first:last] = _level_and_onset(powers)[:, first - low : last - low]
    return outline


def _band_powers(track: Track, first: int, last: int) -> Singles:
    """The power of frames `first` to `last`, shaped (channels, bands, frames)."""
    hop = track.rate_hz / FRAME_HZ
    size = fft.next_fast_len(round(hop * 4 / 3), real=True)
    starts = np.round(np.arange(first, last) * hop).astype(np.intp)
    samples = track.read(starts[0], starts[-1] + size + 1).T
    slopes = np.subtract(samples[:, 1:], samples[:, :-1], order="C")  # no DC, and little hum to leak
    slopes[:, max(track.frames - 1 - starts[0], 0) :] = 0  # the end of a file with DC is no click
    pieces = sliding_window_view(slopes, size, axis=-1)[:, starts - starts[0]]
    from_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    pieces *= np.sin(np.pi / 2 * np.minimum(from_edge / (size - hop), 1)).astype(np.float32) ** 2
    parts = fft.rfft(pieces).view(np.float32)  # real and imaginary, in turn
    band = np.digitize(np.repeat(fft.rfftfreq(size, 1 / track.rate_hz), 2), BAND_EDGES_HZ)
    members = band == np.arange(1, min(band.max() + 1, len(BAND_EDGES_HZ)))[:, None]
    return members.astype(np.float32) @ np.square(parts, out=parts).swapaxes(1, 2)


def _level_and_onset(powers: Singles) -> Singles:
    smooth = ndimage.correlate1d(powers, np.full(FLOOR_SMOOTHING, 1 / FLOOR_SMOOTHING))
    floor = FLOOR_BIAS * ndimage.grey_opening(smooth, size=(1, STEADY_FRAMES))
    loudest = ndimage.maximum_filter1d(powers.max(axis=0), 2 * STEADY_FRAMES)
    floor = np.maximum(floor, RANGE * loudest + np.finfo(np.float32).tiny)
    ratio = np.maximum(powers / floor, 1)
    level_db = 10 * np.log10(ratio.mean(axis=0))

    # The frame just before is skipped, as it may hold the first part of the same rise.
    before = np.pad(ratio, ((0, 0), (PAST_FRAMES + 1, 0)), mode="edge")[:, :-2]
    past = sliding_window_view(before, PAST_FRAMES, axis=-1).mean(axis=-1)
    rise = np.clip((10 * np.log10(ratio / past) - CHANCE_RISE_DB) / FULL_RISE_DB, 0, 1)
    return np.array([level_db, rise.mean(axis=0) * (level_db > AUDIBLE_DB)])
