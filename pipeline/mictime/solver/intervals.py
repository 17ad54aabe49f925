"""How far a fitted clock may be off: first-order errors, and the doubts that widen them."""

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.geometry import FIRST_STEP, OFFSET, Fit, Solution
from mictime.model import Bools, Floats
from mictime.solver.coarse import ROOM_M
from mictime.solver.posed import Posed

# Where drift is held at zero, its doubt joins the start's once the sounds are this many spans from the start.
SAFE_LEVER = 2.0
# Echoes give arrivals from audio long tails, which the fit partly absorbs. Without this factor, intervals in
# simulated rooms cover 85-90%.
ECHO_MARGIN = 1.4
WIDEST_INTERVAL = 0.3  # as a share of how much the lags vary; beyond it, first-order intervals mean little
MOST_AMPLIFICATION = 3e4  # of noise into a start time; more means that the table leaves it free
# A row has many misses with this share more than usual. They are near within this share of `size_m`, and a
# fit that straddles two places of one microphone is off by up to this many times their median.
MANY_MISSES, NEAR_MISS, MISS_LEVER = 0.2, 0.3, 3.0
EVEN_RUN = 0.02  # two outliers rarely agree to this share of their size


def half_width_m(posed: Posed, fit: Fit) -> float:
    """The fit's `half_width_m`, with the margin for arrivals from audio."""
    margin = 1 if posed.table.arrivals.spread_s is None else ECHO_MARGIN
    return margin * fit.half_width_m


def clocked_rows(posed: Posed, fit: Fit) -> Bools:
    """The rows whose clock the fit has any inliers for."""
    clocks = posed.table.clocks
    return np.isin(clocks, clocks[fit.placed_mics[: len(clocks)]])


def amplification(posed: Posed, fit: Fit) -> Floats:
    """How many times more uncertain than one entry each row's clock offset is."""
    return np.sqrt(np.abs(fit.uncertainty.mics[: len(posed.table.rows), OFFSET, OFFSET]))


def loose_rows(posed: Posed, fit: Fit) -> Bools:
    """The rows whose clock offset the fit cannot tell from their distance."""
    limit = min(MOST_AMPLIFICATION, WIDEST_INTERVAL * fit.problem.size_m / half_width_m(posed, fit))
    return clocked_rows(posed, fit) & (amplification(posed, fit) > limit)


def clock_errors(posed: Posed, solution: Solution) -> tuple[Floats, Floats]:
    """The intervals of the starts, stretched to hold any rival fit, and of the drifts."""
    fit, table = solution.fit, posed.table
    start_error_s, drift_error = _own_clock_errors(posed, fit)
    start_s = posed.clocks(fit.scene)[0]
    for rival in filter(None, (*solution.rivals, solution.unflattened)):
        apart_s = np.abs(posed.clocks(rival.scene)[0] - start_s) * clocked_rows(posed, rival)
        start_error_s = np.maximum(start_error_s, apart_s * 1.2)
    start_error_s = np.maximum(start_error_s, loose_rows(posed, fit) * ROOM_M / posed.speed)
    doubts_s = opening_doubts_s(posed, fit) + moving_doubts_s(posed, fit)
    start_error_s += (doubts_s + doubts_s[0]) * (table.clocks != table.clocks[0])
    if fit.problem.drifting or table.settings.drift == "off":
        return start_error_s, drift_error
    if solution.drifting is None:
        return start_error_s, MAX_DRIFT * (table.clocks != table.clocks[0])

    drift_error = (
        np.abs(posed.clocks(solution.drifting.scene)[1]) + _own_clock_errors(posed, solution.drifting)[1]
    )
    reach_s = np.maximum(np.abs(posed.lever_s()) - SAFE_LEVER * fit.problem.span_m / posed.speed, 0)
    return np.hypot(start_error_s, drift_error * reach_s), np.minimum(drift_error, MAX_DRIFT)


def opening_doubts_s(posed: Posed, fit: Fit) -> Floats:
    """For each row, how late its first arrivals are if they were set aside yet agree with each other.

    That is either one echo heard from one place, or samples dropped after them, which would move the start.
    """
    table, problem = posed.table, fit.problem
    doubts_s, order = np.zeros(len(table.rows)), np.argsort(problem.moments)
    residuals_m = problem.residuals(fit.scene)
    for row in np.flatnonzero(fit.placed_mics[: len(doubts_s)] & table.timed):
        heard = order[(problem.measured[row] & fit.placed_sounds)[order]]
        late_m = np.sort(residuals_m[row, heard[: fit.inliers[row, heard].argmax()]])
        if (agreeing := np.diff(late_m) < EVEN_RUN * late_m[1:]).any():
            doubts_s[table.clocks == table.clocks[row]] = late_m[1:][agreeing].max() / posed.speed
    return doubts_s


def moving_doubts_s(posed: Posed, fit: Fit) -> Floats:
    """For each row with many near misses, as when a microphone moved, how far they may have led its start."""
    clocks, problem = posed.table.clocks, fit.problem
    doubts_s, misses_m = np.zeros(len(clocks)), np.abs(problem.residuals(fit.scene))
    for row in np.flatnonzero(((fit.excess_outliers > MANY_MISSES) & fit.placed_mics)[: len(clocks)]):
        miss_m = np.median(misses_m[row, problem.measured[row] & fit.placed_sounds & ~fit.inliers[row]])
        if miss_m < NEAR_MISS * problem.size_m:
            doubts_s[clocks == clocks[row]] = MISS_LEVER * miss_m / posed.speed
    return doubts_s


def _own_clock_errors(posed: Posed, fit: Fit) -> tuple[Floats, Floats]:
    covariance = fit.uncertainty.mics[: len(posed.table.rows), OFFSET:FIRST_STEP, OFFSET:FIRST_STEP]
    span_m = fit.problem.span_m
    mix = np.stack(np.broadcast_arrays(1 / posed.speed, posed.lever_s() / span_m), axis=1)
    variances = np.einsum("ms,mst,mt->m", mix, covariance, mix), covariance[:, 1, 1] / span_m**2
    start_error_s, drift_error = half_width_m(posed, fit) * np.sqrt(np.abs(variances))
    return start_error_s, drift_error
