"""Passing whole recordings through the chirp's filter, a block at a time."""

from bisect import bisect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mictime.measure.chirp.peaks import LOOK_BACK_S, Peak, Response, context_s, find_loudest
from mictime.measure.chirp.reference import Compressor, Pulse, Reference
from mictime.measure.streaming import file_groups, map_threads, read_centred
from mictime.model import Floats, Ints, Recording
from mictime.progress import Progress

MIN_BLOCK = 1 << 17  # samples; small enough to stay in the processor's cache
BLOCK_PER_OVERLAP = 3  # so that at most a third of the work is done twice
BATCH_BLOCKS = 4  # the FFT does this many in one go with vector instructions
BATCH_SAMPLES = 1 << 21  # but memory matters more
FADE_S = 0.005  # loud hum that is cut off abruptly clicks, and the click hides its weaker harmonics
CUT_SHARE = 0.05  # a chirp with more than this outside the file has lost part of its band
HARMONIC_SHARE = (
    0.4  # within a chirp's length, a peak under this may be its distortion, which reaches a third
)
TAIL_S = 1.0  # this near a chirp, a peak under `TAIL_SHARE` of it is an echo or a sidelobe
TAIL_SHARE = 0.03
FOCUS_CHIRPS = 3  # the loudest of each channel
FOCUS_STEP = 0.5  # radians of blur between the stretches that are tried


@dataclass(frozen=True)
class Wanted:
    """One chirp to time again."""

    column: int
    time_s: float
    predicted: bool  # the time comes from the geometry, not from an earlier measurement


@dataclass(frozen=True)
class _Batch:
    """Consecutive blocks of one file, which are read and transformed together."""

    rows: list[int]
    starts: Ints  # the first sample of each block
    edges_s: Floats  # each block answers for the chirps that begin between two of these


_Task = tuple[_Batch, dict[int, list[Wanted]]]


class Scanner:
    """Finds and times chirps in the channels that `stretches` names, each with the filter stretched so."""

    def __init__(self, recording: Recording, reference: Reference, stretches: Mapping[int, float]) -> None:
        self._recording, self._reference = recording, reference
        rates_hz = {row: recording.channels[row].track.rate_hz for row in stretches}
        keys = {
            row: (rate_hz, stretches[row]) for row, rate_hz in rates_hz.items() if reference.suits(rate_hz)
        }
        made = {
            (rate_hz, stretch): reference.compressor(rate_hz, self._layout(rate_hz)[1], stretch)
            for rate_hz, stretch in set(keys.values())
        }
        self._compressors: dict[int, Compressor] = {row: made[key] for row, key in keys.items()}

    def find(self, progress: Progress) -> dict[int, list[Peak]]:
        """The first arrival of every chirp in each channel, in time order."""

        def search(batch: _Batch) -> list[tuple[int, Peak | None]]:
            return [
                (row, Response(pulse, time_s, self._reference).first_arrival())
                for row, pulses in self._pulses(batch, batch.rows)
                for block, pulse in enumerate(pulses)
                for time_s in find_loudest(pulse, *batch.edges_s[block : block + 2])
            ]

        found: dict[int, list[Peak]] = {row: [] for row in self._compressors}
        for peaks in map_threads("Finding chirps", search, list(self._batches()), progress):
            for row, peak in peaks:
                if peak:
                    found[row].append(peak)
        return {row: _prune(sorted(peaks), self._reference.duration_s) for row, peaks in found.items()}

    def retime(self, wanted: Mapping[int, list[Wanted]], progress: Progress) -> dict[tuple[int, int], Peak]:
        """The arrivals, by row and column, that are really there."""
        timed = {}

        def time(task: _Task) -> None:
            for row, entry, response in self._responses(*task):
                peak = (
                    response.expected_arrival(entry.time_s) if entry.predicted else response.first_arrival()
                )
                if peak:
                    timed[row, entry.column] = peak

        map_threads("Timing chirps again", time, self._share_out(wanted), progress)
        return timed

    def focus(
        self, found: Mapping[int, list[Peak]], limit: float, progress: Progress
    ) -> dict[int, tuple[float, float]]:
        """For each channel, the stretch within ± `limit` that most heightens its chirps, and the gain."""
        steps = int(np.ceil(limit * np.ptp(self._reference.bend) / FOCUS_STEP))
        stretches = np.linspace(-limit, limit, 2 * steps + 1)
        loudest = {
            row: sorted(peaks, key=lambda peak: -peak.loudest)[:FOCUS_CHIRPS] for row, peaks in found.items()
        }
        wanted = {row: [Wanted(0, peak.time_s, False) for peak in peaks] for row, peaks in loudest.items()}

        def try_all(task: _Task) -> list[tuple[int, Floats]]:
            return [(row, response.sharpness(stretches)) for row, _, response in self._responses(*task)]

        totals: dict[int, Floats] = {}
        for curves in map_threads("Focusing chirps", try_all, self._share_out(wanted), progress):
            for row, curve in curves:
                totals[row] = totals.get(row, 0) + curve / curve.max()
        return {row: (_summit(stretches, total), total.max() / total[steps]) for row, total in totals.items()}

    def _layout(self, rate_hz: int) -> tuple[int, int, int]:
        """Samples of context before a block's share, its size, and the step to the next."""
        context = int(context_s(self._reference, self._reference.band_hz(rate_hz)) * rate_hz)
        overlap = 2 * context + int(self._reference.duration_s * rate_hz)
        size = max(MIN_BLOCK, 1 << (BLOCK_PER_OVERLAP * overlap).bit_length())
        return context, size, size - overlap

    def _batches(self) -> Iterator[_Batch]:
        for group in file_groups(self._recording):
            track = self._recording.channels[group[0]].track
            if rows := [row for row in group if row in self._compressors]:
                context, size, step = self._layout(track.rate_hz)
                length = int(self._reference.duration_s * track.rate_hz)
                cut = int(CUT_SHARE * length)
                edges = np.append(
                    np.arange(-cut, track.frames + cut - length, step), track.frames + cut - length
                )
                count = int(np.clip(BATCH_SAMPLES // size, 1, BATCH_BLOCKS))
                for first in range(0, len(edges) - 1, count):
                    own = edges[first : first + count + 1]
                    yield _Batch(rows, own[:-1] - context, own / track.rate_hz - self._reference.lead_s)

    def _share_out(self, wanted: Mapping[int, list[Wanted]]) -> list[_Task]:
        """The batches that hold wanted chirps, each with its own."""
        ordered = {row: sorted(entries, key=attrgetter("time_s")) for row, entries in wanted.items()}
        tasks = []
        for batch in self._batches():
            share = {}
            for row in filter(ordered.__contains__, batch.rows):
                first, last = (
                    bisect(ordered[row], edge_s, key=attrgetter("time_s"))
                    for edge_s in batch.edges_s[[0, -1]]
                )
                if last > first:
                    share[row] = ordered[row][first:last]
            if share:
                tasks.append((batch, share))
        return tasks

    def _pulses(self, batch: _Batch, rows: list[int]) -> Iterator[tuple[int, list[Pulse]]]:
        track = self._recording.channels[rows[0]].track
        _, size, step = self._layout(track.rate_hz)
        starts = batch.starts.tolist()
        samples = read_centred(self._recording, rows, starts[0], starts[-1] + size)
        for row, channel in zip(rows, samples, strict=True):
            blocks = sliding_window_view(channel, size)[::step].copy()
            for block, start in zip(blocks, starts, strict=True):
                _fade(block[max(-start, 0) : track.frames - start], int(FADE_S * track.rate_hz))
            yield row, self._compressors[row](blocks, starts)

    def _responses(
        self, batch: _Batch, wanted: dict[int, list[Wanted]]
    ) -> Iterator[tuple[int, Wanted, Response]]:
        for row, pulses in self._pulses(batch, list(wanted)):
            for entry in wanted[row]:
                pulse = pulses[np.searchsorted(batch.edges_s[1:-1], entry.time_s)]
                yield row, entry, Response(pulse, entry.time_s, self._reference)


def _fade(samples: NDArray[np.float32], length: int) -> None:
    """Fade both ends, in place."""
    ramp = np.sin(np.linspace(0, np.pi / 2, min(length, len(samples)))) ** 2
    samples[: len(ramp)] *= ramp
    samples[::-1][: len(ramp)] *= ramp


def _prune(peaks: list[Peak], duration_s: float) -> list[Peak]:
    """Drop the peaks that a louder one nearby explains: its echoes, harmonics and far sidelobes."""
    times_s, loudest = np.array([peak.time_s for peak in peaks]), np.array([peak.loudest for peak in peaks])
    kept = np.ones(len(peaks), bool)
    reaches = ((duration_s, HARMONIC_SHARE), (duration_s + TAIL_S, TAIL_SHARE))
    for at in np.argsort(-loudest):
        for reach_s, share in reaches if kept[at] else ():
            near = slice(*np.searchsorted(times_s, [times_s[at] - reach_s, times_s[at] + reach_s]))
            kept[near] &= loudest[near] >= share * loudest[at]
    kept[1:] &= ~kept[:-1] | (np.diff(times_s) > LOOK_BACK_S)  # two loud echoes of one arrival
    return [peak for peak, keep in zip(peaks, kept, strict=True) if keep]


def _summit(grid: Floats, values: Floats) -> float:
    """Where a sampled curve peaks."""
    at = int(np.clip(values.argmax(), 1, len(grid) - 2))
    curve = np.polyfit(grid[at - 1 : at + 2] - grid[at], values[at - 1 : at + 2], 2)
    top = grid[at] - curve[1] / (2 * curve[0]) if curve[0] < 0 else grid[values.argmax()]
    return float(np.clip(top, grid[0], grid[-1]))
