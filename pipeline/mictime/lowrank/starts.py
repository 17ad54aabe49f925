"""Where the iterations begin, for a (starts, M, N) stack of tables in the common form."""

import numpy as np

from mictime.lowrank.common import Times, double_centre, spread_s, times_for
from mictime.model import Floats, Ints

RANDOM_RANGE_S = 1.0  # the paper draws its true times from ±1 s

# In rooms the mean flight time is about three times the table's spread. The iterations shrink flight
# times more readily than they stretch them, so a start does best a little above that.
MEAN_FLIGHT_IN_SPREADS = (3.0, 3.8)
# A row or column whose earliest entry stands out lies far from the middle, so its flights are longer on
# the whole. A share of 1 would put every microphone and source equally near its nearest neighbour.
EARLIEST_SHARE = 0.7
# Later starts stray further from that best guess, up to this many spreads, so that they fail differently.
WIDEST_SCATTER = 0.8
HALF_SCATTER_TURN = 10  # and half as far at this start


def random_start(times_s: Floats, rng: np.random.Generator) -> Times:
    """Start and emission times uniform in ±1 s, with the first emission at 0."""
    starts, mics, sounds = times_s.shape
    drawn_s = rng.uniform(-RANDOM_RANGE_S, RANDOM_RANGE_S, (starts, mics + sounds))
    drawn_s[:, mics] = 0
    return Times(drawn_s[:, :mics], drawn_s[:, mics:])


def feasible_start(times_s: Floats, turns: Ints, rng: np.random.Generator) -> Times:
    """Times that give positive flight times of a room's proportions.

    `turns` counts, for each table, the starts that were tried on it before.
    """
    starts, mics, sounds = times_s.shape
    centred_s, scale_s = double_centre(times_s), spread_s(times_s)[:, None, None]
    scatter_s = scale_s * (WIDEST_SCATTER * turns / (turns + HALF_SCATTER_TURN))[:, None, None]
    offsets_s = scatter_s * (rng.normal(size=(starts, mics, 1)) + rng.normal(size=(starts, 1, sounds)))
    offsets_s -= EARLIEST_SHARE * (
        centred_s.min(axis=1, keepdims=True) + centred_s.min(axis=2, keepdims=True)
    )
    offsets_s -= offsets_s.mean(axis=(1, 2), keepdims=True)
    mean_s = scale_s * rng.uniform(*MEAN_FLIGHT_IN_SPREADS, scale_s.shape)
    return make_feasible(times_s, times_for(times_s, centred_s + offsets_s + mean_s))


def make_feasible(times_s: Floats, times: Times) -> Times:
    """Lift any negative flight time to zero, half by an earlier emission and the rest by a later start."""
    emission_s = times.emission_s + times.flight_s(times_s).min(axis=1).clip(max=0) / 2
    short_s = Times(times.start_s, emission_s).flight_s(times_s).min(axis=2).clip(max=0)
    return Times(times.start_s - short_s, emission_s)
