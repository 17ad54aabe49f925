"""Times and positions fitted together: search, refinement, model choice and intervals."""

from mictime.geometry.best import Solution, best_fit
from mictime.geometry.fit import Fit
from mictime.geometry.problem import EMISSION, FIRST_STEP, FIXED, OFFSET, RATE, Problem, Scene
from mictime.geometry.timed import fit_from_times

__all__ = [
    "EMISSION",
    "FIRST_STEP",
    "FIXED",
    "OFFSET",
    "RATE",
    "Fit",
    "Problem",
    "Scene",
    "Solution",
    "best_fit",
    "fit_from_times",
]
