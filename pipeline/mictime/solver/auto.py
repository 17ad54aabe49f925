"""The default method: CLRA and geometric restarts, refined together, with a verdict."""

from dataclasses import replace

import numpy as np

from mictime import lowrank
from mictime.clocks import Clock, Curve
from mictime.geometry import Search, best_fit
from mictime.model import Floats, Result
from mictime.progress import Progress
from mictime.rows import with_clocks
from mictime.solver import verdict
from mictime.solver.coarse import ROOM_M
from mictime.solver.fitted import fitted_result
from mictime.solver.formulation import formulate
from mictime.solver.results import coarse_result
from mictime.solver.table import Table

CLRA_ITERATIONS = 24  # the length of its damping schedule
PLAUSIBLE = 8.0  # with this much evidence, a doubtful fit is a better guess than the middle of a bracket


def solve_auto(table: Table, guess: Result | None, progress: Progress) -> Result:
    """The best geometric fit if it can be trusted, and otherwise coarse start times."""
    settings, model = table.settings, formulate(table)
    rng, speed = np.random.default_rng(settings.seed), settings.speed_of_sound

    def clra(ranges_m: Floats, starts: int) -> list[tuple[Floats, Floats]]:
        paper = replace(settings.paper, max_iterations=settings.paper.max_iterations or CLRA_ITERATIONS)
        found = lowrank.estimate_times(
            ranges_m / speed, "clra", starts=starts, rng=rng, speed_of_sound=speed, paper=paper
        )
        sound = np.isfinite(found.misfit)
        return list(zip(found.start_s[sound] * speed, found.emission_s[sound] * speed, strict=True))

    earlier = model.scene(guess) if guess else None
    solution = best_fit(
        model.problem,
        Search(rng, clra, settings.starts, progress),
        drift=settings.drift if table.timed else "off",
        guess=(earlier, str(guess.winner)) if guess and earlier else None,
    )
    if solution is None:
        return coarse_result(table, verdict.too_small(table), checked=False)
    reason = verdict.doubt(model, solution)
    # Without its reference the fit says nothing, and the caller solves again with the next microphone.
    if reason is None or verdict.rejects_reference(solution.fit):
        result = fitted_result(model, solution)
        return replace(result, warnings=tuple(verdict.caveats(model, solution, result)))
    bounded = coarse_result(table, reason, checked=model.problem.spare > 0)
    if bounded.verdict == "coarse" and solution.fit.evidence > PLAUSIBLE and model.problem.spare > 0:
        return _leaning(bounded, fitted_result(model, solution))
    return bounded


def _leaning(bounded: Result, fitted: Result) -> Result:
    """The coarse result centred on a doubtful fit if that lies within its bounds. They stretch to hold it."""
    rows = np.flatnonzero(~np.isnan(bounded.start_s)).tolist()
    moved_s = np.abs(fitted.start_s - bounded.start_s)
    if (np.maximum(moved_s, fitted.start_error_s) <= bounded.start_error_s)[rows].all():
        emission_s = np.where(np.isnan(fitted.emission_s), bounded.emission_s, fitted.emission_s)
        return replace(
            with_clocks(bounded, {row: _holding(fitted.clock(row), bounded.clock(row)) for row in rows}),
            emission_s=emission_s,
            emission_error_s=bounded.emission_error_s + np.abs(emission_s - bounded.emission_s),
            residuals_s=fitted.residuals_s,
            outliers=fitted.outliers,
            winner=fitted.winner,
        )
    if not np.isnan(bounded.mic_positions_m[rows, 0]).any():
        return bounded
    # Such a fit is the only sign that the sounds may all have come from one side.
    reach_s = np.minimum(moved_s + fitted.start_error_s, ROOM_M / bounded.speed_of_sound)
    wider_s = np.fmax(np.nan_to_num(reach_s, nan=np.nanmax(reach_s)) - bounded.start_error_s, 0)
    clocks = {row: bounded.clock(row) for row in rows}
    for row, clock in clocks.items():
        clocks[row] = replace(clock, error=Curve.of(clock.error.at_s, wider_s[row] + clock.error.values_s))
    return replace(with_clocks(bounded, clocks), emission_error_s=bounded.emission_error_s + wider_s.max())


def _holding(clock: Clock, other: Clock) -> Clock:
    """The clock, with an interval that holds the whole of the other's."""
    at_s = np.union1d(clock.error.at_s, other.error.at_s)
    error_s = other.error_s(at_s) + np.abs(clock.read_s(at_s) - other.read_s(at_s))
    drift_error = other.drift_error + abs(clock.drift - other.drift)
    return replace(clock, error=Curve.of(at_s, error_s), drift_error=drift_error)
