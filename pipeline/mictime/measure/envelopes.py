"""One pass over the audio, which keeps an outline of each channel: its level, and how its spectrum changes.

All are ratios within frequency bands, so gain, DC, hum and a microphone's colour drop out.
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
# Bands about evenly spaced in pitch, nearly all of which audio at 16 kHz holds. The level uses wider ones.
EDGES_HZ = np.append(700 * (np.geomspace(1 + 180 / 700, 1 + 7600 / 700, 30) - 1), [9500, 12_000, 16_000])
LEVEL_BANDS = np.searchsorted(EDGES_HZ, [0, 650, 1250, 1950, 2950, 4100, 5900, 9000])
READ_SAMPLES = 2**20  # over all channels; shorter reads are slower, and longer ones only take more memory
BLOCK_FRAMES = 120 * FRAME_HZ  # band powers are held for this long a stretch only
STEADY_FRAMES = 4 * FRAME_HZ + 1  # what does not dip for this long is background
FLOOR_SMOOTHING = 15  # frames
FLOOR_BIAS = 1.5  # the mean of noise over its smoothed minimum
RANGE = 1e-7  # power this far under the loudest nearby is rounding or leakage, not sound
PAST_FRAMES = 5  # a rise is measured against the mean of this many frames
CHANCE_RISE_DB = 4.0  # noise rises by this much in a band now and then
FULL_RISE_DB = 15.0  # more counts no more, so one loud bang cannot outvote the other sounds
AUDIBLE_DB = 4.0  # over the background
FLUX_BACK = 4  # a band's rise is measured over so many of the band flux's frames
FLUX_FLOOR = 6.0  # sound that is under so many times a band's quiet level is hushed,
FLUX_RANGE = 3e-3  # and so is sound this far under its loud level, which a noise gate might have cut
COMMON_SHARE = 0.8  # of the rise that all bands share is removed, as it does not tell sounds apart
TREND_FRAMES = 101
FLUX_STEPS = 16  # for each factor of e

BandFlux = NDArray[np.int8]


@dataclass(frozen=True)
class Envelope:
    """A channel in outline. Frame ``k`` covers ``k / FRAME_HZ`` to ``(k + 1) / FRAME_HZ`` seconds."""

    level_db: NDArray[np.float16]  # over the background
    onset: NDArray[np.float16]  # how sharply the sound rises, from 0 to 1
    band_flux: BandFlux  # (frames / 2, bands) how much each band rises, beyond the others and its recent past


def read_envelopes(channels: Sequence[Channel], progress: Progress) -> list[Envelope]:
    """The envelope of each channel. Each file is read once."""
    tracks = {id(channel.track): channel.track for channel in channels}
    found = map_threads("Finding sounds", _outline, list(tracks.values()), progress)
    outlines = dict(zip(tracks, found, strict=True))
    return [outlines[id(channel.track)][channel.index] for channel in channels]


def mixed(envelopes: Sequence[Envelope]) -> Envelope:
    """One envelope for channels that share a clock."""
    if len(envelopes) == 1:
        return envelopes[0]
    frames = min(len(each.band_flux) for each in envelopes)
    level_db, onset = np.max(
        [(each.level_db[: 2 * frames], each.onset[: 2 * frames]) for each in envelopes], axis=0
    )
    total = sum((each.band_flux[:frames].astype(np.int16) for each in envelopes), np.zeros(1, np.int16))
    return Envelope(
        level_db, onset, np.clip(total // round(len(envelopes) ** 0.5), -127, 127).astype(np.int8)
    )


def joined(parts: Sequence[tuple[Envelope, float]]) -> Envelope:
    """The level and onsets of clips that are laid end to end, each from its given time."""
    if len(parts) == 1:
        return parts[0][0]
    outline = np.zeros((2, round(parts[-1][1] * FRAME_HZ) + len(parts[-1][0].onset) + 1), np.float16)
    for envelope, begin_s in parts:
        outline[:, round(begin_s * FRAME_HZ) :][:, : len(envelope.onset)] = envelope.level_db, envelope.onset
    return Envelope(outline[0], outline[1], np.empty((0, len(EDGES_HZ) - 1), np.int8))


def _outline(track: Track) -> list[Envelope]:
    frames = track.frames * FRAME_HZ // track.rate_hz
    outline = np.zeros((2, track.channels, frames), np.float16)
    fluxes = np.zeros((track.channels, frames // 2, len(EDGES_HZ) - 1), np.int8)
    step = max(READ_SAMPLES * FRAME_HZ // (track.rate_hz * track.channels), 10)
    for first in range(0, frames, BLOCK_FRAMES):
        last = min(first + BLOCK_FRAMES, frames)
        low, high = max(first - STEADY_FRAMES + 1, 0), min(last + STEADY_FRAMES, frames)
        pieces = [_band_powers(track, at, min(at + step, high)) for at in range(low, high, step)]
        for index, powers in enumerate(np.concatenate(pieces, axis=-1)):
            wide = np.add.reduceat(powers, LEVEL_BANDS)[EDGES_HZ[LEVEL_BANDS] < track.rate_hz / 2]
            outline[:, index, first:last] = _level_and_onset(wide)[:, first - low : last - low]
            fluxes[index, first // 2 : last // 2] = _band_flux(powers)[(first - low) // 2 : (last - low) // 2]
    return [Envelope(*parts) for parts in zip(*outline, fluxes, strict=True)]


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
    band = np.digitize(np.repeat(fft.rfftfreq(size, 1 / track.rate_hz), 2), EDGES_HZ)
    members = band == np.arange(1, len(EDGES_HZ))[:, None]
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
    return np.array([level_db, np.where(level_db > AUDIBLE_DB, rise.mean(axis=0), 0)])


def _band_flux(powers: Singles) -> BandFlux:
    """Half-wave rectified spectral flux of (bands, frames) powers, band by band, at half the frame rate.

    Most of the rise that all bands share is taken out, and so is each band's running mean. What is left
    tells one sound from another, whatever the gain and the microphone.
    """
    powers = ndimage.correlate1d(powers, [1, 2, 1], mode="nearest")[:, ::2]
    ranked = np.sort(powers[:, :: powers.shape[1] // 1000 + 1], axis=1)
    quiet, loud = (ranked[:, int(share * ranked.shape[1]), None] for share in (0.15, 0.97))
    hush = FLUX_FLOOR * quiet + FLUX_RANGE * loud + RANGE * powers.max() + np.finfo(np.float32).tiny
    levels = np.log(powers + hush)
    rises = np.maximum(levels - np.pad(levels, ((0, 0), (FLUX_BACK, 0)), mode="edge")[:, :-FLUX_BACK], 0)
    present = powers.any(axis=1)
    rises[present] -= COMMON_SHARE * rises.sum(axis=0) / max(int(present.sum()), 1)
    rises -= ndimage.uniform_filter1d(rises, TREND_FRAMES, mode="constant")
    return np.clip(np.rint(rises.T * FLUX_STEPS), -127, 127).astype(np.int8)
