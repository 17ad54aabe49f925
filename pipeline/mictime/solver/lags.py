"""A first look at the clocks that ignores flight time, and shrugs off outliers and missing entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mictime.clocks import MAX_DRIFT, Clock
from mictime.numeric import Bools, Floats, Ints, median

SLOPE_SOUNDS = 48  # a slope is the median over all pairs among this many sounds


@dataclass(frozen=True)
class Timeline:
    """Row i heard sound j at ``clocks[i].read_s(moment_s[j])``, give or take a difference of flight times.

    A clock's start holds the usual difference, which lags alone cannot take out. Its error is the doubt about
    the rest of its course: its rate, its gaps and its wander. Its gaps carry the table's clock numbers.
    """

    clocks: tuple[Clock, ...]  # for each row; the first is the reference
    moment_s: Floats  # (N,)

    @cached_property
    def middle_s(self) -> float:
        return float(median(self.moment_s))

    @cached_property
    def slope(self) -> Floats:
        """Each row's drift."""
        return np.array([clock.drift for clock in self.clocks])

    @cached_property
    def offset_s(self) -> Floats:
        """Each row's reading less the reference's, at `middle_s` and but for gaps and wander."""
        start_s = np.array([clock.start_s for clock in self.clocks])
        return (self.middle_s - start_s) * self.slope - start_s


def by_clock(times_s: Floats, clocks: Ints) -> Floats:
    """One row for each of the clocks, which count from 0: the median of its microphones' times."""
    return np.array([median(times_s[clocks == clock]) for clock in range(clocks.max() + 1)])


def largest_group(measured: Bools) -> Bools:
    """The most microphones that are linked through sounds that they both heard."""
    heard = measured.astype(np.float32)
    linked = heard @ heard.T > 0
    for _ in range(len(linked).bit_length()):
        linked = linked.astype(np.float32) @ linked > 0
    return linked[linked.sum(axis=1).argmax()]


def rough_clocks(times_s: Floats, clocks: Ints, *, sloping: bool) -> Timeline:
    """Chain the clocks together, best connected first, then fit each again to the median of them all."""
    rows_s = by_clock(times_s, clocks)
    heard = ~np.isnan(rows_s)
    offset_s, slope = np.zeros(len(rows_s)), np.zeros(len(rows_s))
    moment_s = rows_s[heard.sum(axis=1).argmax()].copy()
    middle_s = float(median(moment_s))

    def moments(clock: int) -> Floats:
        offset_s[clock], slope[clock] = _line(moment_s - middle_s, rows_s[clock] - moment_s, sloping)
        return middle_s + (rows_s[clock] - offset_s[clock] - middle_s) / (1 + slope[clock])

    waiting = list(range(len(rows_s)))
    corrected_s = np.empty_like(rows_s)
    while waiting:
        clock = waiting.pop(int((heard[waiting] & ~np.isnan(moment_s)).sum(axis=1).argmax()))
        corrected_s[clock] = moments(clock)
        moment_s = np.where(np.isnan(moment_s), corrected_s[clock], moment_s)
    moment_s = median(corrected_s)
    moment_s = median(np.array([moments(clock) for clock in range(len(rows_s))]))

    first = clocks[0]  # the reference
    moment_s = moment_s + offset_s[first] + slope[first] * (moment_s - middle_s)
    middle_s += offset_s[first]
    offset_s, slope = offset_s - offset_s[first], slope - slope[first]
    start_s = (middle_s * slope - offset_s) / (1 + slope)
    return Timeline(tuple(Clock(float(start_s[clock]), float(slope[clock])) for clock in clocks), moment_s)


def _line(time_s: Floats, lag_s: Floats, sloping: bool) -> tuple[float, float]:
    """A robust line through the lags (Theil-Sen), with its slope shrunk where their scatter hides it."""
    known = ~np.isnan(lag_s)
    time_s, lag_s = time_s[known], lag_s[known]
    slope = 0.0
    if sloping and len(time_s) > 2 and np.ptp(time_s) > 0:
        some = np.argsort(time_s)[:: len(time_s) // SLOPE_SOUNDS + 1]
        run_s, rise_s = time_s[some, None] - time_s[some], lag_s[some, None] - lag_s[some]
        later = run_s > 0
        slope = float(median(rise_s[later] / run_s[later])) if later.any() else 0.0
        rest_s = lag_s - slope * time_s
        doubt = 2 * median(np.abs(rest_s - median(rest_s))) / (time_s.std() * np.sqrt(len(time_s)))
        slope = float(np.clip(slope / (1 + (doubt / MAX_DRIFT) ** 2), -3 * MAX_DRIFT, 3 * MAX_DRIFT))
    return float(median(lag_s - slope * time_s)), slope
