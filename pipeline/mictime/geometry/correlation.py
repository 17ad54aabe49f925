"""How far the residuals are from independent and Gaussian, as a fit's covariance takes them to be."""

from dataclasses import replace

import numpy as np

from mictime.geometry.clock_terms import RATE
from mictime.geometry.fit import Fit
from mictime.numeric import Floats, Ints

ONE_PLACE = 5.0  # sounds whose lags differ by less than this many times the noise come from one place
NEIGHBOURS = (0.1, 0.3)  # and within these shares of `size_m`, they may have much the same echoes
MOST_DISTINCT = 0.75  # with a larger share of distinct places, the repeats are too few to matter
ENOUGH_PLACES = 200
LEAST_SPARE = 8  # among the places, to measure how well they agree
USUAL_SHARE = 0.5  # of the variance of a lag, which the echoes at its place cause


def discounted(fit: Fit) -> Fit:
    """The fit, with its noise and spare entries judged by how well the distinct places agree.

    Sounds from one place repeat that place's errors, so their agreement with each other checks nothing.
    """
    size_m, spare, noise_m = fit.problem.size_m, fit.spare, fit.noise_m
    one_place_m = min(ONE_PLACE * fit.noise_m, NEIGHBOURS[0] * size_m)
    for radius_m in (*(share * size_m for share in NEIGHBOURS[::-1]), one_place_m):
        if (between := _between_places(fit, radius_m)) is None:
            break
        squares, count, sounds = between
        if radius_m == one_place_m:
            spare = min(spare, max(count, 0))
        # Where the places are too few to show how much their sounds share, the usual share stands in.
        lacking, usual = np.clip(LEAST_SPARE - count, 0, LEAST_SPARE), fit.noise_m**2 * shared_errors(sounds)
        noise_m = max(noise_m, np.sqrt((squares + lacking * usual) / (max(count, 0) + lacking)))
    return fit if (spare, noise_m) == (fit.spare, fit.noise_m) else replace(fit, spare=spare, noise_m=noise_m)


def shared_errors(sounds: float) -> float:
    """How many times the variance of a mean over so many sounds grows, if they share the usual part of it."""
    return 1 + USUAL_SHARE * (sounds - 1)


def _between_places(fit: Fit, radius_m: float) -> tuple[float, float, float] | None:
    """For places so wide: the sum of squares in their mean residuals, its freedom, and the sounds in each."""
    problem, columns = fit.problem, np.flatnonzero(fit.placed_sounds)
    places, place = np.unique(_leaders(fit, columns, radius_m), return_inverse=True)
    if len(places) > min(MOST_DISTINCT * len(columns), ENOUGH_PLACES):
        return None
    members = (place[:, None] == np.arange(len(places))).astype(float)
    weights = (problem.weights * fit.inliers * problem.ranged[:, None])[:, columns]
    totals, sums = weights**2 @ members, (weights**2 * fit.residuals_m[:, columns]) @ members
    heard = np.zeros_like(fit.inliers)
    heard[:, columns[places]] = totals > 0
    # Repeats do fix the rates and steps, and with known emission gaps also the emissions.
    spare = problem.spare_among(heard) + (len(places) - 1) * (not problem.ranged.all())
    spare += len(set(problem.slots[RATE:][problem.unknown[0][RATE:] & heard.any(axis=1)]))
    return float((sums**2 / np.maximum(totals, 1e-12)).sum()), spare, len(columns) / len(places)


def _leaders(fit: Fit, columns: Ints, radius_m: float) -> Ints:
    """For each of these sounds, the index of the first whose distances differ only by a constant."""
    distances = fit.scene.separations()[1][fit.placed_mics & fit.problem.ranged][:, columns]
    distances -= distances.mean(axis=0)
    leaders = np.arange(len(columns))
    waiting = leaders.copy()
    for _ in range(min(ENOUGH_PLACES + 1, len(columns))):
        apart_m = distances[:, waiting] - distances[:, waiting[:1]]
        near = np.abs(apart_m).max(axis=0) <= radius_m
        if len(apart_m) > 4:  # a repeat with one wrong peak is still a repeat
            near |= (np.abs(apart_m - np.median(apart_m, axis=0)) > ONE_PLACE * fit.noise_m).sum(axis=0) < 2
        leaders[waiting[near]], waiting = waiting[:1], waiting[~near]
    return leaders


def tail_margin(fit: Fit) -> float:
    """How much wider than for Gaussian noise the intervals must be, as echoes give errors long tails."""
    free = fit.freedom > 0.05
    sizes = np.abs(fit.scores[free]) / np.sqrt(fit.freedom[free])
    if fit.exact or not sizes.any():
        return 1.0
    return float(np.clip(2 / np.pi * (sizes**2).mean() / sizes.mean() ** 2, 1, 2))


def serial_scores(fit: Fit) -> Floats:
    """For each row, by how many standard deviations its successive residuals are more alike than chance."""
    order = np.argsort(fit.problem.clocks.moments_m)
    scores = []
    for row, heard in zip(
        fit.scores[:, order], (fit.problem.measured & fit.placed_sounds)[:, order], strict=True
    ):
        row = np.clip(row[heard], -3, 3)
        scores.append(row[1:] @ row[:-1] * np.sqrt(len(row)) / (row @ row + 1e-12))
    return np.array(scores)
