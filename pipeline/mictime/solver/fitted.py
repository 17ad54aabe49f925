"""A geometric solution as a `Result`, with its 95% intervals."""

from dataclasses import replace

import numpy as np

from mictime.geometry import EMISSION, FIRST_STEP, OFFSET, RATE, Fit, Solution
from mictime.model import PPM, Floats, Gap, Result
from mictime.solver.intervals import clock_errors, clocked_rows, half_width_m
from mictime.solver.posed import Posed
from mictime.solver.results import failed_result, with_given_positions


def fitted_result(posed: Posed, solution: Solution) -> Result:
    """The numbers of the solution, as a solved result with no warnings yet."""
    table, fit = posed.table, solution.fit
    problem, scene, mics = fit.problem, fit.scene, len(posed.table.rows)
    width_m = half_width_m(posed, fit)
    timed = np.where(clocked_rows(posed, fit), 0, np.nan)
    placed = np.where(fit.inliers[:mics].any(axis=1), 0, np.nan)[:, None]
    heard = np.where(fit.inliers[:mics].any(axis=0), 0, np.nan)

    start_s, drift = posed.clocks(scene)
    start_error_s, drift_error = clock_errors(posed, solution)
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
