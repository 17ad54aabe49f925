"""Passing whole recordings through the chirp's filter, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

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
BATCH_BLOCKS = 4  # the FFT does this many in one go with vector instructions
BATCH_SAMPLES = 1 << 21  # but memory matters more
FADE_S = 0.005  # loud hum that is cut off abruptly clicks, and the click hides its weaker harmonics
CUT_SHARE = 0.05  # a chirp with more than this outside the file has lost part of its band
FRAME = 16  # values pooled for the coarse search
DETECTION_POWER = 25.0  # over the noise before it: chance does this about once in two months of audio
ROUNDING_POWER = 1e-9  # of a block's loudest value; anything weaker may be rounding in digital silence
HARMONIC_SHARE = 0.4  # within a chirp's length, a peak under this may be distortion, which reaches a third
TAIL_S = 1.0  # this near a chirp, a peak under `TAIL_SHARE` of it is an echo or a sidelobe
TAIL_SHARE = 0.03


@dataclass(frozen=True)
class _Batch:
    """Consecutive blocks of one file, which are read and transformed together."""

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

    def find(self, progress: Progress) -> list[list[Response]]:
        """The response to every chirp in each channel, in time order."""

        def search(batch: _Batch) -> list[tuple[int, Response | None]]:
            return [
                (row, find_direct(cut_response(pulse, time_s, self._reference), self._reference))
                for row, pulses in self._pulses(batch.rows, batch.starts.tolist())
                for block, pulse in enumerate(pulses)
                for time_s in _find_loudest(pulse, *batch.edges_s[block : block + 2])
            ]

        found: list[list[Response]] = [[] for _ in self._recording.channels]
        for responses in map_threads("Finding chirps", search, list(self._batches()), progress):
            for row, response in responses:
                if response:
                    found[row].append(response)
        return [_prune(sorted(each, key=lambda one: one.time_s), self._reference) for each in found]

    def read(self, row: int, time_s: float) -> Pulse | None:
        """What `cut_response` gives for a chirp at this time, or None if the channel cannot hold it."""
        track = self._recording.channels[row].track
        start = round((time_s + self._reference.lead_s) * track.rate_hz)
        first, last = self._span(track.rate_hz, track.frames)
        if track.rate_hz not in self._compressors or not first <= start < last:
            return None
        ((_, (pulse,)),) = self._pulses([row], [start - self._layout(track.rate_hz)[0]])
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
                count = int(np.clip(BATCH_SAMPLES // size, 1, BATCH_BLOCKS))
                for first in range(0, len(edges) - 1, count):
                    own = edges[first : first + count + 1]
                    yield _Batch(rows, own[:-1] - context, own / track.rate_hz - self._reference.lead_s)

    def _pulses(self, rows: list[int], starts: list[int]) -> Iterator[tuple[int, list[Pulse]]]:
        track = self._recording.channels[rows[0]].track
        _, size, step = self._layout(track.rate_hz)
        samples = read_centred(self._recording, rows, starts[0], starts[-1] + size)
        for row, channel in zip(rows, samples, strict=True):
            blocks = sliding_window_view(channel, size)[::step].copy()
            for block, start in zip(blocks, starts, strict=True):
                _fade(block[max(-start, 0) : track.frames - start], int(FADE_S * track.rate_hz))
            yield row, self._compressors[track.rate_hz](blocks, starts)


def _fade(samples: Singles, length: int) -> None:
    """Fade both ends, in place."""
    ramp = np.sin(np.linspace(0, np.pi / 2, min(length, len(samples)))) ** 2
    samples[: len(ramp)] *= ramp
    samples[::-1][: len(ramp)] *= ramp


def _find_loudest(pulse: Pulse, from_s: float, to_s: float) -> Floats:
    """Rough times of the peaks that are the loudest nearby and stand well above the noise before them."""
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
    return times_s[loud & (times_s >= from_s) & (times_s < to_s)]


def _prune(responses: list[Response], reference: Reference) -> list[Response]:
    """Drop the peaks that another nearby explains: its echoes, harmonics and far sidelobes."""
    times_s, loudest = np.reshape([(each.time_s, each.loudest) for each in responses], (-1, 2)).T
    kept = np.ones(len(responses), bool)
    reaches = ((reference.duration_s + TAIL_S, TAIL_SHARE), (reference.duration_s, HARMONIC_SHARE))
    for at in np.argsort(-loudest):
        for reach_s, share in reaches if kept[at] else ():
            first, stop = np.searchsorted(times_s, [times_s[at] - reach_s, times_s[at] + reach_s])
            weak = first + np.flatnonzero(kept[first:stop] & (loudest[first:stop] < share * loudest[at]))
            kept[weak] = False
            # If distortion gives no pulses, a clear and earlier one is the direct sound of this far echo.
            direct = weak[(weak < at) & (loudest[weak] > CLEAR_SHARE * loudest[at])]
            if len(direct) and not len(reference.ghost_leads_s):
                kept[direct[0]], kept[at] = True, False
    kept[1:] &= ~kept[:-1] | (np.diff(times_s) > LOOK_BACK_S)  # two loud echoes of one arrival
    return [response for response, keep in zip(responses, kept, strict=True) if keep]
