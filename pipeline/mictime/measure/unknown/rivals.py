"""Settling by the waveforms what the onsets leave open: evenly spaced sounds fit at several shifts."""

from collections.abc import Mapping, Sequence

import numpy as np

from mictime.measure.unknown.excerpts import Microphones, cut
from mictime.measure.unknown.lags import correlate
from mictime.measure.unknown.spans import Span
from mictime.measure.unknown.timeline import ClockMap
from mictime.model import Recording

SOUNDS = 8  # compared at each shift
CLEAR_LEAD = 1.25  # of the best shift's likeness over the next; a sound that repeats exactly gives about 1


def settle(recording: Recording, maps: Mapping[int, ClockMap], spans: Sequence[Span]) -> dict[int, ClockMap]:
    """The maps, each moved to the rival at which it hears the same waveforms as a sure row."""
    hub = next(row for row, clock in maps.items() if not clock.rivals_s)
    settled: dict[int, ClockMap] = {}
    for row, clock in maps.items():
        number = recording.channels[row].clock
        if number not in settled:
            settled[number] = (
                _best(recording, (hub, maps[hub]), (row, clock), spans) if clock.rivals_s else clock
            )
    return {row: settled[recording.channels[row].clock] for row in maps}


def _best(
    recording: Recording, hub: tuple[int, ClockMap], other: tuple[int, ClockMap], spans: Sequence[Span]
) -> ClockMap:
    row, clock = other
    moved = [ClockMap(clock.knots_s - by_s, clock.offsets_s + by_s) for by_s in (0, *clock.rivals_s)]
    likeness = np.array([_likeness(recording, dict([hub, (row, rival)]), spans) for rival in moved])
    best, second = np.argsort(-likeness)[:2]
    if likeness[best] > CLEAR_LEAD * likeness[second]:
        return moved[best]
    return clock


def _likeness(recording: Recording, maps: Mapping[int, ClockMap], spans: Sequence[Span]) -> float:
    """The mean height of the correlation of two rows, over some sounds that both recorded."""
    shared = [
        span
        for span in spans
        if all(0 < clock.own_s(span.begin_s) < _duration_s(recording, row) for row, clock in maps.items())
    ]
    heights = []
    for span in shared[:: 1 + len(shared) // (SOUNDS + 1)]:
        if excerpts := cut(Microphones.of(recording, {row: maps[row].clock() for row in maps}), span):
            heights.append(np.abs(correlate(excerpts.samples, np.arange(1), excerpts.reach).curves).max())
    return float(np.sum(heights) / (len(heights) + 1))  # one lucky sound counts for half


def _duration_s(recording: Recording, row: int) -> float:
    track = recording.channels[row].track
    return track.frames / track.rate_hz
