"""Start times with a bound, for tables that cannot fix the geometry.

A lag between two microphones is their clock offset plus a difference of flight times. That difference is
negative for a sound nearer one and positive for a sound nearer the other, so if sounds come from both
sides, the extreme lags bracket the offset. Its size is at most the flight time between the microphones,
so where that is known the bound needs no such condition.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mictime.clocks import MAX_DRIFT
from mictime.model import Bools, Floats
from mictime.numeric import median
from mictime.solver.lags import by_clock
from mictime.solver.table import Table

ROOM_M = 10.0  # the distance assumed where the table says nothing of one
ONE_PLACE_M = 0.15  # lags that vary by less do not show sounds from both sides
ONE_SIDED = 1.6  # in case N sounds favour one side, a bound grows by this over √N of the widest bracket
FENCE = 3.5  # lags this many interquartile ranges from their median are outliers
DRIFT_CHANCE = 2e-3


@dataclass(frozen=True)
class Bracket:
    """Coarse clocks for the rows of a table. Drift is a ratio."""

    start_s: Floats
    start_error_s: Floats
    drift: Floats
    drift_error: Floats
    widest_s: float  # the largest half-range of the lags
    one_place: bool  # whether the bound had to assume a room, for want of variety in the lags
    conditional: bool  # whether it needs sounds from both sides


def bracket(table: Table) -> Bracket:
    """Bound each clock against the reference."""
    rows_s = by_clock(table.times_s, table.clocks)
    reference, room_s = table.clocks[0], ROOM_M / table.settings.speed_of_sound
    apart_s = _farthest_m(table) / table.settings.speed_of_sound
    # Where the reference heard too little of what a clock did, all clocks' consensus stands in for it.
    lines = []
    for clock, own_s in enumerate(rows_s):
        direct = (
            np.count_nonzero(~np.isnan(own_s + rows_s[reference])) >= np.count_nonzero(~np.isnan(own_s)) / 2
        )
        time_s = rows_s[reference] if direct else table.rough.moment_s
        line = _bracket_pair(table, clock, time_s, own_s, np.nan_to_num(apart_s[clock], nan=room_s)) * (
            clock != reference
        )
        lines.append(line * [1, 1 if direct else 2, 1, 1, 1, 1])
    start_s, half_s, drift, drift_error, unsure_s, count = np.array(lines).T

    widest_s = float(half_s.max())
    error_s = half_s + ONE_SIDED * widest_s / np.sqrt(np.maximum(count, 1))
    unvaried = (widest_s < ONE_PLACE_M / table.settings.speed_of_sound) | (count < 4)
    error_s = np.where(unvaried, np.maximum(error_s, room_s), error_s)
    error_s = np.where(np.isnan(apart_s), error_s, np.maximum(apart_s - 0.8 * half_s, half_s))
    others = np.arange(len(rows_s)) != reference
    unknown = np.isnan(apart_s) & others
    return Bracket(
        start_s=start_s[table.clocks],
        start_error_s=((error_s + unsure_s) * others)[table.clocks],
        drift=drift[table.clocks],
        drift_error=drift_error[table.clocks],
        widest_s=widest_s,
        one_place=bool((unvaried & unknown).any()),
        conditional=bool(unknown.any()),
    )


def _bracket_pair(table: Table, clock: int, time_s: Floats, own_s: Floats, apart_s: float) -> Floats:
    """One clock's start, half-range, drift, drift error, start error added by drift, and sound count."""
    heard = ~np.isnan(own_s + time_s)
    time_s, lag_s = time_s[heard], (own_s - time_s)[heard]
    kept = _within_fences(lag_s - table.rough.slope[np.argmax(table.clocks == clock)] * time_s, apart_s)
    time_s, lag_s = time_s[kept], lag_s[kept]
    drift, drift_error = _drift(table, time_s, lag_s, apart_s)
    lag_s = lag_s - drift * time_s
    # The bracket of a clock that is held steady already spans what drift did between the sounds.
    lever_s = abs(time_s.mean()) if drift else max(time_s.min(), -time_s.max(), 0) * table.timed
    start_s = -(lag_s.max() + lag_s.min()) / 2 / (1 + drift)
    return np.array([start_s, np.ptp(lag_s) / 2, drift, drift_error, drift_error * lever_s, len(lag_s)])


def _within_fences(lag_s: Floats, apart_s: float) -> Bools:
    """The lags that flight between microphones so far apart can explain, or that lie near the rest."""
    low_s, middle_s, high_s = np.quantile(lag_s, [0.25, 0.5, 0.75])
    return np.abs(lag_s - middle_s) <= max(FENCE * (high_s - low_s), 2 * apart_s)


def _drift(table: Table, time_s: Floats, lag_s: Floats, apart_s: float) -> tuple[float, float]:
    """The slope of the lags if it stands out from their scatter, else 0; and its 95% error."""
    if table.settings.drift == "off":
        return 0.0, 0.0
    if not table.timed or len(time_s) < 3 or not np.ptp(time_s):
        return 0.0, MAX_DRIFT
    centred_s, spare = time_s - time_s.mean(), len(time_s) - 2
    slope = centred_s @ lag_s / (centred_s @ centred_s)
    rest_s = lag_s - lag_s.mean() - slope * centred_s
    deviation = np.sqrt(rest_s @ rest_s / spare / (centred_s @ centred_s))
    error = deviation * stdtrit(spare, 0.975)
    if np.ptp(rest_s) < abs(slope) * np.ptp(time_s):  # a source that moves steadily looks just like drift
        error += min(abs(slope), 2 * apart_s / np.ptp(time_s))
    clear = abs(slope) > deviation * stdtrit(spare, 1 - DRIFT_CHANCE / 2) and abs(slope) < 3 * MAX_DRIFT
    if clear or table.settings.drift == "on":
        return float(slope), float(error)
    return 0.0, float(min(abs(slope) + error, MAX_DRIFT))


def _farthest_m(table: Table) -> Floats:
    """For each clock, how far its microphones can be from the reference clock's; NaN unless all are known."""
    given_m = table.settings.mic_positions_m
    if given_m is None:
        return np.full(table.clocks.max() + 1, np.nan)
    clocks = table.per_mic(table.clocks.astype(float))
    distance_m = np.linalg.norm(given_m[:, None] - given_m[clocks == table.clocks[0]], axis=-1).max(axis=1)
    return np.array([distance_m[clocks == clock].max() for clock in range(table.clocks.max() + 1)])


def heard_s(table: Table, start_s: Floats, drift: Floats) -> Floats:
    """When the microphones heard each sound on the reference clock, by their median."""
    return median(table.times_s / (1 + drift[:, None]) + start_s[:, None])
