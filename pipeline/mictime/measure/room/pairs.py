"""Which microphones to compare, and when, so that the work is linear in rows and bounded in length."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from mictime.model import Arrivals, Estimate
from mictime.numeric import Floats, Ints

PARTNERS = 3  # spanning trees of pairs. The first joins the clocks, and the others close cycles
MOST_PAIRS = 21  # no further cycles are closed, which bounds the work for many clips
MOST_EXCERPTS, FEWEST_EXCERPTS = 96, 16  # for each pair
ALL_EXCERPTS = 8000  # over all pairs, which bounds the memory
LEAD_S, SHORTEST_S, LONGEST_S = 0.15, 0.4, 4.0  # of an excerpt
MOST_PARTS = 15  # excerpts from one sound to the next, since one column may stand for a long talk
SHARP_S = 1e-4  # a course that is vaguer than this would smear the reverberation
OPENING_S = 240.0  # a clock keeps to a straight line for about this long

Pair = tuple[int, int]


class Excerpt(NamedTuple):
    """A stretch of reference time after one sound's onset."""

    sound: int
    part: int
    begin_s: float
    length_s: float


def choose(arrivals: Arrivals, guide: Estimate) -> dict[Pair, list[Excerpt]]:
    """The pairs of rows to compare, and the excerpts for each in time order."""
    heard_s = np.array([guide.clock(row).reference_s(own_s) for row, own_s in enumerate(arrivals.times_s)])
    order = np.argsort(np.isnan(heard_s).sum(axis=1), kind="stable")
    rows = np.sort(order[np.unique(arrivals.clocks[order], return_index=True)[1]])  # one for each clock
    pairs = [(int(rows[a]), int(rows[b])) for a, b in _trees(heard_s[rows])]
    most = int(np.clip(ALL_EXCERPTS // max(len(pairs), 1), FEWEST_EXCERPTS, MOST_EXCERPTS))
    excerpts, chosen = _excerpts(np.fmin.reduce(heard_s)), {}
    for pair in pairs:
        shared = [excerpt for sound in _sounds(arrivals, guide, heard_s, pair) for excerpt in excerpts[sound]]
        # All pairs prefer the same excerpts, so that few serve them all. The golden ratio spreads them out.
        shared.sort(key=lambda excerpt: excerpt.part + excerpt.sound * (5**0.5 - 1) / 2 % 1)
        chosen[pair] = sorted(shared[:most], key=lambda excerpt: excerpt.begin_s)
    return chosen


def _excerpts(onsets_s: Floats) -> dict[int, list[Excerpt]]:
    """The time from each sound to the next, in equal parts."""
    sounds = np.argsort(onsets_s)[: np.count_nonzero(~np.isnan(onsets_s))]
    spans_s = np.diff(onsets_s[sounds], append=np.inf).clip(SHORTEST_S, MOST_PARTS * LONGEST_S)
    excerpts = {}
    for sound, span_s in zip(sounds.tolist(), spans_s, strict=True):
        parts = int(np.ceil(span_s / LONGEST_S))
        begins_s = onsets_s[sound] - LEAD_S + span_s / parts * np.arange(parts)
        excerpts[sound] = [Excerpt(sound, part, at_s, span_s / parts) for part, at_s in enumerate(begins_s)]
    return excerpts


def _trees(heard_s: Floats) -> list[Pair]:
    """Pairs that share many sounds and whose lags vary little, as those of near neighbours do."""
    cost = np.zeros((len(heard_s), len(heard_s)))
    for row, own_s in enumerate(heard_s[:-1]):
        lags_s = (heard_s[row + 1 :] - own_s)[:, ~np.isnan(own_s)]
        shared = (~np.isnan(lags_s)).sum(axis=1)
        spread_s = np.sqrt(np.nansum(lags_s**2, axis=1) / np.maximum(shared, 1))
        cost[row, row + 1 :] = (shared > 0) * (spread_s + 1e-3) / np.clip(shared, 1, MOST_EXCERPTS)
    pairs: list[Pair] = []
    for _ in range(PARTNERS):
        tree = minimum_spanning_tree(cost).nonzero()
        best_first = np.transpose(tree)[np.argsort(cost[tree], kind="stable")]
        pairs += map(tuple, best_first[: max(MOST_PAIRS - len(pairs), 0) if pairs else None])
        cost[tree] = 0
    return sorted(pairs)


def _sounds(arrivals: Arrivals, guide: Estimate, heard_s: Floats, pair: Pair) -> Ints:
    """Shared sounds in time order, from a stretch over which one line can correct both clocks."""
    first, second = pair
    sounds = np.flatnonzero(~np.isnan(heard_s[first] + heard_s[second]))
    sounds = sounds[np.argsort(heard_s[first, sounds])]
    at_s, clocks = heard_s[first, sounds], [guide.clock(row) for row in pair]
    stretch = np.zeros(len(sounds), np.intp)
    for row, clock in zip(pair, clocks, strict=True):
        vague_s = [gap.at_s for gap in clock.gaps if gap.length_error_s > SHARP_S]
        stretch += np.searchsorted(vague_s, arrivals.times_s[row, sounds])
    kept = stretch == np.bincount(stretch).argmax()
    if sum(clock.drift_error for clock in clocks if not clock.wander) * np.ptp(at_s) > SHARP_S:
        kept &= at_s < at_s[kept][0] + OPENING_S
    return sounds[kept]
