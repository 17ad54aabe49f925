"""Two ways in which a fit knows less than its covariance says: repeated places, and curved valleys."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mictime.geometry.fit import LEAST_SQUARES, Fit, counted_spare
from mictime.geometry.problem import FIXED, OFFSET, Scene
from mictime.geometry.refine import refine
from mictime.model import Ints

ONE_PLACE = 0.1  # sounds closer than this share of `size_m` have much the same echoes
MOST_DISTINCT = 0.75  # with a larger share of distinct places, the repeats are too few to matter
ENOUGH_PLACES = 200
WEAK = 5.0  # an offset this many times less certain than an entry is walked
STRIDES = (1.5, 3.0, 6.0, 12.0)  # in first-order intervals


def discount_repeats(fit: Fit) -> Fit:
    """The fit, with its noise and spare entries judged by how well the distinct places agree.

    Sounds from one place repeat that place's errors, so their agreement with each other checks nothing.
    """
    problem, columns = fit.problem, np.flatnonzero(fit.placed_sounds)
    leaders = _leaders(fit, columns)
    places, place = np.unique(leaders, return_inverse=True)
    if len(places) > min(MOST_DISTINCT * len(columns), ENOUGH_PLACES):
        return fit
    members = (place[:, None] == np.arange(len(places))).astype(float)
    inliers = (fit.inliers & problem.ranged[:, None])[:, columns]
    counts = inliers @ members
    sums = ((problem.residuals(fit.scene) * problem.weights)[:, columns] * inliers) @ members
    heard = np.zeros_like(fit.inliers)
    heard[:, columns[places]] = counts > 0
    # Repeats do fix the rates and steps, and with known emission gaps also the emissions.
    steady = replace(problem, drifting=False, groups=problem.groups[:2], basis=problem.basis[:2])
    spare = min(counted_spare(steady, heard) + (len(places) - 1) * (not problem.ranged.all()), fit.spare)
    if spare < 1:
        return replace(fit, spare=0.0)
    between_m = float(np.sqrt((sums**2 / np.maximum(counts, 1)).sum() / spare))
    return replace(fit, spare=spare, noise_m=max(fit.noise_m, between_m))


def _leaders(fit: Fit, columns: Ints) -> Ints:
    """For each of these sounds, the index of the first whose distances differ only by a constant."""
    distances = fit.scene.separations()[1][fit.placed_mics & fit.problem.ranged][:, columns]
    distances -= distances.mean(axis=0)
    leaders = np.arange(len(columns))
    waiting = leaders.copy()
    for _ in range(ENOUGH_PLACES + 1):
        apart_m = np.abs(distances[:, waiting] - distances[:, waiting[:1]]).max(axis=0)
        near = apart_m <= ONE_PLACE * fit.problem.size_m
        leaders[waiting[near]], waiting = waiting[:1], waiting[~near]
    return leaders


def valley_fits(fit: Fit) -> Iterator[Fit]:
    """Fits far along the least certain offset, in each direction, that the noise still does not rule out."""
    variances = np.abs(fit.uncertainty.mics[:, OFFSET, OFFSET]) * (fit.placed_mics & fit.problem.ranged)
    row = int(variances.argmax())
    if variances[row] < WEAK**2 or fit.exact or fit.spare < 1:
        return
    kept = fit.problem.keeping(fit.inliers)
    clock = kept.groups[0] == kept.groups[0, row]
    groups = kept.groups.copy()
    groups[0, clock] = FIXED
    held, interval_m = replace(kept, groups=groups), fit.half_width_m * variances[row] ** 0.5
    most = kept.squares(fit.scene) + fit.half_width_m**2
    for sign in (-1, 1):
        scene = fit.scene
        for stride in STRIDES:
            mics = scene.mics.copy()
            mics[OFFSET, clock] = fit.scene.mics[OFFSET, row] + sign * stride * interval_m
            scene = refine(held, Scene(mics, scene.sources)[None], LEAST_SQUARES)[0]
            if kept.squares(scene) > most:
                break
            yield replace(fit, scene=scene)
