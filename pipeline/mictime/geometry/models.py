"""Choosing the simplest model that the data does not contradict: drift or none, flat or solid."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from mictime.geometry.fit import Fit, assess, least_squares, polish
from mictime.geometry.frames import moved, principal_axes
from mictime.geometry.grow import ROBUST
from mictime.geometry.problem import SOLID, TINY_M, Problem, Scene, Shape
from mictime.geometry.refine import DRIFT_PRIOR, refine
from mictime.geometry.seat import seat_mics, seat_sources
from mictime.model import Floats

TABLETOP, FLAT, LINE = Shape(2, 3), Shape(2, 2), Shape(1, 2)
DRIFT_CHANCE = 1e-3  # how often perfect clocks are given a drift
# Freed from a plane, each point also picks its best side of it, so noise gains more than an F-test expects.
FLAT_GAIN = 6.0
THIN = 0.15  # microphones thinner than this share of their width may be flat but for noise
NEAR = 1e-4  # a lost point is sought with at least this share of `size_m` as its noise
LEAST_SPARE = 3  # a richer model is only tried if it leaves this many entries to check it


def gain(simple: Fit, rich: Fit) -> float:
    """What each parameter of the richer model explains, over what noise would (the F statistic)."""
    extra = max(simple.spare - rich.spare, 1)
    return max((simple.noise_m**2 * simple.spare / rich.noise_m**2 - rich.spare) / extra, 0.0)


def chance(simple: Fit, rich: Fit) -> float:
    """How likely noise alone is to favour the richer model this much, on the same inliers."""
    return float(fdtrc(max(simple.spare - rich.spare, 1), max(rich.spare, 1), gain(simple, rich)))


def refit(fit: Fit, problem: Problem, scene: Scene) -> Fit:
    """The fit of another model to the same inliers."""
    return least_squares(problem, problem.conform(scene), fit.inliers, fit.origin)


def reconsider(problem: Problem, scene: Scene, origin: str, rng: np.random.Generator) -> Fit:
    """The fit of another model, with its inliers chosen afresh."""
    scene = refine(problem, problem.conform(scene)[None], ROBUST)[0]
    return assess(problem, polish(problem, scene, ROBUST, rng), origin)


def recover_points(fit: Fit, rng: np.random.Generator) -> Fit:
    """A sharp fit with the sounds and microphones that it lost on the way, if they turn out to agree."""
    problem = fit.problem
    mics = ~fit.placed_mics & problem.ranged & problem.measured.any(axis=1)
    sounds = fit.checkable_sounds & ~fit.placed_sounds
    if not (fit.sharp and (mics.any() or sounds.any())):
        return fit
    # A thin scene predicts a new point far less precisely than it fits its own.
    scale = max(fit.noise_m, NEAR * problem.size_m)
    scene, _ = seat_sources(problem.keeping(~mics[:, None]), fit.scene, np.flatnonzero(sounds), scale, rng)
    scene, _ = seat_mics(problem, scene, np.flatnonzero(mics), scale, rng)
    scene = problem.conform(scene)
    near = np.abs(problem.residuals(scene) * problem.weights) < 3 * scale
    entries = fit.inliers | (near & problem.measured & (mics[:, None] | sounds))
    return _better(fit, assess(problem, least_squares(problem, scene, entries, fit.origin).scene, fit.origin))


def choose_drift(fit: Fit, rng: np.random.Generator) -> tuple[Fit, Fit | None]:
    """The fit with drift if the data calls for it. If not: the fit without, and any fit with it."""
    other = replace(fit.problem, drifting=not fit.problem.drifting)
    if fit.problem.drifting:
        steady = refit(fit, other, fit.scene)
        return (fit, None) if chance(steady, fit) < DRIFT_CHANCE else (steady, fit)
    if DRIFT_PRIOR * other.span_m < 3 * fit.noise_m or other.keeping(fit.inliers).spare < LEAST_SPARE:
        return fit, None
    drifting = refit(fit, other, fit.scene)
    if chance(fit, drifting) >= DRIFT_CHANCE:
        return fit, drifting
    return _better(drifting, reconsider(other, drifting.scene, fit.origin, rng)), None


def possible_shapes(problem: Problem) -> list[Shape]:
    """The flat shapes, simplest first, that agree with the known positions."""
    slack_m = 1e-6 * problem.size_m
    return [
        shape
        for shape in (LINE, FLAT, TABLETOP)
        if not (np.abs(problem.known_mics[shape.mics :]) > slack_m).any()
        and not (np.abs(problem.known_sources[shape.sources :]) > slack_m).any()
    ]


def as_good(flat: Fit, solid: Fit) -> bool:
    """Whether a flat fit explains the table as well as a solid one."""
    return flat.evidence > solid.evidence and gain(flat, solid) < FLAT_GAIN


def thinness(fit: Fit) -> Floats:
    """The microphones' spread along each of their principal axes, as a share of the longest."""
    spread = principal_axes(_placed_mics(fit))[2]
    return spread / (spread[0] + TINY_M)


def nearly_in_line(fit: Fit) -> bool:
    """Whether the microphones, but for one, may lie in a line. A solid fit can swing one far off it."""
    mics = _placed_mics(fit)
    spreads = (principal_axes(np.delete(mics, mic, axis=1))[2] for mic in range(mics.shape[1]))
    return mics.shape[1] < 4 or any(spread[1] < 2 * THIN * spread[0] for spread in spreads)


def nearly_level(fit: Fit) -> bool:
    """Whether sources or microphones lie nearly in a plane, so that the others fit on either side of it."""
    spread = principal_axes(fit.scene.sources[:3, fit.placed_sounds])[2]
    return bool(spread[2] < THIN * spread[0] or thinness(fit)[2] < THIN / 3)


def _placed_mics(fit: Fit) -> Floats:
    return fit.scene.mics[:3, fit.placed_mics & fit.problem.ranged]


def choose_shape(fit: Fit, rng: np.random.Generator) -> Fit:
    """The flattest shape that fits as well. Noise always lifts a flat scene a little, and that biases it."""
    problem, scene = fit.problem, fit.scene
    if problem.shape != SOLID:
        return fit
    if not problem.known_points.size:
        scene = moved(scene, *principal_axes(_placed_mics(fit))[:2])
    for shape in possible_shapes(problem):
        if thinness(fit)[shape.mics] < THIN:
            flat_problem = replace(problem, shape=shape)
            flat = refit(fit, flat_problem, _folded(scene, shape))
            if flat.noise_m < 5 * fit.noise_m:
                flat = _better(flat, reconsider(flat_problem, flat.scene, fit.origin, rng))
            if as_good(flat, fit):
                return flat
    return fit


def _folded(scene: Scene, shape: Shape) -> Scene:
    """Every source turned about the microphones' plane or line to one side, which keeps its distances."""
    sources = scene.sources.copy()
    if shape.sources > shape.mics:
        sources[shape.mics] = np.linalg.norm(sources[shape.mics : 3], axis=0)
    return Scene(scene.mics, sources)


def _better(first: Fit, second: Fit) -> Fit:
    return second if second.evidence > first.evidence else first
