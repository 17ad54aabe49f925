"""Which sound is which: one table of sounds from every channel's list of event times.

Channels that share a clock are merged first. One clock is then taken as the anchor, and the others are paired
with a growing timeline of sounds by the pattern of gaps. Nobody supplies a count, windows or rough offsets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mictime.measure.patterns import EVEN_SCATTER_S, Pairing, pair_events, pair_nearest, scatter
from mictime.model import Bools, Floats, Ints

MIN_LISTENERS = 3  # fewer microphones than this heard a stray sound, unless there were hardly more
FEW_MICROPHONES = 4
SEED_CHOICES = 3  # so that one pair is sound even if one recorder is not
MAX_ANCHORS = 8  # tried before giving up on a majority
LOOSE_RATIO = 4.0  # microphones in one room scatter about equally, so this much more suggests another take
LOOSE_S = 0.015  # but never less than a far corner of a living room, or a short dropout, can cause
MIN_SHARE = 0.1  # a channel with less than this of both its events and the sounds is matched by luck


@dataclass(frozen=True)
class Matching:
    """Which event of each of M channels is each of N sounds. The sounds are in time order."""

    events: Ints  # (M, N) index into the channel's events, or -1
    expected_s: (
        Floats  # (M, N) the event's time or, give or take flight time, when it was due; NaN if left out
    )
    ambiguous: Bools  # (M,) the channel could be paired in another way

    @property
    def left_out(self) -> Bools:
        """The (M,) channels that share no sounds with the rest."""
        return ~np.any(self.events >= 0, axis=1)

    def table(self, values: Sequence[Floats]) -> Floats:
        """Arrange one value for each event of each channel as an (M, N) table, with NaN where not heard."""
        return np.array([np.append(row, np.nan)[at] for row, at in zip(values, self.events, strict=True)])


class _Timeline:
    """Sounds on one clock, each at the mean time of the events that were merged into it."""

    def __init__(self) -> None:
        self.times_s: Floats = np.empty(0)
        self.listeners: Ints = np.empty(0, np.intp)
        self.places: dict[int, Ints] = {}  # for each member, the sound that each of its events belongs to

    def add(self, member: int, events_s: Floats, own: Ints, other: Ints) -> None:
        """Merge events `own` into sounds `other`, and add the other events as new sounds."""
        places = np.full(len(events_s), -1)
        places[own] = other
        new = places < 0
        places[new] = len(self.times_s) + np.arange(new.sum())
        times_s = np.append(self.times_s, events_s[new])
        listeners = np.append(self.listeners, np.zeros(new.sum(), np.intp))
        listeners[places] += 1
        times_s[places] += (events_s - times_s[places]) / listeners[places]
        order = np.argsort(times_s)
        moved = np.argsort(order)
        self.times_s, self.listeners = times_s[order], listeners[order]
        self.places = {each: moved[at] for each, at in {**self.places, member: places}.items()}

    def landmarks(self) -> Ints:
        """The sounds to pair a newcomer with: not the strays that pile up between the confirmed ones."""
        confirmed = np.flatnonzero(self.listeners > 1)
        sounds = np.arange(len(self.times_s))
        if len(self.places) < MIN_LISTENERS or not len(confirmed):
            return sounds
        return sounds[(self.listeners > 1) | (sounds < confirmed[0]) | (sounds > confirmed[-1])]


class _Group(NamedTuple):
    """Recorders that heard the same sounds, and how each one's clock maps to the timeline."""

    timeline: _Timeline
    pairings: dict[int, Pairing]


def match_events(events_s: Sequence[Floats], clocks: Sequence[int] | Ints | None = None) -> Matching:
    """Work out which sound is which from each channel's event times, in seconds on its own clock.

    Channels with equal `clocks` share one; by default none do. Sounds that only one or two microphones heard
    are dropped, and so are channels that agree with the largest group no better than by chance.

    >>> match_events([np.array([1.0, 2.5, 3.1, 5.0, 5.8]), np.array([12.5, 13.1, 15.0, 15.8])]).events
    array([[1, 2, 3, 4],
           [0, 1, 2, 3]])
    """
    clock_of = np.arange(len(events_s)) if clocks is None else np.asarray(clocks)
    orders = [np.argsort(times_s) for times_s in events_s]
    sorted_s = [np.asarray(times_s, float)[order] for times_s, order in zip(events_s, orders, strict=True)]
    recorders = [_merge(sorted_s, np.flatnonzero(clock_of == clock)) for clock in dict.fromkeys(clock_of)]
    timeline, pairings = _largest_group(recorders)

    events = np.full((len(events_s), len(timeline.times_s)), -1)
    expected_s = np.full(events.shape, np.nan)
    ambiguous = np.zeros(len(events_s), bool)
    for member, pairing in pairings.items():
        for row, places in recorders[member].places.items():
            sounds = timeline.places[member][places]
            events[row, sounds] = orders[row]
            expected_s[row] = pairing.inverse().to_other(timeline.times_s)
            expected_s[row, sounds] = sorted_s[row]
            ambiguous[row] = pairing.ambiguous

    counts = np.array([len(times_s) for times_s in sorted_s])
    rows, kept = _keep(events >= 0, counts)
    events[~rows], expected_s[~rows] = -1, np.nan
    return Matching(events[:, kept], expected_s[:, kept], ambiguous & rows)


def _merge(events_s: Sequence[Floats], rows: Ints) -> _Timeline:
    """One timeline from channels on the same clock."""
    timeline = _Timeline()
    for row in sorted(rows, key=lambda row: -len(events_s[row])):
        timeline.add(row, events_s[row], *pair_nearest(events_s[row], timeline.times_s))
    return timeline


def _largest_group(recorders: Sequence[_Timeline]) -> _Group:
    """The most recorders that agree with each other, since any one may be silent or from another take."""
    counts = np.array([len(recorder.times_s) for recorder in recorders])
    members = [int(member) for member in np.flatnonzero(counts)]
    if not members:
        return _Group(_Timeline(), {})
    # A full list makes the best anchor, but the longest may be long because it is full of strays.
    # Ties are broken by content, so that the order of the files does not matter.
    ideal = np.quantile(counts[members], 0.75, method="higher")
    members.sort(key=lambda member: (abs(counts[member] - ideal), recorders[member].times_s[0]))
    groups: list[_Group] = []
    untried = members
    while (
        untried and len(groups) < MAX_ANCHORS and all(len(group.pairings) <= len(untried) for group in groups)
    ):
        seeds = _seeds(recorders, untried)
        groups.append(_gather(recorders, list(dict.fromkeys([*seeds, *members]))))
        untried = [member for member in untried if member not in groups[-1].pairings]
    return max(
        groups,
        key=lambda group: (len(group.pairings), sum(len(recorders[at].places) for at in group.pairings)),
    )


def _seeds(recorders: Sequence[_Timeline], members: Sequence[int]) -> Sequence[int]:
    """The two of the first few recorders that agree best. An impostor as anchor would mislead the rest."""
    merits = {}
    for first, second in combinations(members[:SEED_CHOICES], 2):
        own_s, other_s = recorders[second].times_s, recorders[first].times_s
        if pairing := pair_events(own_s, other_s):
            errors_s = pairing.to_other(own_s[pairing.own]) - other_s[pairing.other]
            merits[first, second] = len(errors_s) / max(scatter(errors_s), LOOSE_S / 2)
    return max(merits, key=merits.__getitem__) if merits else members[:1]


def _gather(recorders: Sequence[_Timeline], members: Sequence[int]) -> _Group:
    """Grow a group; and again, more strictly, if some fit far more loosely than the rest."""
    group = _grow(recorders, members, EVEN_SCATTER_S)
    times_s, places = group.timeline.times_s, group.timeline.places
    scatter_s = []
    for member, pairing in group.pairings.items():
        errors_s = pairing.to_other(recorders[member].times_s) - times_s[places[member]]
        scatter_s.append(scatter(errors_s[group.timeline.listeners[places[member]] > 1]))
    usual_s = max(LOOSE_RATIO * float(np.median(scatter_s)), LOOSE_S)
    return _grow(recorders, members, usual_s) if usual_s < min(max(scatter_s), EVEN_SCATTER_S) else group


def _grow(recorders: Sequence[_Timeline], members: Sequence[int], even_scatter_s: float) -> _Group:
    """Add recorders to the first one's timeline. One that fits nowhere is tried again once others join."""
    anchor = members[0]
    timeline, nothing = _Timeline(), np.empty(0, np.intp)
    timeline.add(anchor, recorders[anchor].times_s, nothing, nothing)
    pairings = {anchor: Pairing(nothing, nothing, np.zeros(1), np.zeros(1), 0.0)}
    tried_at = dict.fromkeys(members, 0)
    while waiting := [each for each in members if each not in pairings and tried_at[each] < len(pairings)]:
        for member in waiting:
            tried_at[member] = len(pairings)
            events_s = recorders[member].times_s
            if pairing := pair_events(events_s, timeline.times_s[timeline.landmarks()], even_scatter_s):
                mapped_s = pairing.to_other(events_s)
                timeline.add(member, mapped_s, *pair_nearest(mapped_s, timeline.times_s))
                pairings[member] = pairing
    return _Group(timeline, pairings)


def _keep(heard: Bools, counts: Ints) -> tuple[Bools, Bools]:
    """The channels and the sounds that enough others confirm."""
    shared = np.sum(heard & (heard.sum(axis=0) > 1), axis=1)
    rows = shared > MIN_SHARE * np.minimum(counts, shared.max())
    heard = heard & rows[:, None]
    needed: Ints | int = MIN_LISTENERS
    if rows.sum() <= FEW_MICROPHONES:
        listening = (np.cumsum(heard, axis=1) > 0) & (np.cumsum(heard[:, ::-1], axis=1)[:, ::-1] > 0)
        needed = np.clip(listening.sum(axis=0), 2, MIN_LISTENERS)
    sounds = heard.sum(axis=0) >= needed
    return heard[:, sounds].any(axis=1), sounds
