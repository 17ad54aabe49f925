"""Large tables: search a well-filled core, then add the other microphones and sounds to its fit."""

from dataclasses import dataclass

import numpy as np

from mictime.geometry.fit import Fit, assess, polish
from mictime.geometry.problem import RATE, Problem, Scene
from mictime.geometry.refine import Effort, refine
from mictime.geometry.seat import seat_mics, seat_sources
from mictime.model import Bools, Floats, Ints

CORE_MICS = 16
CORE_SOUNDS = 48
ROBUST = Effort(iterations=15, tolerance=1e-3, softness=1.0, damping=1e-3)


@dataclass(frozen=True)
class Core:
    """The rows and columns to search on."""

    rows: Ints
    columns: Ints


def choose_core(problem: Problem) -> Core:
    """Well-filled rows and columns from all over the table, with the reference clock among them."""
    mics, sounds = problem.ranges.shape
    measured = problem.measured
    fill = measured.sum(axis=1) + sounds * ~np.isnan(problem.known_mics[0])
    needed = [
        *np.flatnonzero(~problem.ranged)[:1],
        np.argmin(problem.groups[0]),
        *_anchors(problem.known_mics),
    ]
    rows = np.union1d(_spread_out(fill * problem.ranged, np.arange(mics), CORE_MICS), needed)
    fill = measured[rows].sum(axis=0) + mics * ~np.isnan(problem.known_sources[0])
    columns = np.union1d(
        _spread_out(fill, np.argsort(problem.moments), CORE_SOUNDS), _anchors(problem.known_sources)
    )
    if problem.part(rows, columns).spare < min(problem.spare, CORE_SOUNDS / 2):
        return Core(np.arange(mics), np.arange(sounds))
    return Core(rows, columns)


def _anchors(known: Floats) -> Ints:
    """Four of the known points that span the others, so that the core is found in the same frame as they."""
    indices = np.flatnonzero(~np.isnan(known[0]))
    rest, chosen = known[:, indices] - known[:, indices[:1]], [0]
    while len(chosen) < min(len(indices), 4):
        chosen.append(int(np.linalg.norm(rest, axis=0).argmax()))
        farthest = rest[:, chosen[-1:]]
        rest = rest - farthest @ np.linalg.pinv(farthest) @ rest
    return indices[chosen] if len(indices) else indices


def _spread_out(fill: Ints, order: Ints, count: int) -> Ints:
    """The best-filled index from each of `count` stretches of `order`."""
    stretches = np.array_split(order, min(count, len(order)))
    return np.sort([stretch[fill[stretch].argmax()] for stretch in stretches])


def grow(problem: Problem, core: Core, fit: Fit, rng: np.random.Generator) -> Fit:
    """The fit of the whole table that continues a fit of its core."""
    mics, sounds = problem.ranges.shape
    if fit.inliers.shape == (mics, sounds):
        return fit
    scene = Scene(np.zeros((len(problem.slots), mics)), np.zeros((4, sounds)))
    scene.mics[RATE] = problem.rough_rates
    scene = problem.conform(scene)
    scene.mics[:, core.rows], scene.sources[:, core.columns] = fit.scene.mics, fit.scene.sources
    placed_mics, placed_sounds = np.zeros(mics, bool), np.zeros(sounds, bool)
    placed_mics[core.rows], placed_sounds[core.columns] = fit.placed_mics, fit.placed_sounds
    scene = _extend(problem, scene, placed_mics, placed_sounds, 2 * fit.noise_m, rng)
    scene = refine(problem, problem.conform(scene)[None], ROBUST)[0]
    return assess(problem, polish(problem, scene, ROBUST, rng), fit.origin)


def _extend(
    problem: Problem, scene: Scene, mics: Bools, sounds: Bools, scale: float, rng: np.random.Generator
) -> Scene:
    """Place whatever enough placed points have heard or been heard by, until nothing more can be."""
    apart = problem.unshared(problem.ranged)  # a clock's terms are not known until one of its rows is placed
    while True:
        columns = np.flatnonzero(
            ~sounds & (problem.measured[mics].sum(axis=0) > problem.source_free.sum(axis=0))
        )
        scene, _ = seat_sources(problem.keeping(mics[:, None]), scene, columns, scale, rng)
        sounds[columns] = True
        rows = np.flatnonzero(
            ~mics & problem.ranged & (problem.measured[:, sounds].sum(axis=1) > len(scene.mics))
        )
        scene, _ = seat_mics(apart.keeping(sounds), scene, rows, scale, rng)
        mics[rows] = True
        if not len(rows):
            return scene
