"""Pairing two lists of event times by the pattern of their gaps.

One clock maps to the other by an offset and a drift, give or take the differences in flight time. How large
those are is not known, so closeness is judged by chance instead: an event that lands ``r`` from its nearest
neighbour in a gap of ``g`` would do as well by luck with probability ``2 r / g``. Its *surprise* is minus the
logarithm of that, which averages 1 for unrelated lists.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mictime.clocks import MAX_DRIFT
from mictime.model import PPM, Floats, Ints

MAX_SCATTER_S = 0.2  # flight times differ by up to this in a hall of 35 m
MIN_REACH_S = 0.06  # always pair events this close: a small room's scatter plus a short dropout
RESOLUTION_S = 1e-3  # agreement closer than this says nothing more
LONGEST_HALF_GAP_S = 2.0  # landing near the end of a long pause is no surprise
REACH_PER_SCATTER = 6.0  # times the median distance; about four standard deviations
PIVOTS = 12  # events of the shorter list that are tried against every event of the longer one
NEIGHBOURS = 24  # events around a pivot that vote on it
CANDIDATES = 12  # distinct pivot pairs that are extended over the whole lists
DRIFT_VOTERS = 300
TYPICAL_DRIFT = 100 * PPM  # the prior that steadies the drift of a short list
SIGNIFICANCE = 2.0  # nats beyond the number of pairings tried; the tail bound used adds about three more
RIVAL_MARGIN = 3.5  # times the root of the count: three standard deviations between equally good pairings
RIVAL_SCATTER = 0.4  # nats an event: opposite corners scatter √2 more when rightly paired than when not
PATTERN_CONTRAST = 2.0  # gaps are a pattern if they vary this much more than they differ between the lists
STEP_RUN = 5  # events whose median error shows a step
MAX_DROPOUT_S = 10.0
MIN_PATTERN = 4  # events
EVEN_SHARE = 0.7  # of the shorter list, to be paired if there is no pattern: a short run may agree by luck
EVEN_SCATTER_S = 0.06  # without a pattern, more scatter than this is taken for another take


@dataclass(frozen=True)
class Pairing:
    """Which events of one list are which of another, and how the first clock maps to the second."""

    own: Ints
    other: Ints
    knots_s: Floats  # the paired events on their own clock
    offsets_s: Floats  # what the fitted map adds to each of them
    drift: float  # the slope of the offsets, which continues beyond the knots
    ambiguous: bool = False

    def to_other(self, own_s: Floats) -> Floats:
        """Times of the own clock on the other one."""
        beyond_s = own_s - np.clip(own_s, self.knots_s[0], self.knots_s[-1])
        return own_s + np.interp(own_s, self.knots_s, self.offsets_s) + self.drift * beyond_s

    def inverse(self) -> "Pairing":
        """The same pairing, seen from the other list."""
        drift = 1 / (1 + self.drift) - 1
        knots_s = self.knots_s + self.offsets_s
        return Pairing(self.other, self.own, knots_s, -self.offsets_s, drift, self.ambiguous)


@dataclass(frozen=True)
class _Candidate:
    pairing: Pairing
    score: float  # total surprise beyond what chance gives
    significant: bool


def nearest(sorted_s: Floats, times_s: Floats) -> Ints:
    """For each time, the index of the closest entry of a sorted, non-empty list."""
    return np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, times_s)


def scatter(errors_s: Floats) -> float:
    """The distance within which three quarters of the pairs agree."""
    return float(np.quantile(np.abs(errors_s), 0.75)) if len(errors_s) else 0.0


def pair_nearest(own_s: Floats, other_s: Floats) -> tuple[Ints, Ints]:
    """Indices of the events that are each other's nearest, and near enough, in two lists on one clock."""
    if not len(own_s) or not len(other_s):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    other = nearest(other_s, own_s)
    distance_s = np.abs(other_s[other] - own_s)
    paired = (nearest(own_s, other_s[other]) == np.arange(len(own_s))) & (distance_s <= MAX_SCATTER_S)
    if paired.any():
        paired &= distance_s <= max(REACH_PER_SCATTER * np.median(distance_s[paired]), MIN_REACH_S)
    return np.flatnonzero(paired), other[paired]


def pair_events(own_s: Floats, other_s: Floats, even_scatter_s: float = EVEN_SCATTER_S) -> Pairing | None:
    """Pair two sorted lists on unrelated clocks, or return None if they agree no better than by chance.

    If the gaps are too even to form a pattern, the `scatter` must be within `even_scatter_s`.
    """
    if len(own_s) > len(other_s):
        pairing = pair_events(other_s, own_s, even_scatter_s)
        return pairing and pairing.inverse()
    if not len(own_s):
        return None
    # Even gaps give every pivot the same votes, so the ends are always tried: they pair the most events.
    ends = [(0, 0), (-1, -1), (0, 1), (-1, -2)][: 2 * len(other_s)]
    pivots = [(own_s[own], other_s[other] - own_s[own]) for own, other in ends] + _pivots(own_s, other_s)
    grown = (_grow(own_s, other_s, *pivot, even_scatter_s) for pivot in pivots)
    candidates = [candidate for candidate in grown if candidate]
    if not any(candidate.significant for candidate in candidates):
        return None
    best, ambiguous = _choose(candidates, len(own_s))
    pairing = _follow_steps(best.pairing, own_s, other_s)
    return replace(_extend(pairing, own_s, other_s, even_scatter_s), ambiguous=ambiguous)


def _surprise(other_s: Floats, times_s: Floats, slack_s: Floats | float = 0.0) -> Floats:
    """How unlikely each time is to lie so near an event by chance, in nats."""
    padded_s = np.concatenate([[-np.inf], other_s, [np.inf]])
    after = np.searchsorted(padded_s, times_s)
    behind_s, ahead_s = times_s - padded_s[after - 1], padded_s[after] - times_s
    half_gap_s = np.minimum((behind_s + ahead_s) / 2, LONGEST_HALF_GAP_S)
    if len(other_s) > 1:
        half_gap_s = np.minimum(half_gap_s, np.median(np.diff(other_s)))
    distance_s = np.minimum(behind_s, ahead_s)
    surprise = np.log(np.maximum(half_gap_s / (np.maximum(distance_s - slack_s, 0) + RESOLUTION_S), 1))
    return np.minimum(surprise, np.log(np.maximum(half_gap_s / (slack_s + RESOLUTION_S), 2)))


def _pivots(own_s: Floats, other_s: Floats) -> list[tuple[float, float]]:
    """The most promising (own time, offset) pairs, judged by the events around each."""
    found = []
    for pivot in np.unique(np.linspace(0, len(own_s) - 1, PIVOTS).round().astype(np.intp)):
        lags_s = own_s - own_s[pivot]
        lags_s = lags_s[np.argsort(np.abs(lags_s))[: NEIGHBOURS + 1], None]
        votes = _surprise(other_s, other_s + lags_s, MAX_DRIFT * np.abs(lags_s))[1:].sum(axis=0)
        found += [
            (votes[at], own_s[pivot], other_s[at] - own_s[pivot]) for at in np.argsort(-votes)[:CANDIDATES]
        ]
    pivots: list[tuple[float, float]] = []
    for _, time_s, offset_s in sorted(found, reverse=True):
        alike = (abs(offset_s - other) < MIN_REACH_S + MAX_DRIFT * abs(time_s - at) for at, other in pivots)
        if sum(alike) < 2:  # twice, in case one pivot is a stray or the drift allowance hides a dropout
            pivots.append((time_s, offset_s))
        if len(pivots) == CANDIDATES:
            break
    return pivots


def _vote_drift(own_s: Floats, other_s: Floats, pivot_s: float, offset_s: float) -> float:
    """The drift, about a pivot, that brings the most events near a partner."""
    lags_s = own_s[:: max(len(own_s) // DRIFT_VOTERS, 1)] - pivot_s
    lags_s = lags_s[MAX_DRIFT * np.abs(lags_s) > MIN_REACH_S / 2]
    centres_s, cones_s = pivot_s + offset_s + lags_s, MAX_DRIFT * np.abs(lags_s) + MIN_REACH_S
    first = np.searchsorted(other_s, centres_s - cones_s)
    counts = np.searchsorted(other_s, centres_s + cones_s) - first
    if not counts.any():
        return 0.0
    voter = np.repeat(np.arange(len(lags_s)), counts)
    partner = first[voter] + np.arange(len(voter)) - (np.cumsum(counts) - counts)[voter]
    drifts = (other_s[partner] - centres_s[voter]) / lags_s[voter]
    tried = np.clip(drifts, -MAX_DRIFT, MAX_DRIFT)
    votes = np.zeros(len(tried))
    for reach_s in (MIN_REACH_S / 4, MIN_REACH_S):
        widths = reach_s / np.abs(lags_s[voter])
        votes += np.searchsorted(np.sort(drifts - widths), tried) - np.searchsorted(
            np.sort(drifts + widths), tried
        )
    return float(tried[np.argmax(votes)])


def _fit_line(times_s: Floats, offsets_s: Floats, fitted_s: Floats) -> tuple[Floats, float]:
    """One reweighted step from `fitted_s` towards a robust straight line: its values and slope."""
    scatter_s = 2 * np.median(np.abs(offsets_s - fitted_s)) + RESOLUTION_S
    weights = 1 / (scatter_s**2 + (offsets_s - fitted_s) ** 2)
    lags_s = times_s - np.average(times_s, weights=weights)
    mean_s = np.average(offsets_s, weights=weights)
    slope = (weights * lags_s) @ (offsets_s - mean_s) / (weights @ lags_s**2 + TYPICAL_DRIFT**-2)
    drift = float(np.clip(slope, -MAX_DRIFT, MAX_DRIFT))
    return mean_s + drift * lags_s, drift


def _grow(
    own_s: Floats, other_s: Floats, pivot_s: float, offset_s: float, even_scatter_s: float
) -> _Candidate | None:
    """Extend a pivot over the whole lists, and judge the outcome."""
    mapped_s = own_s + offset_s + _vote_drift(own_s, other_s, pivot_s, offset_s) * (own_s - pivot_s)
    for _ in range(3):
        own, other = pair_nearest(mapped_s, other_s)
        if not len(own):
            return None
        knots_s = own_s[own]
        offsets_s, drift = _fit_line(knots_s, other_s[other] - knots_s, mapped_s[own] - knots_s)
        pairing = Pairing(own, other, knots_s, offsets_s, drift)
        mapped_s = pairing.to_other(own_s)
    shared = (mapped_s > other_s[0] - MAX_SCATTER_S) & (mapped_s < other_s[-1] + MAX_SCATTER_S)
    surprise = _surprise(other_s, mapped_s[shared])
    everything = len(own) == len(own_s) == len(other_s)
    tried = len(own_s) * len(other_s) * (1 + np.ptp(knots_s) * MAX_DRIFT / MIN_REACH_S)
    significant = everything or _evidence(surprise) > np.log(tried) + SIGNIFICANCE
    mapped_s, partners_s = knots_s + offsets_s, other_s[other]
    close = len(own) >= EVEN_SHARE * len(own_s) and scatter(partners_s - mapped_s) <= even_scatter_s
    plausible = close or _patterned(mapped_s, partners_s)
    return _Candidate(pairing, float(np.sum(surprise - 1)), bool(significant and plausible))


def _evidence(surprise: Floats) -> float:
    """Minus the log of the chance of so much surprise (Chernoff's bound). One event only fixes the offset."""
    count, total = len(surprise) - 1, surprise.sum() - surprise.max(initial=0)
    return float(total - count - count * np.log(total / count)) if total > count > 0 else 0.0


def _patterned(mapped_s: Floats, partners_s: Floats) -> bool:
    """Whether the gaps tell the events apart. Nearly even ones line up loosely with any other take's."""
    if len(partners_s) < MIN_PATTERN:
        return False
    gaps_s, mismatch_s = np.diff(partners_s), np.diff(partners_s - mapped_s)
    return bool(
        np.median(np.abs(gaps_s - np.median(gaps_s))) > PATTERN_CONTRAST * np.median(np.abs(mismatch_s))
    )


def _choose(candidates: list[_Candidate], events: int) -> tuple[_Candidate, bool]:
    """The best candidate, and whether another one explains the events as well.

    Scores are noisy, so among those near the top the number of pairs decides. On a tie the later partners
    win: a recorder more often starts late than stops early.
    """
    top = max((each for each in candidates if each.significant), key=lambda each: each.score)
    margin = RIVAL_MARGIN * np.sqrt(len(top.pairing.own)) + RIVAL_SCATTER * len(top.pairing.own)
    floor = max(top.score - margin, top.score / 2)
    rivals = [each for each in candidates if each is top or each.score >= floor]
    best = max(
        (each for each in rivals if each.significant),
        key=lambda each: (len(each.pairing.own), each.pairing.other[-1], each.score),
    )
    pairs = len(best.pairing.own)
    close = [each for each in rivals if len(each.pairing.own) >= pairs - np.sqrt(events - pairs)]
    return best, any(_conflict(best.pairing, each.pairing) for each in close)


def _conflict(first: Pairing, second: Pairing) -> bool:
    """Whether two pairings cannot both hold. Those from either side of a dropout can."""
    pairs = np.unique(np.hstack([[first.own, first.other], [second.own, second.other]]), axis=1)
    clashes = np.sum(np.any(np.diff(pairs) <= 0, axis=0))
    return bool(clashes > min(len(first.own), len(second.own)) / 2)


def _follow_steps(pairing: Pairing, own_s: Floats, other_s: Floats) -> Pairing:
    """Bend the map where a run of events is off by one amount, as after a short dropout."""
    mapped_s = pairing.to_other(own_s)
    errors_s = other_s[nearest(other_s, mapped_s)] - mapped_s
    near = np.flatnonzero(np.abs(errors_s) <= MAX_SCATTER_S)
    if len(near) < STEP_RUN:
        return pairing
    runs_s = sliding_window_view(np.pad(errors_s[near], STEP_RUN // 2, "reflect"), STEP_RUN)
    steps_s = np.median(runs_s, axis=1)
    mapped_s[near] += np.where(np.abs(steps_s) > MIN_REACH_S / 2, steps_s, 0)
    own, other = pair_nearest(mapped_s, other_s)
    bent = Pairing(own, other, own_s[own], mapped_s[own] - own_s[own], pairing.drift)
    return bent if len(own) > len(pairing.own) else pairing


def _extend(pairing: Pairing, own_s: Floats, other_s: Floats, even_scatter_s: float) -> Pairing:
    """Pair what is left before and after a pairing, in case a long dropout has cut it short."""
    before = slice(0, pairing.own[0]), slice(0, pairing.other[0])
    after = slice(pairing.own[-1] + 1, None), slice(pairing.other[-1] + 1, None)
    parts = [pairing]
    for mine, theirs in (before, after):
        if min(len(own_s[mine]), len(other_s[theirs])) < MIN_PATTERN:
            continue
        part = pair_events(own_s[mine], other_s[theirs], even_scatter_s)
        if part and not part.ambiguous and len(part.own) >= MIN_PATTERN:
            jumps_s = part.knots_s + part.offsets_s - pairing.to_other(part.knots_s)
            if np.abs(jumps_s).min() < MAX_DROPOUT_S:
                parts.append(replace(part, own=part.own + mine.start, other=part.other + theirs.start))
    parts.sort(key=lambda part: part.own[0])
    own, other, knots_s, offsets_s = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("own", "other", "knots_s", "offsets_s")
    )
    return Pairing(own, other, knots_s, offsets_s, pairing.drift)
