"""How far a fitted clock may be off: first-order errors, and the doubts that widen them."""

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.geometry.best import Solution
from mictime.geometry.clock_terms import OFFSET, RATE
from mictime.geometry.fit import Fit
from mictime.geometry.formulation import Formulation
from mictime.geometry.uncertainty import clock_variances
from mictime.model import ErrorBudget
from mictime.numeric import Bools, Floats
from mictime.places import ROOM_M

# Where drift is held at zero, its doubt counts from this many spans away from the middle of the sounds.
LEAST_DELAY_S = 2e-7  # no two microphones and converters are taken to delay a sound more alike than this
SAFE_LEVER = 2.0
WIDEST_INTERVAL = 0.3  # as a share of how much the lags vary; beyond it, first-order intervals mean little
MOST_AMPLIFICATION = 3e4  # of noise into a start time; more means that the table leaves it free
LOOSE_BOUND = 8.0  # a clock that the fit cannot fix is within this many `size_m`: the scene's own length
RIVAL_MARGIN = 1.2
# A row has many misses with this share more than usual. They are near within this share of `size_m`, and a
# fit that straddles two places of one microphone is off by up to this many times their median.
MANY_MISSES, NEAR_MISS, MISS_LEVER = 0.2, 0.3, 3.0
EVEN_RUN = 0.02  # two outliers rarely agree to this share of their size


def loose_rows(solution: Solution) -> Bools:
    """The microphones whose clock offset the fit cannot tell from their distance."""
    fit = solution.fit
    limit = min(
        MOST_AMPLIFICATION, WIDEST_INTERVAL * fit.problem.size_m * solution.discount / solution.half_width_m
    )
    return fit.clocked_mics & (fit.amplification[fit.problem.ranged] > limit)


def error_budgets(model: Formulation, solution: Solution, own_s: Floats) -> list[ErrorBudget]:
    """Each microphone's 95% interval, term by term, at these (m, G) readings of its own clock, in order."""
    fit, clocks, mics = solution.fit, solution.fit.problem.clocks, len(own_s)
    unbroken_m, basis = clocks.at(model.readings_m(own_s))
    fitted_s = model.reference_s(clocks, fit.scene, own_s)
    others = model.table.clocks != clocks.reference

    unit = clock_variances(fit.uncertainty.mics, basis)
    noise_s = solution.half_width_m / solution.discount * np.sqrt(unit) / model.speed
    all_errors_s = solution.widths_m(unit, clock_variances(solution.covariances.mics, basis)) / model.speed
    wander_s = 2 * clocks.unseen_wander_m(unbroken_m) / model.speed
    device_s = (
        2 * np.sqrt(2) * max(model.table.arrivals.own_delay_s, LEAST_DELAY_S if fit.problem.from_audio else 0)
    )
    rivals_s = np.zeros(own_s.shape)
    for rival in (*solution.rivals, *solution.runners_up):
        apart_s = np.abs(model.reference_s(rival.problem.clocks, rival.scene, own_s) - fitted_s)
        rivals_s = np.maximum(rivals_s, np.where(rival.clocked_mics[:, None], RIVAL_MARGIN * apart_s, 0))
    flight_s = np.where(loose_rows(solution), max(LOOSE_BOUND * fit.problem.size_m, ROOM_M) / model.speed, 0)
    # A doubt about the reference is one about every other clock.
    gaps_s, movement_s = (
        np.where(others, doubts_m + doubts_m[0], 0) / model.speed
        for doubts_m in (opening_doubts_m(fit), moving_doubts_m(fit))
    )
    drift_s = np.zeros(own_s.shape)
    if solution.drifting is not None:
        reach_s = np.maximum(np.abs(unbroken_m[:mics]) - SAFE_LEVER * clocks.span_m, 0) / model.speed
        drift_s = drift_errors(model, solution)[:, None] * reach_s
    pauses_s = _pause_errors_s(model, fitted_s)
    # The reference clock is exact until its first gap.
    exact = ~others[:, None] & ~basis[clocks.first_step - OFFSET :, :mics].any(axis=0)

    budgets = []
    for row in range(mics):
        at_s, knots = np.unique(fitted_s[row], return_index=True)
        budget = (
            ErrorBudget(at_s)
            .plus("noise", noise_s[row, knots])
            .reaching("places", all_errors_s[row, knots])
            .plus("drift", wander_s[row, knots])
            .plus("device", device_s)
            .plus("gaps", pauses_s[row, knots])
            .reaching("rivals", rivals_s[row, knots])
            .reaching("flight time", flight_s[row])
            .widened("gaps", gaps_s[row])
            .widened("movement", movement_s[row])
            .plus("drift", drift_s[row, knots])
        )
        terms_s = {term: np.where(exact[row, knots], 0, each) for term, each in budget.terms_s.items()}
        budgets.append(ErrorBudget(at_s, terms_s))
    return budgets


def _pause_errors_s(model: Formulation, at_s: Floats) -> Floats:
    """How far the time stamps may be off at these reference times, once all the recorders have paused."""
    table, errors_s = model.table, np.zeros(at_s.shape)
    for pause in model.held_pauses:
        clock = table.rough.clocks[int(np.argmax(table.clocks == pause.clock))]
        middle_s = clock.span_s(pause).mean()
        # Each stamp is a reading of its clock, so their errors do not add up from pause to pause.
        errors_s = np.maximum(errors_s, pause.length_error_s * (at_s > middle_s))
    return errors_s


def drift_errors(model: Formulation, solution: Solution) -> Floats:
    """The intervals of the drifts, as ratios. Where drift is held at zero, they say how much could hide."""
    fit, others = solution.fit, model.table.clocks != model.table.clocks[0]
    if drifting := solution.with_drift:
        return np.minimum(np.abs(model.drift(drifting.fit.scene)) + drift_errors(model, drifting), MAX_DRIFT)
    if not fit.problem.drifting:
        return MAX_DRIFT * others * (model.table.settings.drift != "off")
    clocks, rates = fit.problem.clocks, (slice(len(others)), RATE, RATE)
    error_m = solution.widths_m(np.abs(fit.uncertainty.mics[rates]), solution.covariances.mics[rates])
    # A rate that wanders differs from its mean, at either end, by about this much.
    wander_m = 2 * np.pi * clocks.wander_m * np.pi / np.sqrt(6) * others
    return np.hypot(error_m, wander_m) / clocks.span_m


def opening_doubts_m(fit: Fit) -> Floats:
    """For each microphone, how late its first arrivals are if they were set aside yet agree with each other.

    That is either one echo heard from one place, or samples dropped after them, which would move the start.
    """
    problem = fit.problem
    numbers, order = problem.clocks.numbers[problem.ranged], np.argsort(problem.clocks.moments_m)
    doubts_m = np.zeros(len(numbers))
    for row in np.flatnonzero(fit.placed_mics[problem.ranged] & problem.timed):
        heard = order[(problem.measured[row] & fit.placed_sounds)[order]]
        late_m = np.sort(fit.residuals_m[row, heard[: fit.inliers[row, heard].argmax()]])
        if (agreeing := np.diff(late_m) < EVEN_RUN * late_m[1:]).any():
            doubts_m[numbers == numbers[row]] = late_m[1:][agreeing].max()
    return doubts_m


def moving_doubts_m(fit: Fit) -> Floats:
    """For each microphone with many near misses, as when it moved, how far they may have led its start."""
    problem = fit.problem
    numbers, missed = (
        problem.clocks.numbers[problem.ranged],
        problem.measured & fit.placed_sounds & ~fit.inliers,
    )
    doubts_m = np.zeros(len(numbers))
    for row in np.flatnonzero(((fit.excess_outliers > MANY_MISSES) & fit.placed_mics)[problem.ranged]):
        miss_m = np.median(np.abs(fit.residuals_m[row, missed[row]]))
        if miss_m < NEAR_MISS * problem.size_m:
            doubts_m[numbers == numbers[row]] = MISS_LEVER * miss_m
    return doubts_m
