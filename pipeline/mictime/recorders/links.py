"""The links between files as an `Estimate`: rough clocks, which still hold the flight times."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from mictime.clocks import MAX_DRIFT, Clock, Curve
from mictime.model import ErrorBudget, Estimate, Evidence, Timing
from mictime.numeric import Floats, Ints

# The flight time that links leave in a start: across a hall, and between sensors that are far apart.
HALL_FLIGHT_S, FAR_FLIGHT_S = 0.1, 2.0


def estimate_from_links(
    rough: Mapping[int, Clock],
    clocks: Ints,
    proven: Collection[int],
    reference: int,
    *,
    far_apart: bool = False,
    flights_s: Floats | None = None,
) -> Estimate:
    """The rough clocks against that of the row `reference`.

    Args:
        rough: by row, for those that the links placed.
        clocks: (M,) rows with equal numbers share a clock.
        proven: the numbers of the clocks whose links hold even if no sound can be timed on them.
        reference: a row of `rough`, unless that is empty.
        far_apart: whether the recorders seem to be hundreds of metres apart.
        flights_s: (M,) the longest flight from each row to the reference; NaN where no positions give it.
    """
    known_s = np.full(len(clocks), np.nan) if flights_s is None else flights_s
    flights_s = np.nan_to_num(known_s, nan=FAR_FLIGHT_S if far_apart else HALL_FLIGHT_S)
    timings: list[Timing | None] = [None] * len(clocks)
    for row, clock in rough.items():
        if clocks[row] == clocks[reference]:
            timings[row] = Timing(Clock(gaps=clock.gaps), ErrorBudget(), "reference")
        else:
            timings[row] = _against(clock, rough[reference], float(flights_s[row]))
    unproven = frozenset(row for row in rough if clocks[row] not in proven)
    return Estimate(Evidence.LINKS, reference, tuple(timings), unproven=unproven, outdoors=far_apart or None)


def _against(clock: Clock, reference: Clock, flight_s: float) -> Timing:
    """A rough clock against another's unbroken time, with an interval that allows for flight times."""
    unbroken = replace(reference, gaps=())
    start_s, *ends_s = unbroken.read_s([clock.start_s, *clock.error.at_s]).tolist()
    course = Clock(
        start_s,
        (1 + clock.drift) / (1 + reference.drift) - 1,
        Curve.of(unbroken.read_s(clock.wander.at_s), clock.wander.values_s),
        clock.gaps,
        drift_error=min(clock.drift_error + reference.drift_error, MAX_DRIFT),
    )
    error = Curve.of(ends_s, 2 * clock.error.values_s[0] + flight_s)
    return Timing(course, ErrorBudget.of("flight time", error), "links")
