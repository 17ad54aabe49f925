"""A recording with one row for each microphone, however many files that made.

A recorder's clips are joined end to end, and its pauses become gaps in its one clock. Measuring and solving
then share its rate and its place without knowing of clips. Afterwards each file gets its own row back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mictime.clocks import Clock, Curve, Gap
from mictime.model import Arrivals, Basis, Channel, Recording, Result
from mictime.numeric import Bools, Floats, Ints
from mictime.recorders.clips import Recorder
from mictime.recorders.tracks import JoinedTrack
from mictime.rows import take_rows, with_clocks

PAUSE_ERROR_S = 0.2  # links give a pause only roughly, as flight times may differ before and after it
ROUNDING_S = 1e-9


class Part(NamedTuple):
    """Where one channel of one file lies in the lineup."""

    row: int  # in the lineup
    begin_s: float
    end_s: float
    clip: int  # the first row of its clip


@dataclass(frozen=True)
class Lineup:
    """Some recorders' microphones."""

    recording: Recording
    rough: Mapping[int, Clock]  # for each row that was placed
    restarts: tuple[Gap, ...]
    recorders: tuple[str, ...]  # for each row
    parts: Mapping[int, Part]  # for each of the files' rows that takes part, in order

    @classmethod
    def of(cls, recorders: Sequence[Recorder]) -> "Lineup":
        members = [
            (number, recorder, place)
            for number, recorder in enumerate(recorders)
            for place in range(len(recorder.clips[0].rows))
        ]
        members.sort(key=lambda each: min(clip.rows[each[2]] for clip in each[1].clips))
        clocks = {number: _joined_clock(each, number) for number, each in enumerate(recorders) if each.clocks}
        tracks: dict[int, JoinedTrack] = {}
        parts = {
            clip.rows[place]: Part(row, begin_s, begin_s + clip.first.duration_s, clip.rows[0])
            for row, (_, recorder, place) in enumerate(members)
            for clip, begin_s in zip(recorder.clips, _begins_s(recorder), strict=False)
        }
        names = _unique([recorder.name for recorder in recorders], recorders)
        return cls(
            Recording(tuple(_joined_channel(*member, names, tracks) for member in members)),
            {row: clocks[number] for row, (number, _, _) in enumerate(members) if number in clocks},
            tuple(gap for clock in clocks.values() for gap in clock.gaps if gap.restart),
            tuple(names[number] for number, _, _ in members),
            dict(sorted(parts.items())),
        )

    @property
    def placed(self) -> set[int]:
        """The files' rows that have a rough clock."""
        return {row for row, part in self.parts.items() if part.row in self.rough}

    @property
    def sources(self) -> list[list[tuple[int, float]]]:
        """For each row, the files' rows that make it up and where each begins, in time order."""
        sources: list[list[tuple[int, float]]] = [[] for _ in self.recording.channels]
        for row, part in sorted(self.parts.items(), key=lambda item: item[1].begin_s):
            sources[part.row].append((row, part.begin_s))
        return sources

    def part_arrivals(self, arrivals: Arrivals, files: Recording) -> Arrivals:
        """The table with a row for each channel of each file, on that file's own time."""
        if self._unchanged(files):
            return arrivals
        times_s, _ = self._own_times_s(arrivals.times_s, files)
        names = tuple(files.channels[row].name for row in self.parts)
        spread_s = None if arrivals.spread_s is None else arrivals.spread_s[self._rows] + 0 * times_s
        parted = replace(arrivals, times_s=times_s, names=names, clocks=self._clips, spread_s=spread_s)
        return replace(parted, candidates=None, rates=None, restarts=())

    def part_result(self, result: Result, files: Recording) -> Result:
        """The result with a row for each channel of each file."""
        result = replace(result, recorders=self.recorders)
        if self._unchanged(files):
            return result
        times_s, inside = self._own_times_s(result.times_s, files)
        rows = self._rows.tolist()
        parted = replace(
            take_rows(result, self._rows),
            names=tuple(files.channels[row].name for row in self.parts),
            clocks=self._clips,
            times_s=times_s,
            residuals_s=np.where(inside, result.residuals_s[rows], np.nan),
            outliers=result.outliers[rows] & inside,
        )
        clocks = {
            place: _own_clock(result.clock(part.row), part, stretch)
            for place, (part, stretch) in enumerate(
                zip(self.parts.values(), self._stretches(files), strict=True)
            )
            if np.isfinite(result.start_s[part.row])
        }
        if not clocks:
            return parted
        # The reference is the first file, which need not be its recorder's first clip.
        zero = clocks[parted.reference]
        doubt_s = float(zero.error_s(zero.start_s))
        clocks = {place: clock.later(-zero.start_s).widened(doubt_s) for place, clock in clocks.items()}
        parted = with_clocks(parted, clocks)
        exact = parted.clocks == parted.clocks[parted.reference]
        # The reference recorder's later clips rest on what the other recorders do.
        others = [each for each in parted.start_basis if each and each != "reference"]
        best: Basis = others[0] if others else "links"
        bases = (best if each == "reference" else each for each in parted.start_basis)
        return replace(
            parted,
            start_error_s=np.where(exact, 0, np.maximum(parted.start_error_s, ROUNDING_S)),
            start_basis=tuple("reference" if same else each for same, each in zip(exact, bases, strict=True)),
            emission_s=parted.emission_s - zero.start_s,
        )

    @property
    def _rows(self) -> Ints:
        return np.array([part.row for part in self.parts.values()], np.intp)

    @property
    def _clips(self) -> Ints:
        return np.unique([part.clip for part in self.parts.values()], return_inverse=True)[1]

    def _stretches(self, files: Recording) -> Floats:
        """A file's seconds for each true one, which is 1 unless its header gives a wrong rate."""
        true_hz = np.array([self.recording.channels[row].track.rate_hz for row in self._rows])
        return true_hz / [files.channels[row].track.rate_hz for row in self.parts]

    def _unchanged(self, files: Recording) -> bool:
        return len(self.parts) == len(self.recording.channels) and bool((self._stretches(files) == 1).all())

    def _own_times_s(self, times_s: Floats, files: Recording) -> tuple[Floats, Bools]:
        begin_s, end_s = np.array([(part.begin_s, part.end_s) for part in self.parts.values()]).T[..., None]
        times_s = times_s[self._rows]
        inside = ((times_s >= begin_s) | (begin_s == 0)) & (times_s < end_s)
        return np.where(inside, (times_s - begin_s) * self._stretches(files)[:, None], np.nan), inside


def _begins_s(recorder: Recorder) -> list[float]:
    return [0.0, *accumulate(clip.first.duration_s for clip in recorder.clips)]


def _unique(names: Sequence[str], recorders: Sequence[Recorder]) -> list[str]:
    """Where two recorders would share a name that the user did not give them, their first clips' names."""
    firsts = [recorder.clips[0].first for recorder in recorders]
    return [
        name if names.count(name) == 1 or name == first.recorder else first.name
        for name, first in zip(names, firsts, strict=True)
    ]


def _joined_channel(
    number: int, recorder: Recorder, place: int, names: Sequence[str], tracks: dict[int, JoinedTrack]
) -> Channel:
    channels = [clip.channels[place] for clip in recorder.clips]
    first = replace(channels[0], clock=number)
    if len(channels) == 1:
        return first
    track = tracks.setdefault(id(first.track), JoinedTrack([channel.track for channel in channels]))
    name = names[number] if len(recorder.clips[0].rows) == 1 else f"{names[number]}_ch{place + 1}"
    return replace(first, name=name, track=track)


def _joined_clock(recorder: Recorder, number: int) -> Clock:
    """One clock that reads as the clips' clocks do, less the pauses."""
    first, begins_s = recorder.clocks[0], _begins_s(recorder)
    if len(recorder.clocks) == 1:
        return first
    drift = float(np.median([clock.drift for clock in recorder.clocks]))
    gaps: list[Gap] = []
    knots_s, wander_s = [], []
    for clock, begin_s, end_s, pause_s in zip(
        recorder.clocks, begins_s, begins_s[1:], [0.0, *recorder.pauses_s()], strict=False
    ):
        if pause_s > recorder.tolerance_s:
            gaps.append(Gap(number, begin_s, begin_s, pause_s, PAUSE_ERROR_S))
        own_s = np.linspace(0, end_s - begin_s, 18)[1:-1]
        knots_s.append(clock.reference_s(own_s))
        unbroken_s = begin_s + own_s + clock.lost_s(own_s) + sum(gap.length_s for gap in gaps)
        wander_s.append(unbroken_s - (knots_s[-1] - first.start_s) * (1 + drift))
        gaps += [gap.later(begin_s) for gap in clock.gaps]
    at_s = np.maximum.accumulate(np.concatenate([[first.start_s], *knots_s]))
    wander, error_s = Curve.of(at_s, np.concatenate([[0], *wander_s])), first.error.values_s[0]
    drift_error = min(clock.drift_error for clock in recorder.clocks)
    return Clock(first.start_s, drift, wander, tuple(gaps), Curve.of(at_s[[0, -1]], error_s), drift_error)


def _own_clock(joined: Clock, part: Part, stretch: float) -> Clock:
    """The clock of one file, out of its recorder's."""
    begin_s, end_s = joined.reference_s([part.begin_s, part.end_s - 1e-6]).tolist()
    gaps = [gap for gap in joined.gaps if part.begin_s < gap.at_s < part.end_s - 1e-6 and not gap.restart]
    knots_s = joined.error.within(begin_s, end_s).at_s
    return Clock(
        begin_s,
        (1 + joined.drift) * stretch - 1,
        joined.wander.within(begin_s, end_s),
        tuple(gap.later(-part.begin_s, stretch) for gap in gaps),
        Curve.of(knots_s, replace(joined, gaps=()).error_s(knots_s)),
        joined.drift_error,
    )
