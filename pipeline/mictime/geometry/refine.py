"""Levenberg-Marquardt on positions and times together, for a batch of scenes at once."""

from dataclasses import dataclass

import numpy as np

from mictime.geometry import normal
from mictime.geometry.problem import RATE, Problem, Scene
from mictime.model import PPM, Floats

# The priors weigh as much as one measurement each, so they vanish with the noise. They keep a poor
# start from sending points to infinity, or from shrinking the scene by slowing every clock.
DRIFT_PRIOR = 400 * PPM  # two clocks of ±200 ppm
REACH = 3.0  # in units of `Problem.size_m`; beyond it the prior grows only with the logarithm of distance

# A fit can zero one residual for each unknown. The noise is read this far into the remaining ones,
# so over half of those may be outliers.
NOISE_QUANTILE = 0.4
LEAST_DAMPING = 1e-11
MOST_BEND = 0.5  # a correction longer than this share of its step is no longer second order


@dataclass(frozen=True)
class Effort:
    """How to refine."""

    iterations: int
    tolerance: float  # stop when a step gains less than this share of the cost
    softness: float = np.inf  # the Cauchy loss's scale, in units of the current noise; inf for least squares
    damping: float = 1e-4
    prior: float = 1.0
    flatness: float = 1.0  # how much harder the prior pulls along z
    width: float = 1.0  # how much larger than the table suggests the scene may be


def noise_level(problem: Problem, weighted: Floats) -> Floats:
    """A robust size of the weighted residuals (..., M, N): about 0.7 standard deviations at a good fit."""
    sizes = np.abs(weighted[..., problem.measured])
    count = sizes.shape[-1]
    rank = min(count - 1, int(count - (1 - NOISE_QUANTILE) * max(problem.spare, 0)))
    return np.maximum(np.partition(sizes, rank)[..., rank], problem.floor_m)


def refine(problem: Problem, scenes: Scene, effort: Effort) -> Scene:
    """Move each scene of a batch to a nearby minimum. The robust loss tightens as its fit improves."""
    slots = normal.Slots.of(problem)
    done = Scene(scenes.mics.copy(), scenes.sources.copy())
    running = np.arange(len(scenes.mics))
    damping = np.full(len(running), effort.damping)
    weighted = problem.residuals(scenes) * problem.weights
    for _ in range(effort.iterations):
        noise = noise_level(problem, weighted)
        scale = (noise * min(effort.softness, 1e9))[:, None, None]
        pull = _prior_weights(problem, scenes, noise, effort)
        trust = 1 / np.sqrt(1 + (weighted / scale) ** 2)
        trial = _step(problem, slots, scenes, weighted, trust, pull, damping)
        trial_weighted = problem.residuals(trial) * problem.weights

        cost = _cost(scenes, weighted, scale, pull)
        gain = cost - _cost(trial, trial_weighted, scale, pull)
        better = gain > 0
        done.mics[running[better]], done.sources[running[better]] = trial.mics[better], trial.sources[better]
        weighted[better] = trial_weighted[better]
        damping = np.maximum(damping * np.where(better, 0.25, 6.0), LEAST_DAMPING)

        exact = np.abs(weighted).max(axis=(1, 2)) < 0.1 * problem.floor_m
        going = ~((np.abs(gain) < effort.tolerance * cost) | exact)
        running, damping, weighted = running[going], damping[going], weighted[going]
        if not len(running):
            break
        scenes = done[running]
    return done


def _prior_weights(problem: Problem, scenes: Scene, noise: Floats, effort: Effort) -> Scene:
    """The weight that pulls each parameter towards zero."""
    variance = effort.prior * noise**2
    pull = Scene(np.zeros_like(scenes.mics), np.zeros_like(scenes.sources))
    for values, weights in ((scenes.mics, pull.mics), (scenes.sources, pull.sources)):
        squared = (values[:, :3] ** 2).sum(axis=1) + (REACH * effort.width * problem.size_m) ** 2
        weights[:, :3] = (variance[:, None] / squared)[:, None]
        weights[:, 2] *= effort.flatness
    pull.mics[:, RATE] = variance[:, None] / (DRIFT_PRIOR * problem.span_m) ** 2
    return pull


def _cost(scenes: Scene, weighted: Floats, scale: Floats, pull: Scene) -> Floats:
    misfit = (scale**2 * np.log1p((weighted / scale) ** 2)).sum(axis=(1, 2))
    prior = (pull.mics * scenes.mics**2).sum(axis=(1, 2))
    return misfit + prior + (pull.sources * scenes.sources**2).sum(axis=(1, 2))


def _step(
    problem: Problem,
    slots: normal.Slots,
    scenes: Scene,
    weighted: Floats,
    trust: Floats,
    pull: Scene,
    damping: Floats,
) -> Scene:
    """One damped Gauss-Newton step, with each entry's weight scaled by `trust`.

    A second solve with the same factors bends the step along the curved valleys that distances make
    (geodesic acceleration), which saves most of the iterations on small or thin scenes.
    """
    by_mic, by_source = normal.jacobians(problem, scenes, slots.terms)
    by_mic *= (problem.weights * trust)[:, None]
    by_source *= (problem.weights * trust)[:, None]
    mic_pull, source_pull = pull.mics[:, slots.terms], pull.sources * problem.source_free
    ridge = damping[:, None, None]
    reduced = normal.reduce(slots, by_mic, by_source, mic_pull + ridge, source_pull + ridge)

    def cancel(
        misfit: Floats, mic_slope: Floats | float, source_slope: Floats | float
    ) -> tuple[Floats, Floats]:
        mic_slope = mic_slope + np.einsum("btmn,bmn->btm", by_mic, misfit)
        return normal.solve(
            slots, reduced, mic_slope, source_slope + np.einsum("bamn,bmn->ban", by_source, misfit)
        )

    mic_step, source_step = cancel(
        weighted * trust, mic_pull * scenes.mics[:, slots.terms], source_pull * scenes.sources
    )
    trial = Scene(scenes.mics.copy(), scenes.sources + source_step)
    trial.mics[:, slots.terms] += mic_step

    linear = np.einsum("btmn,btm->bmn", by_mic, mic_step) + np.einsum("bamn,ban->bmn", by_source, source_step)
    mic_bend, source_bend = cancel(
        (problem.residuals(trial) * problem.weights - weighted) * trust - linear, 0, 0
    )
    modest = _length(mic_bend, source_bend) < MOST_BEND**2 * _length(mic_step, source_step)
    trial.mics[:, slots.terms] += mic_bend * modest
    return Scene(trial.mics, trial.sources + source_bend * modest)


def _length(mics: Floats, sources: Floats) -> Floats:
    """The squared length of each step in a batch."""
    return (mics**2).sum(axis=(1, 2), keepdims=True) + (sources**2).sum(axis=(1, 2), keepdims=True)
