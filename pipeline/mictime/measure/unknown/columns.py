"""Measuring many sounds, with what they have in common: each microphone's drift and polarity."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mictime.clocks import Clock
from mictime.measure.streaming import map_threads
from mictime.measure.unknown.excerpts import cut
from mictime.measure.unknown.peaks import Peaks, find_peaks
from mictime.measure.unknown.skew import estimate_drift
from mictime.measure.unknown.sounds import PHRASE_S, Span
from mictime.model import Floats, Recording
from mictime.progress import Progress

Columns = Mapping[Span, Peaks]  # in time order

LONG_S = 0.5  # drift matters within a sound of this length, and can be measured there
DRIFT_SOUNDS = 8
POLARITY_SOUNDS = 20
BREATH_S = 0.6  # parts of one phrase lie no further apart
SAME_PLACE_S = 100e-6  # lags that agree this well, 3 cm, come from one place


@dataclass(frozen=True)
class Clocks:
    """What is believed of each of the M rows while its sounds are measured."""

    maps: Mapping[int, Clock]  # for the rows in use
    drift: Floats  # as a fraction, not in ppm
    polarity: Floats  # ±1, or 0 if unknown


def measure_spans(recording: Recording, clocks: Clocks, spans: Iterable[Span], progress: Progress) -> Columns:
    """The peaks of each span."""

    def measure(span: Span) -> tuple[Span, Peaks]:
        return span, find_peaks(cut(recording, clocks.maps, clocks.drift, span), clocks.polarity)

    return dict(map_threads("Measuring sounds", measure, list(spans), progress))


def first_columns(
    recording: Recording, maps: Mapping[int, Clock], found: Sequence[Span], progress: Progress
) -> tuple[Clocks, Columns]:
    """Learn drift and polarity from some of the sounds, then measure all. Spans with no sound are dropped."""
    clocks = Clocks(maps, _first_drift(recording, maps, found), np.zeros(len(recording.channels)))
    votes = measure_spans(recording, clocks, found[:: 1 + len(found) // (POLARITY_SOUNDS + 1)], progress)
    clocks = replace(clocks, polarity=_elect(list(votes.values()), len(recording.channels)))
    columns = {
        span: peaks
        for span, peaks in votes.items()
        if abs(peaks.signs @ clocks.polarity) == np.count_nonzero(peaks.signs) > 0
    }
    columns |= measure_spans(recording, clocks, (span for span in found if span not in columns), progress)
    spans = _join_phrases({span: columns[span] for span in found if columns[span].signs.any()})
    columns |= measure_spans(recording, clocks, (span for span in spans if span not in columns), progress)
    return clocks, {span: columns[span] for span in spans if columns[span].signs.any()}


def _first_drift(recording: Recording, maps: Mapping[int, Clock], found: Sequence[Span]) -> Floats:
    clocks = np.array([channel.clock for channel in recording.channels])
    none = np.zeros(len(clocks))
    longest = sorted((span for span in found if span.length_s > LONG_S), key=lambda span: -span.length_s)
    if not longest or len(set(clocks[list(maps)])) < 2:
        return none
    return estimate_drift((cut(recording, maps, none, span) for span in longest[:DRIFT_SOUNDS]), clocks)


def _elect(votes: Sequence[Peaks], rows: int) -> Floats:
    """The polarities that agree best with the votes, each of which holds only up to its own sign."""
    signs = np.array([peaks.signs for peaks in votes]).reshape(-1, rows)
    return np.sign(np.linalg.eigh(signs.T @ signs)[1][:, -1]) * signs.any(axis=0)


def _join_phrases(columns: Columns) -> list[Span]:
    """The spans, with those joined that follow each other closely from one place."""
    spans: list[Span] = []
    previous_s = np.empty(0)
    for span, peaks in columns.items():
        times_s = peaks.times_s[:, 0]
        if spans and _continues(spans[-1], span) and _same_place(times_s - previous_s):
            spans[-1] = replace(spans[-1], end_s=span.end_s)
        else:
            spans.append(span)
        previous_s = times_s
    return spans


def _continues(first: Span, second: Span) -> bool:
    close = second.begin_s - first.end_s < BREATH_S and second.end_s - first.begin_s <= PHRASE_S
    return first.phrase and second.phrase and close


def _same_place(steps_s: Floats) -> bool:
    """Whether most microphones heard the second sound equally long after the first."""
    steps_s = steps_s[np.isfinite(steps_s)]
    agreeing = (np.abs(steps_s - steps_s[:, None]) < SAME_PLACE_S).sum(axis=0).max(initial=0)
    return bool(agreeing >= max(2, 0.6 * len(steps_s)))
