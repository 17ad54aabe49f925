"""A clock's course from its lags alone: its drift, its gaps and its wander.

The start that comes out still holds the usual difference of flight times. The error is that of the course
about its own mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from mictime.clocks import returns
from mictime.clocks.clock import MAX_DRIFT, Clock, Curve, Gap
from mictime.clocks.lags import (
    FLIGHT_S,
    WANDER_SCALE_S,
    AR1Noise,
    Lags,
    PlaceEffects,
    Regression,
    Terms,
    keeps_moving,
    lag1_autocorrelation,
    regress,
)
from mictime.clocks.steps import detect_change_points, step_bounds, step_sizes_s
from mictime.numeric import PPM, Bools, Floats, median

DRIFT_DEVIATION = MAX_DRIFT / 2
DRIFT_CHANCE = 2e-3  # how often a perfect clock is given a drift
SAME_PLACE_S = 3e-4  # successive lags that agree within 10 cm are one visit to a place
TRAVEL_S = 0.01  # the standard deviation of the change in a flight time, if something walks one way
CORRELATIONS = (0.6, 0.95)
WANDERS = (0.3, 1.0, 3.0)
WANDER_ODDS = 8.0  # in cost
KNOTS_PER_WAVE = 8


@dataclass(frozen=True)
class Rules:
    """What a course may be made of."""

    drift: str = "auto"  # or "on" or "off"
    least_gap_s: float = 2e-3  # infinite where the order of the sounds is not known
    precise: bool = True  # whether the lags can show that a sound came from an earlier one's place
    flight_s: float = FLIGHT_S  # how much lags usually differ between places


def fit_clock(lags: Lags, known: Sequence[Gap], rules: Rules) -> Clock:
    """Fit one clock's start, drift, gaps and wander to its lags behind reference time.

    Outliers are dropped first. The lags are then regressed on the clock's terms with flight times as AR(1)
    noise, and gaps are added as change points. If sounds come from the same places again, the fit is repeated
    with a constant for each place, which takes the flight times out of the drift.

    Args:
        lags: the N sounds that the clock shares with clocks whose time is known.
        known: gaps whose places are given, such as restarts. Their lengths are fitted again.
        rules: what the clock may be made of.

    Returns:
        The clock, with 95% intervals from Student's t. Gaps that were found here have the clock number 0.
    """
    guess = Clock(gaps=tuple(sorted(known, key=lambda gap: gap.at_s)))
    every = replace(lags, own_s=lags.own_s + guess.lost_s(lags.own_s))
    kept = _inliers(every)
    own_s, sounds = lags.own_s[kept], every[kept]
    pairs = returns.NearbyPairs.of(sounds) if rules.precise and rules.drift != "off" else None
    local = returns.local_drift(sounds, pairs, 3 * MAX_DRIFT) if pairs else None
    drift, deviation = 0.0, DRIFT_DEVIATION
    if local and local[1] < DRIFT_DEVIATION / 2:
        drift, deviation = local[0], local[1] + 2 * PPM
    sounds = replace(sounds, own_s=sounds.own_s - drift * sounds.reference_s, rates=sounds.rates - drift)

    places_s = _midpoints_s(sounds.reference_s)[np.searchsorted(own_s, [gap.at_s for gap in guess.gaps])]
    steps = tuple((at_s, gap.length_error_s / 2) for at_s, gap in zip(places_s, guess.gaps, strict=True))
    terms = Terms(
        sounds.reference_s[0], sounds.reference_s[-1], 0.0 if rules.drift == "off" else deviation, steps
    )
    fit = rough = _fit_with_ar1_noise(sounds, terms, rules)
    if pairs and local:
        fit = _fit_with_place_effects(sounds, pairs, rough, local[2])
    # Errors that linger, as while a talker keeps still, average out more slowly.
    correlation = lag1_autocorrelation(fit.residuals_s)
    fit = replace(fit, covariance=fit.covariance * (1 + correlation) / (1 - correlation))
    found = [step_bounds(sounds, rough, number) for number in range(len(steps), len(fit.terms.steps))]
    gaps = [*guess.gaps, *(Gap(0, own_s[after], own_s[before], 0.0, 0.0) for after, before in found)]
    clock = _clock(sounds, fit, drift, gaps, rules, _travel_rate(sounds, fit, rules))
    return clock if kept[0] else _doubting_start(clock, lags, int(kept.argmax()))


def _midpoints_s(times_s: Floats) -> Floats:
    """A time before each of these, and one after the last."""
    return np.concatenate([times_s[:1] - 1e-3, (times_s[1:] + times_s[:-1]) / 2, times_s[-1:] + 1e-3])


def _inliers(lags: Lags) -> Bools:
    """The lags that lie near their neighbours', on one side at least."""
    if len(lags) < 5:
        return np.ones(len(lags), bool)
    around_s = sliding_window_view(np.pad(lags.lag_s, 2, "reflect"), 5) - lags.lag_s[:, None]
    misses_s = np.maximum(np.abs(np.sort(around_s)[:, 2]), np.abs(around_s[:, [0, 1, 3, 4]]).min(axis=1))
    limit_s = max(5 * float(median(np.abs(np.diff(lags.lag_s)))), 3 * FLIGHT_S)
    return misses_s <= limit_s + 2 * MAX_DRIFT * np.gradient(lags.reference_s)


def _fit_with_ar1_noise(lags: Lags, terms: Terms, rules: Rules) -> Regression:
    """The best course if flight times are noise, whether independent or slowly changing."""
    moved = np.abs(np.diff(lags.lag_s, prepend=np.inf)) > (SAME_PLACE_S if rules.precise else 0)
    moved[np.searchsorted(lags.reference_s, [at_s for at_s, _ in terms.steps]) % len(moved)] = True

    def attempt(correlation: float) -> tuple[Regression, float]:
        noise = AR1Noise(np.flatnonzero(moved), correlation, rules.flight_s)
        fit = _with_wander(lags, regress(lags, terms, noise))
        return (
            detect_change_points(lags, fit, rules.least_gap_s)
            if rules.least_gap_s < np.inf
            else (fit, fit.cost)
        )

    attempts = [attempt(0.0)]
    if (
        attempts[0][0].terms.steps != terms.steps
        or lag1_autocorrelation(attempts[0][0].residuals_s) > CORRELATIONS[0] / 2
    ):
        attempts += map(attempt, CORRELATIONS)
    return min(attempts, key=lambda pair: pair[1])[0]


def _fit_with_place_effects(
    lags: Lags, pairs: returns.NearbyPairs, rough: Regression, tolerance_s: float
) -> Regression:
    """The best course if each place that sounds return to has a flight time of its own."""
    lag_s, terms = lags.lag_s.copy(), rough.as_prior(widened=2.0)
    for (at_s, deviation_s), size_s in zip(terms.steps, step_sizes_s(rough), strict=True):
        after = np.where(lags.reference_s > at_s, 1.0, 0.0)  # a unit step
        lag_s -= size_s * after
        lag_s -= returns.vote(pairs.change(lag_s), pairs.change(after), 2 * deviation_s, tolerance_s) * after
    fit = rough
    for _ in range(2):
        places = PlaceEffects(returns.place_labels(pairs, lag_s))
        if places.count < 3:
            break
        fit = _with_wander(lags, regress(lags, terms, places))
        lag_s = lags.lag_s - fit.change_s(lags.reference_s)
    return fit


def _with_wander(lags: Lags, steady: Regression) -> Regression:
    terms = steady.terms
    if terms.end_s - terms.begin_s < 3 * WANDER_SCALE_S or not terms.drift_deviation:
        return steady
    fits = (regress(lags, replace(terms, wander=wander), steady.flight) for wander in WANDERS)
    best = min(fits, key=lambda fit: fit.cost)
    return best if best.cost < steady.cost - WANDER_ODDS else steady


def _travel_rate(lags: Lags, fit: Regression, rules: Rules) -> float:
    """The standard deviation of the drift that steady motion fakes, in the lags and within sounds alike."""
    if isinstance(fit.flight, PlaceEffects) or not (rules.precise and fit.terms.drift_deviation):
        return 0.0
    moving = keeps_moving(lags.reference_s, lags.lag_s - fit.change_s(lags.reference_s))
    return TRAVEL_S / float(np.ptp(lags.reference_s)) if moving else 0.0


def _clock(
    lags: Lags, fit: Regression, first_drift: float, gaps: Sequence[Gap], rules: Rules, travel_rate: float
) -> Clock:
    """The fit as a clock. `gaps` has one for each of its steps, with the length that was taken out before."""
    terms, degrees_of_freedom = fit.terms, fit.flight.count + fit.flight.prior_count - 1
    width, clear = -stdtrit(degrees_of_freedom, [0.025, DRIFT_CHANCE / 2])
    errors = width * fit.deviations(np.diag([terms.drift_deviation, *(each for _, each in terms.steps)]))
    errors[0] = np.hypot(errors[0], width * travel_rate)
    drift = first_drift + fit.mean[0] * terms.drift_deviation
    held = (
        drift if rules.drift == "auto" and abs(drift) < errors[0] / width * clear and not terms.wander else 0
    )

    edges_s = np.add.outer([at_s for at_s, _ in terms.steps], [-1e-6, 1e-6])
    knots_s = np.union1d(
        np.linspace(terms.begin_s, terms.end_s, 5 + KNOTS_PER_WAVE * len(terms.waves)), edges_s
    )
    basis, middle_s = terms.basis(knots_s), lags.reference_s.mean()
    error_s = width * fit.deviations(basis - terms.basis(lags.reference_s).mean(axis=0))
    error_s = np.hypot(error_s, width * travel_rate * (knots_s - middle_s))
    waves = slice(1 + len(gaps), basis.shape[1])
    wander = Curve.of(knots_s, basis[:, waves] @ fit.mean[waves]) if terms.wander else Curve()

    rest_s = lags.lag_s - fit.change_s(lags.reference_s) + held * lags.reference_s
    offset_s = float(median(rest_s)) - (drift - first_drift) * terms.begin_s
    start_s = -offset_s / (1 + drift - held)
    gaps = [
        replace(gap, length_s=float(gap.length_s - size_s), length_error_s=float(length_error_s))
        for gap, size_s, length_error_s in zip(gaps, step_sizes_s(fit), errors[1:], strict=True)
    ]
    return Clock(
        float(start_s - wander(start_s)),
        float(drift - held),
        wander,
        tuple(sorted(gaps, key=lambda gap: gap.at_s)),
        Curve.of(knots_s, error_s + abs(held) * np.abs(knots_s - middle_s)),
        float(min(errors[0] + abs(held) + 2 * PPM * terms.wander, MAX_DRIFT)),
    )


def _doubting_start(clock: Clock, lags: Lags, first: int) -> Clock:
    """The clock with an error that holds its first lag, which may be no outlier but the last before a gap."""
    knots_s = np.union1d(clock.error.at_s, lags.reference_s[:1])
    miss_s = abs(lags.own_s[0] - clock.read_s(lags.reference_s[0]))
    error_s = clock.error_s(knots_s) + np.where(knots_s < lags.reference_s[first], miss_s, 0)
    return replace(clock, error=Curve.of(knots_s, error_s))
