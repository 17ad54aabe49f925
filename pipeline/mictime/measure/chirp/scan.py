"""Passing whole recordings through the chirp's filter, a block at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mictime.measure.chirp.peaks import Peak, Response, context_s, find_loudest
from mictime.measure.chirp.reference import Compressor, Pulse, Reference
from mictime.measure.streaming import file_groups, map_threads, read_centred
from mictime.model import Floats, Recording
from mictime.progress import Progress

MIN_BLOCK = 1 << 17  # samples; small enough to stay in the processor's cache
BLOCK_PER_OVERLAP = 3  # so that at most a third of the work is done twice
CUT_SHARE = 0.05  # a chirp with more than this outside the file has lost part of its band
OVERLAP_SHARE = 0.8  # of a chirp's length; one loudspeaker cannot play two closer than that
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
class _Block:
    rows: list[int]
    start: int  # first sample read
    from_s: float  # it answers for chirps that begin between these times
    to_s: float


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

        def search(block: _Block) -> list[tuple[int, Peak | None]]:
            return [
                (row, Response(pulse, time_s, self._reference).first_arrival())
                for row, pulse in self._pulses(block, block.rows)
                for time_s in find_loudest(pulse, block.from_s, block.to_s)
            ]

        found: dict[int, list[Peak]] = {row: [] for row in self._compressors}
        for peaks in map_threads("Finding chirps", search, list(self._blocks()), progress):
            for row, peak in peaks:
                if peak:
                    found[row].append(peak)
        return {row: _prune(sorted(peaks), self._reference.duration_s) for row, peaks in found.items()}

    def retime(self, wanted: Mapping[int, list[Wanted]], progress: Progress) -> dict[tuple[int, int], Peak]:
        """The arrivals, by row and column, that are really there."""
        timed = {}

        def time(task: tuple[_Block, dict[int, list[Wanted]]]) -> None:
            for row, entry, response in self._responses(*task):
                peak = (
                    response.expected_arrival(entry.time_s) if entry.predicted else response.first_arrival()
                )
                if peak:
                    timed[row, entry.column] = peak

        map_threads("Timing chirps again", time, self._share_out(wanted), progress)
        return timed

    def focus(self, found: Mapping[int, list[Peak]], limit: float, progress: Progress) -> dict[int, float]:
        """For each channel, the further stretch within ± `limit` that makes its loudest chirps sharpest."""
        steps = int(np.ceil(limit * np.ptp(self._reference.bend) / FOCUS_STEP))
        stretches = np.linspace(-limit, limit, 2 * steps + 1)
        loudest = {
            row: sorted(peaks, key=lambda peak: -peak.loudest)[:FOCUS_CHIRPS] for row, peaks in found.items()
        }
        wanted = {row: [Wanted(0, peak.time_s, False) for peak in peaks] for row, peaks in loudest.items()}

        def try_all(task: tuple[_Block, dict[int, list[Wanted]]]) -> list[tuple[int, Floats]]:
            return [(row, response.sharpness(stretches)) for row, _, response in self._responses(*task)]

        totals: dict[int, Floats] = {}
        for curves in map_threads("Focusing chirps", try_all, self._share_out(wanted), progress):
            for row, curve in curves:
                totals[row] = totals.get(row, 0) + curve / curve.max()
        return {row: _summit(stretches, total) for row, total in totals.items()}

    def _layout(self, rate_hz: int) -> tuple[int, int, int]:
        """Samples of context before a block's share, its size, and the step to the next."""
        context = int(context_s(self._reference, self._reference.band_hz(rate_hz)) * rate_hz)
        overlap = 2 * context + int(self._reference.duration_s * rate_hz)
        size = max(MIN_BLOCK, 1 << (BLOCK_PER_OVERLAP * overlap).bit_length())
        return context, size, size - overlap

    def _blocks(self) -> Iterator[_Block]:
        lead_s, duration_s = self._reference.lead_s, self._reference.duration_s
        for group in file_groups(self._recording):
            track = self._recording.channels[group[0]].track
            if rows := [row for row in group if row in self._compressors]:
                context, _, step = self._layout(track.rate_hz)
                cut = int(CUT_SHARE * duration_s * track.rate_hz)
                end = track.frames + cut - int(duration_s * track.rate_hz)
                for first in range(-cut, end, step):
                    from_s, to_s = (each / track.rate_hz - lead_s for each in (first, min(first + step, end)))
                    yield _Block(rows, first - context, from_s, to_s)

    def _share_out(self, wanted: Mapping[int, list[Wanted]]) -> list[tuple[_Block, dict[int, list[Wanted]]]]:
        """The blocks that hold wanted chirps, each with its own."""
        times_s = {row: np.array([entry.time_s for entry in entries]) for row, entries in wanted.items()}
        tasks = []
        for block in self._blocks():
            rows = (row for row in block.rows if row in wanted)
            inside = {
                row: np.flatnonzero((times_s[row] >= block.from_s) & (times_s[row] < block.to_s))
                for row in rows
            }
            if share := {row: [wanted[row][each] for each in at] for row, at in inside.items() if len(at)}:
                tasks.append((block, share))
        return tasks

    def _pulses(self, block: _Block, rows: list[int]) -> Iterator[tuple[int, Pulse]]:
        size = self._compressors[rows[0]].size
        samples = read_centred(self._recording, rows, block.start, block.start + size)
        for row, channel in zip(rows, samples, strict=True):
            yield row, self._compressors[row](channel, block.start)

    def _responses(
        self, block: _Block, wanted: dict[int, list[Wanted]]
    ) -> Iterator[tuple[int, Wanted, Response]]:
        for row, pulse in self._pulses(block, list(wanted)):
            for entry in wanted[row]:
                yield row, entry, Response(pulse, entry.time_s, self._reference)


def _prune(peaks: list[Peak], duration_s: float) -> list[Peak]:
    """Drop the peaks that a louder one nearby explains: its echoes, harmonics and far sidelobes."""
    times_s, loudest = np.array([peak.time_s for peak in peaks]), np.array([peak.loudest for peak in peaks])
    kept = np.ones(len(peaks), bool)
    reaches = ((OVERLAP_SHARE * duration_s, 1.0), (duration_s + TAIL_S, TAIL_SHARE))
    for at in np.argsort(-loudest):
        for reach_s, share in reaches if kept[at] else ():
            near = slice(*np.searchsorted(times_s, [times_s[at] - reach_s, times_s[at] + reach_s]))
            kept[near] &= loudest[near] >= share * loudest[at]
    kept[1:] &= ~kept[:-1] | (np.diff(times_s) > OVERLAP_SHARE * duration_s)  # equally loud, or found twice
    return [peak for peak, keep in zip(peaks, kept, strict=True) if keep]


def _summit(grid: Floats, values: Floats) -> float:
    """Where a sampled curve peaks."""
    at = int(np.clip(values.argmax(), 1, len(grid) - 2))
    curve = np.polyfit(grid[at - 1 : at + 2] - grid[at], values[at - 1 : at + 2], 2)
    top = grid[at] - curve[1] / (2 * curve[0]) if curve[0] < 0 else grid[values.argmax()]
    return float(np.clip(top, grid[0], grid[-1]))
