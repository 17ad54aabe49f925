"""Dropped samples: a step in one clock, after which all its arrivals come early by the same amount."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from mictime.geometry.fit import Fit
from mictime.geometry.models import reconsider
from mictime.geometry.problem import FIXED, OFFSET, Problem, Scene
from mictime.geometry.seat import Points, mic_points, seat_sources, settle
from mictime.model import Bools, Floats, Ints

MOST_STEPS = 8
MOST_CUTS = 40  # places tried at first; the best is then moved to the exact sound
LEAST_SIDE = 2  # one stray arrival at either end of a file cannot be told from an outlier
LEAST_STEP = 10.0  # in standard deviations of the noise
LEAST_SHED = 4.0  # from the microphone's own Cauchy cost, for a step to be tried on the whole table
LEAST_GAIN = 12.0  # in evidence, for it to be kept
# The log odds against the shorter side agreeing by luck. Recorders seldom repeat samples, so that needs more.
SURPRISE_DROPPED, SURPRISE_REPEATED = 6.0, 25.0
MOST_EXCESS = 0.15  # of outliers in the stepped clock's rows
LEAST_SPAN_M = 300.0  # about a second: a shorter table is no log of a recording
FEW_CLOCKS = 7  # with more, a sound outlives one wrong clock, and the fault shows in that clock's row
RUN_CHANCE = 0.02  # rejected sounds in a row are suspect if they are less likely than this


class _Step(NamedTuple):
    row: int
    cut: float  # on the scale of `Problem.moments`
    parameters: Floats  # of the row's microphone, with the step last
    sources: Floats


def find_dropouts(fit: Fit, rng: np.random.Generator) -> Fit:
    """The fit with a step wherever one explains a clock's misfit."""
    for _ in range(MOST_STEPS if fit.problem.span_m > LEAST_SPAN_M else 0):
        steps = chain((_best_step(fit, row) for row in _suspects(fit)), _run_steps(fit, rng))
        trials = (_with_step(fit, step, rng) for step in steps if step is not None)
        stepped = next((trial for trial in trials if trial is not None), None)
        if stepped is None:
            break
        fit = stepped
    return fit


def lost_opening(fit: Fit) -> int:
    """How many of the first sounds were rejected in a row, if a step that spoils a start could be why."""
    return len(_lost_run(fit, np.argsort(fit.problem.moments)))


def _lost_run(fit: Fit, order: Ints) -> Ints:
    """The rejected sounds at the head of `order`, if clocks are few and chance does not explain them."""
    order = order[fit.checkable_sounds[order]]
    lost = ~fit.placed_sounds[order]
    if lost.all() or fit.problem.span_m < LEAST_SPAN_M or len(set(fit.problem.groups[0])) > FEW_CLOCKS:
        return order[:0]
    count = int(lost.argmin())
    share = (lost[count:].sum() + 1) / (len(lost) - count + 1)
    return order[: count if count >= LEAST_SIDE and share**count < RUN_CHANCE else 0]


def _run_steps(fit: Fit, rng: np.random.Generator) -> Iterator[_Step]:
    """For a run of rejected sounds at either end: a step in the clock that misses them most evenly."""
    problem, order = fit.problem, np.argsort(fit.problem.moments)
    for opening in (True, False):
        run = _lost_run(fit, order if opening else order[::-1])
        steps = []
        for row in np.flatnonzero(problem.ranged & problem.measured[:, run].any(axis=1)).tolist():
            others = problem.keeping((problem.groups[0] != problem.groups[0, row])[:, None])
            scene, _ = seat_sources(others, fit.scene, run, 2 * fit.noise_m, rng)
            misses_m = problem.residuals(scene)[row, run[problem.measured[row, run]]]
            miss_m = float(np.median(misses_m))
            parameters = np.append(scene.mics[:, row], miss_m if opening else -miss_m)
            parameters[OFFSET] -= miss_m * opening
            cut = problem.moments[run[-1]] if opening else np.nextafter(problem.moments[run[-1]], -np.inf)
            steps.append((np.median(np.abs(misses_m - miss_m)), _Step(row, cut, parameters, scene.sources)))
        yield from (step for _, step in sorted(steps, key=lambda pair: pair[0])[:2])


def _suspects(fit: Fit) -> Ints:
    """The microphones that fit far worse than the rest, or whose outliers come in a run; worst first."""
    problem = fit.problem
    order = np.argsort(problem.moments)
    usable = (problem.measured & fit.placed_sounds & problem.ranged[:, None])[:, order]
    misfit = np.minimum((problem.residuals(fit.scene) * problem.weights / fit.noise_m) ** 2, 25)[:, order]
    badness = (misfit * usable).sum(axis=1) / np.maximum(usable.sum(axis=1), 1)
    suspect = badness > 3 * np.median(badness)
    for row, wrong in enumerate(~fit.inliers[:, order]):
        wrong = wrong[usable[row]]
        suspect[row] |= wrong[:LEAST_SIDE].all() or wrong[-LEAST_SIDE:].all() or wrong.mean() > 0.35
    rows = np.flatnonzero(suspect & (usable.sum(axis=1) >= len(fit.scene.mics) + 3))
    return rows[np.argsort(-badness[rows])][:MOST_STEPS]


def _with_step(fit: Fit, step: _Step, rng: np.random.Generator) -> Fit | None:
    """The whole fit with this step, if that is clearly better."""
    problem, (row, cut, parameters, sources) = fit.problem, step
    clock = problem.groups[0] == problem.groups[0, row]
    stepped = _add_term(problem, clock[:, None] & (problem.moments > cut), np.where(clock, 0, FIXED))
    mics = np.vstack([fit.scene.mics, np.zeros(len(clock))])
    mics[OFFSET:, clock] = parameters[OFFSET:, None]
    mics[:, row] = parameters
    trial = reconsider(stepped, Scene(mics, sources), fit.origin, rng)

    convincing = _convincing(trial, clock, problem.moments > cut)
    return trial if convincing and trial.evidence > fit.evidence + LEAST_GAIN else None


def _convincing(fit: Fit, clock: Bools, later: Bools) -> bool:
    """Whether the last step is large, and borne out on both sides by more than a run of echoes would be."""
    step_m, size_m = fit.scene.mics[-1, clock.argmax()], fit.problem.size_m
    kept = fit.inliers[clock].any(axis=0)
    sides = [fit.scene.sources[:3, kept & side] for side in (~later, later)]
    surprise = (min(side.shape[1] for side in sides) - 1) * np.log(size_m / (4 * fit.noise_m))
    return (
        fit.excess_outliers[clock].max() < MOST_EXCESS  # a microphone that moved fits no step well
        and abs(step_m) > LEAST_STEP * fit.noise_m
        and surprise > (SURPRISE_DROPPED if step_m > 0 else SURPRISE_REPEATED)
        and all(np.ptp(side, axis=1).max() > size_m / 2 for side in sides)  # one place has one set of echoes
    )


def _add_term(problem: Problem, basis: Bools, groups: Ints) -> Problem:
    return replace(
        problem,
        basis=np.concatenate([problem.basis, basis[None]]),
        groups=np.vstack([problem.groups, groups]),
    )


def _best_step(fit: Fit, row: int) -> _Step | None:
    """Where a step best explains one microphone's arrivals from the fitted sources."""
    problem, scale = fit.problem, 2 * fit.noise_m
    plain = mic_points(problem.keeping(fit.placed_sounds), fit.scene, np.array([row]))
    heard = np.sort(problem.moments[plain.weights[0] > 0])
    cuts = ((heard[1:] + heard[:-1]) / 2)[LEAST_SIDE - 1 : 1 - LEAST_SIDE]
    tried = cuts[np.unique(np.linspace(0, len(cuts) - 1, MOST_CUTS).astype(int))]
    points = _stepped(plain, problem.moments > tried[:, None])

    now = np.append(fit.scene.mics[:, row], 0.0)
    central = np.where(points.free[0] & (np.arange(len(now)) < OFFSET), 0.1 * now, now)
    guesses = np.tile([now, central], (len(tried), 1, 1))
    for loose in np.geomspace(10 * problem.size_m, scale, 5):
        guesses = settle(points, guesses, loose, iterations=4)
    costs = points.cost(guesses, scale)
    if costs.min() > plain.cost(now[None, None, :-1], scale).item() - LEAST_SHED:
        return None
    best = guesses.reshape(-1, len(now))[costs.argmin()]

    before = plain.linearise(best[None, None, :-1])[0].ravel()
    extra = np.log1p(((before + best[-1] * plain.weights[0]) / scale) ** 2) - np.log1p((before / scale) ** 2)
    order = np.argsort(problem.moments)
    after = np.cumsum(extra[order][::-1])[::-1][np.searchsorted(problem.moments[order], cuts)]
    return _Step(row, float(cuts[after.argmin()]), best, fit.scene.sources)


def _stepped(plain: Points, steps: Bools) -> Points:
    """One copy of a microphone's problem for each (N,) step."""
    copies = plain[np.zeros(len(steps), np.intp)]
    return replace(
        copies,
        design=np.concatenate([copies.design, steps[:, None]], axis=1),
        free=np.pad(copies.free, ((0, 0), (0, 1)), constant_values=True),
    )
