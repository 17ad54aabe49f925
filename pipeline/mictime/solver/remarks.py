"""Warnings about a result that stands: what was left out, assumed or corrected."""

from collections.abc import Iterator

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.geometry import Solution
from mictime.model import PPM, Bools, Result
from mictime.solver.intervals import loose_rows, moving_doubts_s, opening_doubts_s
from mictime.solver.posed import Posed
from mictime.solver.table import Table

LISTED = 8  # a warning names at most this many things
MANY_OUTLIERS = 0.35


def listed(items: list[str]) -> str:
    """The items in a sentence, cut short if there are many."""
    rest = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(items[:LISTED]) + rest


def about_table(table: Table, result: Result) -> Iterator[str]:
    """What became of the microphones, whatever the method."""
    names, stand_in = result.names, table.stand_in
    for mic in np.flatnonzero(np.isnan(result.start_s)):
        if not np.isnan(result.times_s[mic]).all():
            yield (
                f"{names[mic]}: too few of its arrivals agree with the other microphones', left out; "
                "check that it stood still and heard the same sounds"
            )
        elif not table.arrivals.warnings:  # otherwise measuring has said why
            yield f"{names[mic]}: no arrivals, left out; check its row"
    if result.reference:
        yield (
            f"{names[0]} is left out, so {names[result.reference]} is the reference clock; "
            "read all times from it"
        )
    for row in np.flatnonzero(np.bincount(stand_in[stand_in >= 0]) > 1):
        twins = listed([names[mic] for mic in np.flatnonzero(stand_in == row)])
        yield f"{twins} have the same arrival times, so count as one microphone; check for copied channels"
    if result.tdoa:
        yield "a TDOA table holds no absolute times: each emission_s counts from its arrival at the reference"


def about_fit(posed: Posed, solution: Solution, result: Result) -> Iterator[str]:
    """What the geometric fit set aside or assumed."""
    table = posed.table
    yield from _about_entries(result, table.per_mic(moving_doubts_s(posed, solution.fit)) > 0)
    yield from _about_clocks(result)
    for row in np.flatnonzero(doubts_s := opening_doubts_s(posed, solution.fit)):
        yield (
            f"{result.names[table.rows[row]]}: its first arrivals are {doubts_s[row] * 1e3:.3f} ms late, "
            "from an echo or from samples dropped after them, and the intervals allow for both; begin with "
            "sounds from different places"
        )
    for row in np.flatnonzero(loose_rows(posed, solution.fit)):
        yield (
            f"{result.names[table.rows[row]]}: the sounds that it heard cannot separate its start from its "
            "distance, so its start is only coarse; make some sounds near it and beyond it"
        )
    shape = solution.fit.problem.shape
    if shape.mics == 1:
        yield (
            "the microphones lie in one line, so each source is placed only by its distance from that "
            "line (y); the times are unaffected, and a microphone off the line would fix the rest"
        )
    elif shape.mics < shape.sources:
        yield (
            "the microphones lie in one plane, so a source may be on either side of it (z); the times are "
            "unaffected, and a microphone raised above the others would settle it"
        )
    if solution.disagreement_m is not None:
        yield (
            f"the given positions are up to {solution.disagreement_m * 1e3:.3g} mm from where the arrivals "
            "put them, so they only set the coordinate frame; check them, and the temperature"
        )
    mics = len(table.rows)
    logged, kept = solution.fit.problem.measured[mics:], solution.fit.inliers[mics:]
    if kept.sum() < (1 - MANY_OUTLIERS) * logged.sum():
        yield "many of the given emission gaps disagree with the arrivals and were set aside; check them"


def _about_entries(result: Result, moved: Bools) -> Iterator[str]:
    lost = np.isnan(result.emission_s)
    if lost.any():
        numbers = listed([str(sound + 1) for sound in np.flatnonzero(lost)])
        yield f"too few good arrivals to place sound {numbers}; the rest stand, so repeat only if needed"
    counted = ~np.isnan(result.times_s) & ~lost
    share = (result.outliers & counted).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    for mic in np.flatnonzero(((share > MANY_OUTLIERS) | moved) & ~np.isnan(result.start_s)):
        yield (
            f"{result.names[mic]}: {share[mic]:.0%} of its arrivals were set aside; "
            "check whether it was moved, covered or dropped samples"
        )


def _about_clocks(result: Result) -> Iterator[str]:
    for gap in result.gaps:
        name = listed(
            [name for name, clock in zip(result.names, result.clocks, strict=True) if clock == gap.clock]
        )
        place = f"between {gap.after_s:.2f} s and {gap.before_s:.2f} s" if not result.tdoa else "partway"
        change = "dropped" if gap.length_s > 0 else "repeated"
        yield (
            f"{name}: {abs(gap.length_s) * 1e3:.3f} ms of samples were {change} {place}; the gap is "
            "modelled as a step in its clock, but check the recorder's card or buffer"
        )
    for mic in np.flatnonzero(np.abs(result.drift_ppm) - result.drift_error_ppm > 1.1 * MAX_DRIFT / PPM):
        yield (
            f"{result.names[mic]}: a drift of {result.drift_ppm[mic]:.0f} ppm is more than clocks have; "
            "check its sample rate, and whether it moved"
        )
