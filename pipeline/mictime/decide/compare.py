"""Comparing estimates, and combining them into one.

Three kinds of evidence can separate flight time from clock offset: a geometry, two-way ranging and
reverberation. They are independent, so each checks the others, and every microphone takes the narrowest.
The bracket and the links only bound the offset, and serve the microphones that nothing else times.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mictime.decide import guesses, links
from mictime.decide.wind import allow_for_wind
from mictime.findings import listed
from mictime.findings.fit import Conflict
from mictime.model import Arrivals, Distance, Emissions, Estimate, Evidence, Timing
from mictime.settings import Settings

SEPARATING = (Evidence.GEOMETRY, Evidence.TWO_WAY, Evidence.REVERBERATION)  # the finest first

# Starts are compared in units of the sum of their two intervals. Two estimates are in conflict if a third of
# their starts lie further apart than chance often puts one, or if one lies further apart than it ever should.
OFTEN_APART, EVER_APART, MANY = 1.5, 3.0, 1 / 3


def combine(arrivals: Arrivals, settings: Settings, estimates: Sequence[Estimate]) -> Estimate:
    """One estimate that holds the best of these, with intervals that allow for all of them.

    Args:
        arrivals: the table whose rows and sounds the estimates are about.
        settings: what the user knows.
        estimates: the bracket, and at most one of each other kind of evidence, all against one reference.

    Returns:
        An estimate of the finest kind that stands. Its `objections` keep it from being solved, and its
        `doubts` say why finer evidence could not be used.
    """
    by_kind = {estimate.evidence: estimate for estimate in estimates}
    separating = [by_kind[kind] for kind in SEPARATING if kind in by_kind and by_kind[kind].trusted]
    bracket = by_kind[Evidence.BRACKET]
    bounds = guesses.lean(replace(bracket, findings=()), by_kind.get(Evidence.GEOMETRY), settings)
    combined = _narrowest(arrivals, separating, bounds) if separating else bounds
    doubts = tuple(doubt for each in estimates if each is not bracket for doubt in each.doubts)
    doubts += bracket.doubts if bracket.timed else ()
    combined = replace(
        combined,
        doubts=doubts if combined.timed else bracket.doubts,
        objections=(*combined.objections, *(finding for each in estimates for finding in each.objections)),
        outdoors=next((each.outdoors for each in estimates if each.outdoors is not None), None),
    )
    if Evidence.METHOD in by_kind:
        combined = guesses.adopt(combined, by_kind[Evidence.METHOD])
    if Evidence.LINKS in by_kind:
        combined = links.complete(arrivals, combined, by_kind[Evidence.LINKS])
    combined = allow_for_wind(_shared_by_channels(arrivals, combined), settings)
    return replace(combined, findings=(*combined.findings, *bracket.findings))


def _narrowest(arrivals: Arrivals, separating: list[Estimate], bounds: Estimate) -> Estimate:
    """Each microphone's narrowest timing, widened wherever two kinds of evidence are in conflict."""
    conflicts = {
        (finer.evidence, coarser.evidence): rows
        for finer, coarser in combinations(separating, 2)
        if (rows := _in_conflict(finer, coarser))
    }
    # Where most of two estimates differ, the finer is the likelier to be wrong, as it has false minima.
    refuted = {
        finer
        for (finer, _), rows in conflicts.items()
        if len(rows) > MANY * (sum(map(bool, separating[0].timings)) - 1)
    }
    standing = [each for each in separating if each.evidence not in refuted]
    finest = standing[0]

    # A microphone that a geometry rejects may be from another take, so the bracket does not stand in for it.
    timings = list(finest.timings if finest.evidence is Evidence.GEOMETRY else bounds.timings)
    for row in range(len(timings)):
        if offered := [timing for each in standing if (timing := each.timings[row])]:
            timings[row] = min(offered, key=_error_but_for_gaps_s)

    objections = []
    for kinds, rows in conflicts.items():
        for row in rows:
            others = (each.timings[row] for each in separating if each.evidence in kinds)
            timings[row] = _holding(timings[row], [other for other in others if other])
        names = listed(arrivals.names[row] for row in rows)
        objections.append(Conflict.DISAGREE(first=kinds[0].value, second=kinds[1].value, names=names))

    combined = replace(
        finest,
        timings=tuple(timings),
        objections=tuple(objections),
        findings=tuple(finding for each in standing for finding in each.findings),
        distances=_shortest_intervals([distance for each in standing for distance in each.distances]),
    )
    if finest.emissions or not bounds.emissions:
        return combined
    wider_s = max(np.nanmax(combined.start_error_s) - np.nanmax(bounds.start_error_s), 0)
    emissions = Emissions(bounds.emissions.time_s, bounds.emissions.error_s + wider_s)
    return replace(combined, emissions=emissions, residuals=bounds.residuals)


def _error_but_for_gaps_s(timing: Timing) -> float:
    """A pause of unknown length is there whichever evidence is used, and would hide how much finer one is."""
    terms_s = timing.budget_at(timing.start_s).terms_s
    return float(np.linalg.norm([each[0] for term, each in terms_s.items() if term != "gaps"]))


def _in_conflict(first: Estimate, second: Estimate) -> list[int]:
    """The rows whose starts these two cannot both be right about."""
    both_s = first.start_error_s + second.start_error_s
    compared = np.flatnonzero(both_s > 0)
    apart = np.abs(first.start_s - second.start_s)[compared] / both_s[compared]
    many = (apart > OFTEN_APART).sum() > MANY * len(compared)
    return compared[apart > (1 if many else EVER_APART)].tolist()


def _holding(timing: Timing | None, others: list[Timing]) -> Timing | None:
    """The timing, with an interval that holds each of the others' too."""
    if timing is None:
        return None
    reach_s = max(abs(other.start_s - timing.start_s) + other.start_error_s for other in others)
    return replace(timing, budget=timing.budget.reaching("disagreement", reach_s))


def _shortest_intervals(distances: list[Distance]) -> tuple[Distance, ...]:
    """For each pair of microphones, the distance that is known best."""
    worst_first = sorted(distances, key=lambda each: -each.error_m)
    best = {(each.first, each.second): each for each in worst_first}
    return tuple(best[pair] for pair in sorted(best))


def _shared_by_channels(arrivals: Arrivals, estimate: Estimate) -> Estimate:
    """A channel that heard nothing still has the clock of its recorder."""
    by_clock = {arrivals.clocks[row]: timing for row, timing in estimate.timed.items()}
    rows = zip(estimate.timings, arrivals.clocks, strict=True)
    return replace(estimate, timings=tuple(timing or by_clock.get(clock) for timing, clock in rows))
