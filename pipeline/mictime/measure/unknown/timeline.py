"""Which sound is which: every clock is laid on one timeline, to within a flight time.

The pattern of onsets is correlated, which needs no distinct events, so it serves for claps and for talk.
One stretch is matched against the whole of the other recording. The match is then followed outwards, so
that drift and dropped samples cannot add up.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from mictime.clocks import Clock, Curve
from mictime.measure.envelopes import FRAME_HZ, Singles
from mictime.model import Floats, Ints

BLUR_FRAMES = 2.0  # flight times move an onset by about this much
TREND_FRAMES = 61  # the mean over this long is removed, so that being busy is no match
SEED_FRAMES = 60 * FRAME_HZ  # drift blurs a longer stretch by more than flight time does
SEEDS = 4  # stretches that are tried
STEP_FRAMES = 10 * FRAME_HZ
PEAK_FRAMES = 10  # shifts closer than this are one match
STEP_SHIFT = 3  # frames; a larger change is a dropout, not a source that moved
JUMP_FRAMES = 3 * FRAME_HZ  # the longest dropout that is followed
MAX_DRIFT = 500e-6  # between two clocks
LIKENESS = 0.55  # correlation that confirms a shift which was expected
CLEAR_LEAD = 3.5  # of the best shift's score over the next; true matches have 6 or more, other takes under 3
FAINT_LIKENESS = 0.25  # enough for a match with a clear lead
CLOSE_LIKENESS = 0.75  # needed without one, as when the sounds are few or evenly spaced
MANY_ONSETS = 6  # chance does not match this many closely
COVERED = 0.7  # fewer must be this share of all that one of the two recordings holds
ONSET_ENERGY = 3.0  # of one onset in a pattern, over its squared height
RIVAL_SHARE = 0.8  # of the best score; flight times alone can make such a difference
RIVALS = 8


@dataclass(frozen=True)
class ClockMap:
    """What a clock reads at each time of the common timeline, to within a flight time."""

    knots_s: Floats
    offsets_s: Floats  # the clock's reading less the common time, at each knot
    rivals_s: tuple[float, ...] = ()  # changes of the offsets that match about as well

    def own_s(self, common_s: Floats | float) -> Floats:
        """The clock's readings at the given common times."""
        return np.asarray(common_s + np.interp(common_s, self.knots_s, self.offsets_s))

    def clock(self) -> Clock:
        start_s = -float(self.offsets_s[0])
        wander = Curve.of(np.maximum(self.knots_s, start_s + 1e-3), self.offsets_s)
        return Clock(start_s, wander=wander, error=Curve.of(0, 0.03))


@dataclass(frozen=True)
class _Match:
    frame: int  # in the joining recording
    shift: int  # its frames less the pool's
    score: float
    lead: float
    rivals: tuple[int, ...]  # changes of the shift


def link_clocks(onsets: Mapping[int, Singles]) -> dict[int, ClockMap]:
    """A map for each clock of the largest group that heard the same sounds."""
    patterns = {clock: _pattern(onset) for clock, onset in onsets.items()}
    best: dict[int, ClockMap] = {}
    while len(patterns) > len(best):
        group = _grow(patterns)
        best = max(best, group, key=len)
        patterns = {clock: pattern for clock, pattern in patterns.items() if clock not in group}
    return best


def _pattern(onset: Singles) -> Singles:
    blurred = ndimage.gaussian_filter1d(onset, BLUR_FRAMES, mode="constant")
    pattern = blurred - ndimage.uniform_filter1d(blurred, TREND_FRAMES, mode="constant")
    return pattern / blurred.max()


def _grow(patterns: Mapping[int, Singles]) -> dict[int, ClockMap]:
    """Start from the busiest clock, and add each one that matches the mean of those before it."""
    waiting = sorted(patterns, key=lambda clock: -float(patterns[clock] @ patterns[clock]))
    hub = waiting.pop(0)
    maps = {hub: ClockMap(np.zeros(1), np.zeros(1))}
    origin, total, count = 0, patterns[hub], np.ones_like(patterns[hub])
    joined = True
    while joined:
        joined = False
        for clock in list(waiting):
            pattern, pool = patterns[clock], (total / np.maximum(count, 1)).astype(np.float32)
            # A long dropout splits a long stretch between two shifts, so short ones are tried next.
            match = _seed(pattern, pool, SEED_FRAMES) or _seed(pattern, pool, STEP_FRAMES, clear=True)
            if match is None:
                continue
            frames, shifts = _follow(pattern, pool, match)
            knots_s, offsets_s = (frames - shifts + origin) / FRAME_HZ, (shifts - origin) / FRAME_HZ
            maps[clock] = ClockMap(knots_s, offsets_s, tuple(by / FRAME_HZ for by in match.rivals))
            growth = max(shifts[0], 0), max(len(pattern) - shifts[-1] - len(total), 0)
            origin, total, count = origin - growth[0], np.pad(total, growth), np.pad(count, growth)
            own = np.rint(maps[clock].own_s((origin + np.arange(len(total))) / FRAME_HZ) * FRAME_HZ)
            inside = (own >= 0) & (own < len(pattern))
            total[inside] += pattern[own[inside].astype(np.intp)]
            count += inside
            waiting.remove(clock)
            joined = True
    return maps


def _seed(pattern: Singles, pool: Singles, length: int, clear: bool = False) -> _Match | None:
    """The best match in the pool for any of the pattern's busiest stretches."""
    energy = np.square(pattern, dtype=np.float64)
    matches, busiest = [], 0.0
    for _ in range(SEEDS):
        sums = _running_sums(energy, min(length, len(energy)))
        first = int(np.argmax(sums))
        busiest = max(busiest, sums[first])
        if sums[first] < busiest / SEEDS:
            break
        stretch = slice(first, first + length)
        if match := _place(pattern[stretch], pool, clear):
            middle = first + round(np.average(np.arange(len(energy[stretch])), weights=energy[stretch]))
            matches.append(replace(match, frame=middle, shift=match.shift + first))
        energy[stretch] = 0
    return max(matches, key=lambda match: match.score * min(match.lead, CLEAR_LEAD), default=None)


def _place(piece: Singles, pool: Singles, clear: bool) -> _Match | None:
    """Where a piece fits in the pool, if anywhere. Onsets that one has and the other lacks count against."""
    products, likeness = _compare(piece, pool)
    scores = np.maximum(products, 0) * likeness
    tops = np.flatnonzero(scores == ndimage.maximum_filter1d(scores, 2 * PEAK_FRAMES + 1))
    best, *others = map(int, tops[np.argsort(-scores[tops], kind="stable")[: RIVALS + 1]])
    lead = scores[best] / scores[others].max(initial=1e-12)
    stands_out = lead > CLEAR_LEAD and likeness[best] > FAINT_LIKENESS
    if not stands_out and (clear or likeness[best] < CLOSE_LIKENESS or _is_sliver(piece, pool, best)):
        return None
    rivals = tuple(best - other for other in others if scores[other] > RIVAL_SHARE * scores[best])
    return _Match(0, len(piece) - 1 - best, scores[best], lead, rivals)


def _is_sliver(piece: Singles, pool: Singles, last: int) -> bool:
    """Whether only the ends overlap, in a few onsets, with the piece's last frame at pool frame `last`."""
    first = last + 1 - len(piece)
    parts = ((piece[max(-first, 0) : len(pool) - first], piece), (pool[max(first, 0) : last + 1], pool))
    if all(_onsets(part) >= MANY_ONSETS for part, _ in parts):
        return False
    return all(part @ part < COVERED * (whole @ whole) for part, whole in parts)


def _onsets(pattern: Singles) -> float:
    return float(pattern @ pattern / (ONSET_ENERGY * pattern.max() ** 2 + 1e-12))


def _compare(piece: Singles, pool: Singles) -> tuple[Floats, Floats]:
    """The product and the correlation where they overlap, with the piece's last frame at each pool frame."""
    length = len(piece) + len(pool) - 1
    size = fft.next_fast_len(length, real=True)
    products = fft.irfft(fft.rfft(pool, size) * fft.rfft(piece[::-1], size), size)[:length]
    energies = [
        _running_sums(np.pad(np.square(one, dtype=np.float64), len(other) - 1), len(other))
        for one, other in ((piece[::-1], pool), (pool, piece))
    ]
    least = 0.1 * float(piece @ piece) + 1e-12  # a sliver of overlap matches anything
    return products, products / np.sqrt(np.maximum(energies[0], least) * np.maximum(energies[1], least / 10))


def _running_sums(values: Floats, length: int) -> Floats:
    sums = np.append(0, np.cumsum(values))
    return sums[length:] - sums[:-length]


def _follow(pattern: Singles, pool: Singles, seed: _Match) -> tuple[Ints, Ints]:
    """Frames of the pattern, in order, and the shift at each."""
    firsts = np.arange(0, len(pattern), STEP_FRAMES)
    knots: dict[int, int] = {}
    for side in (firsts[firsts >= seed.frame], firsts[firsts < seed.frame][::-1]):
        frame, shift = seed.frame, seed.shift
        for first in side:
            piece = pattern[first : first + STEP_FRAMES]
            if piece.max() < 0.1:
                continue
            reach = PEAK_FRAMES + round(MAX_DRIFT * (abs(first - frame) + STEP_FRAMES))
            change = _nudge(piece, pool, first - shift, reach)
            if change is not None:
                frame = first + round(np.average(np.arange(len(piece)), weights=piece**2))
                shift = knots[frame] = shift + change
    knots = _with_steps(pattern, pool, knots or {seed.frame: seed.shift})
    frames, shifts = np.array(sorted(knots.items())).T
    return frames, shifts


def _nudge(piece: Singles, pool: Singles, place: int, reach: int) -> int | None:
    """How much the shift has changed for a piece expected at `place`: a little, or else by a clear jump."""
    margin = reach + JUMP_FRAMES
    frames = np.arange(place - margin, place + len(piece) + margin)
    nearby = np.where((frames >= 0) & (frames < len(pool)), pool.take(frames, mode="clip"), 0)
    likeness = _compare(piece, nearby)[1][len(piece) - 1 : len(nearby)]
    best = JUMP_FRAMES + int(np.argmax(likeness[JUMP_FRAMES:-JUMP_FRAMES]))
    if likeness[best] >= LIKENESS:
        return margin - best
    if _onsets(piece) < MANY_ONSETS / 2 or likeness.max() < LIKENESS:
        return None
    jump = _place(piece, nearby, clear=True)
    return margin + jump.shift if jump else None


def _with_steps(pattern: Singles, pool: Singles, knots: dict[int, int]) -> dict[int, int]:
    """The knots, and two more wherever the shift jumps, at the place that suits the onsets best."""
    steps: dict[int, int] = {}
    for (first, before), (last, after) in pairwise(sorted(knots.items())):
        if abs(after - before) > STEP_SHIFT + MAX_DRIFT * (last - first):
            frames = np.arange(first, last)
            gain = pool.take(frames - before, mode="clip") - pool.take(frames - after, mode="clip")
            place = first + int(np.argmax(np.cumsum(pattern[frames] * gain)))
            steps |= {place: before, min(place + max(after - before, 0) + 1, last): after}
    return steps | knots
