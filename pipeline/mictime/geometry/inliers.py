"""From a rough scene to a finished fit: freeing its stuck points, and sorting its entries."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from mictime.geometry.clock_terms import OFFSET
from mictime.geometry.fit import Fit, best_of, least_squares, log_choices
from mictime.geometry.frames import in_frame
from mictime.geometry.multilateration import SUBSETS, locate_mics, locate_sources
from mictime.geometry.problem import SOLID, Problem, Scene
from mictime.geometry.refine import ROBUST, SOFT, Descent, noise_level, refine
from mictime.numeric import Bools, Ints

FALSE_ALARMS = 0.05  # the number of good entries that a Gaussian table loses, on average
SUSPECT = 6.0  # in units of `noise_level`: about four standard deviations
LUCK = 2.5  # a point with outliers must beat the odds of a lucky subset by this much, in logarithm
LEAST_SHARE = 0.45  # of a microphone's entries; the sources can bend to suit fewer
NEAR = 1e-4  # a lost point is sought with at least this share of `size_m` as its noise
NEAR_MISSES = np.array([12.0, 50.0])  # in standard deviations: how far outliers are tried as noise
ROUNDS = 7


def fit_near(problem: Problem, scene: Scene, origin: str, rng: np.random.Generator) -> Fit:
    """The fit that a rough scene leads to, with its inliers chosen afresh."""
    scene = refine(problem, problem.conform(scene)[None], ROBUST)[0]
    return sort_entries(problem, free_points(problem, scene, ROBUST, rng), origin)


def fit_afar(problem: Problem, scene: Scene, origin: str, rng: np.random.Generator) -> Fit:
    """As `fit_near`, where whole stretches of a clock may still be far off."""
    return fit_near(
        problem, refine(problem.first_peaks(), problem.conform(scene)[None], SOFT)[0], origin, rng
    )


def free_points(problem: Problem, scene: Scene, descent: Descent, rng: np.random.Generator) -> Scene:
    """Move stuck points to better places, and refine, until that no longer helps."""
    descent = replace(descent, iterations=12, damping=1e-3)
    rows, columns = (np.flatnonzero(unknown[:3].any(axis=0)) for unknown in problem.unknown)
    for _ in range(ROUNDS):
        weighted = problem.weighted(scene)
        noise = float(noise_level(problem, weighted))
        suspect = np.abs(weighted) > SUSPECT * noise
        if noise <= problem.floor_m and not suspect.any():
            break
        subsets = SUBSETS if suspect.any() else 0  # mirror images are always worth a try
        trusted = suspect.sum(axis=1) <= problem.measured.sum(axis=1) / 2
        moved, source_gain = locate_sources(problem, scene, columns, noise, rng, subsets)
        moved, mic_gain = locate_mics(problem, moved, rows, noise, rng, subsets, trusted)
        stuck = max(source_gain.max(initial=0), mic_gain.max(initial=0)) < 1
        if stuck and not suspect.any():
            break
        scene = refine(problem, problem.conform(moved)[None], descent)[0]
        if stuck and noise_level(problem, problem.weighted(scene)) > 0.8 * noise:
            break
    return scene


def sort_entries(problem: Problem, scene: Scene, origin: str) -> Fit:
    """Sort a robustly refined scene's entries into inliers and outliers, and fit the inliers."""
    if problem.shape == SOLID and not problem.known_points.size:
        scene = in_frame(problem, scene)
    weighted = np.abs(problem.weighted(scene))
    limit_m = SUSPECT * float(noise_level(problem, weighted))
    return _settled(least_squares(problem, scene, _supported(problem, weighted < limit_m, limit_m), origin))


def with_near_misses(fit: Fit) -> Fit:
    """The fit with its nearest outliers taken back, if more noise explains them better than chance does.

    Trimming feeds on itself where few entries are to spare: each one that goes lowers the noise, which
    condemns the next. So does choosing among peaks that lie closer together than the true noise. Either
    leaves a fit that claims too much, and that no test of one entry at a time would leave.
    """
    problem, best, tried = fit.problem, fit, 0
    first_m = problem.first_residuals(fit.scene)
    misses_m = np.abs(first_m * problem.weights)
    aside = problem.measured & fit.placed_mics[:, None] & fit.placed_sounds
    aside &= ~fit.inliers | (fit.residuals_m != first_m)
    for limit_m in NEAR_MISSES * fit.noise_m:
        near = aside & (misses_m < limit_m * np.sqrt(1 + fit.uncertainty.leverage))
        if near.sum() > max(tried, 1):
            distinct = np.abs(problem.others_m) * problem.weights[..., None] > limit_m
            plainer = replace(problem, others_m=np.where(distinct, problem.others_m, np.nan))
            trial = _settled(least_squares(plainer, fit.scene, fit.inliers | near, fit.origin))
            best, tried = best_of(best, trial), near.sum()
    return best


def _settled(fit: Fit) -> Fit:
    """Test the entries and refit, until the inliers no longer change."""
    seen = {fit.inliers.tobytes()}
    for _ in range(ROUNDS):
        inliers = _agreeing(fit)
        if inliers.tobytes() in seen:
            break
        seen.add(inliers.tobytes())
        fit = least_squares(fit.problem, fit.scene, inliers, fit.origin)
    return fit


def recover_points(fit: Fit, rng: np.random.Generator) -> Fit:
    """A sharp fit with the sounds and microphones that it lost on the way, if they turn out to agree."""
    problem = fit.problem
    mics = ~fit.placed_mics & problem.ranged & problem.measured.any(axis=1)
    sounds = fit.checkable_sounds & ~fit.placed_sounds
    if not (fit.sharp and (mics.any() or sounds.any())):
        return fit
    # A thin scene predicts a new point far less precisely than it fits its own.
    scale = max(fit.noise_m, NEAR * problem.size_m)
    scene, _ = locate_sources(problem.keeping(~mics[:, None]), fit.scene, np.flatnonzero(sounds), scale, rng)
    scene = problem.conform(locate_mics(problem, scene, np.flatnonzero(mics), scale, rng, trusted=~mics)[0])
    near = np.abs(problem.weighted(scene)) < 3 * scale
    entries = fit.inliers | (near & problem.measured & (mics[:, None] | sounds))
    scene = least_squares(problem, scene, entries, fit.origin).scene
    return best_of(fit, sort_entries(problem, scene, fit.origin))


def _agreeing(fit: Fit) -> Bools:
    """Test each entry against the fit of all the others."""
    problem, leverage = fit.problem, fit.uncertainty.leverage
    if fit.degrees_of_freedom < 0.5:
        return problem.measured
    score = np.abs(fit.scores) / np.sqrt(np.where(fit.inliers, np.maximum(1 - leverage, 1e-2), 1 + leverage))
    limit = -stdtrit(fit.degrees_of_freedom, FALSE_ALARMS / 2 / problem.measured.sum())
    # An inlier's own residual is part of the noise estimate; this takes that out again.
    inner_limit = limit * np.sqrt(fit.degrees_of_freedom / (fit.degrees_of_freedom - 1 + limit**2))
    # One outlier spoils the residuals of its whole column, so a column loses only its worst entry at a time.
    worst = score == np.where(fit.inliers, score, 0).max(axis=0)
    stays = fit.inliers & ~(worst & (score > inner_limit) & (fit.degrees_of_freedom > 2))
    placed = fit.placed_mics[:, None] & fit.placed_sounds
    returns = ~fit.inliers & placed & (score < limit)
    return _supported(problem, stays | returns, limit * fit.noise_m)


def _supported(problem: Problem, inliers: Bools, limit_m: float) -> Bools:
    """The inliers, less the sounds and microphones that have too few of them to rule out chance.

    If that leaves nothing to check the fit by, no entry can be called an outlier, and all are kept.
    """
    inliers = inliers & problem.measured
    own = problem.unknown[0][: problem.clocks.first_step].copy()
    own[OFFSET:, problem.shares_clock] = False
    odds = problem.size_m / limit_m
    inliers &= beyond_chance(inliers.sum(axis=0), problem.measured.sum(axis=0), problem.source_unknowns, odds)
    kept, counted = inliers.sum(axis=1), problem.measured[:, inliers.any(axis=0)].sum(axis=1)
    inliers &= (beyond_chance(kept, counted, own.sum(axis=0), odds) & (kept > LEAST_SHARE * counted))[:, None]
    return inliers if problem.degrees_of_freedom_among(inliers) >= 1 else problem.measured


def beyond_chance(kept: Ints, measured: Ints, unknowns: Ints, odds: float) -> Bools:
    """Whether each point has more agreeing entries than luck gives, at `odds` against any one agreeing."""
    surprise = (kept - unknowns) * max(np.log(odds), 1.0)
    return surprise > log_choices(measured, kept) + LUCK * (kept < measured) + 1e-9
