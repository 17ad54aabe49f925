"""Choosing the model: propose another, refit, and keep whichever has the higher penalised likelihood."""

from collections import deque
from collections.abc import Sequence

from mictime.geometry.clock_terms import RATE
from mictime.geometry.correlation import discounted
from mictime.geometry.fit import Fit
from mictime.geometry.inliers import with_near_misses
from mictime.geometry.problem import SOLID
from mictime.geometry.proposals import LEAST_DEGREES, Proposal
from mictime.geometry.search import Search

# What a model pays, in logarithms of odds. Noise alone earns nothing on average, and drift passes for about
# one table in a thousand. A coordinate that is set free also picks its best side, and a gap its best place.
CLOCK_TERM, COORDINATE, NOISE_LEVEL, GAP, KIND = 1.0, 2.0, 1.0, 10.0, 3.0
SIDE = 0.2  # once microphones leave their plane, each sound picks its side of it
MOST_CHANGES = 12


def choose_model(fit: Fit, proposals: Sequence[Proposal], search: Search) -> tuple[Fit, dict[Proposal, Fit]]:
    """The fit that no proposal improves, and for each proposal the richer fit that lost, if one did."""
    fit, waiting, losers, changes = with_near_misses(fit), deque(proposals), {}, 0
    while waiting and changes < MOST_CHANGES:
        propose = waiting.popleft()
        for trial in propose(fit, search):
            accepted = trial.degrees_of_freedom >= min(LEAST_DEGREES, fit.degrees_of_freedom) and gain(
                trial, fit
            ) > complexity_penalty(trial, fit)
            fit, losers[propose] = (trial, fit) if accepted else (fit, trial)
            if accepted:
                fit = with_near_misses(fit)
                waiting.extend(other for other in proposals if other not in (*waiting, propose))
                changes += 1
                break
    return fit, {propose: loser for propose, loser in losers.items() if complexity_penalty(loser, fit) > 0}


def gain(trial: Fit, fit: Fit) -> float:
    """The log likelihood that the trial gains. Errors that repeat from sound to sound count only once."""
    added = _unknowns(trial) - _unknowns(fit)
    richer = trial if added > 0 else fit
    # Evidence charges each unknown a whole entry, which suits a point that may lie anywhere.
    gained = trial.evidence - fit.evidence + added * max(richer.surprise, 0)
    own = trial.problem.shape.sources != fit.problem.shape.sources  # each sound gains for itself
    if own or gained * added <= 0 or abs(gained) < abs(complexity_penalty(trial, fit)):
        return gained
    return gained * (richer.noise_m / discounted(richer).noise_m) ** 2


def complexity_penalty(trial: Fit, fit: Fit) -> float:
    """How much more than the fit the trial pays for its parameters."""
    problem, other = trial.problem, fit.problem
    terms = _clock_terms(trial) - _clock_terms(fit)
    coordinates = _unknowns(trial) - _unknowns(fit) - terms
    ratios = problem.weights[problem.measured] / other.weights[problem.measured]
    levels = len(set(ratios.round(9))) - 1
    kinds = _kinds(trial) - _kinds(fit) + (levels > 0)
    gaps = len(problem.clocks.steps) - len(other.clocks.steps)
    sides = fit.placed_sounds.sum() * ((problem.shape == SOLID) - (other.shape == SOLID))
    paid = CLOCK_TERM * terms + COORDINATE * coordinates + NOISE_LEVEL * levels + GAP * gaps
    return float(paid + KIND * kinds + SIDE * sides)


def _kinds(fit: Fit) -> int:
    problem = fit.problem
    return problem.drifting + (problem.clocks.waves > 0) + (problem.tolerance_m > 0) + sum(problem.shape)


def _clock_terms(fit: Fit) -> float:
    return float(fit.determined.mics[RATE:].sum())


def _unknowns(fit: Fit) -> float:
    """The parameters that the table, and not a prior, has to fix."""
    return float(fit.determined.mics.sum() + fit.determined.sources.sum())
