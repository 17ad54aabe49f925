"""A geometric solution as a `Result`, with its 95% intervals."""

from dataclasses import replace

import numpy as np

from mictime.clocks import Curve, Gap
from mictime.geometry import EMISSION, OFFSET, RATE, Solution
from mictime.model import Result
from mictime.numeric import PPM, Floats
from mictime.solver.formulation import Formulation
from mictime.solver.intervals import (
    RIVAL_MARGIN,
    clock_errors_s,
    clocked_rows,
    drift_errors,
    loose_rows,
    moving_doubts_m,
    opening_doubts_m,
)
from mictime.solver.results import with_given_positions

KNOTS, WAVE_KNOTS = 9, 8  # of a clock's curves: at least so many, and so many more for each wave
EDGE_S = 1e-6  # how far to either side of a gap its knots lie


def fitted_result(model: Formulation, solution: Solution) -> Result:
    """The numbers of the solution, as a solved result with no warnings yet."""
    table, fit, arrivals = model.table, solution.fit, model.table.arrivals
    problem, scene, mics = fit.problem, fit.scene, len(table.rows)
    timed = np.where(clocked_rows(fit), 0, np.nan)
    placed = np.where(fit.inliers[:mics].any(axis=1), 0, np.nan)[:, None]
    heard = np.where(fit.inliers[:mics].any(axis=0), 0, np.nan)

    mic_errors_m = np.sqrt(np.abs(np.einsum("maa->ma", fit.uncertainty.mics[:mics, :3, :3])))
    source_errors_m = solution.half_width_m * np.sqrt(fit.uncertainty.sources)
    emission_s, emission_error_s = model.emission_s(fit), source_errors_m[EMISSION] / model.speed
    for rival in (*solution.rivals, *solution.runners_up):
        apart_s = np.abs(model.emission_s(rival) - emission_s) * rival.placed_sounds
        emission_error_s = np.maximum(emission_error_s, RIVAL_MARGIN * apart_s)
    emission_error_s += (opening_doubts_m(fit) + moving_doubts_m(fit))[0] / model.speed
    frame_m = 2 * problem.tolerance_m / np.sqrt(max(problem.known_points.shape[1], 1))
    residuals_m = problem.first_residuals(scene)
    outliers = problem.measured & ~(fit.inliers & (residuals_m == fit.residuals_m))
    shift_m = model.centre_m if problem.known_points.size else -scene.mics[:3, np.nanargmin(placed)]

    gaps = _gaps(model, solution)
    wander, errors = _curves(model, solution, gaps)
    numbers = arrivals.clocks[table.rows]
    basis = np.where(loose_rows(solution), "links", "geometry").astype(object)
    basis[table.clocks == table.clocks[0]], basis[np.isnan(timed)] = "reference", None
    result = Result(
        verdict="solved",
        warnings=(),
        names=arrivals.names,
        clocks=arrivals.clocks,
        reference=int(table.rows[0]),
        start_s=table.per_mic(model.start_s(problem, scene) * (table.clocks != table.clocks[0]) + timed),
        start_error_s=table.per_mic(clock_errors_s(model, solution, np.zeros((mics, 1)))[:, 0] + timed),
        drift_ppm=table.per_mic(model.drift(scene) + timed) / PPM,
        drift_error_ppm=table.per_mic(drift_errors(model, solution) + timed) / PPM,
        mic_positions_m=table.per_mic(scene.mics[:3, :mics].T + shift_m + placed),
        mic_position_errors_m=table.per_mic(
            np.maximum(solution.half_width_m * mic_errors_m, frame_m) + placed
        ),
        emission_s=table.per_sound(emission_s + heard),
        emission_error_s=table.per_sound(emission_error_s + heard),
        source_positions_m=table.per_sound(scene.sources[:3].T + shift_m + heard[:, None]),
        source_position_errors_m=table.per_sound(np.maximum(source_errors_m[:3].T, frame_m) + heard[:, None]),
        times_s=arrivals.times_s,
        residuals_s=table.per_entry(
            np.where(problem.measured, residuals_m / model.speed, np.nan)[:mics] + placed + heard
        ),
        outliers=table.per_entry(outliers[:mics].astype(float)) == 1,
        noise_s=fit.noise_m / model.speed,
        tdoa=arrivals.tdoa,
        speed_of_sound=float(model.speed),
        winner=fit.origin,
        drift_fitted=problem.drifting,
        gaps=tuple(replace(gap, clock=int(numbers[np.argmax(table.clocks == gap.clock)])) for gap in gaps),
        start_basis=tuple(np.append(basis, [None])[table.stand_in]),
        wander={int(numbers[row]): wander[row] for row in np.flatnonzero(clocked_rows(fit)) if wander[row]},
        clock_errors={int(numbers[row]): errors[row] for row in np.flatnonzero(clocked_rows(fit))},
    )
    return result if problem.tolerance_m else with_given_positions(result, table.settings)


def _gaps(model: Formulation, solution: Solution) -> list[Gap]:
    """The steps of the placed clocks as gaps, with the table's clock numbers."""
    fit, clocks, speed = solution.fit, solution.fit.problem.clocks, model.speed
    times_s, gaps = model.table.times_s, []
    for step, term in zip(clocks.fitted_steps(fit.scene.mics), clocks.step_terms, strict=True):
        row = int(np.argmax(clocks.numbers == step.clock))
        at_s = step.at_m / speed + model.zero_s[row]
        if step.restart:
            after_s = before_s = min(
                (gap.at_s for gap in model.table.rough.clocks[row].gaps), key=lambda s: abs(s - at_s)
            )
        else:
            earlier, later = (side[: len(times_s)] for side in clocks.sides(step, fit.inliers))
            after_s = times_s[earlier].max() if earlier.any() else np.nanmin(times_s[row])
            before_s = times_s[later].min() if later.any() else np.nanmax(times_s[row])
        error_s = solution.half_width_m / speed * abs(fit.uncertainty.mics[row, term, term]) ** 0.5
        if clocked_rows(fit)[row]:
            gaps.append(
                Gap(step.clock, float(after_s), float(before_s), float(step.length_m / speed), float(error_s))
            )
    return sorted(gaps, key=lambda gap: (gap.clock, gap.at_s))


def _curves(model: Formulation, solution: Solution, gaps: list[Gap]) -> tuple[list[Curve], list[Curve]]:
    """Each microphone's wander and interval, against reference time."""
    table, clocks, mics = model.table, solution.fit.problem.clocks, solution.fit.scene.mics
    own_s = clocks.readings_m[: len(table.rows)] / model.speed + model.zero_s[: len(table.rows), None]
    first_s, last_s = np.minimum(own_s.min(axis=1), 0), own_s.max(axis=1)
    edges_s: Floats = np.zeros((len(own_s), 2 * len(mics)))
    for row, number in enumerate(table.clocks):
        some_s = [
            at for gap in gaps if gap.clock == number for at in (gap.after_s - EDGE_S, gap.before_s + EDGE_S)
        ]
        edges_s[row, : len(some_s)] = some_s
    own_s = np.sort(np.hstack([np.linspace(first_s, last_s, KNOTS + WAVE_KNOTS * clocks.waves).T, edges_s]))

    waves = slice(RATE + 1 - OFFSET, clocks.first_step - OFFSET)
    waves_m = np.einsum("km,kmg->mg", mics[OFFSET:][waves], clocks.at(model.readings_m(own_s))[1][waves])
    at_s, error_s = (
        model.reference_s(clocks, solution.fit.scene, own_s),
        clock_errors_s(model, solution, own_s),
    )
    wander, errors = [], []
    for row, drift in enumerate(model.drift(solution.fit.scene)):
        knots_s, knots = np.unique(at_s[row], return_index=True)
        wander.append(Curve.of(knots_s, -waves_m[row, knots] / model.speed * (1 + drift)))
        errors.append(Curve.of(knots_s, error_s[row, knots]))
    return wander, errors
