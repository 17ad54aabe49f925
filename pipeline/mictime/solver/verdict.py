"""Whether a fit deserves to be called solved, and what the user should know of it either way."""

from collections.abc import Iterator

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.findings import Finding, listed
from mictime.findings.fit import Advice, Fitting, Unsolved
from mictime.geometry import Fit, Solution
from mictime.model import Result
from mictime.numeric import PPM, median
from mictime.solver.formulation import Formulation
from mictime.solver.intervals import clocked_rows, loose_rows, moving_doubts_m, opening_doubts_m
from mictime.solver.table import Table

LEAST_EVIDENCE = 18.0  # wrong fits of small tables reach about this by chance
FLAT_EVIDENCE = 27.0  # and flat fits, which any solid scene of few microphones is tried for, somewhat more
MOST_NOISE = 0.08  # as a share of how much the lags vary; real rooms give up to a third of this
LEAST_INLIERS = 0.6
LEAST_SOUNDS = 1 / 3  # with few microphones, one outlier costs its whole sound
MOST_LOOSE = 0.15  # share of the microphones; with more, the fault is in the layout and not in them
# Where only a flat model could be checked, a solid scene must not pass for a noisy flat one.
MOST_FLAT_NOISE, FLAT_SIZE_M = 1e-3, 3.0  # of the scene's size, up to this: heights do not grow with a field
FEW_CLOCKS = 7  # with more, a sound outlives one wrong clock, and the fault shows in that clock's row
RUN_CHANCE = 0.02  # rejected sounds in a row are suspect if they are less likely than this
MANY_OUTLIERS = 0.35


def doubt(model: Formulation, solution: Solution) -> Finding | None:
    """Why the solution is not to be trusted, with what to do; None if it is."""
    fit, table = solution.fit, model.table
    size_m, rows = fit.problem.size_m, clocked_rows(fit)
    usable = fit.problem.measured[fit.placed_mics][:, fit.placed_sounds]
    flat_noise_m = MOST_FLAT_NOISE * min(size_m, FLAT_SIZE_M)
    if model.problem.spare < 1 and (fit.noise_m > flat_noise_m or fit.evidence < FLAT_EVIDENCE):
        return too_small(table)
    if (
        fit.noise_m > MOST_NOISE * size_m
        or fit.inliers.sum() < LEAST_INLIERS * usable.sum()
        or rows.sum() <= len(rows) / 2
        or fit.placed_sounds.sum() < LEAST_SOUNDS * fit.checkable_sounds.sum()
    ):
        return Unsolved.NO_GEOMETRY()
    if fit.evidence < LEAST_EVIDENCE:
        return Unsolved.FEW_PLACES() if solution.repeats else Unsolved.MAY_BE_LUCK(advice=_advice(table))
    if loose_rows(solution).sum() > MOST_LOOSE * rows.sum():
        return Unsolved.WEAK_LAYOUT()
    limit_m = 3 * solution.half_width_m * fit.amplification + 1e3 * fit.problem.floor_m
    for rival in solution.rivals:
        apart_m = np.abs(median((rival.problem.clocked(rival.scene) - fit.problem.clocked(fit.scene)).T))
        if ((apart_m > limit_m)[: len(rows)] & rows & clocked_rows(rival)).any():
            return Unsolved.RIVALS(advice=_advice(table))
    if count := _lost_opening(fit):
        return Unsolved.LOST_OPENING(count=count)
    return Unsolved.AMBIGUOUS() if table.arrivals.ambiguous else None


def _lost_opening(fit: Fit) -> int:
    """How many of the first sounds were rejected in a row, if a gap that spoils a start could be why."""
    order = np.argsort(fit.problem.clocks.moments_m)
    lost = ~fit.placed_sounds[order[fit.checkable_sounds[order]]]
    if lost.all() or not fit.problem.timed or len(set(fit.problem.clocks.numbers)) > FEW_CLOCKS:
        return 0
    count = int(lost.argmin())
    share = (lost[count:].sum() + 1) / (len(lost) - count + 1)
    return count if count > 1 and share**count < RUN_CHANCE else 0


def rejects_reference(fit: Fit) -> bool:
    """Whether most microphones agree on a fit that the reference has no part in."""
    rows = clocked_rows(fit)
    return not rows[0] and rows.sum() > len(rows) / 2 and fit.evidence > LEAST_EVIDENCE


def too_small(table: Table) -> Finding:
    """What to say of a table that has no entries to spare."""
    mics, sounds = table.times_s.shape
    if mics < 5:
        return Unsolved.FEW_MICROPHONES(mics=mics)
    return Unsolved.FEW_ENTRIES(mics=mics, sounds=sounds, advice=_advice(table))


def _advice(table: Table) -> Finding:
    mics, sounds = table.times_s.shape
    if mics < 6:
        return Advice.MORE_MICROPHONES()
    return Advice.MORE_SOUNDS(count=max(4 + -(-40 // (mics - 4)), sounds + 4))


def caveats(model: Formulation, solution: Solution, result: Result) -> Iterator[Finding]:
    """What the fit set aside or assumed."""
    table, fit = model.table, solution.fit
    problem, mics = fit.problem, len(table.rows)
    if (lost := np.isnan(result.emission_s)).any():
        yield Fitting.LOST_SOUNDS(numbers=listed(np.flatnonzero(lost) + 1))
    counted = problem.measured & fit.placed_sounds
    share = (counted & ~fit.inliers).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    for row in np.flatnonzero(
        ((share[:mics] > MANY_OUTLIERS) | (moving_doubts_m(fit) > 0)) & clocked_rows(fit)
    ):
        yield Fitting.MANY_OUTLIERS(name=result.names[table.rows[row]], share=float(share[row]))
    for mic in np.flatnonzero(np.abs(result.drift_ppm) - result.drift_error_ppm > 1.1 * MAX_DRIFT / PPM):
        yield Fitting.WILD_DRIFT(name=result.names[mic], drift_ppm=float(result.drift_ppm[mic]))
    for row in np.flatnonzero(late_m := opening_doubts_m(fit)):
        yield Fitting.LATE_OPENING(
            name=result.names[table.rows[row]], late_ms=late_m[row] / model.speed * 1e3
        )
    for row in np.flatnonzero(loose_rows(solution)):
        yield Fitting.LOOSE_CLOCK(name=result.names[table.rows[row]])
    if problem.shape.mics < problem.shape.sources:
        yield Fitting.IN_LINE() if problem.shape.mics == 1 else Fitting.IN_PLANE()
    if problem.shape.mics > problem.shape.sources and np.isnan(problem.known_mics[2, :mics]).any():
        yield Fitting.LEVEL_SOUNDS()
    if problem.tolerance_m > model.problem.tolerance_m:
        apart_m = np.hstack(
            [fit.scene.mics[:3] - problem.known_mics, fit.scene.sources[:3] - problem.known_sources]
        )
        yield Fitting.WRONG_POSITIONS(
            apart_mm=1e3 * float(np.linalg.norm(np.nan_to_num(apart_m), axis=0).max())
        )
    if (share[mics:] > MANY_OUTLIERS).any():
        yield Fitting.WRONG_EMISSION_GAPS()
