"""Errors that belong to places, and what they add to a fit's covariance.

A loudspeaker, a capsule or a near echo gives each path an error that changes smoothly with the sound's place.
The fit absorbs much of that, so its residuals understate it, and more sounds do not average it away. Each
microphone's errors are therefore taken to be independent noise plus a Gaussian process over places::

    cov(error[j], error[k]) = variance * (δ[j, k] / weight[j]² + ratio * exp(-(distance[j, k] / length)² / 2))

A clear arrival has less noise, but no less of its path's error. The ratio and the length are weighed by the
restricted likelihood (Patterson and Thompson, Biometrika 58, 1971), which sees only what no fit could absorb,
and are averaged over. The sandwich formula then carries that covariance through the least-squares fit. The
distance between two sounds is the root mean square difference of their lags, as that is known well even for
a distant source.

A delay that is the same for every sound leaves no trace in the residuals, and is not seen here.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mictime.geometry import schur
from mictime.geometry.clock_terms import FIRST_WAVE
from mictime.geometry.correlation import fitted_lags_m, fitted_places, one_place_m
from mictime.geometry.fit import Fit
from mictime.geometry.problem import Scene
from mictime.geometry.uncertainty import Linearisation
from mictime.numeric import Floats, Ints

LENGTHS = np.array(
    [0.15, 0.4, 0.9, 2.0, 5.0]
)  # in units of `size_m`: from close neighbours to a steady trend
RATIOS = np.geomspace(0.03, 1000, 19)
NO_PROCESS = 0.5  # the prior chance that a table's errors are independent
NO_PROCESS_IN_AUDIO = 0.01  # sound that has been through air and devices hardly ever has such errors
SAMPLE_ROWS, SAMPLE_DEGREES = 12, 240  # the likelihood is taken on a block of at most about this size
LANDMARKS = 300  # with more sounds, each shares the error of the nearest of so many


@dataclass(frozen=True)
class Covariances:
    """The covariances of a fit's parameters, in square metres."""

    mics: Floats  # (M, 3 + K, 3 + K) of each microphone's position and clock terms
    positions: Floats  # (M, 3, M, 3) of all the microphones' positions together
    sources: Floats  # (N, 4, 4) of each source's position and emission
    shared: float  # the chance that places share errors at all


@dataclass(frozen=True)
class Process:
    """The errors' variance, in units of the residuals': the independent part, and one for each length."""

    independent: float
    by_length: Floats
    chance: float = 0.0  # that the errors are not all independent


def covariances(fit: Fit) -> Covariances:
    """The covariances of a fit, with the errors that neighbouring places share."""
    linear = Linearisation.of(fit.problem, fit.scene, fit.inliers, fit.noise_m)
    process = estimate_process(fit)
    covariance = linear.covariance.copy()
    if process.by_length.any():
        places, weights = _places(fit), _relative_weights(fit)
        placed = np.flatnonzero(fit.placed_sounds)
        landmarks = places[_evenly(placed, LANDMARKS)]
        nearest = np.eye(len(landmarks))[cdist(places, landmarks).argmin(axis=1)]
        kernel = np.tensordot(process.by_length, _kernels(landmarks), 1)
        for row in np.flatnonzero(fit.placed_mics & fit.problem.ranged).tolist():
            influence = linear.influence(row) * fit.inliers[row]
            pooled = (influence * weights[row]) @ nearest
            covariance += pooled @ kernel @ pooled.T - (1 - process.independent) * influence @ influence.T
    covariance *= fit.noise_m**2
    entry_m2 = fit.noise_m**2 * (process.independent + process.by_length.sum())
    return Covariances(
        linear.per_mic(covariance),
        linear.of_positions(covariance),
        linear.per_source(covariance, entry_m2),
        process.chance,
    )


def estimate_process(fit: Fit) -> Process:
    """The posterior mean of the errors' variances, over the grid of lengths and ratios."""
    white = Process(1.0, np.zeros(len(LENGTHS)))
    if fit.exact or fit.evidence <= 0:
        return white
    rows, columns = _sample(fit)
    kept = fit.inliers[np.ix_(rows, columns)]
    contrasts = _contrasts(fit, rows, columns)
    scores = contrasts.T @ fit.scores[np.ix_(rows, columns)][kept]
    if len(scores) < 2 or not scores.any():
        return white

    row, column = np.nonzero(kept)
    weights = (_relative_weights(fit) * fit.problem.ranged[:, None])[np.ix_(rows, columns)][kept]
    one_mic = (row[:, None] == row) * np.outer(weights, weights)
    log_likelihoods, variances = np.zeros((2, len(LENGTHS), len(RATIOS)))
    for index, kernel in enumerate(_kernels(_places(fit)[columns])):
        spectrum, axes = np.linalg.eigh(contrasts.T @ (kernel[np.ix_(column, column)] * one_mic) @ contrasts)
        spreads = 1 + RATIOS[:, None] * np.maximum(spectrum, 0)
        variances[index] = ((scores @ axes) ** 2 / spreads).mean(axis=1) / (scores**2).mean()
        log_likelihoods[index] = -(len(scores) * np.log(variances[index]) + np.log(spreads).sum(axis=1)) / 2

    # In a table both parts are most likely of one size: the half-Cauchy prior on the ratio of their
    # deviations. In audio, noise is seldom the larger, and the prior is flat in the logarithm from there up.
    power, independent = (1.0, NO_PROCESS_IN_AUDIO) if fit.problem.from_audio else (0.5, NO_PROCESS)
    prior = np.broadcast_to(RATIOS**power / (1 + RATIOS), variances.shape)
    log_odds = log_likelihoods + np.log(prior / prior.sum() * (1 - independent) / independent)
    chances = softmax(np.append(log_odds, 0.0))
    parts = chances[:-1].reshape(variances.shape) * variances
    return Process(float(chances[-1] + parts.sum()), parts @ RATIOS, float(1 - chances[-1]))


def _relative_weights(fit: Fit) -> Floats:
    return fit.problem.weights / np.median(fit.problem.weights[fit.inliers])


def _places(fit: Fit) -> Floats:
    """(N, microphones): coordinates in which distance is the RMS difference of lags, in `size_m`."""
    lags_m = fitted_lags_m(fit)
    return lags_m.T / (fit.problem.size_m * np.sqrt(len(lags_m)))


def _kernels(places: Floats) -> Floats:
    """The correlation between each two places, for each of the `LENGTHS`."""
    return np.exp(-((cdist(places, places) / LENGTHS[:, None, None]) ** 2) / 2)


def _sample(fit: Fit) -> tuple[Ints, Ints]:
    """The rows and columns of a block that is small enough to factor."""
    rows = _evenly(np.flatnonzero(fit.placed_mics), SAMPLE_ROWS)
    degrees = fit.inliers[rows].sum(axis=0) - fit.problem.source_unknowns
    # Repeats from one place share all their errors, which would hide what distant places share.
    columns = np.intersect1d(np.flatnonzero(degrees > 0), fitted_places(fit, one_place_m(fit)).firsts)
    if not len(columns):
        return rows, columns
    return rows, _evenly(columns, min(int(SAMPLE_DEGREES / degrees[columns].mean()), SAMPLE_DEGREES // 3))


def _contrasts(fit: Fit, rows: Ints, columns: Ints) -> Floats:
    """An orthonormal basis (inliers, count) of the block's errors that no change of the scene can absorb."""
    problem, kept = fit.problem.part(rows, columns), fit.inliers[np.ix_(rows, columns)]
    scene = Scene(fit.scene.mics[:, rows], fit.scene.sources[:, columns])
    terms = np.r_[:FIRST_WAVE, problem.clocks.first_step : len(problem.slots)]  # a prior holds the waves
    by_mic, by_source = (part[0] * problem.weights for part in schur.jacobians(problem, scene[None], terms))
    row, column = np.nonzero(kept)
    entries, slots = np.arange(len(row)), problem.slots[terms]
    of_mics = np.zeros((len(row), problem.slots.max() + 2))  # the last column takes the fixed ones
    of_mics[entries, slots[:, row]] = by_mic[:, row, column]
    of_sources = np.zeros((len(row), len(columns), 4))
    of_sources[entries, column] = by_source[:, row, column].T
    jacobian = np.hstack([of_mics[:, :-1], of_sources.reshape(len(row), 4 * len(columns))])
    squares, axes = np.linalg.eigh(jacobian @ jacobian.T)
    return axes[:, squares <= 1e-12 * squares.max(initial=0)]


def _evenly(indices: Ints, count: int) -> Ints:
    """At most `count` of the indices, evenly spaced."""
    return indices[np.linspace(0, len(indices) - 1, min(len(indices), count)).round().astype(int)]
