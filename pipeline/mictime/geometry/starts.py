"""Random scenes to refine from."""

import numpy as np

from mictime.geometry.problem import EMISSION, OFFSET, RATE, Problem, Scene

GROSS = 3.0  # ranges further out than this many `size_m` are clipped, so that outliers cannot spoil a start


def random_scenes(problem: Problem, count: int, rng: np.random.Generator) -> Scene:
    """Points scattered over the table's own scale, with the offsets and emissions that suit them."""
    mics, sounds = problem.ranges.shape
    scenes = Scene(np.zeros((count, len(problem.slots), mics)), np.zeros((count, 4, sounds)))
    for points in (scenes.mics, scenes.sources):
        points[:, :3] = rng.normal(0, problem.size_m, points[:, :3].shape)
    scenes.mics[:, RATE] = problem.rough_rates
    scenes = problem.conform(scenes)

    ranges = problem.clocked(scenes)
    ranges -= np.median(ranges, axis=1, keepdims=True) * problem.measured.all(axis=0)
    wild = ranges - np.clip(ranges, -GROSS * problem.size_m, GROSS * problem.size_m)
    misfit = (problem.residuals(scenes) - wild) * problem.measured
    emission = misfit.sum(axis=1) / np.maximum(problem.measured.sum(axis=0), 1)
    misfit -= emission[:, None] * problem.measured
    scenes.sources[:, EMISSION] += emission
    scenes.mics[:, OFFSET] -= misfit.sum(axis=2) / np.maximum(problem.measured.sum(axis=1), 1)
    return problem.conform(scenes)
