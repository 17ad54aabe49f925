"""The auxiliary-function baseline that the paper calls Ono, with updates derived by majorisation.

The objective is the sum of ``(distance - flight)²`` over the table, with positions in seconds. For the
vector x from a source to a microphone, of present length d and direction e:

- where flight ≥ 0, ``-|x| ≤ -e·x`` bounds the term by ``|x - flight·e|²``;
- where flight < 0, ``|x| ≤ (|x|² + d²) / 2d`` bounds it by ``(1 - flight / d)·|x|²`` plus a constant.

Both bounds touch at the present x. An iteration minimises their sum over the microphones and then over
the sources, and the objective itself over the times, so the objective never rises.
"""

import numpy as np

from mictime.lowrank.common import Times, times_for
from mictime.lowrank.descent import iteration_limit
from mictime.model import Floats
from mictime.settings import PaperSettings

MAX_ITERATIONS = 200_000  # the paper's
SHORTEST_S = 1e-15  # stands in for the distance between points that coincide


def ono_descent(
    times_s: Floats, times: Times, points_s: Floats, paper: PaperSettings
) -> tuple[Times, Floats]:
    """Iterate from these times and (starts, M + N, 3) positions, microphones first.

    Returns the times, NaN where a start diverged, and the RMS residual of each.
    """
    _, mics, sounds = times_s.shape
    centre_columns, centre_rows = np.eye(mics) - 1 / mics, np.eye(sounds) - 1 / sounds
    flight_s, distance_s = times.flight_s(times_s), _distances(points_s, mics)
    last_flight_s, objective = flight_s.copy(), np.empty(len(times_s))
    tables_s, running = times_s, np.arange(len(times_s))
    for left in reversed(range(iteration_limit(paper, MAX_ITERATIONS))):
        moved_s = _move(points_s, distance_s, flight_s)
        distance_s = _distances(moved_s, mics)
        flight_s = distance_s - centre_columns @ (distance_s - tables_s) @ centre_rows  # by the best times
        length, value = np.sqrt(_squared(moved_s - points_s)), _squared(distance_s - flight_s)
        going = (length >= paper.step_tolerance) & (value <= paper.divergence) & (left > 0)
        points_s = moved_s
        if not going.all():
            last_flight_s[running], objective[running] = flight_s, value
            running, tables_s, points_s = running[going], tables_s[going], points_s[going]
            distance_s, flight_s = distance_s[going], flight_s[going]
            if not running.size:
                break
    diverged = ~(objective <= paper.divergence)
    last_flight_s[diverged], objective[diverged] = np.nan, np.inf
    return times_for(times_s, last_flight_s), np.sqrt(objective / times_s[0].size)


def _move(points_s: Floats, distance_s: Floats, flight_s: Floats) -> Floats:
    """The positions that minimise the bound: the microphones' first, then the sources'."""
    mics_s, sources_s = points_s[:, : flight_s.shape[1]], points_s[:, flight_s.shape[1] :]
    ratio = flight_s / distance_s
    weight = 1 - np.minimum(ratio, 0)
    slack = 1 - ratio  # the bound's gradient by a microphone is its sum of slack·x
    to_mics = (slack @ sources_s - _row_sums(slack) * mics_s) / _row_sums(weight)
    to_sources = slack.mT @ mics_s - _row_sums(slack.mT) * sources_s + weight.mT @ to_mics
    return points_s + np.concatenate([to_mics, to_sources / _row_sums(weight.mT)], axis=1)


def _distances(points_s: Floats, mics: int) -> Floats:
    along = points_s.mT.copy()
    apart = along[:, :, :mics, None] - along[:, :, None, mics:]
    return np.sqrt(np.einsum("sdij,sdij->sij", apart, apart) + SHORTEST_S**2)


def _row_sums(tables: Floats) -> Floats:
    return np.einsum("sij->si", tables)[:, :, None]


def _squared(tables: Floats) -> Floats:
    return np.einsum("sij,sij->s", tables, tables)
