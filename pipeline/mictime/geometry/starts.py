"""Random scenes to refine from."""

import numpy as np

from mictime.geometry.clock_terms import OFFSET
from mictime.geometry.frames import principal_axes
from mictime.geometry.problem import EMISSION, Problem, Scene

GROSS = 3.0  # ranges further out than this many `size_m` are clipped, so that outliers cannot spoil a start
JITTER = 0.1  # of `size_m`


def random_scenes(problem: Problem, count: int, rng: np.random.Generator, width: float = 1.0) -> Scene:
    """Points scattered over `width` times the table's scale, with offsets and emissions to suit."""
    scenes = problem.rough_scene()[None][np.zeros(count, np.intp)]
    for points, known in ((scenes.mics, problem.known_mics), (scenes.sources, problem.known_sources)):
        points[:, :3] += rng.normal(0, width * problem.size_m, points[:, :3].shape) * np.isnan(known)
    if not np.isnan(problem.known_mics[0, problem.ranged]).any() and np.isnan(problem.known_sources).all():
        # Over a field, each sound fits nearly as well below it, and chance never puts them all on one side.
        heights = scenes.sources[::2, 2]
        heights[:] = np.abs(heights) * rng.choice([-1, 1], (len(heights), 1))
    scenes = problem.conform(scenes)

    ranges = problem.clocked(scenes)
    ranges -= np.median(ranges, axis=1, keepdims=True) * problem.measured.all(axis=0)
    wild = ranges - np.clip(ranges, -GROSS * problem.size_m, GROSS * problem.size_m)
    misfit = (problem.first_residuals(scenes) - wild) * problem.measured
    emission = misfit.sum(axis=1) / np.maximum(problem.measured.sum(axis=0), 1)
    misfit -= emission[:, None] * problem.measured
    scenes.sources[:, EMISSION] += emission
    scenes.mics[:, OFFSET] -= misfit.sum(axis=2) / np.maximum(problem.measured.sum(axis=1), 1)
    return problem.conform(scenes)


def mirrored_scenes(problem: Problem, scene: Scene, count: int, rng: np.random.Generator) -> Scene:
    """Copies of a scene in which some sources, or some microphones, change sides of the others' plane."""
    scenes = scene[None][np.zeros(count, np.intp)]
    for moving, plane in ((scenes.sources[::2], scene.mics[:3]), (scenes.mics[1::2], scene.sources[:3])):
        turn, shift, _ = principal_axes(plane)
        heights = turn[2] @ moving[:, :3] + shift[2]
        flipped = rng.random(heights.shape) < rng.uniform(0.1, 0.5, (len(moving), 1))
        flipped[:1] = heights[:1] < 0  # all on one side, as over a table or a field
        moving[:, :3] -= 2 * (heights * flipped)[:, None] * turn[2][:, None]
    for points in (scenes.mics[1:], scenes.sources[1:]):
        points[:, :3] += rng.normal(0, JITTER * problem.size_m, points[:, :3].shape)
    return problem.conform(scenes)
