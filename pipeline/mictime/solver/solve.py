"""The solver's front door."""

from dataclasses import replace

import numpy as np

from mictime.model import Arrivals, Result
from mictime.progress import Progress, silent
from mictime.settings import Settings
from mictime.solver import remarks
from mictime.solver.auto import solve_auto
from mictime.solver.checks import check
from mictime.solver.results import failed_result
from mictime.solver.table import usable_table
from mictime.solver.unrefined import complete_part, solve_unrefined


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
    return replace(
        result, warnings=(*warnings, *result.warnings), times_s=given.times_s, settings=given.settings
    )


def _solve(arrivals: Arrivals, settings: Settings, guess: Result | None, progress: Progress) -> Result:
    """Solve, passing the role of reference on for as long as the fit rejects the microphone that has it."""
    wanted = np.ones(len(arrivals.names), bool)
    while table := usable_table(arrivals, settings, wanted):
        result = solve_auto(table, guess, progress) if settings.method == "auto" else solve_unrefined(table)
        if result.verdict == "failed":
            return result
        if not np.isnan(result.start_s[result.reference]):
            return replace(result, warnings=(*result.warnings, *remarks.about_table(table, result)))
        wanted &= ~np.isnan(result.start_s)
    return failed_result(
        arrivals,
        settings,
        "no sound was measured by two different microphones; check that the recordings are of the same "
        "take, and not copies of one signal",
    )
