"""The linear model that every rough clock is fitted by.

A lag, a clock's reading less the reference time of the same sound, is the clock's course plus a difference of
flight times. With no geometry that difference is noise. Every term of the course has a Gaussian prior, so one
marginal likelihood says whether a gap, or wander, is worth having.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mictime.numeric import PPM, Bools, Floats, Ints, median

WANDER_DIFFUSION = PPM**2 / 600  # a warming crystal's rate moves by about 1 ppm in ten minutes
WANDER_SCALE_S = 60.0  # and is smooth over this long
MOST_WAVES = 48
FLIGHT_S = 5e-3  # how much lags differ between places in an ordinary room
UNKNOWN_S = 1.0  # the prior of a constant, once the median has been taken out
RATE_SOUNDS = 16  # the rates within more sounds than this share their errors

# Lags on a curve
FEWEST_ON_A_CURVE, FEW_INDEPENDENT = 12, 5
BENT_S = 1.5e-4  # 5 cm from a straight line
MOVING_S = 3e-5  # steps between sounds differ by 1 cm; those of a source that stays and then leaps do not


@dataclass(frozen=True)
class Lags:
    """Sounds that a clock shares with others whose time is known, in time order."""

    reference_s: Floats
    own_s: Floats
    partners: Ints  # whose reading gave each reference time; each has a usual flight time of its own
    rates: Floats  # the drift within each sound, or NaN

    def __getitem__(self, which: Bools | Ints) -> "Lags":
        return Lags(self.reference_s[which], self.own_s[which], self.partners[which], self.rates[which])

    def __len__(self) -> int:
        return len(self.own_s)

    @cached_property
    def lag_s(self) -> Floats:
        return self.own_s - self.reference_s

    @cached_property
    def rate_weights(self) -> Floats:
        """The inverse standard deviation of each rate; 0 for outliers, and for all if there are few."""
        known = self.rates[~np.isnan(self.rates)]
        if len(known) < 4:
            return np.zeros(len(self))
        from scipy.stats import median_abs_deviation  # slow to import

        deviation = median_abs_deviation(known, scale="normal") * (1 + 3 / len(known)) + 0.3 * PPM
        near = np.abs(self.rates - np.median(known)) < 4 * deviation
        return np.where(near, 1 / (deviation * max(len(known) / RATE_SOUNDS, 1) ** 0.5), 0.0)


@dataclass(frozen=True)
class Terms:
    """What a course is made of, as changes to a first guess: a drift, steps, and waves of wander."""

    begin_s: float
    end_s: float
    drift_deviation: float
    steps: tuple[tuple[float, float], ...] = ()  # the reference time of each, and its prior deviation
    wander: float = 0.0  # how strong it is, where 1 is usual
    expected: tuple[float, ...] = ()  # the prior means of the first terms, in their deviations

    @cached_property
    def waves(self) -> Floats:
        """Angular frequencies. Cosines at these, falling as 1 / frequency, make the rate a random walk."""
        span_s = self.end_s - self.begin_s
        count = min(int(span_s / WANDER_SCALE_S), MOST_WAVES) if self.wander else 0
        return np.pi * np.arange(1, count + 1) / (span_s or 1)

    def basis(self, reference_s: Floats) -> Floats:
        """The (times, terms) change of the reading for one prior deviation of each term."""
        since_s = reference_s[:, None] - self.begin_s
        at_s, deviations_s = np.reshape(self.steps, (-1, 2)).T
        within_s = np.clip(since_s, 0, self.end_s - self.begin_s)
        waves = np.sin(within_s * self.waves) * self._wave_rates / self.waves
        return np.hstack(
            [since_s * self.drift_deviation, np.where(reference_s[:, None] > at_s, deviations_s, 0), waves]
        )

    def slopes(self, reference_s: Floats) -> Floats:
        """The same for the rate."""
        steady = np.tile([self.drift_deviation] + [0.0] * len(self.steps), (len(reference_s), 1))
        return np.hstack(
            [steady, np.cos((reference_s[:, None] - self.begin_s) * self.waves) * self._wave_rates]
        )

    def with_step(self, at_s: float, deviation_s: float) -> "Terms":
        return replace(self, steps=(*self.steps, (at_s, deviation_s)))

    def without_step(self, number: int) -> "Terms":
        return replace(self, steps=self.steps[:number] + self.steps[number + 1 :])

    @property
    def _wave_rates(self) -> Floats:
        return self.wander * np.sqrt(2 * WANDER_DIFFUSION / (self.end_s - self.begin_s or 1)) / self.waves


@dataclass(frozen=True)
class AR1Noise:
    """Flight times as first-order autoregressive noise, with one draw for each visit to a place.

    The lags of a visit are averaged, and the Prais-Winsten transform then makes the visits independent.
    """

    firsts: Ints  # the first sound of each visit
    correlation: float = 0.0  # the correlation of one visit with the next, as when a source walks
    prior_s: float = FLIGHT_S  # the standard deviation that is expected before these lags are seen

    prior_count = 2  # two visits that agree are no proof that all would

    def whiten(self, values: Floats) -> Floats:
        """Independent rows from (sounds, columns) values."""
        means = np.add.reduceat(values, self.firsts) / np.diff(self.firsts, append=len(values))[:, None]
        means[1:] = (means[1:] - self.correlation * means[:-1]) / np.sqrt(1 - self.correlation**2)
        return means

    @property
    def count(self) -> int:
        return len(self.firsts)


@dataclass(frozen=True)
class PlaceEffects:
    """Flight times as fixed effects: one constant for each place that sounds come from again."""

    labels: Ints  # counted from 0

    correlation = 0.0
    prior_count = 1
    prior_s = 1e-6

    def whiten(self, values: Floats) -> Floats:
        """The (sounds, columns) values less the mean of their place."""
        sums = np.zeros((self.labels.max() + 1, values.shape[1]))
        np.add.at(sums, self.labels, values)
        return values - (sums / np.bincount(self.labels)[:, None])[self.labels]

    @property
    def count(self) -> int:
        return len(self.labels) - int(self.labels.max()) - 1


@dataclass(frozen=True)
class Regression:
    """The posterior of a course's terms, followed by one constant for each partner."""

    terms: Terms
    flight: AR1Noise | PlaceEffects
    design: Floats  # whitened
    residuals_s: Floats  # whitened
    mean: Floats  # in prior deviations
    covariance: Floats
    noise_s: float
    cost: float  # minus twice the log of the marginal likelihood

    def change_s(self, reference_s: Floats) -> Floats:
        """What the terms add to the clock's reading."""
        basis = self.terms.basis(reference_s)
        return basis @ self.mean[: basis.shape[1]]

    def as_prior(self, widened: float) -> Terms:
        """The drift and the steps as they are now known, with deviations so many times larger."""
        at_s, deviations = np.array([(np.nan, self.terms.drift_deviation), *self.terms.steps]).T
        shares = widened * np.sqrt(np.diag(self.covariance)[: len(at_s)])
        drift_deviation, *steps_s = (deviations * shares).tolist()
        steps, expected = tuple(zip(at_s[1:], steps_s, strict=True)), tuple(self.mean[: len(at_s)] / shares)
        return replace(
            self.terms, drift_deviation=drift_deviation, steps=steps, wander=0.0, expected=expected
        )

    def deviations(self, mixes: Floats) -> Floats:
        """The standard deviation of each row of `mixes` times the terms."""
        block = self.covariance[: mixes.shape[1], : mixes.shape[1]]
        return np.sqrt(np.abs(((mixes @ block) * mixes).sum(axis=1)))


def lag1_autocorrelation(residuals_s: Floats) -> float:
    """The correlation of each of (N,) residuals with the next, clipped to between 0 and ``1 - 2 / N``."""
    correlation = residuals_s[1:] @ residuals_s[:-1] / (residuals_s @ residuals_s + 1e-30)
    return float(np.clip(correlation, 0, 1 - 2 / max(len(residuals_s), 2)))


def keeps_moving(reference_s: Floats, lag_s: Floats) -> bool:
    """Whether (N,) lags in time order follow one slow curve, as when a talker or a recorder walks away.

    Such lags leave a straight line by more than clocks wander, and are so correlated that the take holds only
    a few independent ones. The correlation comes from quantiles and ranks, which a stray lag cannot sway.
    """
    if len(lag_s) < FEWEST_ON_A_CURVE or not np.ptp(reference_s):
        return False
    half = len(lag_s) // 2  # Theil's line, which a stray lag does not tilt
    slopes = (lag_s[half:] - lag_s[:-half]) / np.maximum(reference_s[half:] - reference_s[:-half], 1e-3)
    off_line_s = lag_s - median(slopes) * reference_s
    off_line_s -= median(off_line_s)
    steps_s, waits_s = np.diff(off_line_s), np.diff(reference_s)
    uneven_s = steps_s - waits_s * median(steps_s / np.maximum(waits_s, 1e-3))
    # A path may bend in only a part of the take.
    spread_s, step_s = (float(np.quantile(np.abs(each), 0.8)) for each in (off_line_s, steps_s))
    unsteady_s = float(median(np.abs(uneven_s)))
    if spread_s < BENT_S or unsteady_s < MOVING_S:
        return False
    ranks = np.argsort(np.argsort(off_line_s)).astype(float) - (len(lag_s) - 1) / 2
    if lag1_autocorrelation(ranks) < 2 / np.sqrt(len(lag_s)):  # scattered places reach less by chance
        return False
    correlation = 1 - (step_s / spread_s) ** 2 / 2
    return correlation > 0.5 and len(lag_s) * (1 - correlation) / (1 + correlation) < FEW_INDEPENDENT


def regress(lags: Lags, terms: Terms, flight: AR1Noise | PlaceEffects) -> Regression:
    """Bayesian linear regression of the lags, and of the rates within sounds, on a clock's terms.

    The noise variance is not known. It is re-estimated from the residuals and their effective degrees of
    freedom, which maximises the marginal likelihood (MacKay, "Bayesian Interpolation", 1992).

    Args:
        lags: N lags and rates, from which a first guess of the clock has been taken.
        terms: the drift, the steps and the waves of wander, each with its Gaussian prior.
        flight: the model of the flight times, which whitens the lags.

    Returns:
        The posterior. Its `cost` compares fits of the same lags.
    """
    partners = np.arange(lags.partners.max() + 1)
    lag_s = lags.lag_s - lags.lag_s.mean()
    unknown_s = max(UNKNOWN_S, float(np.abs(lag_s).max()))  # a long pause moves the mean far from both sides
    constants = np.where(lags.partners[:, None] == partners, 2 * FLIGHT_S, 0.0)
    constants[:, 0] = unknown_s
    whitened = flight.whiten(np.hstack([terms.basis(lags.reference_s), constants, lag_s[:, None]]))
    design, values_s = whitened[:, :-1], whitened[:, -1]
    prior, pull = np.eye(design.shape[1]), np.zeros(design.shape[1])
    pull[: len(terms.expected)] = terms.expected
    if lags.rate_weights.any():
        slopes = terms.slopes(lags.reference_s) * lags.rate_weights[:, None]
        prior[: slopes.shape[1], : slopes.shape[1]] += slopes.T @ slopes
        pull[: slopes.shape[1]] += slopes.T @ (np.nan_to_num(lags.rates) * lags.rate_weights)

    gram, products = design.T @ design, design.T @ values_s
    doubt = flight.prior_count * flight.prior_s**2
    variance = (np.diff(values_s) @ np.diff(values_s) / 2 + doubt) / (flight.count + flight.prior_count)
    for _ in range(3):
        precision = prior + gram / variance
        covariance = np.linalg.inv(precision)
        mean = covariance @ (pull + products / variance)
        residuals_s = values_s - design @ mean
        squares, used = residuals_s @ residuals_s + doubt, variance
        degrees_of_freedom = max(flight.count - (covariance * gram).sum() / variance, 0) + flight.prior_count
        variance = squares / degrees_of_freedom
    cost = (
        (flight.count + flight.prior_count) * np.log(variance)
        + degrees_of_freedom
        + mean @ (prior @ mean - 2 * pull)
    )
    cost += np.linalg.slogdet(prior + gram / variance)[1] + (flight.count - 1) * np.log(
        1 - flight.correlation**2
    )
    widened = covariance * max(float(variance / used), 1.0)
    return Regression(terms, flight, design, residuals_s, mean, widened, float(variance**0.5), float(cost))
