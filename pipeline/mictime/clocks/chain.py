"""Every clock on one timeline, each fitted against the clocks that were placed before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mictime.clocks.blame import blame
from mictime.clocks.clock import Clock, Curve, Gap
from mictime.clocks.course import Rules, fit_clock
from mictime.clocks.lags import Lags
from mictime.clocks.links import Shared as Shared
from mictime.numeric import Floats, median

MOST_PARTNERS = 8
MOST_ROUNDS = 3  # in which one clock may correct its partners
ROUGH_S = 0.05  # a gap that is known no better than this has not been fitted yet


def chain(
    merit: Floats, shared: Callable[[int, int], Shared], root: int, known: Sequence[Gap], rules: Rules
) -> dict[int, Clock]:
    """The clock of each number that `merit` joins to `root`, whose unbroken time is the reference.

    `merit` (C, C) says how well two clocks can be compared, and is 0 if they share nothing.
    """
    order = _order(merit, root)
    gaps = {number: [gap for gap in known if gap.clock == number] for number in order}
    clocks, rounds = {root: _reference(gaps[root])}, dict.fromkeys(order, 0)
    while len(clocks) < len(order):
        number = order[len(clocks)]
        partners = sorted(filter(merit[number].__getitem__, clocks), key=lambda other: -merit[number, other])
        partners = partners[:MOST_PARTNERS]
        lags = _lags([(clocks[other], shared(other, number)) for other in partners])
        placed = {other: clocks[other] for other in partners}
        clock, theirs = _fit(number, lags, gaps[number], placed, rules, partial(blame, merit, shared))
        if theirs and rounds[number] < MOST_ROUNDS:
            for gap in theirs:
                gaps[gap.clock] = _merged(clocks[gap.clock].gaps, gap)
                clocks[gap.clock] = replace(clocks[gap.clock], gaps=tuple(gaps[gap.clock]))
            rounds[number] += 1
            redone = min(order.index(gap.clock) for gap in theirs)
            clocks = {other: clocks[other] for other in order[:redone]} or {root: _reference(gaps[root])}
        else:
            clocks[number] = _with_partners_doubt(clock, lags, [clocks[other] for other in partners])
    return clocks


def _order(merit: Floats, root: int) -> list[int]:
    """The clocks that are joined to the root, each next one being the best joined to those before."""
    order, best = [root], merit[root].copy()
    while True:
        best[order] = 0
        if not best.any():
            return order
        order.append(int(best.argmax()))
        best = np.maximum(best, merit[order[-1]])


def _reference(gaps: Sequence[Gap]) -> Clock:
    """The reference clock, which is exact until its first gap."""
    clock = Clock(gaps=tuple(sorted(gaps, key=lambda gap: gap.at_s)))
    errors_s = np.maximum.accumulate([0.0, *(gap.length_error_s for gap in clock.gaps)])
    edges_s = clock.reference_s(np.add.outer([gap.at_s for gap in clock.gaps], [-1e-6, 0]).ravel())
    return replace(clock, error=Curve.of(np.sort(edges_s), np.repeat(errors_s, 2)[1:-1])) if gaps else clock


def _lags(links: Sequence[tuple[Clock, Shared]]) -> Lags:
    """The sounds shared with the first partner, and with each next one where those before give none."""
    parts: list[Floats] = []
    covered_s = np.array([-np.inf, np.inf])
    for partner, (clock, (first_s, second_s, rates)) in enumerate(links):
        after = np.searchsorted(covered_s, second_s)
        reach_s = 3 * median(np.diff(covered_s[1:-1])) if len(covered_s) > 3 else 0.0
        new = np.minimum(covered_s[after] - second_s, second_s - covered_s[after - 1]) > reach_s
        if new.any():
            reference_s = clock.reference_s(first_s[new])
            rates = (
                rates[new] + clock.drift + clock.wander(reference_s + 0.5) - clock.wander(reference_s - 0.5)
            )
            parts.append(np.array([reference_s, second_s[new], np.full(len(rates), partner), rates]))
            covered_s = np.sort(np.append(covered_s, second_s[new]))
    reference_s, own_s, partners, rates = np.hstack(parts)
    return Lags(reference_s, own_s, partners.astype(np.intp), rates)[np.argsort(reference_s, kind="stable")]


def _fit(
    number: int,
    lags: Lags,
    known: Sequence[Gap],
    partners: Mapping[int, Clock],
    rules: Rules,
    blamed: Callable[[Gap, Gap], Gap],
) -> tuple[Clock, list[Gap]]:
    """A clock, and what its lags add to its partners' gaps.

    A step could be in this clock or, with the other sign, in a partner's; `blamed` chooses between the two.
    The error in each of a partner's gaps is fitted as a step too, and settles a length that was still rough.
    """
    numbers, borrowed = list(partners), {}
    for gap in (gap for clock in partners.values() for gap in clock.gaps):
        after = int(np.searchsorted(lags.reference_s, partners[gap.clock].reference_s(gap.at_s)))
        if 0 < after < len(lags) and numbers[lags.partners[after]] == gap.clock:
            own_s = float(lags.own_s[after] - 1e-6)
            # Where both recorders paused, the lags cannot say whose pause is wrong.
            if not any(each.restart and lags.own_s[after - 1] < each.at_s <= own_s for each in known):
                borrowed[own_s] = gap, replace(gap, after_s=own_s, before_s=own_s, length_s=0.0)
    clock = fit_clock(lags, [*known, *(stand_in for _, stand_in in borrowed.values())], rules)
    own, theirs, places_s = [], [], [gap.at_s for gap in known]
    for gap in clock.gaps:
        if gap.at_s in borrowed:
            if gap.length_error_s < ROUGH_S < borrowed[gap.at_s][0].length_error_s:
                theirs.append(
                    replace(borrowed[gap.at_s][0], length_s=-gap.length_s, length_error_s=gap.length_error_s)
                )
        elif gap.at_s in places_s:
            own.append(replace(gap, clock=number))
        else:
            ends = np.searchsorted(np.maximum.accumulate(lags.own_s), [gap.after_s, gap.before_s])
            partner = numbers[lags.partners[ends[1]]]
            after_s, before_s = partners[partner].read_s(lags.reference_s[ends]).tolist()
            mirrored = Gap(partner, after_s, before_s, -gap.length_s, gap.length_error_s)
            chosen = blamed(replace(gap, clock=number), mirrored)
            (theirs if chosen is mirrored else own).append(chosen)
    return replace(clock, gaps=tuple(own)), theirs


def _merged(gaps: Sequence[Gap], new: Gap) -> list[Gap]:
    """The gaps with a new one, which lengthens any that lies there already."""
    there = next((gap for gap in gaps if new.after_s <= gap.at_s <= new.before_s), None)
    if there:
        new = replace(there, length_s=there.length_s + new.length_s, length_error_s=new.length_error_s)
    return [*(gap for gap in gaps if gap is not there), new]


def _with_partners_doubt(clock: Clock, lags: Lags, partners: Sequence[Clock]) -> Clock:
    errors_s = [replace(partner, gaps=()).error_s(lags.reference_s) for partner in partners]
    theirs = Curve.of(lags.reference_s, np.choose(lags.partners, errors_s))
    knots_s = np.array(clock.error.at_s)
    return replace(
        clock,
        error=Curve.of(knots_s, np.hypot(clock.error.values_s, theirs(knots_s))),
        drift_error=float(np.hypot(clock.drift_error, partners[0].drift_error)),
    )
