"""Start times with a bound, from the direct lags alone.

A lag between two microphones is their clock offset plus a difference of flight times. That difference is
negative for a sound nearer one and positive for a sound nearer the other, so if sounds come from both
sides, the extreme lags bracket the offset. Its size is at most the flight time between the microphones,
so where that is known the bound needs no such condition.
"""

from dataclasses import dataclass

import numpy as np

from mictime.numeric import Bools, Floats
from mictime.settings import Settings
from mictime.solver.lags import by_clock
from mictime.solver.table import Table

ROOM_M = 10.0  # the distance assumed where the table says nothing of one
ONE_PLACE_M = 0.15  # lags that vary by less do not show sounds from both sides
ONE_SIDED = 1.6  # in case N places favour one side, a bound grows by this over √N of the widest bracket
SAME_PLACE_S = 6e-5  # lags this close, or 2 cm, may be one place heard again
FENCE = 3.5  # lags this many interquartile ranges from their median are outliers
DETOUR_SOUNDS = 6  # two clocks that share no more are as well compared through a third
STOREY_M, SLOPE = 3.0, 0.3  # unknown heights differ by up to a storey, or by this share of the distance


@dataclass(frozen=True)
class Bracket:
    """For each of a table's clocks, how much later it started than its rough clock says."""

    later_s: Floats
    error_s: Floats
    widest_s: float  # the largest half-range of the lags


def bracket(table: Table) -> Bracket:
    """Bound each clock against the reference, or against a clock that leads there."""
    settings, speed = table.settings, table.settings.speed_of_sound
    rows = zip(table.rough.clocks, table.times_s, strict=True)
    heard_s = by_clock(np.array([clock.reference_s(row_s) for clock, row_s in rows]), table.clocks)
    clock_of = table.per_mic(table.clocks.astype(float))
    links = []
    for clock, parent in _links(~np.isnan(heard_s), table.clocks[0]):
        apart_s = apart_m(settings, clock_of == clock, clock_of == parent)[1] / speed
        lags_s = heard_s[clock] - heard_s[parent]
        lags_s = lags_s[within_fences(lags_s, np.nan_to_num(apart_s, nan=ROOM_M / speed))]
        links.append((clock, parent, apart_s, lags_s))

    widest_s = max((float(np.ptp(lags_s)) / 2 for *_, lags_s in links), default=0.0)
    later_s, error_s = np.zeros((2, len(heard_s)))
    for clock, parent, apart_s, lags_s in links:
        half_s = np.ptp(lags_s) / 2
        bound_s = half_s + ONE_SIDED * widest_s / np.sqrt(count_places(lags_s))
        if not np.isnan(apart_s):
            bound_s = max(apart_s - 0.8 * half_s, half_s)
        elif widest_s < ONE_PLACE_M / speed or len(lags_s) < 4:
            bound_s = max(bound_s, ROOM_M / speed)
        later_s[clock] = later_s[parent] - (lags_s.min() + half_s)
        error_s[clock] = np.hypot(error_s[parent], bound_s)
    return Bracket(later_s, error_s, widest_s)


def _links(heard: Bools, root: int) -> list[tuple[int, int]]:
    """Each other clock and the one before it on its best path from the root, nearest the root first."""
    from scipy.sparse.csgraph import dijkstra  # slow to import, and tidy scenes do without

    shared = heard.astype(np.float32) @ heard.T.astype(np.float32)
    cost = (shared > 0) * (1 + DETOUR_SOUNDS / np.maximum(shared, 1))
    far, parents = dijkstra(cost, indices=root, return_predecessors=True)
    return [(int(clock), int(parents[clock])) for clock in np.argsort(far)[1:]]


def count_places(lags_s: Floats) -> float:
    """How many different places the lags show. One that is heard again and again outweighs a few strays."""
    ordered_s = np.sort(lags_s)
    alike = np.searchsorted(ordered_s, lags_s + SAME_PLACE_S) - np.searchsorted(
        ordered_s, lags_s - SAME_PLACE_S
    )
    return float(len(lags_s) / alike.mean())


def within_fences(lags_s: Floats, apart_s: float) -> Bools:
    """The lags that flight between microphones so far apart can explain, or that lie near the rest."""
    low_s, middle_s, high_s = np.nanquantile(lags_s, [0.25, 0.5, 0.75])
    return np.abs(lags_s - middle_s) <= max(FENCE * (high_s - low_s), 2 * apart_s)


def apart_m(settings: Settings, these: Bools, those: Bools) -> tuple[float, float]:
    """The least and the most that the given positions allow between two sets of microphones, or NaN."""
    if settings.mic_positions_m is None:
        return np.nan, np.nan
    steps_m = settings.mic_positions_m[these, None] - settings.mic_positions_m[those]
    level_m, height_m = np.hypot(steps_m[..., 0], steps_m[..., 1]), steps_m[..., 2]
    least_m = np.hypot(level_m, np.nan_to_num(height_m))
    most_m = np.hypot(level_m, np.where(np.isnan(height_m), np.maximum(STOREY_M, SLOPE * level_m), height_m))
    slack_m = np.sqrt(2) * settings.position_tolerance_m
    return float(np.maximum(least_m.min() - slack_m, 0)), float(most_m.max() + slack_m)
