"""The first measurement, which knows nothing, and later ones, which know roughly the clocks and the room."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mictime.clocks import Clock
from mictime.measure.envelopes import Envelope
from mictime.measure.unknown.choice import choose_peaks
from mictime.measure.unknown.columns import Clocks, Columns, first_columns, measure_spans
from mictime.measure.unknown.sounds import find_sounds, steady_windows
from mictime.model import PPM, Arrivals, Floats, Ints, Recording, Result
from mictime.progress import Progress, silent

SMEAR_S = 3e-6  # a sound is measured again if a wrong drift moved its middle by more than this


@dataclass(frozen=True)
class Evidence:
    """The arrivals, and what is needed to measure them again."""

    arrivals: Arrivals
    clocks: Clocks
    columns: Columns


def time_sounds(
    recording: Recording, envelopes: Sequence[Envelope], rough: Mapping[int, Clock], progress: Progress
) -> Evidence:
    """Find the sounds that the rows in `rough` share, and time them.

    A rough clock gives the time at which its row heard a sound, give or take `Clock.error_s`.
    """
    used, maps = [envelopes[row] for row in rough], list(rough.values())
    spans = (find_sounds(used, maps) or steady_windows(used, maps)) if rough else []
    clocks, columns = first_columns(recording, rough, spans, progress)
    # With no sound in common, one empty column lets the solver report a failure with the warnings.
    times_s, spread_s = _tables(columns, np.zeros((len(recording.channels), max(len(columns), 1)), np.intp))
    onset_error_s = np.array([span.onset_error_s for span in columns]) if columns else None
    arrivals = Arrivals(
        times_s, recording.names, recording.clocks, spread_s=spread_s, onset_error_s=onset_error_s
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
