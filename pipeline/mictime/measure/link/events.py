"""Linking two lists of event times, such as identical chirps, by the pattern of their gaps."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.clocks.links import Link, Match
from mictime.measure.link.follow import LAG_HZ, MARGIN, Path, follow
from mictime.numeric import Floats, Ints, Singles

REACH = 10 * LAG_HZ  # the longest gap that is followed
PIVOTS = 6  # events of the shorter list that are tried against every event of the longer one
NEIGHBOURS = 24  # events around a pivot that vote on it
MOST_FOLLOWED = 8
TIGHT_S = 0.02  # the flight times of a small room


class EventLinker:
    """A `Linker` for clips that are given by the sorted times of their events."""

    def __init__(self, events_s: Sequence[Floats]) -> None:
        self._events_s = events_s
        self.spans_s = np.array([each[[0, -1]] if len(each) else [0, 0] for each in events_s], float)

    def proposals(self) -> list[tuple[int, int]]:
        """Full lists make the best links, but the longest may be long because it is full of strays."""
        counts = np.array([len(each) for each in self._events_s])
        ideal = np.quantile(counts[counts > 0], 0.75, method="higher") if counts.any() else 0
        # Ties are broken by content, so that the order of the files does not matter.
        clips = sorted(
            np.flatnonzero(counts).tolist(), key=lambda at: (abs(counts[at] - ideal), self.spans_s[at, 0])
        )
        return list(combinations(clips, 2))

    def link(self, first: int, second: int, expected_s: float | None = None) -> Link:
        first_s, second_s = self._events_s[first], self._events_s[second]
        if (len(first_s), first) < (len(second_s), second):
            return self.link(second, first, None if expected_s is None else -expected_s).swapped()
        if expected_s is None:
            return _link(first_s, second_s, _pivots(first_s, second_s), 0, len(first_s) * len(second_s))
        middle_s = (
            max(first_s[0] - expected_s, second_s[0]) + min(first_s[-1] - expected_s, second_s[-1])
        ) / 2
        return _link(first_s, second_s, [(int(nearest(second_s, middle_s)), expected_s)], LAG_HZ // 5, 1)


def nearest(sorted_s: Floats, times_s: Floats | float) -> Ints:
    """For each time, the index of the closest entry of a sorted, non-empty list."""
    return np.asarray(np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, times_s))


def _pivots(first_s: Floats, second_s: Floats) -> list[tuple[int, float]]:
    """The most promising events of the second list and their lags, judged by the events around each."""
    last = len(second_s) - 1
    votes = {
        pivot: _votes(first_s, second_s - second_s[pivot])
        for pivot in np.linspace(0, last, PIVOTS).round().astype(np.intp).tolist()
    }
    ranked = [(pivot, at) for pivot, each in votes.items() for at in np.argsort(-each)[:MOST_FOLLOWED]]
    ranked.sort(key=lambda pair: -votes[pair[0]][pair[1]])
    # Even gaps give every pivot the same votes, so the ends come early: they pair the most events.
    ends = [(0, 0), (last, -1), (0, 1), (last, -2)][: 2 * len(first_s)]
    least = votes[ranked[0][0]][ranked[0][1]] / 2
    tried = [(pivot, at) for pivot, at in ranked[:1] + ends + ranked[1:] if votes[pivot][at] >= least]
    return [(pivot, first_s[at] - second_s[pivot]) for pivot, at in tried]


def _votes(first_s: Floats, since_s: Floats) -> Floats:
    """How well the events around a pivot fit, if the pivot is each event of the first list."""
    since_s = since_s[np.argsort(np.abs(since_s))[: NEIGHBOURS + 1], None]
    misses_s = np.abs(first_s[nearest(first_s, first_s + since_s)] - first_s - since_s)
    slack_s = TIGHT_S + MAX_DRIFT * np.abs(since_s)
    return np.maximum(np.log(10 * slack_s / (misses_s + slack_s)), 0).sum(axis=0)


def _link(
    first_s: Floats, second_s: Floats, pivots: Sequence[tuple[int, float]], slack: int, tried: int
) -> Link:
    def odds(which: Ints, lag: int) -> Singles:
        return _odds(first_s, second_s[which] + lag / LAG_HZ)

    paths: list[tuple[Path, Match]] = []
    followed = 0
    for pivot, lag_s in pivots:
        if followed == MOST_FOLLOWED:
            break
        straight = (path for path, _ in paths if not path.jumps.any())
        if any(abs(path.lags[pivot] - lag_s * LAG_HZ) <= path.spread + 2 for path in straight):
            continue
        followed += 1
        least = min(np.log(tried), len(second_s) - 1)
        if path := follow(odds, second_s, pivot, round(lag_s * LAG_HZ), slack, least):
            paths.append((path, _match(first_s, second_s, path, tried)))
    whole = len(first_s)
    standing = [(path, match) for path, match in paths if match.proven or len(match.first_s) == whole]
    return Link(_rivals(standing, len(second_s)), endless=followed == MOST_FOLLOWED)


def _odds(first_s: Floats, expected_s: Floats) -> Singles:
    """An event of the first list is as likely a place for one of the second as all the time around it."""
    odds = np.zeros((len(expected_s), 2 * REACH + 1), np.float32)
    low, high = np.searchsorted(first_s, expected_s + np.array([[-REACH], [REACH]]) / LAG_HZ)
    rows, steps = np.nonzero(np.arange((high - low).max()) < (high - low)[:, None])
    events = low[rows] + steps
    places = np.rint((first_s[events] - expected_s[rows]) * LAG_HZ).astype(np.intp) + REACH
    around_s = np.gradient(first_s)[events] if len(first_s) > 1 else np.inf
    usual_s = np.median(np.diff(first_s[: 10**3])) if len(first_s) > 1 else np.inf
    np.add.at(odds, (rows, places), np.minimum(np.minimum(around_s, 2 * usual_s) * LAG_HZ, 2 * REACH))
    lags_s = expected_s[:, None] + np.arange(-REACH, REACH + 1) / LAG_HZ
    odds[(lags_s < first_s[0] - 0.5) | (lags_s > first_s[-1] + 0.5)] = 1
    return odds


def _match(first_s: Floats, second_s: Floats, path: Path, tried: int) -> Match:
    expected_s = second_s + path.lags / LAG_HZ
    partners = nearest(first_s, expected_s)
    misses_s = np.abs(first_s[partners] - expected_s)
    paired = misses_s <= (1.5 * path.spread + 1) / LAG_HZ
    paired[1:] &= partners[1:] > np.maximum.accumulate(np.where(paired, partners, -1))[:-1]
    evidence = float(path.gains.sum())
    return Match(first_s[partners[paired]], second_s[paired], evidence, evidence > np.log(tried) + MARGIN)


def _rivals(paths: Sequence[tuple[Path, Match]], events: int) -> tuple[Match, ...]:
    """Among those with about as much evidence, the number of pairs decides.

    On a tie the later partners come first: a recorder more often starts late than stops early.
    """
    if not paths:
        return ()
    top = max(paths, key=lambda each: each[1].evidence)
    close = [
        match
        for path, match in paths
        if match.evidence >= min(top[1].evidence / 2, top[1].evidence)
        and path.jumps.sum() <= top[0].jumps.sum()
    ]
    close.sort(key=lambda match: (-len(match.first_s), -match.first_s[-1], -match.evidence))
    pairs, rivals = len(close[0].first_s), close[:1]
    for match in close[1:]:
        distinct = all(
            np.isin(match.first_s - match.second_s, each.first_s - each.second_s).mean() < 0.5
            for each in rivals
        )
        if distinct and len(match.first_s) >= pairs - np.sqrt(events - pairs):
            rivals.append(match)
    return tuple(rivals)
