"""Whether a fit deserves to be trusted, and what the user should know of it either way."""

from collections.abc import Iterator

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.findings import Finding, listed
from mictime.findings.fit import Advice, Fitting, Unsolved
from mictime.geometry.best import Solution
from mictime.geometry.fit import Fit
from mictime.geometry.formulation import Formulation
from mictime.geometry.intervals import drift_errors, loose_rows, moving_doubts_m, opening_doubts_m
from mictime.model import SEPARATED_S
from mictime.numeric import PPM, median
from mictime.table import Table

LEAST_EVIDENCE = 18.0  # wrong fits of small tables reach about this by chance
FLAT_EVIDENCE = 27.0  # and flat fits, which any solid scene of few microphones is tried for, somewhat more
MOST_NOISE = 0.08  # as a share of how much the lags vary; real rooms give up to a third of this
LEAST_INLIERS = 0.6
LEAST_SOUNDS = 1 / 3  # with few microphones, one outlier costs its whole sound
MOST_LOOSE = 0.25  # share of the microphones; with more, the fault is in the layout and not in them
# Where only a flat model could be checked, a solid scene must not pass for a noisy flat one.
MOST_FLAT_NOISE, FLAT_SIZE_M = 1e-3, 3.0  # of the scene's size, up to this: heights do not grow with a field
FEW_CLOCKS = 7  # with more, a sound outlives one wrong clock, and the fault shows in that clock's row
RUN_CHANCE = 0.02  # rejected sounds in a row are suspect if they are less likely than this
MANY_OUTLIERS = 0.35


def doubt(model: Formulation, solution: Solution) -> Finding | None:
    """Why the solution is not to be trusted, with what to do; None if it is."""
    fit, table = solution.fit, model.table
    size_m, rows = fit.problem.size_m, fit.clocked_mics
    usable = fit.problem.measured[fit.placed_mics][:, fit.placed_sounds]
    flat_noise_m = MOST_FLAT_NOISE * min(size_m, FLAT_SIZE_M)
    if model.problem.checks < 1 and (fit.noise_m > flat_noise_m or fit.evidence < FLAT_EVIDENCE):
        return too_small(model)
    if (
        fit.noise_m > MOST_NOISE * size_m
        or fit.inliers.sum() < LEAST_INLIERS * usable.sum()
        or rows.sum() <= len(rows) / 2
        or fit.placed_sounds.sum() < LEAST_SOUNDS * fit.checkable_sounds.sum()
    ):
        return Unsolved.NO_GEOMETRY()
    if fit.evidence < LEAST_EVIDENCE:
        mics, sounds = table.times_s.shape
        too_few = Unsolved.MAY_BE_LUCK(mics=mics, sounds=sounds, advice=_advice(table))
        return Unsolved.FEW_PLACES() if solution.repeats else too_few
    if loose_rows(solution).sum() > MOST_LOOSE * rows.sum():
        return Unsolved.WEAK_LAYOUT()
    limit_m = 3 * solution.half_width_m * fit.amplification + 1e3 * fit.problem.floor_m
    # The intervals hold every rival. One is a doubt only if it leaves flight time in many of the starts.
    limit_m = np.maximum(limit_m, SEPARATED_S * model.speed)
    for rival in solution.rivals:
        apart_m = np.abs(median((rival.problem.clocked(rival.scene) - fit.problem.clocked(fit.scene)).T))
        if ((apart_m > limit_m)[: len(rows)] & rows & rival.clocked_mics).sum() > MOST_LOOSE * rows.sum():
            return Unsolved.RIVALS(advice=_advice(table))
    return None


def objections(model: Formulation, solution: Solution | None) -> Iterator[Finding]:
    """The doubts about the arrivals themselves, which no other evidence on the offsets would settle."""
    if solution and doubt(model, solution) is None and (count := _lost_opening(solution.fit)):
        yield Unsolved.LOST_OPENING(count=count)
    if model.table.arrivals.ambiguous:
        yield Unsolved.AMBIGUOUS()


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
    rows = fit.clocked_mics
    return not rows[0] and rows.sum() > len(rows) / 2 and fit.evidence > LEAST_EVIDENCE


def too_small(model: Formulation) -> Finding:
    """What to say of a table that leaves no degrees of freedom."""
    table = model.table
    mics, sounds = table.times_s.shape
    if mics < 5:
        return Unsolved.FEW_MICROPHONES(mics=mics)
    if model.problem.degrees_of_freedom > model.problem.checks:
        return Unsolved.FEW_PLACES()
    return Unsolved.FEW_ENTRIES(mics=mics, sounds=sounds, advice=_advice(table))


def _advice(table: Table) -> Finding:
    mics, sounds = table.times_s.shape
    count = max(4 + -(-40 // max(mics - 4, 1)), sounds + 4)
    if table.settings.mic_positions_m is not None or table.settings.source_positions_m is not None:
        return Advice.MORE_THAN_SURVEYED(count=count)
    return Advice.MORE_MICROPHONES() if mics < 6 else Advice.MORE_SOUNDS(count=count)


def caveats(model: Formulation, solution: Solution) -> Iterator[Finding]:
    """What the fit set aside or assumed."""
    table, fit = model.table, solution.fit
    problem, mics = fit.problem, len(table.rows)
    names = [table.arrivals.names[row] for row in table.rows]
    if (lost := table.per_sound(np.where(fit.inliers[:mics].any(axis=0), 1.0, 0.0)) != 1).any():
        yield Fitting.LOST_SOUNDS(numbers=listed(np.flatnonzero(lost) + 1))
    counted = problem.measured & fit.placed_sounds
    share = (counted & ~fit.inliers).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    for row in np.flatnonzero(
        ((share[:mics] > MANY_OUTLIERS) | (moving_doubts_m(fit) > 0)) & fit.clocked_mics
    ):
        yield Fitting.MANY_OUTLIERS(name=names[row], share=float(share[row]))
    drift = model.drift(fit.scene)
    for row in np.flatnonzero(
        (np.abs(drift) - drift_errors(model, solution) > 1.1 * MAX_DRIFT) & fit.clocked_mics
    ):
        yield Fitting.WILD_DRIFT(name=names[row], drift_ppm=float(drift[row] / PPM))
    for row in np.flatnonzero(late_m := opening_doubts_m(fit)):
        yield Fitting.LATE_OPENING(name=names[row], late_ms=late_m[row] / model.speed * 1e3)
    for row in np.flatnonzero(loose_rows(solution)):
        yield Fitting.LOOSE_CLOCK(name=names[row])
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
