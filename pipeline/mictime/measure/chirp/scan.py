"""Passing whole recordings through the chirp's filter, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from mictime.measure.chirp.direct import (
    CLEAR_SHARE,
    FLOOR_CELLS,
    LOOK_BACK_S,
    Response,
    cut_response,
    find_direct,
    look_back_s,
    margin_s,
)
from mictime.measure.chirp.reference import Pulse, Reference
from mictime.measure.streaming import file_groups, map_threads, read_centred
from mictime.model import Floats, Ints, Recording
from mictime.numeric import Singles
from mictime.progress import Progress

MIN_BLOCK = 1 << 17  # samples; small enough to stay in the processor's cache
BLOCK_PER_OVERLAP = 3  # so that at most a third of the work is done twice
FFT_BLOCKS = 4  # the FFT does this many in one go with vector instructions
FFT_SAMPLES = 1 << 21  # but memory matters more
READ_SAMPLES = 1 << 22  # over all of a file's channels; few long reads cost less than many short ones
FADE_S = 0.005  # loud hum that is cut off abruptly clicks, and the click hides its weaker harmonics
CUT_SHARE = 0.05  # a chirp with more than this outside the file has lost part of its band
FRAME = 16  # values pooled for the coarse search
DETECTION_POWER = 25.0  # over the noise before it: chance does this about once in two months of audio
ROUNDING_POWER = 1e-9  # of a block's loudest value; anything weaker may be rounding in digital silence
HARMONIC_SHARE = 0.4  # within a chirp's length, a peak under this may be distortion, which reaches a third
SIDELOBE_S, SIDELOBE_SHARE = 1.0, 0.03  # this near a chirp, a peak under this share of it is none
ECHO_SHARE = 0.2  # of the usual chirp; as a chirp ends, its echoes in a large hall reach half of this
DECAY_S, TAIL_S = 2.0, 4.0  # they fall tenfold in this time at worst, and matter for so long
LEAST_GAP = 0.25  # of a chirp's length; a peak that follows sooner is an echo, however loud
# A peak over the level just before it. A room's tail stays under the first, and a click's smear the second.
ABRUPT_CONTRAST, SHARP_CONTRAST = 10.0, 30.0


class Standing(Enum):
    """How sure one channel alone can be that a peak is a chirp."""

    SURE = auto()
    OVERSHADOWED = auto()  # abrupt, but so soon after or before a far louder one that it may be its echo
    FAINT = auto()  # neither sharp nor anywhere near as loud as the others, as a click would be


class Detection(NamedTuple):
    """A peak of the compressed audio that may be a chirp."""

    response: Response
    height: float
    standing: Standing = Standing.SURE

    def later(self, by_s: float) -> "Detection":
        return self._replace(response=self.response.later(by_s))


@dataclass(frozen=True)
class _Batch:
    """Consecutive blocks of one file, which are read together."""

    rows: list[int]
    starts: Ints  # the first sample of each block
    edges_s: Floats  # each block answers for the chirps that begin between two of these


class Scanner:
    """Reads the responses to a chirp from a recording."""

    def __init__(self, recording: Recording, reference: Reference) -> None:
        self._recording, self._reference = recording, reference
        rates_hz = filter(reference.suits, {channel.track.rate_hz for channel in recording.channels})
        self._compressors = {
            rate_hz: reference.compressor(rate_hz, self._layout(rate_hz)[1]) for rate_hz in rates_hz
        }

    def find(self, progress: Progress) -> list[list[Detection]]:
        """Every peak that may be a chirp in each channel, in time order."""

        def search(batch: _Batch) -> list[tuple[int, float, Response | None]]:
            return [
                (row, height, find_direct(cut_response(pulse, time_s, self._reference), self._reference))
                for row, block, pulse in self._pulses(batch.rows, batch.starts.tolist())
                for time_s, height in _find_loudest(pulse, *batch.edges_s[block : block + 2])
            ]

        found: list[list[Detection]] = [[] for _ in self._recording.channels]
        for peaks in map_threads("Finding chirps", search, list(self._batches()), progress):
            for row, height, response in peaks:
                if response:
                    found[row].append(Detection(response, height))
        return [_judged(sorted(each, key=_time_s), self._reference) for each in found]

    def read(self, row: int, time_s: float) -> Pulse | None:
        """What `cut_response` gives for a chirp at this time, or None if the channel cannot hold it."""
        track = self._recording.channels[row].track
        start = round((time_s + self._reference.lead_s) * track.rate_hz)
        first, last = self._span(track.rate_hz, track.frames)
        if track.rate_hz not in self._compressors or not first <= start < last:
            return None
        ((_, _, pulse),) = self._pulses([row], [start - self._layout(track.rate_hz)[0]])
        return cut_response(pulse, time_s, self._reference)

    def _layout(self, rate_hz: int) -> tuple[int, int, int]:
        """Samples of context before a block's share, its size, and the step to the next."""
        band_hz = self._reference.band_hz(rate_hz)
        look_back, margin = (
            int(look_back_s(band_hz) * rate_hz),
            int(margin_s(self._reference, band_hz) * rate_hz),
        )
        overlap = 3 * look_back + 2 * margin + int(self._reference.duration_s * rate_hz)
        size = max(MIN_BLOCK, 1 << (BLOCK_PER_OVERLAP * overlap).bit_length())
        return 2 * look_back + margin, size, size - overlap

    def _span(self, rate_hz: int, frames: int) -> tuple[int, int]:
        """The samples between which a chirp may begin."""
        length = int(self._reference.duration_s * rate_hz)
        return -int(CUT_SHARE * length), frames + int(CUT_SHARE * length) - length

    def _batches(self) -> Iterator[_Batch]:
        for rows in file_groups(self._recording):
            track = self._recording.channels[rows[0]].track
            if track.rate_hz in self._compressors:
                context, size, step = self._layout(track.rate_hz)
                begin, end = self._span(track.rate_hz, track.frames)
                edges = np.append(np.arange(begin, end, step), end)
                together = _blocks_per_fft(size)
                count = together * max(READ_SAMPLES // (together * size * len(rows)), 1)
                for first in range(0, len(edges) - 1, count):
                    own = edges[first : first + count + 1]
                    yield _Batch(rows, own[:-1] - context, own / track.rate_hz - self._reference.lead_s)

    def _pulses(self, rows: list[int], starts: list[int]) -> Iterator[tuple[int, int, Pulse]]:
        """For each of these rows and each block of it: the row, the block's number, and its pulse."""
        track = self._recording.channels[rows[0]].track
        _, size, step = self._layout(track.rate_hz)
        samples = read_centred(self._recording, rows, starts[0], starts[-1] + size)
        together, compress = _blocks_per_fft(size), self._compressors[track.rate_hz]
        for row, channel in zip(rows, samples, strict=True):
            for first in range(0, len(starts), together):
                some = slice(first, first + together)
                blocks = sliding_window_view(channel, size)[::step][some].copy()
                for block, start in zip(blocks, starts[some], strict=True):
                    _fade(block[max(-start, 0) : track.frames - start], int(FADE_S * track.rate_hz))
                for number, pulse in enumerate(compress(blocks, starts[some]), first):
                    yield row, number, pulse


def _blocks_per_fft(size: int) -> int:
    return int(np.clip(FFT_SAMPLES // size, 1, FFT_BLOCKS))


def _fade(samples: Singles, length: int) -> None:
    """Fade both ends, in place."""
    ramp = np.sin(np.linspace(0, np.pi / 2, min(length, len(samples)))) ** 2
    samples[: len(ramp)] *= ramp
    samples[::-1][: len(ramp)] *= ramp


def _find_loudest(pulse: Pulse, from_s: float, to_s: float) -> Floats:
    """The rough time and height of each peak that is the loudest nearby and well above the noise."""
    power = np.abs(pulse.values[: len(pulse.values) // FRAME * FRAME]).reshape(-1, FRAME) ** 2
    level = power @ np.full(FRAME, 1 / FRAME, power.dtype)
    reach = int(look_back_s(pulse.band_hz) / pulse.step_s / FRAME)
    top = power.T.copy().max(axis=0)
    frames = reach + np.flatnonzero((top == ndimage.maximum_filter1d(top, 2 * reach + 1))[reach:-reach])
    times_s = pulse.first_s + (frames * FRAME + power[frames].argmax(axis=1)) * pulse.step_s
    before = np.sort(level[frames[:, None] - np.arange(reach, 2 * reach + FLOOR_CELLS // FRAME)], axis=1)
    loud = top[frames] > np.maximum(
        DETECTION_POWER * before[:, before.shape[1] // 2], ROUNDING_POWER * top.max()
    )
    return np.column_stack([times_s, np.sqrt(top[frames])])[loud & (times_s >= from_s) & (times_s < to_s)]


def _time_s(detection: Detection) -> float:
    return detection.response.time_s


def _usual_height(heights: Floats) -> float:
    """A near loudspeaker's late echoes are as loud as a far one's. Weights keep them out of the median."""
    return float(np.quantile(heights, 0.5, weights=heights, method="inverted_cdf"))


def _judged(peaks: list[Detection], reference: Reference) -> list[Detection]:
    """The peaks that may be chirps, each with its standing.

    A phone hears its own chirp up to 60 dB louder than another's, so level alone cannot tell the other's from
    an echo. Such peaks are kept, and count as chirps if another channel is sure of one at that time.
    """
    kept = _prune(peaks, reference)
    if not kept:
        return []
    kept_s, clear_s = np.array([_time_s(each) for each in kept]), reference.duration_s + LOOK_BACK_S
    others = [
        each._replace(standing=Standing.OVERSHADOWED)
        for each in peaks
        if np.abs(kept_s - _time_s(each)).min() > clear_s and each.response.contrast > ABRUPT_CONTRAST
    ]
    least = SIDELOBE_SHARE * _usual_height(np.array([each.height for each in kept]))
    judged = (
        each._replace(standing=Standing.FAINT)
        if each.height < least and each.response.contrast < SHARP_CONTRAST
        else each
        for each in (*kept, *_prune(others, reference, tails=False))
    )
    return sorted(judged, key=_time_s)


def _prune(peaks: list[Detection], reference: Reference, *, tails: bool = True) -> list[Detection]:
    """Drop the peaks that another nearby explains: its echoes, harmonics and far sidelobes.

    Without `tails`, only peaks within a chirp's length of each other are compared.
    """
    if not peaks:
        return []
    times_s, loudest = np.transpose([(_time_s(each), each.height) for each in peaks])
    usual = _usual_height(loudest)
    kept, duration_s = np.ones(len(peaks), bool), reference.duration_s
    for at in np.argsort(-loudest):
        if not kept[at]:
            continue
        near = np.arange(*np.searchsorted(times_s, times_s[at] + np.array([-1, 1]) * (duration_s + TAIL_S)))
        near = near[kept[near]]
        share, after_s = loudest[near] / loudest[at], times_s[near] - times_s[at]
        within = np.abs(after_s) < duration_s
        echo = ECHO_SHARE * min(usual / loudest[at], 1) * 0.1 ** (np.abs(after_s - duration_s) / DECAY_S)
        least = np.maximum(echo * (after_s > 0), SIDELOBE_SHARE * (np.abs(after_s) < duration_s + SIDELOBE_S))
        kept[near] = share >= np.where(within, HARMONIC_SHARE, least if tails else 0)
        # If distortion gives no pulses, a clear and earlier one is the direct sound of this far echo.
        direct = near[within & (after_s < 0) & (share > CLEAR_SHARE) & ~kept[near]]
        if len(direct) and not len(reference.ghost_leads_s):
            kept[direct[0]], kept[at] = True, False
    apart = np.diff(times_s[kept], prepend=-np.inf) > max(LOOK_BACK_S, LEAST_GAP * duration_s)
    return [peaks[at] for at in np.flatnonzero(kept)[apart]]
