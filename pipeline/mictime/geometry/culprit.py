"""One faulty or misplaced recorder can bend a whole fit. Then the others agree far better without it."""

import numpy as np

from mictime.geometry.fit import Fit, assess, polish
from mictime.geometry.grow import ROBUST
from mictime.geometry.models import reconsider
from mictime.geometry.seat import seat_mics
from mictime.model import Bools

MOST_TRIED = 8
MANY_OUTLIERS = 0.15  # in a sharp fit, only a microphone with this share more than usual is suspected
LEAST_SPARE = 12  # without the suspect; fewer entries fit well by luck
RELIEF = 3.0  # the noise must fall by this factor


def unbend(fit: Fit, rng: np.random.Generator) -> Fit:
    """The fit that the other clocks agree on, with the culprit placed afresh; or else the same fit."""
    problem = fit.problem
    for rows in _suspects(fit):
        if problem.part(np.flatnonzero(~rows), np.arange(len(problem.moments))).spare < LEAST_SPARE:
            continue
        rest = reconsider(problem.keeping(~rows[:, None]), fit.scene, fit.origin, rng)
        if RELIEF * rest.noise_m < fit.noise_m:
            scene, _ = seat_mics(problem.unshared(rows), rest.scene, np.flatnonzero(rows), rest.noise_m, rng)
            whole = assess(problem, polish(problem, problem.conform(scene), ROBUST, rng), fit.origin)
            if whole.evidence > fit.evidence:
                return whole
    return fit


def _suspects(fit: Fit) -> list[Bools]:
    """The rows of each clock that may be to blame, worst first."""
    problem = fit.problem
    suspect = problem.ranged & fit.placed_mics & (not fit.exact)
    if fit.sharp:
        suspect &= fit.excess_outliers > MANY_OUTLIERS
    misfit = np.log1p((problem.residuals(fit.scene) * problem.weights / fit.noise_m) ** 2).sum(axis=1)
    misfit /= np.maximum(problem.measured.sum(axis=1), 1)
    clocks = dict.fromkeys(problem.groups[0, row] for row in np.argsort(-misfit) if suspect[row])
    return [problem.groups[0] == clock for clock in clocks][:MOST_TRIED]
