"""Finding the best fit from many starts, and the other fits that come close to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from mictime.geometry.fit import Fit, assess, polish
from mictime.geometry.models import nearly_in_line, nearly_level, recover_points
from mictime.geometry.problem import OFFSET, SOLID, Problem, Scene
from mictime.geometry.refine import Effort, noise_level, refine
from mictime.geometry.starts import mirrored_scenes, random_scenes
from mictime.model import Floats
from mictime.progress import Progress, silent

RESTART = "geometric"

# Rounds take these in turn. Rooms are wider than tall, so a free third dimension tends to soak up outliers,
# and some hold it back until the fit is good. Some start wide, since sounds that all come from one side make
# a scene look small. Only small tables get the softer losses.
EFFORTS = (
    Effort(iterations=25, tolerance=3e-3, softness=1.0, damping=1.0, prior=3.0),
    Effort(iterations=25, tolerance=3e-3, softness=0.5, damping=1.0, prior=1.0, flatness=30.0),
    Effort(iterations=25, tolerance=3e-3, softness=1.0, damping=1.0, prior=1.0, flatness=4.0, width=2.5),
    Effort(iterations=30, tolerance=3e-3, softness=3.0, damping=1.0, prior=1.0),
    Effort(iterations=30, tolerance=3e-3, softness=np.inf, damping=1.0, prior=0.5, flatness=4.0, width=2.5),
    Effort(iterations=25, tolerance=3e-3, softness=1.0, damping=1.0, prior=3.0, flatness=10.0),
    Effort(iterations=30, tolerance=3e-3, softness=np.inf, damping=1.0, prior=0.5, flatness=4.0),
    Effort(iterations=30, tolerance=3e-3, softness=3.0, damping=1.0, prior=1.0, width=2.5),
)
PROPOSED = Effort(iterations=25, tolerance=3e-3, softness=2.0, damping=1e-2)
HOP = Effort(iterations=25, tolerance=3e-3, softness=3.0, damping=1e-2, prior=0.5)
FIRST_ROUND = 4
ROUND_ENTRIES = 3_000  # rounds double in size until they hold this many table entries
SEARCH_ENTRIES = 40_000  # and the search gives up at this many: a few seconds
PATIENCE = 25_000  # over the square of the spare entries: the starts before a noisy fit may be called best
LEAST_BUDGET = 28  # starts; also the budget for a flat shape, which has far fewer false minima
SAME_FIT = 0.02  # fits whose offsets differ by less than this share of `size_m` are one
NEWS = 4.0  # a start that ends at a known fit still counts if its `noise_level` is this many times lower
FIRM_MICS = 8  # with fewer, the sources can bend until a wrong fit looks sharp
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
    proposal: Proposal | None = None,
    most: int | None = None,
    progress: Progress = silent,
) -> Iterator[list[Fit]]:
    """The distinct fits found so far, best first, after each round. At most `most` starts are tried."""
    budget = most or max(SEARCH_ENTRIES // problem.ranges.size * (problem.shape == SOLID), LEAST_BUDGET)
    fits: list[Fit] = []
    ends = np.empty((0, len(problem.ranged)))  # the offsets that each start reached
    for origin, scenes, effort in _rounds(problem, rng, proposal, budget):
        ends = np.vstack([ends, _try(problem, fits, origin, scenes, effort, rng)])
        if origin == RESTART and _may_hop(problem, fits[0]):
            hops = mirrored_scenes(problem, fits[0].scene, len(scenes.mics), rng)
            _try(problem, fits, RESTART, hops, HOP, rng)  # not independent, so no sign of being settled
        progress("Searching", len(ends), budget)
        yield fits
        if _settled(problem, fits[0], ends):
            break
    progress("Searching", budget, budget)


def _try(
    problem: Problem, fits: list[Fit], origin: str, scenes: Scene, effort: Effort, rng: np.random.Generator
) -> Floats:
    """Refine these starts, and sort the new fits that they give into `fits`. Returns the offsets reached."""
    scenes = _descend(problem, scenes, effort)
    reached = scenes.mics[:, OFFSET].copy()
    for index in _promising(problem, scenes, rivals=bool(fits) and fits[0].evidence > 0):
        noise_m = noise_level(problem, problem.residuals(scenes[index]) * problem.weights)
        if not any(_same(problem, reached[index], fit) and fit.noise_m < NEWS * noise_m for fit in fits):
            fit = assess(problem, polish(problem, scenes[index], effort, rng), origin)
            fits.append(recover_points(fit, rng))
            reached[index] = fits[-1].scene.mics[OFFSET]
    fits.sort(key=lambda fit: -round(fit.evidence, 1))  # of equals, the first found wins
    return reached


def _may_hop(problem: Problem, best: Fit) -> bool:
    """Whether a better fit may differ from the best by mirror images, which few entries hardly tell apart."""
    few = problem.spare < FEW_SPARE or len(problem.ranged) < FIRM_MICS or nearly_level(best)
    return few and problem.shape == SOLID and best.evidence > 0 and not best.exact


def _rounds(
    problem: Problem, rng: np.random.Generator, proposal: Proposal | None, budget: int
) -> Iterator[tuple[str, Scene, Effort]]:
    """The proposal, then ever larger batches of random starts."""
    if proposal:
        yield proposal.origin, proposal.scenes, PROPOSED
        budget -= len(proposal.scenes.mics)
    count, largest = FIRST_ROUND, max(ROUND_ENTRIES // problem.ranges.size, FIRST_ROUND)
    for effort in cycle(each for each in EFFORTS if each.softness <= 1 or problem.spare < 2 * FEW_SPARE):
        if budget <= 0:
            return
        yield RESTART, random_scenes(problem, min(count, budget), rng, effort.width), effort
        budget, count = budget - count, min(2 * count, largest)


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


def _promising(problem: Problem, scenes: Scene, *, rivals: bool) -> Iterator[int]:
    """The best start; in a small table also those that may prove to be its rivals."""
    costs = _costs(problem, scenes)
    yield int(costs.argmin())
    if rivals and problem.spare < FEW_SPARE:
        yield from (int(index) for index in np.argsort(costs)[1:4] if costs[index] < 3 * costs.min())


def _same(problem: Problem, offsets: Floats, fit: Fit) -> np.ndarray:
    """Whether each set of offsets is the fit's, at the microphones that it kept."""
    kept = fit.placed_mics
    gap = offsets - fit.scene.mics[OFFSET]
    gap = np.abs(gap - gap[..., kept.argmax(), None]) * kept
    error = fit.noise_m * np.sqrt(np.abs(fit.uncertainty.mics[:, OFFSET, OFFSET]))
    return (gap < np.clip(2 * error, SAME_FIT * problem.size_m / 10, SAME_FIT * problem.size_m * 5)).all(
        axis=-1
    )


def _settled(problem: Problem, best: Fit, ends: Floats) -> bool:
    """Whether more starts are unlikely to find better. The fewer the spare entries, the more are tried."""
    clean = (best.inliers == problem.measured).all()
    if (
        best.exact
        and best.spare > 1.5
        and (clean or (best.spare > FEW_SPARE and len(ends) > 2 * FIRST_ROUND))
    ):
        return True
    sharp = best.sharp and best.placed_mics.all() and len(problem.ranged) >= FIRM_MICS
    # Thin layouts have sharp wrong fits.
    solid = problem.shape != SOLID or not (nearly_in_line(best) or nearly_level(best))
    if sharp and solid and best.spare > 2 * FEW_SPARE and best.inliers.sum() > 0.75 * problem.measured.sum():
        return bool(clean) or len(ends) > FIRST_ROUND
    needed = 2 if clean and best.spare > FEW_SPARE else 3
    enough = len(ends) * max(best.spare, 1) ** 2 >= PATIENCE
    return best.evidence > 0 and enough and _same(problem, ends, best).sum() >= needed
