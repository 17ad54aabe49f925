"""The whole geometric solver: search a core, grow the winner, choose its model, and look for rivals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.geometry import proposals
from mictime.geometry.choice import choose_model, complexity_penalty, gain
from mictime.geometry.clock_terms import OFFSET
from mictime.geometry.correlation import design_effect, discounted, tail_margin
from mictime.geometry.fit import SHARP, Fit, least_squares
from mictime.geometry.frames import flat_shapes, moved, principal_axes
from mictime.geometry.gaps import without_slight_gaps
from mictime.geometry.grow import choose_core, grow
from mictime.geometry.inliers import fit_near
from mictime.geometry.place_errors import Covariances, covariances
from mictime.geometry.problem import LINE, SOLID, TABLETOP, Problem, Scene
from mictime.geometry.proposals import LEAST_DEGREES
from mictime.geometry.refine import LEAST_SQUARES, refine
from mictime.geometry.search import CONVINCING, FEW_DEGREES, FIRST_ROUND, Search, nearly_in_line
from mictime.numeric import Floats

RIVAL_EVIDENCE = 4.0  # a fit this close to the best is over a fiftieth as likely
DRIFT_MATTERS = 0.3  # drift joins the search once it could reach this share of `size_m`
WEAK = 5.0  # an offset this many times less certain than an entry is walked
UNCHECKED = 0.15  # a sound with less than this share of an entry to spare fits whatever its times
STRIDES = (1.5, 3.0, 5.0, 8.0, 12.0, 18.0)  # in first-order intervals
PARABOLIC = 0.7  # a misfit that rises by less of what first order predicts may fall again further on


@dataclass(frozen=True)
class Solution:
    """The best fit, and what casts doubt on it."""

    fit: Fit
    margin: float = 1.0  # on its intervals, for the tails of its residuals
    rivals: tuple[Fit, ...] = ()  # other fits of its model that explain the table about as well
    runners_up: tuple[Fit, ...] = ()  # richer models that earned half their price
    drifting: Fit | None = None  # the fit with drift, if drift was tested and then held at zero
    discount: float = 1.0  # by which the fit's noise was raised, as sounds from one place share errors
    repeats: bool = False  # whether many sounds came from places that others had
    found: tuple[Fit, ...] = ()  # what the search gave, before the model was chosen

    @cached_property
    def covariances(self) -> Covariances:
        """The fit's, with the errors that places share."""
        return covariances(replace(self.fit, noise_m=self.fit.noise_m / self.discount))

    @cached_property
    def with_drift(self) -> "Solution | None":
        """The solution that `drifting` would have given."""
        if self.drifting is None:
            return None
        return replace(self, fit=self.drifting, drifting=None, discount=1.0)

    @property
    def coverage_factor(self) -> float:
        """How many standard deviations make a 95% interval."""
        return self.half_width_m / self.fit.noise_m

    def widths_m(self, unit_variances: Floats, variances_m2: Floats) -> Floats:
        """The 95% intervals of quantities with these variances: for unit noise, and from `covariances`."""
        return self.coverage_factor * np.sqrt(np.maximum(self.fit.noise_m**2 * unit_variances, variances_m2))

    @property
    def half_width_m(self) -> float:
        """The 95% interval of a quantity that is as uncertain as one entry."""
        return self.margin * self.fit.half_width_m


def best_fit(
    problem: Problem,
    search: Search,
    *,
    drift: str,
    offered: Sequence[Fit] = (),
    earlier: Solution | None = None,
) -> Solution | None:
    """The best fit of any model that the table is large enough to check, or None if there is no such model.

    Args:
        problem: the table, and what is known of its scene.
        search: the source of initialisations.
        drift: ``auto``, ``on`` or ``off``.
        offered: fits from times that someone else found. They take the place of the search only if no other
            fit could rival them.
        earlier: the solution of an earlier measurement of this table. Its search stands, rivals and all.
    """
    models = _first_models(problem, drift)
    if earlier:
        fits = [_carried_over(fit, problem, search) for fit in earlier.found]
    else:
        fits = [fit_near(model, fit.scene, fit.origin, search.rng) for model in models[:1] for fit in offered]
        for model in models:
            if not any(_beyond_rivals(fit, bool(offered)) for fit in fits):
                fits += _fits(model, search)
    fits.sort(key=lambda fit: -fit.evidence)
    if not fits:
        return None
    if problem.checks < 1 and not fits[0].sharp:
        return Solution(fits[0], found=tuple(fits))

    wanted = {
        proposals.no_gaps: True,
        proposals.gaps_in_residuals: True,
        proposals.wander: problem.timed and drift != "off",
        proposals.gaps_in_pieces: True,
        proposals.loosened_positions: True,
        proposals.flat_scene: True,
        proposals.unequal_noise: True,
        proposals.drift: drift == "auto",
    }
    chosen, losers = choose_model(fits[0], [propose for propose in wanted if wanted[propose]], search)
    while plainer := without_slight_gaps(chosen):
        chosen = fit_near(*plainer, chosen.origin, search.rng)
    best = _checked(_upright(chosen))
    least = max(best.evidence, fits[0].evidence) - _rival_margin(fits[0].problem)
    judged, close = discounted(best), [fit for fit in fits[1:] if fit.evidence > least]
    # Where only a flat model can be checked, its residuals may all come of the heights that it lacks.
    unchecked = design_effect(best.placed_sounds.sum()) ** 0.5 if problem.checks < 1 else 1.0
    return Solution(
        judged,
        tail_margin(best) * unchecked,
        rivals=(*close, *_profile_likelihood(judged)),
        runners_up=tuple(
            loser for loser in losers.values() if gain(loser, best) / complexity_penalty(loser, best) > 0.5
        ),
        drifting=losers.get(proposals.drift),
        discount=judged.noise_m / best.noise_m,
        repeats=judged.degrees_of_freedom < best.degrees_of_freedom,
        found=(chosen if chosen.problem.shape == fits[0].problem.shape else fits[0], *close),
    )


def _beyond_rivals(fit: Fit, offered: bool) -> bool:
    """Whether a fit is so good that no search, or no search of a simpler model, could better it."""
    if offered and not fit.exact:
        return fit.evidence > 4 * FEW_DEGREES
    return fit.exact or (fit.sharp and discounted(fit).evidence > CONVINCING)


def _rival_margin(problem: Problem) -> float:
    """`RIVAL_EVIDENCE`, as many times over as repeats make each check count."""
    return RIVAL_EVIDENCE * max(problem.degrees_of_freedom / max(problem.checks, 1), 1)


def _carried_over(fit: Fit, problem: Problem, search: Search) -> Fit:
    """The fit of the same model to new measurements of its table."""
    old = fit.problem
    clocks = replace(
        problem.clocks, waves=old.clocks.waves, wander_m=old.clocks.wander_m, steps=old.clocks.steps
    )
    problem = replace(
        problem, clocks=clocks, drifting=old.drifting, shape=old.shape, tolerance_m=old.tolerance_m
    )
    return fit_near(problem, fit.scene, fit.origin, search.rng)


def _checked(fit: Fit) -> Fit:
    """The fit without the sounds that alone fix the length of a pause, as nothing could show them wrong.

    Once one has gone, the sound that it seemed to check may stand alone in turn.
    """
    paused = any(step.restart for step in fit.problem.clocks.steps)
    while paused and fit.degrees_of_freedom > FEW_DEGREES:
        alone = fit.placed_sounds & fit.checkable_sounds & (fit.freedom.sum(axis=0) < UNCHECKED)
        if not alone.any():
            break
        fit = least_squares(fit.problem, fit.scene, fit.inliers & ~alone, fit.origin)
    return fit


def _first_models(problem: Problem, drift: str) -> list[Problem]:
    """What to search. A richer model covers the simpler ones if it leaves many degrees of freedom."""
    steady = replace(problem, drifting=drift == "on")
    if solid := steady.checks >= 1:
        shapes = [steady]
    else:
        flat = (replace(steady, shape=shape) for shape in flat_shapes(problem) if shape.mics < 3)
        shapes = [model for model in flat if model.checks >= LEAST_DEGREES]
    matters = drift == "auto" and MAX_DRIFT * problem.clocks.span_m > DRIFT_MATTERS * problem.size_m
    models = []
    for model in shapes:
        drifting = replace(model, drifting=True)
        checkable = matters and drifting.degrees_of_freedom >= LEAST_DEGREES
        if checkable:
            models.append(drifting)
        if not checkable or (solid and drifting.degrees_of_freedom < FEW_DEGREES):
            models.append(model)
    return models


def _fits(problem: Problem, search: Search) -> list[Fit]:
    """The best fit of this model, and those that come close to it."""
    core = choose_core(problem)
    part = problem.part(*core)
    if part.checks < 1:
        return []
    # Up to four microphones can only check a flat scene. That is rare, and the first starts find it.
    budget = FIRST_ROUND if problem.shape != SOLID and len(problem.ranged) <= 4 else None
    may_be_line = problem.shape == SOLID and LINE in flat_shapes(part)
    fits: list[Fit] = []
    for number, fits in enumerate(search.rounds(part, budget)):
        # A solid search never settles on microphones in a line.
        if may_be_line and number >= (1 if fits[0].evidence > 0 else 3) and nearly_in_line(fits[0]):
            may_be_line = False
            if (
                not fits[0].spreads_along(fits[0].mic_points, 2)
                and (line := search.briefly(replace(part, shape=LINE)))
                and _replaces(line, fits[0])
            ):
                return [grow(replace(problem, shape=LINE), core, line, search.rng)]
    if not fits or (budget and not fits[0].sharp):
        return []
    best = search.unbent(fits[0])
    close = [fit for fit in fits[1:3] if fit.evidence > max(best.evidence - _rival_margin(part), 0)]
    return [grow(problem, core, fit, search.rng) for fit in (best, *close)]


def _replaces(line: Fit, solid: Fit) -> bool:
    """Whether a fit with the microphones in a line is good, and beats the solid one."""
    problem = line.problem
    good = line.inliers.sum() > 0.75 * problem.measured.sum() and line.noise_m < 3 * SHARP * problem.size_m
    return bool(
        good and line.noise_m < 2 * solid.noise_m and gain(line, solid) > complexity_penalty(line, solid)
    )


def _upright(fit: Fit) -> Fit:
    """The fit with most sounds above its microphones, unless the given positions say otherwise."""
    if fit.problem.shape == TABLETOP and np.isnan(fit.problem.known_sources[2]).all():
        sources = fit.scene.sources.copy()
        sources[2] = np.abs(sources[2])
        return replace(fit, scene=Scene(fit.scene.mics, sources))
    if not fit.problem.known_points.size:
        return fit
    turn, shift, _ = principal_axes(fit.mic_points)
    heights = turn[2] @ fit.scene.sources[:3, fit.placed_sounds] + shift[2]
    if np.median(heights) * turn[2, 2] >= 0:
        return fit
    mirrored = moved(fit.scene, np.eye(3) - 2 * np.outer(turn[2], turn[2]), -2 * np.outer(turn[2], shift[2]))
    trial = least_squares(fit.problem, fit.problem.conform(mirrored), fit.inliers, fit.origin)
    return trial if fit.misfit(trial.scene) < fit.misfit(fit.scene) + 2 * RIVAL_EVIDENCE else fit


def _profile_likelihood(fit: Fit) -> Iterator[Fit]:
    """Fits far along the least certain offset, in each direction, that the noise still does not rule out."""
    amplification = fit.amplification * (fit.placed_mics & fit.problem.ranged)
    row = int(amplification.argmax())
    if amplification[row] < WEAK or fit.exact or fit.degrees_of_freedom < 1 or fit.evidence <= 0:
        return
    numbers = fit.problem.clocks.numbers
    held = replace(fit.problem.keeping(fit.inliers), held_offsets=(numbers[row],))
    interval_m = fit.half_width_m * amplification[row]
    least, allowed = fit.misfit(fit.scene), (fit.half_width_m / fit.noise_m) ** 2
    for sign in (-1, 1):
        scene = fit.scene
        for stride in STRIDES:
            mics = scene.mics.copy()
            mics[OFFSET, numbers == numbers[row]] = fit.scene.mics[OFFSET, row] + sign * stride * interval_m
            scene = refine(held, Scene(mics, scene.sources)[None], LEAST_SQUARES)[0]
            rise = (fit.misfit(scene) - least) / allowed
            if rise <= 1:
                yield replace(fit, scene=scene)
            elif rise > PARABOLIC * stride**2:
                break
