"""The default method: CLRA and geometric restarts, refined together, with a verdict."""

from dataclasses import replace

import numpy as np

from mictime import lowrank
from mictime.geometry import best_fit
from mictime.model import Floats, Result
from mictime.progress import Progress
from mictime.solver import remarks, verdict
from mictime.solver.coarse import ROOM_M
from mictime.solver.fitted import fitted_result
from mictime.solver.posed import pose
from mictime.solver.results import coarse_result
from mictime.solver.table import Table

# On a small table CLRA finds about as many right fits a second as the geometric restarts, and more for each
# start. On a large or dirty one it finds fewer (`mictime benchmark paper --only share`).
CLRA_STARTS_SMALL, CLRA_STARTS_LARGE = 6, 1
SMALL_SPARE = 30
CLRA_ITERATIONS = 24  # the length of its damping schedule
PLAUSIBLE = 8.0  # with this much evidence, a doubtful fit is a better guess than the middle of a bracket


def solve_auto(table: Table, guess: Result | None, progress: Progress) -> Result:
    """The best geometric fit if it can be trusted, and otherwise coarse start times."""
    settings, posed = table.settings, pose(table)
    rng = np.random.default_rng(settings.seed)

    starts = CLRA_STARTS_SMALL if posed.problem.spare < SMALL_SPARE else CLRA_STARTS_LARGE
    starts = min(starts, max((settings.starts or 2 * starts) // 2, 1))

    def clra(ranges_m: Floats) -> list[tuple[Floats, Floats]]:
        speed = settings.speed_of_sound
        paper = replace(settings.paper, max_iterations=settings.paper.max_iterations or CLRA_ITERATIONS)
        found = lowrank.estimate_times(
            ranges_m / speed, "clra", starts=starts, rng=rng, speed_of_sound=speed, paper=paper
        )
        sound = np.isfinite(found.misfit)
        return list(zip(found.start_s[sound] * speed, found.emission_s[sound] * speed, strict=True))

    earlier = posed.scene(guess) if guess else None
    solution = best_fit(
        posed.problem,
        rng,
        drift=settings.drift if table.timed else "off",
        timer=("clra", clra),
        most=settings.starts,
        guess=(str(guess.winner), earlier) if guess and earlier else None,
        progress=progress,
    )
    if solution is None:
        return coarse_result(table, verdict.too_small(table), checked=False)
    reason = verdict.doubt(posed, solution)
    # Without its reference the fit says nothing, and the caller solves again with the next microphone.
    if reason is None or verdict.rejects_reference(posed, solution.fit):
        result = fitted_result(posed, solution)
        return replace(result, warnings=tuple(remarks.about_fit(posed, solution, result)))
    bounded = coarse_result(table, reason, checked=posed.problem.spare > 0)
    if bounded.verdict == "coarse" and solution.fit.evidence > PLAUSIBLE and posed.problem.spare > 0:
        return _leaning(bounded, fitted_result(posed, solution))
    return bounded


def _leaning(bounded: Result, fitted: Result) -> Result:
    """The coarse result centred on a doubtful fit if that lies within its bounds. They stretch to hold it."""
    moved_s = np.abs(fitted.start_s - bounded.start_s)
    used = ~np.isnan(bounded.start_s)
    if not (np.maximum(moved_s, fitted.start_error_s) <= bounded.start_error_s)[used].all():
        # Such a fit is the only sign that the sounds may all have come from one side.
        reach_s = np.minimum(moved_s + fitted.start_error_s, ROOM_M / bounded.speed_of_sound)
        wider_s = np.fmax(reach_s - bounded.start_error_s, 0) * np.isnan(bounded.mic_positions_m).any()
        return replace(
            bounded,
            start_error_s=bounded.start_error_s + wider_s,
            emission_error_s=bounded.emission_error_s + wider_s.max(),
        )
    placed = ~np.isnan(fitted.emission_s)
    emission_s = np.where(placed, fitted.emission_s, bounded.emission_s)
    return replace(
        bounded,
        start_s=fitted.start_s,
        start_error_s=bounded.start_error_s + moved_s,
        drift_ppm=fitted.drift_ppm,
        drift_error_ppm=bounded.drift_error_ppm + np.abs(fitted.drift_ppm - bounded.drift_ppm),
        drift_fitted=fitted.drift_fitted,
        emission_s=emission_s,
        emission_error_s=bounded.emission_error_s + np.abs(emission_s - bounded.emission_s),
        residuals_s=fitted.residuals_s,
        outliers=fitted.outliers,
        winner=fitted.winner,
    )
