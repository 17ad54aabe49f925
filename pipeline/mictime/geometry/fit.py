"""From a rough scene to a finished fit: its inliers, its noise, and the evidence that it is no accident."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, stdtrit

from mictime.geometry.frames import in_frame
from mictime.geometry.problem import FIXED, SOLID, Problem, Scene
from mictime.geometry.refine import Effort, noise_level, refine
from mictime.geometry.seat import SUBSETS, seat_mics, seat_sources
from mictime.geometry.uncertainty import Uncertainty, analyse
from mictime.model import Bools, Floats, Ints

LEAST_SQUARES = Effort(iterations=60, tolerance=1e-5, damping=1e-7, prior=0.1)
FALSE_ALARMS = 0.05  # the number of good entries that a Gaussian table loses, on average
SUSPECT = 6.0  # in units of `noise_level`: about four standard deviations
LUCK = 2.5  # a point with outliers must beat the odds of a lucky subset by this much, in logarithm
LEAST_SHARE = 0.45  # of a microphone's entries; the sources can bend to suit fewer
SEATING_ROUNDS = 6
SORTING_ROUNDS = 8
# Fits to tables with no geometry in them leave about this share of `size_m` as noise.
CHANCE_NOISE = 0.15
SHARP = 4e-3  # and a wrong fit of a large table hardly ever leaves less than this share


@dataclass(frozen=True)
class Fit:
    """A least-squares fit to the entries that agree with it."""

    problem: Problem
    scene: Scene
    inliers: Bools
    uncertainty: Uncertainty
    spare: float  # degrees of freedom left in the residuals
    noise_m: float
    origin: str  # the kind of start that led here

    @property
    def evidence(self) -> float:
        """The log odds against so small a noise arising by chance, after paying for the choice of inliers."""
        placed, measured = self.placed_sounds, self.problem.measured
        choice = _log_choices(measured[:, placed].sum(), self.inliers.sum())
        choice += _log_choices(measured.any(axis=0).sum(), placed.sum())
        return float(self.spare * np.log(CHANCE_NOISE * self.problem.size_m / self.noise_m) - choice)

    @property
    def placed_mics(self) -> Bools:
        return np.asarray(self.inliers.any(axis=1))

    @property
    def placed_sounds(self) -> Bools:
        return np.asarray(self.inliers.any(axis=0))

    @property
    def checkable_sounds(self) -> Bools:
        """The sounds that enough placed microphones heard to leave an entry to spare."""
        return self.problem.measured[self.placed_mics].sum(axis=0) > self.problem.source_free.sum(axis=0)

    @property
    def excess_outliers(self) -> Floats:
        """Each row's share of outliers among the placed sounds, less the usual share."""
        counted = self.problem.measured & self.placed_sounds
        shares = (counted & ~self.inliers).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
        return shares - np.median(shares)

    @property
    def half_width_m(self) -> float:
        """The 95% interval of a quantity that is as uncertain as one entry."""
        return self.noise_m * float(stdtrit(max(self.spare, 1), 0.975))

    @property
    def sharp(self) -> bool:
        return self.noise_m < SHARP * self.problem.size_m

    @property
    def exact(self) -> bool:
        """Whether only rounding is left."""
        return self.noise_m <= 2 * self.problem.floor_m


def polish(problem: Problem, scene: Scene, effort: Effort, rng: np.random.Generator) -> Scene:
    """Move stuck points to better places, and refine, until that no longer helps."""
    effort = replace(effort, iterations=12, damping=1e-3)
    for _ in range(SEATING_ROUNDS):
        weighted = problem.residuals(scene) * problem.weights
        noise = float(noise_level(problem, weighted))
        suspect = np.abs(weighted) > SUSPECT * noise
        if noise <= problem.floor_m and not suspect.any():
            break
        subsets = SUBSETS if suspect.any() else 0  # mirror images are always worth a try
        columns = np.flatnonzero(problem.source_free[0])
        rows = np.flatnonzero(problem.ranged & (problem.slots[0] != FIXED))
        seated, source_gain = seat_sources(problem, scene, columns, noise, rng, subsets)
        seated, mic_gain = seat_mics(_lost_clocks_apart(problem, suspect), seated, rows, noise, rng, subsets)
        stuck = max(source_gain.max(initial=0), mic_gain.max(initial=0)) < 1
        if stuck and not suspect.any():
            break
        scene = refine(problem, problem.conform(seated)[None], effort)[0]
        if stuck and noise_level(problem, problem.residuals(scene) * problem.weights) > 0.8 * noise:
            break
    return scene


def _lost_clocks_apart(problem: Problem, suspect: Bools) -> Problem:
    """Lets the rows of a shared clock each seek it anew, if none of them agrees with the rest."""
    sound = suspect.sum(axis=1) <= problem.measured.sum(axis=1) / 2
    lost = _shares_clock(problem) & ~np.isin(problem.groups[0], problem.groups[0, sound])
    return problem.unshared(lost) if lost.any() else problem


def least_squares(problem: Problem, scene: Scene, inliers: Bools, origin: str) -> Fit:
    """The fit to these inliers, from this scene."""
    kept = problem.keeping(inliers)
    refined = refine(kept, scene[None], LEAST_SQUARES)[0]
    # With no inliers a point has only the prior, which would drag it to the centre.
    scene = Scene(
        np.where(inliers.any(axis=1) | _shares_clock(problem), refined.mics, scene.mics),
        np.where(inliers.any(axis=0), refined.sources, scene.sources),
    )
    uncertainty = analyse(problem, scene, inliers)
    # The leverages see parameters that the data leaves free, but lose their digits in a wild fit.
    spare = float(max((1 - uncertainty.leverage[inliers]).sum(), counted_spare(problem, inliers), 0))
    noise_m = max(np.sqrt(kept.squares(scene) / spare), problem.floor_m) if spare > 0.5 else problem.size_m
    return Fit(problem, scene, inliers, uncertainty, spare, noise_m, origin)


def assess(problem: Problem, scene: Scene, origin: str) -> Fit:
    """Sort a robustly refined scene's entries into inliers and outliers, and fit the inliers."""
    if problem.shape == SOLID and not problem.known_points.size:
        scene = in_frame(problem, scene)
    weighted = np.abs(problem.residuals(scene) * problem.weights)
    limit_m = SUSPECT * float(noise_level(problem, weighted))
    fit = least_squares(problem, scene, _supported(problem, weighted < limit_m, limit_m), origin)
    seen = {fit.inliers.tobytes()}
    for _ in range(SORTING_ROUNDS):
        inliers = _sort_entries(fit)
        if inliers.tobytes() in seen:
            break
        seen.add(inliers.tobytes())
        fit = least_squares(problem, fit.scene, inliers, origin)
    return fit


def _sort_entries(fit: Fit) -> Bools:
    """Test each entry against the fit of all the others."""
    problem, leverage = fit.problem, fit.uncertainty.leverage
    if fit.spare < 0.5:
        return problem.measured
    variance = np.where(fit.inliers, np.maximum(1 - leverage, 1e-2), 1 + leverage)
    score = np.abs(problem.residuals(fit.scene) * problem.weights) / (fit.noise_m * np.sqrt(variance))
    limit = -stdtrit(fit.spare, FALSE_ALARMS / 2 / problem.measured.sum())
    # An inlier's own residual is part of the noise estimate; this takes that out again.
    inner_limit = limit * np.sqrt(fit.spare / (fit.spare - 1 + limit**2))
    # One outlier spoils the residuals of its whole column, so a column loses only its worst entry at a time.
    worst = score == np.where(fit.inliers, score, 0).max(axis=0)
    stays = fit.inliers & ~(worst & (score > inner_limit) & (fit.spare > 2))
    placed = fit.placed_mics[:, None] & fit.placed_sounds
    returns = ~fit.inliers & placed & (score < limit)
    return _supported(problem, stays | returns, limit * fit.noise_m)


def _supported(problem: Problem, inliers: Bools, limit_m: float) -> Bools:
    """The inliers, less the sounds and microphones that have too few of them to rule out chance.

    If that leaves nothing to check the fit by, no entry can be called an outlier, and all are kept.
    """
    inliers = inliers & problem.measured
    own = problem.slots != FIXED
    own[3:, _shares_clock(problem)] = False
    for axis, unknowns in ((0, problem.source_free.sum(axis=0)), (1, own.sum(axis=0))):
        enough = beyond_chance(
            inliers.sum(axis), problem.measured.sum(axis), unknowns, problem.size_m / limit_m
        )
        inliers = inliers & np.expand_dims(enough, axis)
    counted = problem.measured & inliers.any(axis=0)
    inliers &= (inliers.sum(axis=1) > LEAST_SHARE * counted.sum(axis=1))[:, None]
    return inliers if counted_spare(problem, inliers) >= 1 else problem.measured


def counted_spare(problem: Problem, inliers: Bools) -> int:
    """How many more of these entries there are than unknowns for them to fix."""
    columns = np.flatnonzero(inliers.sum(axis=0) > problem.source_free.sum(axis=0))
    rows = np.flatnonzero(inliers[:, columns].any(axis=1))
    return problem.keeping(inliers).part(rows, columns).spare if len(columns) else 0


def beyond_chance(kept: Ints, measured: Ints, unknowns: Ints, odds: float) -> Bools:
    """Whether each point has more agreeing entries than luck gives, at `odds` against any one agreeing."""
    surprise = (kept - unknowns) * max(np.log(odds), 1.0)
    return surprise > _log_choices(measured, kept) + LUCK * (kept < measured) + 1e-9


def _shares_clock(problem: Problem) -> Bools:
    offsets = problem.groups[0] - FIXED
    return np.bincount(offsets)[offsets] > 1


def _log_choices(total: Ints | np.integer, chosen: Ints | np.integer) -> Floats:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)
