"""Noise that differs between microphones or sounds, as it does with mixed recorders and in real rooms."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from mictime.geometry.fit import Fit, beyond_chance
from mictime.geometry.models import reconsider
from mictime.geometry.problem import Scene
from mictime.geometry.seat import seat_sources
from mictime.model import Floats

UNEQUAL_CHANCE = 1e-3  # how often equal microphones are given unequal weights
SHRINK = 5.0  # each variance is drawn to the common one with the weight of this many spare entries
MOSTLY_OUT = 0.35  # a microphone with this share of outliers may just be noisier than the rest
NOISIEST = 0.05  # no microphone or sound is excused errors beyond this share of `size_m`
LADDER = 3.0  # a rejected sound is tried again with the noise this many times larger, and again


def reweigh(fit: Fit, rng: np.random.Generator) -> Fit:
    """The fit with less weight on the microphones and sounds that are clearly noisier than the rest."""
    if fit.exact:
        return fit
    variances = _variances(fit)
    scene, factors = _noisy_sounds(fit, rng)
    if (variances == 1).all() and (factors == 1).all():
        return fit
    problem = replace(fit.problem, weights=fit.problem.weights / np.sqrt(variances)[:, None] / factors)
    return reconsider(problem, scene, fit.origin, rng)


def _noisy_sounds(fit: Fit, rng: np.random.Generator) -> tuple[Scene, Floats]:
    """Places for the rejected sounds that agree with the microphones less closely, and how much less."""
    problem = fit.problem.keeping(fit.placed_mics[:, None])
    scene, factors = fit.scene, np.ones(len(problem.moments))
    lost, counts = ~fit.placed_sounds, problem.measured.sum(axis=0)
    factor = LADDER
    while lost.any() and (limit_m := 3 * factor * fit.noise_m) < NOISIEST * problem.size_m:
        scene, _ = seat_sources(problem, scene, np.flatnonzero(lost), factor * fit.noise_m, rng)
        agree = (np.abs(problem.residuals(scene) * problem.weights) < limit_m) & problem.measured
        found = lost & beyond_chance(
            agree.sum(axis=0), counts, problem.source_free.sum(axis=0), problem.size_m / limit_m
        )
        factors[found], lost, factor = factor, lost & ~found, factor * LADDER
    return scene, factors


def _variances(fit: Fit) -> Floats:
    """Each row's variance relative to the fit's; all 1 if a likelihood-ratio test finds them equal."""
    problem = fit.problem
    scores = problem.residuals(fit.scene) * problem.weights / fit.noise_m
    squares = (scores**2 * fit.inliers).sum(axis=1)
    spare = (np.maximum(1 - fit.uncertainty.leverage, 0) * fit.inliers).sum(axis=1)
    variances = (squares + SHRINK) / (spare + SHRINK)
    tested = spare > 2
    statistic = np.sum((squares - spare - spare * np.log((squares + 1e-9) / (spare + 1e-9)))[tested])
    unequal = tested.sum() > 1 and chdtrc(tested.sum() - 1, statistic) < UNEQUAL_CHANCE

    counted = problem.measured & fit.placed_sounds
    for row in np.flatnonzero((counted & ~fit.inliers).sum(axis=1) > MOSTLY_OUT * counted.sum(axis=1)):
        deviation = 1.48 * np.median(np.abs(scores[row, counted[row]]))
        if 3 < deviation < NOISIEST * problem.size_m / fit.noise_m and counted[row].sum() > 2 * len(
            fit.scene.mics
        ):
            variances[row], unequal = deviation**2, True
    return variances if unequal else np.ones_like(variances)
