"""Finding the best fit from many starts, and the other fits that come close to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mictime.geometry.fit import Fit, assess, polish
from mictime.geometry.problem import OFFSET, SOLID, Problem, Scene, join
from mictime.geometry.refine import Effort, noise_level, refine
from mictime.geometry.starts import random_scenes
from mictime.model import Floats
from mictime.progress import Progress, silent

RESTART = "geometric"

# Rounds take these in turn. Rooms are wider than tall, so a free third dimension tends to soak up outliers,
# and two of them hold it back until the fit is good. Least squares suits small, clean tables best.
EFFORTS = (
    Effort(iterations=25, tolerance=3e-3, softness=1.0, damping=1.0, prior=3.0),
    Effort(iterations=25, tolerance=3e-3, softness=0.5, damping=1.0, prior=1.0, flatness=30.0),
    Effort(iterations=30, tolerance=3e-3, softness=3.0, damping=1.0, prior=1.0),
    Effort(iterations=25, tolerance=3e-3, softness=1.0, damping=1.0, prior=3.0, flatness=10.0),
    Effort(iterations=30, tolerance=3e-3, softness=np.inf, damping=1.0, prior=0.5, flatness=4.0),
)
FIRST_ROUND = 4
ROUND_ENTRIES = 3_000  # rounds double in size until they hold this many table entries
SEARCH_ENTRIES = 50_000  # and the search gives up at this many: a few seconds
LEAST_BUDGET = 28  # starts; also the budget for a flat shape, which has far fewer false minima
SAME_FIT = 0.02  # fits whose offsets differ by less than this share of `size_m` are one
FEW_SPARE = 30  # below this many spare entries, wrong fits can rival the right one


@dataclass(frozen=True)
class Proposal:
    """Scenes from outside the search, to be tried first."""

    origin: str
    scenes: Scene


def search(
    problem: Problem,
    rng: np.random.Generator,
    *,
    proposals: tuple[Proposal, ...] = (),
    most: int | None = None,
    progress: Progress = silent,
) -> list[Fit]:
    """The distinct fits found from at most `most` starts, best first."""
    entries = problem.ranges.size
    budget = most or max(SEARCH_ENTRIES // entries * (problem.shape == SOLID), LEAST_BUDGET)
    fits: list[Fit] = []
    ends = np.empty((0, len(problem.ranged)))  # the offsets that each start reached
    for number in range(budget):
        origins = [proposal.origin for proposal in proposals for _ in proposal.scenes.mics]
        count = min(FIRST_ROUND * 2**number, max(ROUND_ENTRIES // entries, FIRST_ROUND), budget - len(ends))
        count = max(count - len(origins), min(2, budget - len(origins)), 0) if origins else count
        scenes = join([*(proposal.scenes for proposal in proposals), random_scenes(problem, count, rng)])
        origins += [RESTART] * count
        proposals = ()

        effort = EFFORTS[number % len(EFFORTS)]
        scenes = _descend(problem, scenes, effort)
        reached = scenes.mics[:, OFFSET].copy()
        for index in _promising(problem, scenes):
            if not any(_same(problem, reached[index], fit) for fit in fits):
                fits.append(assess(problem, polish(problem, scenes[index], effort, rng), origins[index]))
                reached[index] = fits[-1].scene.mics[OFFSET]
        ends = np.vstack([ends, reached])
        fits.sort(key=lambda fit: -fit.evidence)
        if len(ends) >= budget or _settled(problem, fits[0], ends):
            break
        progress("Searching", len(ends), budget)
    progress("Searching", budget, budget)
    return fits


def _descend(problem: Problem, scenes: Scene, effort: Effort) -> Scene:
    """Refine every start a little, and the best of them further: small tables have long, shallow valleys."""
    scenes = refine(problem, scenes, effort)
    if problem.spare < 2 * FEW_SPARE:
        best = np.argsort(_costs(problem, scenes))[: len(scenes.mics) // 4 + 1]
        further = refine(problem, scenes[best], replace(effort, iterations=100, tolerance=1e-3, damping=1e-5))
        scenes.mics[best], scenes.sources[best] = further.mics, further.sources
    return scenes


def _costs(problem: Problem, scenes: Scene) -> Floats:
    """A robust cost on one scale for the whole batch."""
    weighted = problem.residuals(scenes) * problem.weights
    return np.log1p((weighted / (3 * noise_level(problem, weighted).min())) ** 2).sum(axis=(1, 2))


def _promising(problem: Problem, scenes: Scene) -> Iterator[int]:
    """The best start, the earliest of equals; in a small table also those that may prove to be its rivals."""
    costs = _costs(problem, scenes)
    yield int(np.argmax(costs < costs.min() + 1))
    if problem.spare < FEW_SPARE:
        yield from (int(index) for index in np.argsort(costs)[1:4] if costs[index] < 3 * costs.min())


def _same(problem: Problem, offsets: Floats, fit: Fit) -> np.ndarray:
    """Whether each set of offsets is the fit's, at the microphones that it kept."""
    gap = np.abs(offsets - fit.scene.mics[OFFSET]) * fit.inliers.any(axis=1)
    error = fit.noise_m * np.sqrt(np.abs(fit.uncertainty.mics[:, OFFSET, OFFSET]))
    return (gap < np.clip(2 * error, SAME_FIT * problem.size_m / 10, SAME_FIT * problem.size_m * 5)).all(
        axis=-1
    )


def _settled(problem: Problem, best: Fit, ends: Floats) -> bool:
    """Whether more starts are unlikely to find better. The fewer the spare entries, the more must be tried."""
    clean = (best.inliers == problem.measured).all()
    if best.exact and best.spare > 1.5 and (clean or best.spare > FEW_SPARE):
        return True
    needed = 2 if clean and best.spare > FEW_SPARE else 3
    enough = len(ends) * max(best.spare, 1) ** 1.5 >= 3_000
    return best.evidence > 0 and enough and _same(problem, ends, best).sum() >= needed
