"""From a table of arrivals on one clock to each sound's place."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mictime.locating.array import SLOWNESS, WIND, KnownArray
from mictime.locating.fit import refine
from mictime.locating.region import Regions, find_regions
from mictime.locating.search import search
from mictime.locating.shared import Shared, fit_shared, log_prior
from mictime.numeric import Bools, Floats, Ints, median
from mictime.places import Places

# Before any residual is seen, a path is expected to be wrong by this share of its length: indoors from the
# size of a source, and outdoors from turbulence and from going round things.
PATH_INDOORS, PATH_OUTDOORS = 1e-3, 3e-3
FIRST_LEVELS: Floats = np.logspace(-5, 4, 10, base=3)  # of the noise, over what was expected
OWN_LEVELS = 2.5 ** np.arange(6)  # of one sound's noise, over that of the others
OWN_LEVEL_COST = 4.0  # the log odds against a sound being noisier than the others
MOST_PLACES = 80  # from which the shared errors are learnt
FEW_PLACES = 4  # with so many, half of the prior's variance is kept, whatever they seem to show
ROUNDS = 3
SUSPECT_SHARE, SUSPECT_PLACES = 0.4, 3  # a microphone with so many outliers, from so many places, is examined
WORST_FIT = 0.06  # residuals beyond this share of the array's radius are those of chance
CHUNK = 2**22  # entries of the shared Jacobian at a time


@dataclass(frozen=True)
class Located:
    """N sounds, as M microphones place them."""

    array: KnownArray  # with the shared parameters as fitted
    shared: Shared
    regions: Regions  # emissions count from `zero_s`
    zero_s: Floats  # (N,)
    residuals_m: Floats  # (N, M) NaN where not measured
    inliers: Bools  # (N, M); none for a sound that no place explains
    expected_m: float  # the median error that was expected of an arrival

    @property
    def noise_m(self) -> float:
        return self.shared.level * self.expected_m


def locate_sounds(
    array: KnownArray, times_s: Floats, spread_s: Floats | None, rng: np.random.Generator
) -> Located:
    """Locate every sound, and fit the errors that they share.

    Args:
        array: the M microphones.
        times_s: (N, M) arrivals on their common clock, with NaN where not measured; at least two of each
            sound.
        spread_s: (N, M) the error that measuring expects of each, if the audio was at hand.
        rng: draws the subsets of microphones.
    """
    measured, zero_s = np.isfinite(times_s), median(times_s.T)
    ranges_m = np.nan_to_num(times_s - zero_s[:, None]) * array.speed_of_sound
    expected_m = _expected_m(array, ranges_m, measured, spread_s)
    some = _one_from_each_place(ranges_m, expected_m, measured)
    array, shared = _learn(array, ranges_m[some], expected_m[some], measured[some], rng)

    sources, inliers, own_level, reach_m = _fit_each(array, shared, ranges_m, expected_m, measured, rng)
    residuals_m = ranges_m - array.ranges_m(sources)[0]
    deviations_m = np.maximum(shared.cautious_level, shared.level * own_level)[:, None] * expected_m
    variances_m2 = np.where(inliers, deviations_m**2, np.inf)
    size = max(CHUNK // (array.count * len(array.shared)), 1)
    covariance = _tempered(array, shared, len(some))
    parts = [
        vars(find_regions(array, sources[part], ranges_m[part], variances_m2[part], covariance))
        for part in (slice(first, first + size) for first in range(0, len(sources), size))
    ]
    regions = Regions(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    regions = replace(regions, errors_m=regions.errors_m + reach_m)

    residuals_m = ranges_m - array.ranges_m(regions.sources)[0]
    spare = np.maximum(inliers.sum(axis=1) - 4, 1)
    inliers &= (np.sum(residuals_m**2 * inliers, axis=1) / spare < (WORST_FIT * array.radius_m) ** 2)[:, None]
    usual_m = float(np.median(expected_m[measured]))
    return Located(array, shared, regions, zero_s, np.where(measured, residuals_m, np.nan), inliers, usual_m)


def _tempered(array: KnownArray, shared: Shared, places: int) -> Floats:
    """The shared errors' covariance, drawn back towards their prior.

    The model is linearised about heights that are loose, so a few places teach less than the posterior says.
    """
    widened = sum((fault.variances(array.count) for fault in shared.faults), np.zeros(len(array.shared)))
    kept = 1 / (1 + (places / FEW_PLACES) ** 2)
    return kept * (array.covariance + np.diag(widened)) + (1 - kept) * shared.covariance


def _expected_m(array: KnownArray, ranges_m: Floats, measured: Bools, spread_s: Floats | None) -> Floats:
    """(N, M) standard deviations, from each peak's width and each path's rough length."""
    after_first_m = ranges_m - np.where(measured, ranges_m, np.inf).min(axis=1, keepdims=True)
    paths_m = array.radius_m + after_first_m.clip(0, 2 * array.radius_m) / 3
    paths_m *= PATH_OUTDOORS if array.outdoors else PATH_INDOORS
    if spread_s is None or not (known := measured & (spread_s > 0)).any():
        return paths_m
    usual_s = np.median(spread_s[known])
    spread_s = np.where(known, spread_s, usual_s)
    return np.hypot(spread_s * array.speed_of_sound, paths_m * np.clip(spread_s / usual_s, 0.5, 3))


def _one_from_each_place(ranges_m: Floats, expected_m: Floats, measured: Bools) -> Ints:
    """The best-heard sound from each place, for some places. Repeats share their errors, and add nothing."""
    counts = measured.sum(axis=1)
    order = np.argsort(-counts, kind="stable")[: 20 * MOST_PLACES]
    radius_m = max(5 * float(np.median(expected_m[measured])), 0.0)
    firsts = np.sort(
        order[Places.of(np.where(measured, ranges_m, np.nan)[order].T, radius_m, exact=radius_m).firsts]
    )
    return np.asarray(firsts[np.unique(np.linspace(0, len(firsts) - 1, MOST_PLACES).astype(np.intp))])


def _learn(
    array: KnownArray, ranges_m: Floats, expected_m: Floats, measured: Bools, rng: np.random.Generator
) -> tuple[KnownArray, Shared]:
    """Find places and outliers, and fit the shared errors to the inliers, in turn."""
    variances = np.diag(array.covariance)
    unexplained_m2 = (
        variances[: 3 * array.count].reshape(-1, 3).mean(axis=1) + variances[3 * array.count : -3]
    )
    unexplained_m2 = unexplained_m2 + (variances[WIND].mean() + variances[SLOWNESS]) * array.radius_m**2 / 4
    for _ in range(ROUNDS):
        ladder = search(
            array, ranges_m, _variances_m2(FIRST_LEVELS, expected_m, measured, unexplained_m2), rng
        )
        own = np.maximum.accumulate(ladder.log_evidence[:, ::-1], axis=1)[:, ::-1] - OWN_LEVEL_COST
        evidence = np.maximum(np.logaddexp(ladder.log_evidence, own), -1e6).sum(axis=0)
        best = int(np.argmax(evidence + log_prior(FIRST_LEVELS)))
        sources, inliers = ladder.at(np.full(len(ranges_m), best))
        fitting = np.isfinite(ladder.log_evidence[:, best])
        inliers = np.where(fitting[:, None], inliers, measured)
        some = fitting | ~fitting.any()
        fit = sources[some], ranges_m[some], expected_m[some]
        before = array.shared
        fitted, shared = _converge(array, *fit, inliers[some], float(FIRST_LEVELS[best]))

        # A microphone that has moved or slipped is mostly outliers, which one correction would explain.
        again = _suspect_entries(
            ranges_m[some] - array.ranges_m(sources[some])[0], measured[some], inliers[some]
        )
        if again.any():
            corrected, with_them = _converge(array, *fit, inliers[some] | again, shared.level)
            if with_them.level < 2 * shared.cautious_level:
                fitted, shared = corrected, with_them
        array, settled = (
            fitted,
            unexplained_m2 < 2 * shared.unexplained_m2 + (3 * shared.level * np.median(expected_m)) ** 2,
        )
        unexplained_m2 = shared.unexplained_m2
        if settled.all() and np.abs(array.shared - before)[:-3].max() < 3 * shared.level * np.median(
            expected_m
        ):
            break
    return array, shared


def _converge(
    array: KnownArray, sources: Floats, ranges_m: Floats, expected_m: Floats, used: Bools, level: float
) -> tuple[KnownArray, Shared]:
    """Gauss-Newton on the shared parameters, until a step changes no range by as much as the noise."""
    for _ in range(6):
        shared = fit_shared(array, sources, ranges_m, expected_m, used, level)
        change_m = array.shared_jacobian(sources) @ (shared.values - array.shared)
        array, level = replace(array, shared=shared.values), shared.level
        sources = refine(
            array, sources, ranges_m, np.where(used, (level * expected_m) ** 2, np.inf), steps=10
        )[0]
        if np.median(np.ptp(change_m, axis=1)) < 3 * level * np.median(expected_m):
            break
    return array, shared


def _suspect_entries(residuals_m: Floats, measured: Bools, inliers: Bools) -> Bools:
    """The outliers of microphones that have many, less any that are far out even among those."""
    outliers, counts = measured & ~inliers, measured.sum(axis=0)
    suspect = (outliers.sum(axis=0) > SUSPECT_SHARE * counts) & (counts >= SUSPECT_PLACES)
    apart_m = np.abs(residuals_m - median(np.where(measured, residuals_m, np.nan)))
    return np.asarray(outliers & suspect & (apart_m <= 8 * median(np.where(measured, apart_m, np.nan))))


def _fit_each(
    array: KnownArray,
    shared: Shared,
    ranges_m: Floats,
    expected_m: Floats,
    measured: Bools,
    rng: np.random.Generator,
) -> tuple[Floats, Bools, Floats, Floats]:
    """Each sound's source, its inliers, its noise over that of the others, and its rivals' reach."""
    levels = np.sqrt(shared.level * shared.cautious_level) * OWN_LEVELS
    ladder = search(array, ranges_m, _variances_m2(levels, expected_m, measured, shared.unexplained_m2), rng)
    best = (ladder.log_evidence - OWN_LEVEL_COST * (OWN_LEVELS > 1)).argmax(axis=1)
    sources, inliers = ladder.at(best)
    unfitted = np.isinf(special.logsumexp(ladder.log_evidence, axis=1))
    inliers[unfitted] = measured[unfitted]

    # A level that rests on few residuals is itself in doubt, which Student's t allows for.
    variances_m2 = np.where(inliers, (shared.level * expected_m) ** 2 + shared.unexplained_m2, np.inf)
    sources, costs, _ = refine(array, sources, ranges_m, variances_m2, steps=10)
    spare = np.maximum(inliers.sum(axis=1) - 4, 1)
    own = np.sqrt(2 * costs / spare) * special.stdtrit(spare + 1, 0.975) / special.ndtri(0.975)
    own = np.where((best > 0) | unfitted, np.maximum(own, OWN_LEVELS[best]), 1)
    return sources, inliers, own, ladder.reach_m[np.arange(len(best)), best]


def _variances_m2(levels: Floats, expected_m: Floats, measured: Bools, unexplained_m2: Floats) -> Floats:
    """(N, L, M)."""
    return np.where(measured[:, None], (levels[:, None] * expected_m[:, None]) ** 2 + unexplained_m2, np.inf)
