"""Whether a fit deserves to be called solved, and if not, what the user can do about it."""

import numpy as np

from mictime.geometry import OFFSET, Fit, Solution
from mictime.solver.intervals import amplification, clocked_rows, half_width_m, loose_rows
from mictime.solver.posed import Posed
from mictime.solver.table import Table

LEAST_EVIDENCE = 18.0  # wrong fits of small tables reach about this by chance
MOST_NOISE = 0.08  # as a share of how much the lags vary; real rooms give up to a third of this
LEAST_INLIERS = 0.6
LEAST_SOUNDS = 1 / 3  # with few microphones, one outlier costs its whole sound
MOST_LOOSE = 0.15  # share of the microphones; with more, the fault is in the layout and not in them
# Where only a flat model could be checked, a solid scene must not pass for a noisy flat one.
MOST_FLAT_NOISE = 1e-3


def doubt(posed: Posed, solution: Solution) -> str | None:
    """Why the solution is not to be trusted, with what to do; None if it is."""
    fit, table = solution.fit, posed.table
    size_m, rows = fit.problem.size_m, clocked_rows(posed, fit)
    usable = fit.problem.measured[fit.placed_mics][:, fit.placed_sounds]
    if posed.problem.spare < 1 and (fit.noise_m > MOST_FLAT_NOISE * size_m or fit.evidence < LEAST_EVIDENCE):
        return too_small(table)
    if (
        fit.noise_m > MOST_NOISE * size_m
        or fit.inliers.sum() < LEAST_INLIERS * usable.sum()
        or rows.sum() <= len(rows) / 2
        or fit.placed_sounds.sum() < LEAST_SOUNDS * fit.checkable_sounds.sum()
    ):
        return (
            "no geometry fits the arrivals well; check that the microphones stood still, and make short, "
            "sharp sounds from many different places with a clear path to every microphone"
        )
    if fit.evidence < LEAST_EVIDENCE and solution.repeats:
        return "the sounds come from too few different places to check a geometry; make each at a new place"
    if fit.evidence < LEAST_EVIDENCE:
        return f"the table has too few entries to spare to tell a right fit from a lucky one; {_more(table)}"

    if loose_rows(posed, fit).sum() > MOST_LOOSE * rows.sum():
        return (
            "this layout cannot separate flight time from clock offset; make sounds from more varied places: "
            "among the microphones and around them, high and low"
        )
    error_m = half_width_m(posed, fit) * amplification(posed, fit)[rows]
    for rival in solution.rivals:
        apart_m = np.abs(rival.scene.mics[OFFSET] - fit.scene.mics[OFFSET])[: len(rows)][rows]
        if (apart_m * clocked_rows(posed, rival)[rows] > 3 * error_m + 1e3 * fit.problem.floor_m).any():
            return f"several different layouts fit the arrivals equally well; {_more(table)}"
    if solution.lost_opening:
        return (
            f"the first {solution.lost_opening} sounds disagree with the rest, as if a recorder dropped "
            "samples after them; add microphones to show which, or leave those sounds out if they are strays"
        )
    if table.arrivals.ambiguous:
        return (
            "the sounds could be paired between recordings in another way; make them at irregular intervals"
        )
    return None


def rejects_reference(posed: Posed, fit: Fit) -> bool:
    """Whether most microphones agree on a fit that the reference has no part in."""
    rows = clocked_rows(posed, fit)
    return not rows[0] and rows.sum() > len(rows) / 2 and fit.evidence > LEAST_EVIDENCE


def too_small(table: Table) -> str:
    """What to say of a table that has no entries to spare."""
    mics, sounds = table.times_s.shape
    gaps = " with these entries missing" if np.isnan(table.times_s).any() else ""
    return (
        f"{mics} microphones and {sounds} sounds{gaps} are too few to fix one geometry, so flight time "
        f"stays in the start times; {_more(table)}"
    )


def _more(table: Table) -> str:
    mics, sounds = table.times_s.shape
    if mics < 6:
        return (
            "for microseconds use at least 6 microphones (each channel of a stereo recorder counts) and 20 "
            "sounds, or 5 at known positions, or give the positions of 10 or more sounds"
        )
    enough = max(4 + -(-40 // (mics - 4)), sounds + 4)
    return f"use {enough} or more sounds from different places, or add microphones, or give known positions"
