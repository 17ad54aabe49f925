"""A geometric solution as a `Result`, with its 95% intervals."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from mictime.geometry import EMISSION, FIRST_STEP, OFFSET, RATE, Fit, Solution
from mictime.model import PPM, Bools, Floats, Gap, Result
from mictime.solver.coarse import ROOM_M
from mictime.solver.lags import DRIFT_LIMIT
from mictime.solver.posed import Posed
from mictime.solver.results import failed_result, with_given_positions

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
    """The 95% interval of a quantity that is as uncertain as one entry."""
    margin = 1 if posed.table.arrivals.spread_s is None else ECHO_MARGIN
    return margin * fit.noise_m * float(stdtrit(max(fit.spare, 1), 0.975))


def clocked_rows(posed: Posed, fit: Fit) -> Bools:
    """The rows whose clock the fit has any inliers for."""
    clocks = posed.table.clocks
    return np.isin(clocks, clocks[fit.inliers[: len(clocks)].any(axis=1)])


def amplification(posed: Posed, fit: Fit) -> Floats:
    """How many times more uncertain than one entry each row's clock offset is."""
    return np.sqrt(np.abs(fit.uncertainty.mics[: len(posed.table.rows), OFFSET, OFFSET]))


def loose_rows(posed: Posed, fit: Fit) -> Bools:
    """The rows whose clock offset the fit cannot tell from their distance."""
    limit = min(MOST_AMPLIFICATION, WIDEST_INTERVAL * fit.problem.size_m / half_width_m(posed, fit))
    return clocked_rows(posed, fit) & (amplification(posed, fit) > limit)


def fitted_result(posed: Posed, solution: Solution) -> Result:
    """The numbers of the solution, as a solved result with no warnings yet."""
    table, fit = posed.table, solution.fit
    problem, scene, mics = fit.problem, fit.scene, len(posed.table.rows)
    width_m = half_width_m(posed, fit)
    timed = np.where(clocked_rows(posed, fit), 0, np.nan)
    placed = np.where(fit.inliers[:mics].any(axis=1), 0, np.nan)[:, None]
    heard = np.where(fit.inliers[:mics].any(axis=0), 0, np.nan)

    start_s, drift = posed.clocks(scene)
    start_error_s, drift_error = _clock_errors(posed, solution)
    emission_s = -scene.separations()[1][0] / posed.speed if table.arrivals.tdoa else posed.emission_s(scene)
    mic_errors_m = width_m * np.sqrt(np.abs(np.einsum("maa->ma", fit.uncertainty.mics[:mics, :3, :3])))
    source_errors_m = width_m * np.sqrt(fit.uncertainty.sources)
    residuals_s: Floats = np.where(problem.measured, problem.residuals(scene) / posed.speed, np.nan)[:mics]
    shift_m = posed.centre_m
    if not posed.problem.known_points.size:
        shift_m = -scene.mics[:3, np.nanargmin(placed)]

    result = replace(
        failed_result(table.arrivals, table.settings),
        verdict="solved",
        reference=int(table.rows[0]),
        start_s=table.per_mic(start_s + timed),
        start_error_s=table.per_mic(start_error_s + timed),
        drift_ppm=table.per_mic(drift + timed) / PPM,
        drift_error_ppm=table.per_mic(drift_error + timed) / PPM,
        mic_positions_m=table.per_mic(scene.mics[:3, :mics].T + shift_m + placed),
        mic_position_errors_m=table.per_mic(mic_errors_m + placed),
        emission_s=table.per_sound(emission_s + heard),
        emission_error_s=table.per_sound(source_errors_m[EMISSION] / posed.speed + heard),
        source_positions_m=table.per_sound(scene.sources[:3].T + shift_m + heard[:, None]),
        source_position_errors_m=table.per_sound(source_errors_m[:3].T + heard[:, None]),
        residuals_s=table.per_entry(residuals_s + placed + heard),
        outliers=table.per_entry((problem.measured & ~fit.inliers)[:mics].astype(float)) == 1,
        noise_s=fit.noise_m / posed.speed,
        winner=fit.origin,
        drift_fitted=problem.drifting,
        gaps=_gaps(posed, fit),
    )
    return result if solution.disagreement_m is not None else with_given_positions(result, table.settings)


def _clock_errors(posed: Posed, solution: Solution) -> tuple[Floats, Floats]:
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
        return start_error_s, DRIFT_LIMIT * (table.clocks != table.clocks[0])

    drift_error = (
        np.abs(posed.clocks(solution.drifting.scene)[1]) + _own_clock_errors(posed, solution.drifting)[1]
    )
    reach_s = np.maximum(np.abs(posed.lever_s()) - SAFE_LEVER * fit.problem.span_m / posed.speed, 0)
    return np.hypot(start_error_s, drift_error * reach_s), np.minimum(drift_error, DRIFT_LIMIT)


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


def _gaps(posed: Posed, fit: Fit) -> tuple[Gap, ...]:
    table, mics = posed.table, len(posed.table.rows)
    width_s, gaps = half_width_m(posed, fit) / posed.speed, []
    for term in range(FIRST_STEP, len(fit.scene.mics)):
        later = fit.problem.basis[term - OFFSET, :mics] > 0
        rows = later.any(axis=1)
        row = rows.argmax()
        own_s = table.arrivals.times_s[np.ix_(table.rows, table.columns)]
        kept = fit.inliers[:mics] & later.any(axis=1, keepdims=True)
        rate = 1 + fit.scene.mics[RATE, row] / fit.problem.span_m
        gaps.append(
            Gap(
                clock=int(table.arrivals.clocks[table.rows[row]]),
                after_s=float(own_s[kept & ~later].max(initial=np.nanmin(own_s[rows]))),
                before_s=float(own_s[kept & later].min(initial=np.nanmax(own_s[rows]))),
                length_s=float(fit.scene.mics[term, row] / posed.speed / rate),
                length_error_s=width_s * abs(fit.uncertainty.mics[row, term, term]) ** 0.5,
            )
        )
    return tuple(gaps)
