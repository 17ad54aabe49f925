"""Which sound is which: one table of sounds from every channel's list of event times.

Channels that share a clock are merged first. The graph of links then places the clocks by the pattern of
their gaps, and events that fall together on its timeline are one sound.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mictime.clocks import Clock
from mictime.clocks.graph import Placement, place
from mictime.measure.link.events import EventLinker, nearest
from mictime.numeric import Bools, Floats, Ints

MIN_LISTENERS = 3  # fewer microphones than this heard a stray sound, unless there were hardly more
FEW_MICROPHONES = 4
MIN_SHARE = 0.1  # a channel with less than this of both its events and the sounds is matched by luck
LEAST_REACH_S = 0.06  # always pair events this close: a small room's scatter plus a short dropout
ONE_RECORDER_S = 0.2  # its cables reach across a hall


@dataclass(frozen=True)
class Matching:
    """Which event of each of M channels is each of N sounds. The sounds are in time order."""

    events: Ints  # (M, N) index into the channel's events, or -1
    expected_s: Floats  # (M, N) the event's time or roughly when it was due; NaN if left out
    ambiguous: Bools  # (M,) the channel could be paired in another way

    @property
    def left_out(self) -> Bools:
        """The (M,) channels that share no sounds with the rest."""
        return ~np.any(self.events >= 0, axis=1)

    def table(self, values: Sequence[Floats]) -> Floats:
        """Arrange one value for each event of each channel as an (M, N) table, with NaN where not heard."""
        return np.array([np.append(row, np.nan)[at] for row, at in zip(values, self.events, strict=True)])


def match_events(events_s: Sequence[Floats], clocks: Sequence[int] | Ints | None = None) -> Matching:
    """Work out which sound is which from each channel's event times, in seconds on its own clock.

    Channels with equal `clocks` share one; by default none do. Sounds that only one or two microphones heard
    are dropped, and so are channels that agree with the largest group no better than by chance.

    Examples:
        >>> match_events([np.array([1.0, 2.5, 3.1, 5.0, 5.8]), np.array([12.5, 13.1, 15.0, 15.8])]).events
        array([[1, 2, 3, 4],
               [0, 1, 2, 3]])
    """
    labels = list(range(len(events_s)) if clocks is None else clocks)
    clips = [np.flatnonzero(np.equal(labels, label)).tolist() for label in dict.fromkeys(labels)]
    events_s = [np.asarray(times_s, float) for times_s in events_s]
    placement = place_events(events_s, clips)
    group = placement.groups[0] if placement.groups else {}
    matching = pair_up(events_s, {row: clock for clip, clock in group.items() for row in clips[clip]})
    doubtful = [row for clip in placement.rivals_s for row in clips[clip]]
    return Matching(
        matching.events, matching.expected_s, np.isin(np.arange(len(labels)), doubtful) & ~matching.left_out
    )


def place_events(
    events_s: Sequence[Floats], clips: Sequence[Sequence[int]], recorders: Sequence[object] = ()
) -> Placement:
    """Place clips, each given by its rows, by their events."""
    merged_s = [_merge([events_s[row] for row in rows], ONE_RECORDER_S)[0] for rows in clips]
    return place(EventLinker(merged_s), recorders)


def pair_up(events_s: Sequence[Floats], clocks: Mapping[int, Clock]) -> Matching:
    """The sounds that the rows in `clocks` share."""
    reach_s = max([ONE_RECORDER_S, *(2 * clock.error.values_s[0] for clock in clocks.values())])
    heard_s = [clock.reference_s(events_s[row]) for row, clock in clocks.items()]
    times_s, places = _merge(heard_s, reach_s)
    events = np.full((len(events_s), len(times_s)), -1)
    expected_s = np.full(events.shape, np.nan)
    for (row, clock), sounds in zip(clocks.items(), places, strict=True):
        events[row, sounds] = np.arange(len(sounds))
        expected_s[row] = clock.read_s(times_s)
        expected_s[row, sounds] = events_s[row]
    rows, kept = _keep(events >= 0, np.array([len(each) for each in events_s]))
    events[~rows], expected_s[~rows] = -1, np.nan
    return Matching(events[:, kept], expected_s[:, kept], np.zeros(len(events_s), bool))


def _merge(lists_s: Sequence[Floats], farthest_s: float) -> tuple[Floats, list[Ints]]:
    """The sorted sounds in lists of events on one clock, and the sound of each event. The fullest leads."""
    times_s, listeners = np.empty(0), np.empty(0)
    places = [np.empty(0, np.intp)] * len(lists_s)
    for member in sorted(range(len(lists_s)), key=lambda member: -len(lists_s[member])):
        events_s = lists_s[member]
        places[member] = sounds = _partners(events_s, times_s, farthest_s)
        new = sounds < 0
        sounds[new] = len(times_s) + np.arange(new.sum())
        times_s, listeners = np.append(times_s, events_s[new]), np.append(listeners, np.zeros(new.sum()))
        listeners[sounds] += 1
        times_s[sounds] += (events_s - times_s[sounds]) / listeners[sounds]
    order = np.argsort(times_s)
    moved = np.argsort(order)
    return times_s[order], [moved[sounds] for sounds in places]


def _partners(events_s: Floats, sounds_s: Floats, farthest_s: float) -> Ints:
    """For each event, the sound that it is nearest to and that is nearest to it, if near enough; else -1."""
    if not len(events_s) or not len(sounds_s):
        return np.full(len(events_s), -1)
    own, other = np.argsort(events_s), np.argsort(sounds_s)
    partners = other[nearest(sounds_s[other], events_s)]
    distance_s = np.abs(sounds_s[partners] - events_s)
    mutual = own[nearest(events_s[own], sounds_s[partners])] == np.arange(len(events_s))
    paired = mutual & (distance_s <= farthest_s)
    if paired.any():
        paired &= distance_s <= max(6 * np.median(distance_s[paired]), LEAST_REACH_S)
    return np.where(paired, partners, -1)


def _keep(heard: Bools, counts: Ints) -> tuple[Bools, Bools]:
    """The channels and the sounds that enough others confirm."""
    shared = np.sum(heard & (heard.sum(axis=0) > 1), axis=1)
    rows = shared > MIN_SHARE * np.minimum(counts, shared.max())
    heard = heard & rows[:, None]
    listening = (np.cumsum(heard, axis=1) > 0) & (np.cumsum(heard[:, ::-1], axis=1)[:, ::-1] > 0)
    few = (rows.sum() <= FEW_MICROPHONES) | (listening.sum(axis=0) < MIN_LISTENERS)
    needed = np.where(few, np.clip(listening.sum(axis=0), 2, MIN_LISTENERS), MIN_LISTENERS)
    sounds = heard.sum(axis=0) >= needed
    return heard[:, sounds].any(axis=1), sounds
