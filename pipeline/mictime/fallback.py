"""What the links add to a result: starts for the rows that the arrivals gave none, and their rival starts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mictime.clocks import MAX_DRIFT, Clock, Curve
from mictime.findings import listed
from mictime.findings.placement import Placing
from mictime.model import Result
from mictime.rows import with_clocks

LONGEST_FLIGHT_S = 0.1  # which links leave in a start: across a hall
LEAST_ARRIVALS = 3


def from_links(result: Result, rough: Mapping[int, Clock], trusted: Collection[int]) -> Result:
    """The result with a start for each row whose links are `trusted`, or whose clock another row has."""
    # One or two lags may be chance peaks, whereas a proven link rests on many sounds.
    timed = np.isfinite(result.start_s) & (np.isfinite(result.times_s).sum(axis=1) >= LEAST_ARRIVALS)
    wanted = [row for row in sorted(trusted) if not timed[result.clocks == result.clocks[row]].any()]
    wanted = [row for row in wanted if row != result.reference or result.verdict == "failed"]
    if wanted and result.verdict == "failed":
        result = replace(result, verdict="coarse", reference=wanted[0], warnings=())
        exact = replace(
            rough[wanted[0]], start_s=0.0, drift=0.0, wander=Curve(), error=Curve(), drift_error=0.0
        )
        result = with_clocks(result, {wanted.pop(0): exact}, "reference")
    if wanted:
        reference = rough[result.reference]
        rows = np.flatnonzero(np.isin(result.clocks, result.clocks[wanted])).tolist()
        result = with_clocks(result, {row: _against(rough[row], reference) for row in rows}, "links")
        names = listed(result.names[row] for row in wanted)
        result = replace(result, warnings=(*result.warnings, Placing.ONLY_LINKED(names=names)))
    placed = {int(result.clocks[row]): row for row in np.flatnonzero(np.isfinite(result.start_s)).tolist()}
    for row in np.flatnonzero(np.isnan(result.start_s) & np.isin(result.clocks, list(placed))).tolist():
        twin = placed[int(result.clocks[row])]
        result = with_clocks(
            result, {row: result.clock(twin)}, (result.start_basis or [None] * (twin + 1))[twin]
        )
    return result


def with_missed_gaps(result: Result, rough: Mapping[int, Clock]) -> Result:
    """The result with intervals that hold the gaps which the links show, but too few arrivals did."""
    missed_s = np.zeros(len(result.names))
    placed = np.isfinite(result.start_s)
    for row in filter(placed.__getitem__, rough):
        linked_s, timed_s = (
            [gap.length_s for gap in clock.gaps if not gap.restart]
            for clock in (rough[row], result.clock(row))
        )
        missed_s[row] = max(linked_s) if len(linked_s) > len(timed_s) else 0
    if _fitted(result) or not missed_s.any():
        return result
    by_s = np.maximum(missed_s, missed_s[result.reference]) * (
        result.clocks != result.clocks[result.reference]
    )
    clocks = {row: result.clock(row).widened(by_s[row]) for row in np.flatnonzero(placed * by_s).tolist()}
    missed = Placing.MISSED_GAP(names=listed(result.names[row] for row in np.flatnonzero(missed_s)))
    return replace(
        with_clocks(result, clocks, "links"), verdict="coarse", warnings=(*result.warnings, missed)
    )


def with_rivals(result: Result, rivals_s: Mapping[int, Sequence[float]]) -> tuple[Result, list[int]]:
    """The result with intervals that span these other shifts of its rows, and the rows that are in doubt.

    A geometry settles the matter for the rows in it, since a wrongly paired row cannot fit one.
    """
    proved = np.isfinite(result.mic_position_errors_m[:, 0]) & _fitted(result)
    doubted = [row for row in rivals_s if not proved[row]]
    placed = [row for row in doubted if np.isfinite(result.start_s[row])]
    if not placed:
        return result, doubted
    clocks = {row: result.clock(row).widened(float(np.abs(rivals_s[row]).max())) for row in placed}
    starts_s = {
        int(result.clocks[row]): tuple((result.start_s[row] + np.array(rivals_s[row])).tolist())
        for row in placed
    }
    return replace(with_clocks(result, clocks, "links"), verdict="coarse", rival_starts_s=starts_s), doubted


def _fitted(result: Result) -> bool:
    return result.verdict == "solved" and bool(np.isfinite(result.source_position_errors_m).any())


def _against(clock: Clock, reference: Clock) -> Clock:
    """A rough clock against another's unbroken time, with an error that allows for flight times."""
    unbroken = replace(reference, gaps=())
    start_s, *ends_s = unbroken.read_s([clock.start_s, *clock.error.at_s]).tolist()
    return Clock(
        start_s,
        (1 + clock.drift) / (1 + reference.drift) - 1,
        Curve.of(unbroken.read_s(clock.wander.at_s), clock.wander.values_s),
        clock.gaps,
        Curve.of(ends_s, 2 * clock.error.values_s[0] + LONGEST_FLIGHT_S),
        min(clock.drift_error + reference.drift_error, MAX_DRIFT),
    )
