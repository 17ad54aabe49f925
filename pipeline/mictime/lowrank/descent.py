"""Gauss-Newton on the paper's objective, from a batch of starts."""

import numpy as np

from mictime.lowrank.properties import join_unknowns, split_unknowns
from mictime.lowrank.step import Weights, fitted_state, gauss_newton_step
from mictime.model import Floats
from mictime.settings import PaperSettings

MAX_ITERATIONS = 100  # the paper's


def descend(
    times_s: Floats, start_s: Floats, emission_s: Floats, weights: Weights, paper: PaperSettings
) -> tuple[Floats, Floats]:
    """Iterate each start until one of the paper's rules stops it. A start that diverged ends as NaN."""
    state = fitted_state(times_s, join_unknowns(start_s, emission_s), weights)
    unknowns, running = state.unknowns.copy(), np.arange(len(times_s))
    for _ in range(MAX_ITERATIONS if paper.max_iterations is None else paper.max_iterations):
        step = gauss_newton_step(state, weights)
        sound = (step.objective <= paper.divergence) & np.isfinite(step.length)
        unknowns[running] = np.where(sound[:, None], step.state.unknowns, np.nan)
        going = sound & (step.length >= paper.step_tolerance)
        state, running = step.state.take(going), running[going]
        if not running.size:
            break
    return split_unknowns(unknowns, times_s.shape[1])
