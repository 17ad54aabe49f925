"""Finding the best fit of one model from many starts, and the other fits that come close to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from mictime.geometry.clock_terms import OFFSET
from mictime.geometry.distances import complete_block, scene_from_times
from mictime.geometry.fit import Fit, best_of
from mictime.geometry.frames import thinness
from mictime.geometry.inliers import fit_near, free_points, recover_points, sort_entries
from mictime.geometry.multilateration import locate_mics
from mictime.geometry.problem import SOLID, Problem, Scene, join
from mictime.geometry.refine import Descent, noise_level, refine
from mictime.geometry.starts import mirrored_scenes, random_scenes
from mictime.numeric import Floats
from mictime.progress import Progress, silent

LOW_RANK, RESTART = "clra", "geometric"

# Rounds take these in turn. Rooms are wider than tall, so a free third dimension tends to soak up outliers,
# and some hold it back until the fit is good. Some start wide, since sounds that all come from one side make
# a scene look small. Only small tables get the softer losses.
DESCENTS = (
    Descent(centring=3.0),
    Descent(softness=0.5, flatness=30.0),
    Descent(flatness=4.0, width=2.5),
    Descent(30, softness=3.0),
    Descent(30, softness=np.inf, centring=0.5, flatness=4.0, width=2.5),
    Descent(centring=3.0, flatness=10.0),
    Descent(centring=0.3, flatness=10.0),
    Descent(30, softness=np.inf, centring=0.5, flatness=4.0),
    Descent(30, softness=3.0, width=2.5),
)
ONE_SIDED = 4.0  # `Descent.early` for a table that comes from audio, where most outliers are echoes
FROM_TIMES = Descent(softness=2.0, damping=1e-2)
HOP = Descent(softness=3.0, damping=1e-2, centring=0.5)
# On a small table CLRA finds about as many right fits a second as the geometric restarts, and more for each
# start. On a large or dirty one it finds fewer (`mictime benchmark paper --only share`).
LOW_RANK_SMALL, LOW_RANK_LARGE = 6, 1
FIRST_ROUND = 4
ROUND_ENTRIES = 3_000  # rounds double in size until they hold this many table entries
SEARCH_ENTRIES = 40_000  # and the search gives up at this many: a few seconds
PATIENCE = 25_000  # over the square of the spare entries: the starts before a noisy fit may be called best
STALL = 48  # starts; a search ends once so many, and as many as led to its best fit, have found none better
CONVINCING = 36.0  # twice the evidence that wrong fits reach by chance
HOPELESS = 2.0  # a further start is not sorted as a rival if its residuals are so many times the best fit's
BRIEF = 28  # starts; enough for a flat shape, which has far fewer false minima
SAME_FIT = 0.02  # fits whose offsets differ by less than this share of `size_m` are one
NEWS = 4.0  # a start that ends at a known fit still counts if its `noise_level` is this many times lower
FIRM_MICS = 8  # with fewer, the sources can bend until a wrong fit looks sharp
FEW_DEGREES = 30  # below this many spare entries, wrong fits can rival the right one
THIN = 0.15  # points thinner than this share of their width may be flat but for noise


@dataclass
class Search:
    """What all the searches for one table draw on."""

    rng: np.random.Generator
    low_rank: Callable[[Floats, int], list[tuple[Floats, Floats]]]  # table, starts -> offsets and emissions
    left: int | None = None  # how many more starts the user allows
    progress: Progress = silent

    def take(self, count: int) -> int:
        """As many of these starts as are left."""
        if self.left is not None:
            count = min(count, self.left)
            self.left -= count
        return count

    def rounds(self, problem: Problem, budget: int | None = None) -> Iterator[list[Fit]]:
        """The distinct fits found so far, best first, after each round."""
        usual = max(SEARCH_ENTRIES // problem.weights.size, BRIEF) if problem.shape == SOLID else BRIEF
        budget = budget or self.left or usual
        fits: list[Fit] = []
        ends = np.empty((0, len(problem.ranged)))  # the offsets that each start reached
        record, improved_at = -np.inf, 0
        for origin, scenes, descent in self._starts(problem, budget):
            ends = np.vstack([ends, self._try(problem, fits, origin, scenes, descent)])
            if origin == RESTART and _may_hop(fits[0]) and (count := self.take(len(scenes.mics))):
                hops = mirrored_scenes(problem, fits[0].scene, count, self.rng)
                self._try(problem, fits, RESTART, hops, HOP)  # not independent, so no sign of being settled
            self.progress("Searching", len(ends), budget)
            yield fits
            if fits[0].evidence > record + 1:
                record, improved_at = fits[0].evidence, len(ends)
            if _converged(fits[0], ends) or (self.left is None and _stalled(fits[0], len(ends), improved_at)):
                break
        self.progress("Searching", budget, budget)

    def briefly(self, problem: Problem) -> Fit | None:
        """The best fit that a few starts find, if any starts are left."""
        rounds = list(self.rounds(problem, BRIEF))
        return rounds[-1][0] if rounds else None

    def _starts(self, problem: Problem, budget: int) -> Iterator[tuple[str, Scene, Descent]]:
        """Scenes from CLRA's times for a complete block, then ever larger batches of random ones."""
        rows, columns = complete_block(problem)
        if len(rows) > 4 and (len(rows) - 4) * (len(columns) - 4) >= 9 and problem.shape == SOLID:
            wanted = LOW_RANK_SMALL if problem.degrees_of_freedom < FEW_DEGREES else LOW_RANK_LARGE
            count = self.take(min(wanted, budget // 2))
            ranges = problem.clocked(problem.rough_scene())[np.ix_(rows, columns)]
            times = self.low_rank(ranges, count) if count else []
            if scenes := [scene_from_times(problem, rows, columns, *pair, self.rng)[None] for pair in times]:
                yield LOW_RANK, join(scenes), FROM_TIMES
            budget -= count
        size, largest = FIRST_ROUND, max(ROUND_ENTRIES // problem.weights.size, FIRST_ROUND)
        for descent in cycle(
            each for each in DESCENTS if each.softness <= 1 or problem.degrees_of_freedom < 2 * FEW_DEGREES
        ):
            if not (count := self.take(min(size, budget))):
                return
            descent = replace(descent, early=ONE_SIDED) if problem.blocked.any() else descent
            yield RESTART, random_scenes(problem, count, self.rng, descent.width), descent
            budget, size = budget - count, min(2 * size, largest)

    def _try(self, problem: Problem, fits: list[Fit], origin: str, scenes: Scene, descent: Descent) -> Floats:
        """Refine these starts, and sort the new fits into `fits`. Returns the offsets that they reached."""
        scenes, costs = _descend(problem, scenes, descent)
        reached, order = scenes.mics[:, OFFSET].copy(), np.argsort(costs)
        rivals = bool(fits) and fits[0].evidence > 0 and problem.degrees_of_freedom < FEW_DEGREES
        for index in order[costs[order] <= 3 * costs.min()][: 4 if rivals else 1]:
            noise_m = noise_level(problem, problem.weighted(scenes[index]))
            if index != order[0] and noise_m > HOPELESS * noise_level(
                problem, problem.weighted(fits[0].scene)
            ):
                continue
            if not any(_same(reached[index], fit) and fit.noise_m < NEWS * noise_m for fit in fits):
                fit = sort_entries(problem, free_points(problem, scenes[index], descent, self.rng), origin)
                fits.append(recover_points(fit, self.rng))
                reached[index] = fits[-1].scene.mics[OFFSET]
        fits.sort(key=lambda fit: -round(fit.evidence, 1))  # of equals, the first found wins
        return reached

    def unbent(self, fit: Fit) -> Fit:
        """One faulty recorder can bend a whole fit. This is the best found by placing a suspect last."""
        problem, numbers = fit.problem, fit.problem.clocks.numbers
        suspect = problem.ranged & fit.placed_mics & (not fit.exact)
        if fit.sharp:
            suspect &= fit.excess_outliers > THIN
        misfit = np.log1p(fit.scores**2).sum(axis=1) / np.maximum(problem.measured.sum(axis=1), 1)
        for number in list(dict.fromkeys(numbers[row] for row in np.argsort(-misfit) if suspect[row]))[
            :FIRM_MICS
        ]:
            others = problem.keeping((numbers != number)[:, None])
            if others.degrees_of_freedom < FEW_DEGREES / 3:
                continue
            rest = fit_near(others, fit.scene, fit.origin, self.rng)
            if 3 * rest.noise_m < fit.noise_m:
                rows = np.flatnonzero(numbers == number)
                scene, _ = locate_mics(
                    problem, rest.scene, rows, rest.noise_m, self.rng, trusted=numbers != number
                )
                return best_of(fit, fit_near(problem, scene, fit.origin, self.rng))
        return fit


def _descend(problem: Problem, scenes: Scene, descent: Descent) -> tuple[Scene, Floats]:
    """Refine every start a little, and the best of them further: small tables have long, shallow valleys."""
    problem = problem.first_peaks()
    scenes = refine(problem, scenes, descent)
    if problem.degrees_of_freedom < 2 * FEW_DEGREES:
        best = np.argsort(_costs(problem, scenes))[: len(scenes.mics) // 4 + 1]
        further = refine(
            problem, scenes[best], replace(descent, iterations=100, tolerance=1e-3, damping=1e-5)
        )
        scenes.mics[best], scenes.sources[best] = further.mics, further.sources
    return scenes, _costs(problem, scenes)


def _costs(problem: Problem, scenes: Scene) -> Floats:
    """A robust cost on one scale for the whole batch."""
    weighted = problem.weighted(scenes)
    return np.log1p((weighted / (3 * noise_level(problem, weighted).min())) ** 2).sum(axis=(1, 2))


def nearly_in_line(fit: Fit) -> bool:
    """Whether the microphones, but for one, may lie in a line. A solid fit can swing one far off it."""
    mics = fit.mic_points
    count = mics.shape[1]
    return count < 4 or any(thinness(np.delete(mics, mic, axis=1))[1] < 2 * THIN for mic in range(count))


def _nearly_level(fit: Fit) -> bool:
    """Whether sources or microphones lie nearly in a plane, so that the others fit on either side of it."""
    sources = fit.scene.sources[:3, fit.placed_sounds]
    return bool(thinness(sources)[2] < THIN or thinness(fit.mic_points)[2] < THIN / 3)


def _may_hop(best: Fit) -> bool:
    """Whether a better fit may differ from the best by mirror images, which few entries hardly tell apart."""
    problem = best.problem
    few = problem.degrees_of_freedom < FEW_DEGREES or len(problem.ranged) < FIRM_MICS or _nearly_level(best)
    return few and problem.shape == SOLID and (best.evidence > 0 or best.sharp) and not best.exact


def _same(offsets: Floats, fit: Fit) -> np.ndarray:
    """Whether each set of offsets is the fit's, at the microphones that it kept."""
    kept, same_m = fit.placed_mics, SAME_FIT * fit.problem.size_m
    gap = offsets - fit.scene.mics[OFFSET]
    gap = np.abs(gap - gap[..., kept.argmax(), None]) * kept
    return (gap < np.clip(2 * fit.noise_m * fit.amplification, same_m / 10, same_m * 5)).all(axis=-1)


def _stalled(best: Fit, tried: int, improved_at: int) -> bool:
    """Whether the search has stopped improving.

    The right fit of a small table can have a narrow basin. That is worth the whole budget only if the fit
    would stand out once found, which needs a table far more precise than audio gives.
    """
    hopeful = best.evidence < CONVINCING and not best.problem.from_audio
    return not hopeful and tried - improved_at >= max(STALL, improved_at)


def _converged(best: Fit, ends: Floats) -> bool:
    """Whether more starts are unlikely to find better. The fewer the spare entries, the more are tried."""
    problem = best.problem
    clean = (best.inliers == problem.measured).all()
    ample = best.degrees_of_freedom > FEW_DEGREES
    if best.exact and best.degrees_of_freedom > 1.5 and (clean or (ample and len(ends) > 2 * FIRST_ROUND)):
        return True
    sharp = best.sharp and best.placed_mics.all() and len(problem.ranged) >= FIRM_MICS
    # Thin layouts have sharp wrong fits.
    solid = problem.shape != SOLID or not (nearly_in_line(best) or _nearly_level(best))
    if (
        sharp
        and solid
        and best.degrees_of_freedom > 2 * FEW_DEGREES
        and best.inliers.sum() > 0.75 * problem.measured.sum()
    ):
        return bool(clean) or len(ends) > FIRST_ROUND
    enough = len(ends) * max(best.degrees_of_freedom, 1) ** 2 >= PATIENCE
    return best.evidence > 0 and enough and _same(ends, best).sum() >= (2 if clean and ample else 3)
