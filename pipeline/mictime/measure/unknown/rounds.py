"""The first measurement, which knows nothing, and later ones, which know roughly the clocks and the room."""

from dataclasses import dataclass, replace

import numpy as np

from mictime.measure import notices
from mictime.measure.unknown.choice import choose_peaks
from mictime.measure.unknown.columns import Clocks, Columns, first_columns, measure_spans
from mictime.measure.unknown.survey import Survey, survey
from mictime.model import PPM, Arrivals, Bools, Floats, Ints, Recording, Result
from mictime.progress import Progress, silent

SMEAR_S = 3e-6  # a sound is measured again if a wrong drift moved its middle by more than this


@dataclass(frozen=True)
class Evidence:
    """The arrivals, and what is needed to measure them again."""

    arrivals: Arrivals
    clocks: Clocks
    columns: Columns


def measure_unknown(recording: Recording, *, progress: Progress = silent) -> Evidence:
    """Find the sounds in a recording and measure when each microphone heard them, with no reference.

    Each time is the sound's onset, known to milliseconds at best and common to its column, plus a lag that
    is known to microseconds. Raises `InputError` if no channel holds any sound.
    """
    notices.require_two_channels(recording)
    found = survey(recording, progress)
    clocks, columns = first_columns(recording, found, progress)
    rows = np.arange(len(recording.channels))
    # With no sound in common, one empty column lets the solver report a failure with the warnings.
    times_s, spread_s = _tables(columns, np.zeros((len(rows), max(len(columns), 1)), np.intp))
    measured = np.isfinite(times_s).sum(axis=1) > 0
    ambiguous = np.isin(rows, [row for row, clock in found.maps.items() if clock.rivals_s]) & measured
    arrivals = Arrivals(
        times_s,
        names=tuple(channel.name for channel in recording.channels),
        clocks=np.array([channel.clock for channel in recording.channels], np.intp),
        spread_s=spread_s,
        onset_error_s=np.array([span.onset_error_s for span in columns]) if columns else None,
        ambiguous=bool(ambiguous.any()),
        warnings=recording.warnings + _warnings(recording, found, measured, ambiguous),
    )
    return Evidence(arrivals, clocks, columns)


def remeasure(
    recording: Recording, evidence: Evidence, result: Result, *, progress: Progress = silent
) -> Evidence:
    """Measure again with the fitted drift, and let the fitted geometry choose among the peaks.

    The geometry never moves a peak, and only a `solved` one is believed. Rows and columns stay as they are.
    If there is nothing to gain, `evidence` itself is returned.
    """
    if result.verdict != "solved":
        return evidence
    clocks, columns = evidence.clocks, evidence.columns
    change = result.drift_ppm * PPM - clocks.drift
    change = np.nan_to_num(change - np.nanmedian(change))
    if stale := [span for span in columns if np.abs(change).max() * span.length_s / 2 > SMEAR_S]:
        clocks = replace(clocks, drift=clocks.drift + change)
        columns = {**columns, **measure_spans(recording, clocks, stale, progress)}
    times_s, spread_s = _tables(columns, choose_peaks(list(columns.values()), result))
    if np.array_equal(times_s, evidence.arrivals.times_s, equal_nan=True):
        return evidence
    return Evidence(replace(evidence.arrivals, times_s=times_s, spread_s=spread_s), clocks, columns)


def _tables(columns: Columns, choices: Ints) -> tuple[Floats, Floats]:
    """The (M, N) times and spreads of the chosen candidates."""
    times_s, spread_s = np.full((2, *choices.shape), np.nan)
    rows = np.arange(len(choices))
    for index, peaks in enumerate(columns.values()):
        times_s[:, index] = peaks.times_s[rows, choices[:, index]]
        spread_s[:, index] = peaks.spread_s[rows, choices[:, index]]
    return times_s, spread_s


def _warnings(recording: Recording, found: Survey, measured: Bools, ambiguous: Bools) -> tuple[str, ...]:
    rows = np.arange(len(measured))
    matched, audible = (
        np.isin(rows, list(found.maps) if found.spans else []),
        np.isin(rows, list(found.audible)),
    )
    return notices.match_warnings(recording, ~matched, audible, ambiguous) + tuple(
        f"{notices.label(recording.channels[row])}: it heard the same sounds, but too faintly or with too "
        "much echo to time, left out; use claps, or move it nearer"
        for row in rows[matched & ~measured]
    )
