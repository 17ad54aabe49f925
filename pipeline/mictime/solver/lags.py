"""A first look at the clocks that ignores flight time, and shrugs off outliers and missing entries."""

from dataclasses import dataclass

import numpy as np

from mictime.model import PPM, Bools, Floats, Ints

DRIFT_LIMIT = 400 * PPM  # between two clocks of ±200 ppm
SLOPE_SOUNDS = 48  # a slope is the median over all pairs among this many sounds


@dataclass(frozen=True)
class RoughClocks:
    """``times[i, j] = offset_s[i] + moment_s[j] + slope[i] * (moment_s[j] - middle_s)`` plus flight time."""

    offset_s: Floats  # (M,) 0 for the first row
    slope: Floats  # (M,)
    moment_s: Floats  # (N,)
    middle_s: float


def median(values: Floats) -> Floats:
    """The median down the first axis, skipping NaN; NaN, with no warning, where there is nothing else."""
    if values.ndim == 1:
        ordered = np.sort(values)
        count = np.searchsorted(ordered, np.nan)
        return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    return np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2]), 0).mean(axis=0)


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


def rough_clocks(times_s: Floats, clocks: Ints, *, sloping: bool) -> RoughClocks:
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
    return RoughClocks(
        (offset_s - offset_s[first])[clocks], (slope - slope[first])[clocks], moment_s, middle_s
    )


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
        slope = float(np.clip(slope / (1 + (doubt / DRIFT_LIMIT) ** 2), -3 * DRIFT_LIMIT, 3 * DRIFT_LIMIT))
    return float(median(lag_s - slope * time_s)), slope
