"""The whole geometric solver: search each plausible model, grow the winner, and simplify it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mictime.geometry.culprit import unbend
from mictime.geometry.dropouts import LEAST_SPAN_M, find_dropouts, lost_opening
from mictime.geometry.fit import SHARP, Fit, least_squares
from mictime.geometry.frames import in_frame
from mictime.geometry.grow import Core, choose_core, grow
from mictime.geometry.models import (
    LEAST_SPARE,
    LINE,
    as_good,
    chance,
    choose_drift,
    choose_shape,
    nearly_in_line,
    possible_shapes,
    reconsider,
)
from mictime.geometry.noise import reweigh
from mictime.geometry.problem import SOLID, Problem, Scene, join
from mictime.geometry.refine import DRIFT_PRIOR
from mictime.geometry.scrutiny import discount_repeats, valley_fits
from mictime.geometry.search import FEW_SPARE, LEAST_BUDGET, Proposal, search
from mictime.geometry.timed import scene_from_times
from mictime.model import Floats, Ints
from mictime.progress import Progress, silent

RIVAL_EVIDENCE = 4.0  # a fit this close to the best is over a fiftieth as likely
DRIFT_MATTERS = 0.3  # drift joins the search once it could reach this share of `size_m`
UNFLAT_CHANCE = 1e-2
POOR = 0.02  # with noise above this share of `size_m`, a fit may be bent by a step in one clock
BLOCK = (12, 16)  # the largest complete block that is handed to another method
WRONG_POSITIONS = 2.5  # given positions are dropped if they make the noise this many times larger

Timer = Callable[[Floats], list[tuple[Floats, Floats]]]
"""Takes a complete table in metres, and returns candidate offsets and emissions for it."""


@dataclass(frozen=True)
class Solution:
    """The best fit, and what casts doubt on it."""

    fit: Fit
    rivals: tuple[Fit, ...] = ()  # other fits that explain the table about as well
    unflattened: Fit | None = None  # the solid fit, if a flat one was chosen although it is a little worse
    drifting: Fit | None = None  # the fit with drift, if drift was tested and then held at zero
    disagreement_m: float | None = None  # if the given positions were dropped, how far off they were
    lost_opening: int = 0  # how many of the first sounds were rejected, if a dropout could be the cause
    repeats: bool = False  # whether many sounds came from places that others had


def best_fit(
    problem: Problem,
    rng: np.random.Generator,
    *,
    drift: str,
    timer: tuple[str, Timer],
    most: int | None = None,
    guess: tuple[str, Scene] | None = None,
    progress: Progress = silent,
) -> Solution | None:
    """The best fit of any model that the table is large enough to check, or None if there is no such model.

    `timer` names a method whose times give the first starts. `guess` is an earlier answer to much the same
    table; it takes the place of the search unless other fits could rival it.
    """
    models = _models(problem, drift)
    if not models:
        return None
    fits = []
    if guess is not None:
        fits.append(reconsider(models[-1], guess[1], guess[0], rng))
    for model in models:
        if not (fits and (fits[0].exact or (guess and fits[0].evidence > 4 * FEW_SPARE))):
            fits += _fits(model, rng, timer, most, progress)
            fits.sort(key=lambda fit: -fit.evidence)
    best = fits[0]
    if best.evidence <= 0:
        return Solution(best)

    best, disagreement_m = _check_known_positions(find_dropouts(best, rng), rng)
    solid, best = best, choose_shape(best, rng)
    rivals = tuple(fit for fit in fits[1:] if fit.evidence > best.evidence - RIVAL_EVIDENCE)
    unflattened = solid if best is not solid and chance(best, solid) < UNFLAT_CHANCE else None
    best = reweigh(best, rng)
    best, drifting = choose_drift(best, rng) if drift == "auto" else (best, None)
    judged = discount_repeats(best)
    return Solution(
        judged,
        rivals=(*rivals, *valley_fits(judged)),
        unflattened=unflattened,
        drifting=drifting,
        disagreement_m=disagreement_m,
        lost_opening=lost_opening(best),
        repeats=judged is not best,
    )


def _models(problem: Problem, drift: str) -> list[Problem]:
    """What to search, simplest first. A richer model covers the simpler ones if it has entries to spare."""
    steady = replace(problem, drifting=drift == "on")
    if steady.spare < 1:
        flat = (replace(steady, shape=shape) for shape in possible_shapes(problem))
        return [
            model for shape in flat if shape.spare >= LEAST_SPARE for model in _drift_models(shape, drift)
        ]
    return _drift_models(steady, drift)


def _drift_models(steady: Problem, drift: str) -> list[Problem]:
    drifting = replace(steady, drifting=True)
    matters = DRIFT_PRIOR * steady.span_m > DRIFT_MATTERS * steady.size_m
    if drift != "auto" or not matters or drifting.spare < LEAST_SPARE:
        return [steady]
    return [drifting] if drifting.spare >= FEW_SPARE else [steady, drifting]


def _fits(
    problem: Problem, rng: np.random.Generator, timer: tuple[str, Timer], most: int | None, progress: Progress
) -> list[Fit]:
    core = choose_core(problem)
    part = problem.part(core.rows, core.columns)
    proposal = _proposal(part, timer, rng)
    may_be_line = problem.shape == SOLID and LINE in possible_shapes(part)
    for number, fits in enumerate(search(part, rng, proposal=proposal, most=most, progress=progress)):
        if may_be_line and number >= (1 if fits[0].evidence > 0 else 3) and nearly_in_line(fits[0]):
            if line := _in_line(fits[0], rng, most):
                return [grow(replace(problem, shape=LINE), core, line, rng)]
            may_be_line = False
    fits[0] = unbend(fits[0], rng)
    if fits[0].noise_m > POOR * problem.size_m and (half := _from_half(problem, core, rng, most)):
        return [half]
    close = [fit for fit in fits[:3] if fit.evidence > fits[0].evidence - RIVAL_EVIDENCE]
    return [grow(problem, core, fit, rng) for fit in (close if fits[0].evidence > 0 else fits[:1])]


def _from_half(problem: Problem, core: Core, rng: np.random.Generator, most: int | None) -> Fit | None:
    """A fit grown from the earlier or the later sounds alone: dropped samples spoil only one of the two."""
    order = core.columns[np.argsort(problem.moments[core.columns])]
    for columns in np.array_split(order, 2) if problem.span_m > LEAST_SPAN_M else ():
        half = Core(core.rows, np.sort(columns))
        part = problem.part(half.rows, half.columns)
        if part.spare >= FEW_SPARE / 3:
            *_, (fit, *_) = search(part, rng, most=min(most or LEAST_BUDGET, LEAST_BUDGET))
            if fit.sharp and fit.evidence > FEW_SPARE:
                return grow(problem, half, fit, rng)
    return None


def _in_line(solid: Fit, rng: np.random.Generator, most: int | None) -> Fit | None:
    """A fit with the microphones in a line, if that is as good. A solid search never settles on one."""
    problem = solid.problem
    *_, (line, *_) = search(replace(problem, shape=LINE), rng, most=most)
    return line if as_good(line, solid) and line.noise_m < 3 * SHARP * problem.size_m else None


def _proposal(problem: Problem, timer: tuple[str, Timer], rng: np.random.Generator) -> Proposal | None:
    """Scenes from the other method's times for a complete block, with the rough drift taken out."""
    rows, columns = _complete_block(problem)
    if (len(rows) - 4) * (len(columns) - 4) < 9 or len(rows) < 5 or min(problem.shape) < 3:
        return None
    ranges = problem.ranges + problem.drifting * problem.rough_rates[:, None] * problem.basis[1]
    times = timer[1](ranges[np.ix_(rows, columns)])
    scenes = [scene_from_times(problem, rows, columns, *pair, rng)[None] for pair in times]
    return Proposal(timer[0], join(scenes)) if scenes else None


def _complete_block(problem: Problem) -> tuple[Ints, Ints]:
    """Of the blocks made of the best-filled rows, the complete one with most entries to spare."""
    rows = np.argsort(-problem.measured.sum(axis=1) * problem.ranged, kind="stable")
    rows = rows[: min(BLOCK[0], problem.ranged.sum())]
    complete = np.logical_and.accumulate(problem.measured[rows], axis=0)
    last = np.argmax(
        np.maximum(np.arange(len(rows)) - 3, 0) * (np.minimum(complete.sum(axis=1), BLOCK[1]) - 4)
    )
    columns = np.flatnonzero(complete[last])
    chosen = np.linspace(0, len(columns) - 1, min(len(columns), BLOCK[1])).round().astype(int)
    return np.sort(rows[: last + 1]), columns[chosen]


def _check_known_positions(fit: Fit, rng: np.random.Generator) -> tuple[Fit, float | None]:
    """Let go of given positions that the arrivals contradict, keeping only their frame."""
    problem = fit.problem
    free = replace(
        problem, known_mics=problem.known_mics * np.nan, known_sources=problem.known_sources * np.nan
    )
    if problem.known_points.shape[1] < 2 or fit.exact or free.spare < FEW_SPARE / 2:
        return fit, None
    loose = reconsider(free, fit.scene, fit.origin, rng)
    lost = loose.placed_mics.sum() > fit.placed_mics.sum()
    if loose.evidence <= fit.evidence or not (lost or loose.noise_m * WRONG_POSITIONS < fit.noise_m):
        return fit, None
    scene = in_frame(problem, loose.scene)
    offsets = np.hstack([scene.mics[:3] - problem.known_mics, scene.sources[:3] - problem.known_sources])
    return least_squares(free, scene, loose.inliers, fit.origin), float(
        np.nanmax(np.linalg.norm(offsets, axis=0))
    )
