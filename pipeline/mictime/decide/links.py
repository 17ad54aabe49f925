"""What the links between files add to the estimate from their arrivals.

The links compare whole files, so they know of three things that a table of arrivals may not: files in which
no sound could be timed, gaps beyond the timed sounds, and other ways to pair sounds that repeat.
"""

from dataclasses import replace

import numpy as np

from mictime.findings import listed
from mictime.findings.placement import Placing
from mictime.model import Arrivals, ErrorTerm, Estimate, Evidence, Timing
from mictime.numeric import Floats

LEAST_ARRIVALS = 3  # one or two lags may be chance peaks, whereas a proven link rests on many sounds


def complete(arrivals: Arrivals, estimate: Estimate, links: Estimate) -> Estimate:
    """The estimate with the files, the gaps and the rivals that only the links show."""
    estimate = _with_linked_files(arrivals, estimate, links)
    if links.outdoors and estimate.evidence is not Evidence.GEOMETRY:
        estimate = _across_open_ground(estimate, links)
    return _with_rivals(_with_missed_gaps(arrivals, estimate, links), links)


def _with_linked_files(arrivals: Arrivals, estimate: Estimate, links: Estimate) -> Estimate:
    timed = np.isfinite(estimate.start_s) & (np.isfinite(arrivals.times_s).sum(axis=1) >= LEAST_ARRIVALS)
    timed[estimate.reference] |= bool(estimate.timed)
    timed |= [bool(each and each.basis == "two-way ranging") for each in estimate.timings]  # two sounds do
    wanted = [
        row
        for row in links.timed
        if row not in links.unproven and not timed[arrivals.clocks == arrivals.clocks[row]].any()
    ]
    if not wanted:
        return estimate
    if not estimate.timed:
        estimate = replace(estimate, evidence=Evidence.LINKS, reference=links.reference, doubts=())
        wanted = sorted({links.reference, *wanted})
    timings = tuple(links.timings[row] if row in wanted else own for row, own in enumerate(estimate.timings))
    names = [arrivals.names[row] for row in wanted if links.timed[row].basis == "links"]
    only_linked = (Placing.ONLY_LINKED(names=listed(names)),) if names else ()
    return replace(estimate, timings=timings, objections=(*estimate.objections, *only_linked))


def _across_open_ground(estimate: Estimate, links: Estimate) -> Estimate:
    """A start that still holds a flight time holds that between distant recorders, and not a room's."""
    timings = tuple(
        replace(own, budget=own.budget.reaching("flight time", linked.start_error_s))
        if own and linked and own.basis == "links"
        else own
        for own, linked in zip(estimate.timings, links.timings, strict=True)
    )
    return replace(estimate, timings=timings)


def _with_missed_gaps(arrivals: Arrivals, estimate: Estimate, links: Estimate) -> Estimate:
    missed_s = np.zeros(len(estimate.timings))
    geometry = estimate.geometry if estimate.evidence is Evidence.GEOMETRY else None
    for row, timing in estimate.timed.items():
        if linked := links.timings[row]:
            # A geometry would have shown any gap between its sounds.
            checked_s = arrivals.times_s[arrivals.clocks == arrivals.clocks[row]]
            checked_s = checked_s if geometry else checked_s[:0]
            missed_s[row] = _missed_gap_s(timing, linked, checked_s[~np.isnan(checked_s)])
    if geometry:  # a lag jumps by up to twice the flight between two microphones when the source changes
        apart_m = np.linalg.norm(geometry.mics_m[:, None] - geometry.mics_m, axis=-1)
        missed_s[missed_s < 2 * np.fmax.reduce(apart_m, initial=0) / geometry.speed_of_sound] = 0
    if not missed_s.any():
        return estimate
    on_reference = arrivals.clocks == arrivals.clocks[estimate.reference]
    by_s = np.where(on_reference, 0, np.maximum(missed_s, missed_s[estimate.reference]))
    missed = Placing.MISSED_GAP(names=listed(arrivals.names[row] for row in np.flatnonzero(missed_s)))
    return replace(
        estimate,
        timings=tuple(_loosened(timing, "gaps", by_s[row]) for row, timing in enumerate(estimate.timings)),
        objections=(*estimate.objections, missed),
    )


def _missed_gap_s(timing: Timing, linked: Timing, checked_s: Floats) -> float:
    """If the timing lacks gaps, the longest of the links' that the arrivals `checked_s` leave possible."""
    shown, found = ([gap for gap in each.course.gaps if not gap.restart] for each in (linked, timing))
    if len(shown) <= len(found):
        return 0.0
    unchecked = (
        gap for gap in shown if not ((checked_s < gap.after_s).any() and (checked_s > gap.before_s).any())
    )
    return max((abs(gap.length_s) for gap in unchecked), default=0.0)


def _with_rivals(estimate: Estimate, links: Estimate) -> Estimate:
    """A geometry settles the pairing of the rows in it, since a wrongly paired row cannot fit one."""
    geometry = estimate.geometry if estimate.evidence is Evidence.GEOMETRY else None
    rivals = {
        row: each
        for row, each in links.rivals.items()
        if not geometry or np.isnan(geometry.mic_errors_m[row, 0])
    }
    reach_s = {row: float(np.abs(each.shifts_s).max()) for row, each in rivals.items()}
    timings = tuple(
        _loosened(timing, "rivals", reach_s.get(row, 0)) for row, timing in enumerate(estimate.timings)
    )
    return replace(estimate, timings=timings, rivals=rivals)


def _loosened(timing: Timing | None, term: ErrorTerm, by_s: float) -> Timing | None:
    """A timing so much wider, which then rests on the links alone."""
    return replace(timing.widened(term, by_s), basis="links") if timing and by_s else timing
