"""A first look at the clocks that ignores flight time, and shrugs off outliers and missing entries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from mictime.clocks import Clock, Gap
from mictime.clocks.chain import Shared, chain
from mictime.clocks.course import Rules
from mictime.clocks.joint import refit_gaps
from mictime.clocks.lags import FLIGHT_S
from mictime.numeric import Bools, Floats, Ints, median

SHORTEST_S = 3.0  # a table that spans less is no log of a recording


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
    labels = connected_components(heard @ heard.T, directed=False)[1]
    sizes = np.bincount(labels[measured.any(axis=1)], minlength=1)
    return np.asarray((labels == sizes.argmax()) & measured.any(axis=1))


def rough_clocks(
    times_s: Floats, clocks: Ints, rules: Rules, rates: Floats | None = None, restarts: Sequence[Gap] = ()
) -> Timeline:
    """Fit every clock from a table of arrivals, with no geometry.

    The clocks are fitted one after another along a maximum spanning tree of the sounds that they share. The
    lengths of their gaps are then refitted together, and each clock is centred on the median of them all.

    Args:
        times_s: (M, N) arrivals on each microphone's own clock, or NaN. The rows must be connected.
        clocks: (M,) each row's clock, counted from 0.
        rules: what a clock may be made of.
        rates: (M, N) the drift measured within each sound, as a ratio, or NaN.
        restarts: gaps whose places are known.
    """
    rows_s = by_clock(times_s, clocks)
    rates = np.full(rows_s.shape, np.nan) if rates is None else by_clock(rates, clocks)
    heard = ~np.isnan(rows_s)

    def shared(first: int, second: int) -> Shared:
        both = heard[first] & heard[second]
        return Shared(rows_s[first, both], rows_s[second, both], (rates[second] - rates[first])[both])

    root = int(clocks[0])
    if (np.nanmax(rows_s, axis=1) - np.nanmin(rows_s, axis=1)).max() < SHORTEST_S:
        rules = Rules(rules.drift, least_gap_s=np.inf, precise=False)
    rules = replace(rules, flight_s=max(FLIGHT_S, _usual_flight_s(rows_s)))
    chained = chain(_merit(rows_s), shared, root, restarts, rules)
    found = refit_gaps(rows_s, [chained[number] for number in range(len(rows_s))], root)
    heard_s = np.array([found[number].reference_s(row_s) for number, row_s in enumerate(rows_s)])
    late_s = median((heard_s - median(heard_s)).T)
    late_s -= late_s[root]
    centred = [found[number].later(-float(late_s[number])) for number in range(len(rows_s))]
    moment_s = median(heard_s - late_s[:, None])
    moment_s += median(heard_s[root] - moment_s)
    return Timeline(tuple(centred[number] for number in clocks), moment_s)


def _usual_flight_s(rows_s: Floats) -> float:
    """The standard deviation of a lag, from its changes between sounds. Medians pass over gaps.

    One clock's few lags cannot show that a scene is large, and would take two far sounds for a gap.
    """
    moves_s = np.diff(rows_s[1:] - rows_s[:-1], axis=1)
    return float(np.nan_to_num(median(np.abs(moves_s).ravel()))) if moves_s.size else 0.0


def _merit(rows_s: Floats) -> Floats:
    """How well each two clocks can be compared: by many sounds, whose lags change little."""
    heard = (~np.isnan(rows_s)).astype(np.float32)
    steps_s = np.diff(rows_s, axis=1)
    steps_s = np.clip(steps_s - median(steps_s), -4 * FLIGHT_S, 4 * FLIGHT_S)
    known, steps_s = (~np.isnan(steps_s)).astype(float), np.nan_to_num(steps_s)
    squares = steps_s**2 @ known.T
    variances = (squares + squares.T - 2 * steps_s @ steps_s.T + 4 * FLIGHT_S**2) / (known @ known.T + 1)
    return (heard @ heard.T) ** 2 / np.sqrt(variances)
