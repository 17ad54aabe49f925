"""The solver's front door."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mictime.findings import Finding, listed
from mictime.findings.placement import Placing, Rows
from mictime.model import Arrivals, Result
from mictime.progress import Progress, silent
from mictime.settings import Settings
from mictime.solver.auto import solve_auto
from mictime.solver.checks import check
from mictime.solver.results import failed_result
from mictime.solver.table import Table, usable_table
from mictime.solver.unrefined import complete_part, solve_unrefined
from mictime.units import format_number


def solve_arrivals(
    arrivals: Arrivals, settings: Settings, *, guess: Result | None = None, progress: Progress = silent
) -> Result:
    """Start times, drift, emission times and positions from a table of arrivals.

    `guess` is an earlier result for the same microphones and sounds, and saves most of the search.
    """
    check(arrivals, settings)
    given = failed_result(arrivals, settings)
    warnings = list(arrivals.warnings)
    if settings.method != "auto":
        arrivals, settings, limits = complete_part(arrivals, settings)
        warnings += limits
    result = _solve(arrivals, settings, guess, progress)
    if arrivals.onset_error_s is not None:
        result = replace(result, emission_error_s=np.hypot(result.emission_error_s, arrivals.onset_error_s))
    labels = arrivals.clocks.tolist()
    recorders = tuple(arrivals.names[labels.index(label)] for label in labels)
    result = replace(result, times_s=given.times_s, settings=given.settings, recorders=recorders)
    about_rows = row_findings(replace(result, times_s=arrivals.times_s), explained=bool(arrivals.warnings))
    return replace(result, warnings=(*warnings, *result.warnings, *about_rows))


def row_findings(result: Result, *, explained: bool) -> Iterator[Finding]:
    """The gaps in a result, and the rows that it left out. Empty ones may have been `explained` already."""
    if result.verdict == "failed":
        return
    for gap in (gap for gap in result.gaps if not gap.restart):
        yield Placing.GAP(
            name=listed(np.array(result.names)[result.clocks == gap.clock]),
            length=format_number(abs(gap.length_s) * 1e3, 3 if gap.length_error_s < 1e-4 else 0),
            change="dropped" if gap.length_s > 0 else "repeated",
            place="partway" if result.tdoa else f"between {gap.after_s:.2f} s and {gap.before_s:.2f} s",
        )
    for row in np.flatnonzero(np.isnan(result.start_s)):
        if not np.isnan(result.times_s[row]).all():
            yield Rows.DISAGREES(name=result.names[row])
        elif not explained:
            yield Rows.EMPTY(name=result.names[row])
    if np.isnan(result.start_s[0]):
        yield Rows.NEW_REFERENCE(first=result.names[0], name=result.names[result.reference])


def _solve(arrivals: Arrivals, settings: Settings, guess: Result | None, progress: Progress) -> Result:
    """Solve, passing the role of reference on for as long as the fit rejects the microphone that has it."""
    wanted = np.ones(len(arrivals.names), bool)
    while table := usable_table(arrivals, settings, wanted):
        result = solve_auto(table, guess, progress) if settings.method == "auto" else solve_unrefined(table)
        if result.verdict == "failed":
            return result
        if not np.isnan(result.start_s[result.reference]):
            return replace(result, warnings=(*result.warnings, *_table_findings(table)))
        wanted &= ~np.isnan(result.start_s)
    return failed_result(arrivals, settings, Rows.NOTHING_SHARED())


def _table_findings(table: Table) -> Iterator[Finding]:
    stand_in = table.stand_in
    for row in np.flatnonzero(np.bincount(stand_in[stand_in >= 0]) > 1):
        yield Rows.COPIES(names=listed(np.array(table.arrivals.names)[stand_in == row]))
    if table.arrivals.tdoa:
        yield Rows.TDOA()
