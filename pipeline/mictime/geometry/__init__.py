"""Times and positions fitted together: search, refinement, the choice of model, and uncertainty."""

from mictime.geometry.best import Solution, best_fit
from mictime.geometry.clock_terms import OFFSET, RATE, ClockTerms, Step
from mictime.geometry.distances import fit_from_times
from mictime.geometry.fit import Fit
from mictime.geometry.problem import EMISSION, Problem, Scene
from mictime.geometry.search import Search

__all__ = [
    "EMISSION",
    "OFFSET",
    "RATE",
    "ClockTerms",
    "Fit",
    "Problem",
    "Scene",
    "Search",
    "Solution",
    "Step",
    "best_fit",
    "fit_from_times",
]
