"""Choosing the simplest model that the data does not contradict: drift or none, flat or solid."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from mictime.geometry.fit import Fit, assess, least_squares, polish
from mictime.geometry.grow import ROBUST
from mictime.geometry.problem import SOLID, Problem, Scene, Shape
from mictime.geometry.refine import DRIFT_PRIOR, refine
from mictime.geometry.frames import moved, principal_axes

TABLETOP, FLAT, LINE = Shape(2, 3), Shape(2, 2), Shape(1, 2)
DRIFT_CHANCE = 1e-3  # how often perfect clocks are given a drift
FLAT_CHANCE = 1e-2  # how often a flat scene is left solid
THIN = 0.15  # microphones thinner than this share of their width may be flat but for noise
LEAST_SPARE = 3  # a richer model is only tried if it leaves this many entries to check it


def chance(simple: Fit, rich: Fit) -> float:
    """How likely noise alone is to favour the richer model this much (an F-test on the same inliers)."""
    extra = simple.spare - rich.spare
    if extra < 0.5 or rich.spare < 0.5:
        return 1.0
    gain = (simple.noise_m**2 * simple.spare / rich.noise_m**2 - rich.spare) / extra
    return float(fdtrc(extra, rich.spare, max(gain, 0.0)))


def refit(fit: Fit, problem: Problem, scene: Scene) -> Fit:
    """The fit of another model to the same inliers."""
    return least_squares(problem, problem.conform(scene), fit.inliers, fit.origin)


def reconsider(problem: Problem, scene: Scene, origin: str, rng: np.random.Generator) -> Fit:
    """The fit of another model, with its inliers chosen afresh."""
    scene = refine(problem, problem.conform(scene)[None], ROBUST)[0]
    return assess(problem, polish(problem, scene, ROBUST, rng), origin)


def choose_drift(fit: Fit, rng: np.random.Generator) -> tuple[Fit, Fit | None]:
    """The fit with drift if the data calls for it, else without; and then the fit with it, where there is one."""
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


def choose_shape(fit: Fit, rng: np.random.Generator) -> Fit:
    """The flattest shape that fits as well. Noise always lifts a flat scene a little, and that biases it."""
    problem, scene = fit.problem, fit.scene
    placed = fit.inliers.any(axis=1) & problem.ranged
    if problem.shape != SOLID or placed.sum() < 2:
        return fit
    turn, shift, spread = principal_axes(scene.mics[:3, placed])
    if not problem.known_points.size:
        scene = moved(scene, turn, shift)
    for shape in possible_shapes(problem):
        if spread[shape.mics] < THIN * spread[0]:
            flat_problem = replace(problem, shape=shape)
            flat = refit(fit, flat_problem, _folded(scene, shape))
            if flat.noise_m < 1.0001 * fit.noise_m or chance(flat, fit) > FLAT_CHANCE:
                return _better(flat, reconsider(flat_problem, flat.scene, fit.origin, rng))
    return fit


def _folded(scene: Scene, shape: Shape) -> Scene:
    """Every source turned about the microphones' plane or line to the same side, which keeps its distances."""
    sources = scene.sources.copy()
    if shape.sources > shape.mics:
        sources[shape.mics] = np.linalg.norm(sources[shape.mics : 3], axis=0)
    return Scene(scene.mics, sources)


def _better(first: Fit, second: Fit) -> Fit:
    return second if second.evidence > first.evidence else first
