"""Run one of the paper's methods from many starts, and rank the answers."""

from dataclasses import dataclass

import numpy as np

from mictime.lowrank.common import common_form, double_centre, flight_times
from mictime.lowrank.descent import descend
from mictime.lowrank.properties import method_weights
from mictime.lowrank.starts import feasible_start
from mictime.model import Floats
from mictime.settings import PaperSettings


@dataclass(frozen=True)
class Candidates:
    """The answer of each start, best first. One that diverged has NaN times and an infinite misfit."""

    start_s: Floats  # (starts, M)
    emission_s: Floats  # (starts, N)
    misfit: Floats  # (starts,)


def estimate_times(
    times_s: Floats,
    method: str,
    *,
    starts: int,
    rng: np.random.Generator,
    speed_of_sound: float = 343.0,
    paper: PaperSettings = PaperSettings(),  # noqa: B008
) -> Candidates:
    """Estimate start and emission times from a complete (M, N) table."""
    form = common_form(times_s)
    tables_s = np.repeat(form.times_s[None], starts, axis=0)
    weights = method_weights(method.replace("ono", "stls"), *times_s.shape, paper.weights)
    with np.errstate(all="ignore"):
        start_s, emission_s = descend(tables_s, *feasible_start(tables_s, rng), weights, paper)
    flight_s = np.nan_to_num(flight_times(tables_s, start_s, emission_s))
    tail = np.linalg.svdvals(double_centre(flight_s**2))[:, 3:]
    misfit = np.linalg.norm(tail, axis=1) / (4 * double_centre(times_s).std() * times_s.size**0.5)
    misfit += np.sqrt(np.mean(np.minimum(flight_s, 0) ** 2, axis=(1, 2)))
    misfit[np.isnan(start_s[:, 0])] = np.inf
    order = np.argsort(misfit)
    return Candidates(*form.restore(start_s[order], emission_s[order]), misfit[order])
