"""Start times with a bound, from the direct lags alone.

A lag between two microphones is their clock offset plus a difference of flight times. That difference is
negative for a sound nearer one and positive for a sound nearer the other, so if sounds come from both
sides, the extreme lags bracket the offset. Its size is at most the flight time between the microphones,
so where that is known the bound needs no such condition.
"""

from dataclasses import dataclass, replace

import numpy as np

from mictime.clocks import MAX_DRIFT, Clock, Curve
from mictime.clocks.lags import keeps_moving
from mictime.clocks.timeline import by_clock
from mictime.findings import listed
from mictime.findings.bounds import Bounds
from mictime.model import Basis, Emissions, ErrorBudget, Estimate, Evidence, Timing
from mictime.numeric import Bools, Floats, median
from mictime.places import ROOM_M, Places
from mictime.settings import Settings
from mictime.table import Table

ONE_PLACE_M = 0.15  # lags that vary by less do not show sounds from both sides
ONE_SIDED = 1.6  # in case N places favour one side, a bound grows by this over √N of the widest bracket
FENCE = 3.5  # lags this many interquartile ranges from their median are outliers
DETOUR_SOUNDS = 6  # two clocks that share no more are as well compared through a third
STOREY_M, SLOPE = 3.0, 0.3  # unknown heights differ by up to a storey, or by this share of the distance

# Lags that spread wider than this are no longer flight times within one space.
WIDEST_CHECKED_M = 35.0  # where geometry was tried and found none
WIDEST_UNCHECKED_M = 120.0  # where there was too little to try
WIDEST_HEARD_M = 500.0  # where the lags were measured from audio, so that unit and pairing are not in doubt


@dataclass(frozen=True)
class Bracket:
    """For each of a table's clocks, how much later it started than its rough clock says."""

    later_s: Floats
    error_s: Floats
    widest_s: float  # the largest half-range of the lags
    moving: dict[int, list[int]]  # for a clock, those whose lags against it show steady motion


def estimate_from_bracket(table: Table, *, checked: bool) -> Estimate:
    """The bracketed start times, or none if the lags are too wide to be flight times.

    `checked` says whether the table was large enough to try a geometry on.
    """
    arrivals, settings, reference = table.arrivals, table.settings, int(table.rows[0])
    bounds = bracket(table)
    flight_m = bounds.widest_s * settings.speed_of_sound
    widest_m = WIDEST_CHECKED_M if checked else WIDEST_UNCHECKED_M
    if flight_m > (widest_m if arrivals.spread_s is None else WIDEST_HEARD_M):
        reason = Bounds.NO_SCENE(lag_s=bounds.widest_s, flight_m=flight_m)
        return Estimate.nothing(Evidence.BRACKET, len(arrivals.names), reason, reference)

    timings = [
        _bounded(
            clock.later(bounds.later_s[number]),
            bounds.error_s[number],
            "reference" if number == table.clocks[0] else "links",
            timed=table.timed or settings.drift == "off",
        )
        for clock, number in zip(table.rough.clocks, table.clocks, strict=True)
    ]
    # A source is taken to be within a room's length of the microphones.
    half_room_s = max(ROOM_M / settings.speed_of_sound / 2, bounds.widest_s)
    heard_s = median(
        np.array([each.course.reference_s(row) for each, row in zip(timings, table.times_s, strict=True)])
    )
    error_s = half_room_s + max(each.start_error_s for each in timings)
    emissions = Emissions(
        table.per_sound((np.zeros_like(heard_s) if arrivals.tdoa else heard_s) - half_room_s),
        table.per_sound(np.full_like(heard_s, error_s)),
    )
    doubts = tuple(
        Bounds.MOVING(names=_names(table, clocks), other=_names(table, [parent]))
        for parent, clocks in bounds.moving.items()
    )
    return Estimate(Evidence.BRACKET, reference, table.per_row(timings), emissions=emissions, doubts=doubts)


def _names(table: Table, clocks: list[int]) -> str:
    return listed(table.arrivals.names[row] for row in table.rows[np.isin(table.clocks, clocks)])


def _bounded(clock: Clock, error_s: float, basis: Basis, *, timed: bool) -> Timing:
    """The clock with the doubt about its offset added to that about its course."""
    if not timed:  # the bracket spans whatever drift did, but nothing says when
        clock = replace(clock, error=Curve.of(clock.start_s, 0), drift_error=MAX_DRIFT if error_s else 0.0)
    return Timing(clock, ErrorBudget.of("drift", clock.error).plus("flight time", error_s), basis)


def bracket(table: Table) -> Bracket:
    """Bound each clock against the reference, or against a clock that leads there."""
    settings, speed = table.settings, table.settings.speed_of_sound
    rows = zip(table.rough.clocks, table.times_s, strict=True)
    heard_s = by_clock(np.array([clock.reference_s(row_s) for clock, row_s in rows]), table.clocks)
    clock_of = table.per_mic(table.clocks.astype(float))
    links = []
    moving: dict[int, list[int]] = {}
    for clock, parent in _links(~np.isnan(heard_s), table.clocks[0]):
        apart_s = apart_m(settings, clock_of == clock, clock_of == parent)[1] / speed
        lags_s = heard_s[clock] - heard_s[parent]
        kept = within_fences(lags_s, np.nan_to_num(apart_s, nan=ROOM_M / speed))
        links.append((clock, parent, apart_s, lags_s[kept]))
        if table.timed and keeps_moving(heard_s[parent, kept], lags_s[kept]):
            moving.setdefault(parent, []).append(clock)

    widest_s = max((float(np.ptp(lags_s)) / 2 for *_, lags_s in links), default=0.0)
    later_s, error_s = np.zeros((2, len(heard_s)))
    for clock, parent, apart_s, lags_s in links:
        half_s = np.ptp(lags_s) / 2
        bound_s = half_s + ONE_SIDED * widest_s / np.sqrt(Places.of(lags_s).effective_count)
        if not np.isnan(apart_s):
            bound_s = max(apart_s - 0.8 * half_s, half_s)
        elif widest_s < ONE_PLACE_M / speed or len(lags_s) < 4:
            bound_s = max(bound_s, ROOM_M / speed)
        later_s[clock] = later_s[parent] - (lags_s.min() + half_s)
        error_s[clock] = np.hypot(error_s[parent], bound_s)
    return Bracket(later_s, error_s, widest_s, moving)


def _links(heard: Bools, root: int) -> list[tuple[int, int]]:
    """Each other clock and the one before it on its best path from the root, nearest the root first."""
    from scipy.sparse.csgraph import dijkstra  # slow to import, and tidy scenes do without

    shared = heard.astype(np.float32) @ heard.T.astype(np.float32)
    cost = (shared > 0) * (1 + DETOUR_SOUNDS / np.maximum(shared, 1))
    far, parents = dijkstra(cost, indices=root, return_predecessors=True)
    return [(int(clock), int(parents[clock])) for clock in np.argsort(far)[1:]]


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
