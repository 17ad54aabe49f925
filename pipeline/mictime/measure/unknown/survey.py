"""Before any sound is measured: which channels belong together, and when there was sound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mictime.clocks import Clock
from mictime.errors import InputError
from mictime.measure.envelopes import Envelope, read_envelopes
from mictime.measure.unknown.excerpts import Microphones
from mictime.measure.unknown.rivals import settle
from mictime.measure.unknown.sounds import find_sounds
from mictime.measure.unknown.spans import Span
from mictime.measure.unknown.steady import link_waveforms
from mictime.measure.unknown.timeline import ClockMap, link_clocks
from mictime.model import Recording
from mictime.numeric import Singles
from mictime.progress import Progress

FAINTEST_ONSET = 0.08  # noise alone stays under this


@dataclass(frozen=True)
class Survey:
    """The sounds on a common timeline, and each usable row's place on it."""

    maps: Mapping[int, ClockMap]
    spans: tuple[Span, ...]
    envelopes: Sequence[Envelope]
    audible: frozenset[int]  # the rows that heard anything, shared or not

    @property
    def clocks(self) -> dict[int, Clock]:
        return {row: each.clock() for row, each in self.maps.items() if len(self.maps) > 1}

    @property
    def ambiguous(self) -> list[int]:
        return [row for row, each in self.maps.items() if each.rivals_s]


def survey(recording: Recording, progress: Progress) -> Survey:
    """Match the channels by their onsets, or failing that by their waveforms."""
    found = _by_onsets(recording, progress)
    matched = len(found.maps) if found.spans else 0
    if 2 * matched <= len(recording.channels) and len(maps := link_waveforms(recording)) > matched:
        return Survey(maps, (), found.envelopes, found.audible | set(maps))
    if not found.audible:
        raise InputError(
            f"no sounds found in {recording.channels[0].label} or any other channel; "
            "record claps or speech that stand well above the background"
        )
    return found


def _by_onsets(recording: Recording, progress: Progress) -> Survey:
    envelopes = read_envelopes(recording.channels, progress)
    clocks = {
        row: channel.clock
        for row, channel in enumerate(recording.channels)
        if envelopes[row].onset.max(initial=0) > FAINTEST_ONSET
    }
    onsets: dict[int, Singles] = {}
    for row, clock in clocks.items():
        onsets[clock] = envelopes[row].onset.astype(np.float32) + onsets.get(clock, np.float32(0))
    linked = link_clocks(onsets)
    maps = {row: linked[clock] for row, clock in clocks.items() if clock in linked}
    if len(maps) < 2:
        return Survey(maps, (), envelopes, frozenset(clocks))
    spans = find_sounds(Microphones.of(recording, {row: maps[row].clock() for row in maps}), envelopes)
    if any(clock.rivals_s for clock in maps.values()):
        maps = settle(recording, maps, spans)
        spans = find_sounds(Microphones.of(recording, {row: maps[row].clock() for row in maps}), envelopes)
    return Survey(maps, tuple(spans), envelopes, frozenset(clocks))
