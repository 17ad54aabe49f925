"""The first measurement, which knows only rough clocks, and later ones, which know the drift and the room."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mictime.clocks import Clock
from mictime.measure.envelopes import Envelope
from mictime.measure.unknown import columns as steps
from mictime.measure.unknown.choice import choose_peaks
from mictime.measure.unknown.columns import Columns, measure_all, moving, still
from mictime.measure.unknown.excerpts import Microphones
from mictime.measure.unknown.sounds import FAIR_SHARE, PHRASE_S, between, find_sounds, thin_out
from mictime.measure.unknown.spans import TRIES, Span, evenly
from mictime.measure.unknown.table import Evidence, tabulate
from mictime.model import Estimate, Recording
from mictime.numeric import Floats, median
from mictime.progress import Progress, silent
from mictime.recorders import Lineup
from mictime.settings import Detection

PASSAGE_S = 10.0  # of music in a hall: long enough to hold many attacks
PASSAGES = 40
MARK_S = 0.1  # is listened to after a label that marks only an instant
FASTEST_M_S = 2.0  # a track that moves faster has leapt to a wrong place
SMEAR_S = 3e-6  # times are corrected if a wrong drift moved some by more than this


def time_sounds(
    recording: Recording,
    envelopes: Sequence[Envelope],
    rough: Mapping[int, Clock],
    progress: Progress,
    *,
    enough: int | None = None,
) -> Evidence:
    """Find the sounds that the rows in `rough` share, and time them.

    A rough clock gives the time at which its row heard a sound, give or take `Clock.error_s`. Of long
    sounds, `enough` are timed; by default as many as the clocks need.
    """
    microphones = Microphones.of(recording, rough)
    stretches = microphones.stretches
    spans = find_sounds(microphones, envelopes) if len(rough) > 1 else []
    spans = thin_out(microphones, envelopes, spans, enough)
    microphones, columns, rates = _time(microphones, envelopes, spans, progress)
    sought, timed = (stretches.holding_each(each).sum(axis=1) for each in (spans, columns))

    # Sounds that the levels show, but that could not be timed, were drowned by reverberation.
    if passages := between(stretches, sought > np.maximum(2 * timed, FAIR_SHARE), [], PASSAGE_S):
        hall = replace(microphones, attacks=True, polarity=0 * microphones.polarity)
        found = measure_all(still, hall, thin_out(hall, envelopes, passages, PASSAGES), progress)
        columns |= steps.settle_polarity(still, hall, found)[1]

    # Sound that never rises or falls does not show in the levels at all.
    steady = between(stretches, np.minimum(sought, timed) < FAIR_SHARE, list(columns), PHRASE_S)
    if _hold_sound(microphones, [steady[index] for index in evenly(len(steady), TRIES)]):
        _, found, more = _time(microphones, envelopes, thin_out(microphones, envelopes, steady), progress)
        columns, rates = columns | found, rates | more
    return tabulate(recording, dict(sorted(columns.items())), rates)


def time_detections(
    lineup: Lineup, rough: Mapping[int, Clock], detections: Sequence[Detection], progress: Progress
) -> Evidence:
    """Time just the user's sounds, each in its own band, with a column for each in their order."""
    microphones = Microphones.of(lineup.recording, rough)
    chosen = [(_span_of(each, lineup, rough), each.label) for each in detections]
    spans = sorted({span for span, _ in chosen if span.length_s > 0})
    microphones, rates = steps.learn_drift(microphones, spans)
    columns = measure_all(still, microphones, spans, progress)
    _, columns = steps.settle_polarity(still, microphones, columns)
    return tabulate(lineup.recording, columns, rates, chosen)


def _span_of(detection: Detection, lineup: Lineup, rough: Mapping[int, Clock]) -> Span:
    """A detection in reference time. It is empty if its file is not among those that were placed."""
    part = lineup.parts.get(min(lineup.placed, default=-1) if detection.row is None else detection.row)
    if part is None or part.row not in rough:
        return Span(0.0, 0.0)
    own_s = part.begin_s + np.array([detection.begin_s, max(detection.end_s, detection.begin_s + MARK_S)])
    begin_s, end_s = rough[part.row].reference_s(own_s).tolist()
    return Span(begin_s, end_s, band_hz=detection.band_hz)


def remeasure(
    recording: Recording, evidence: Evidence, fit: Estimate, *, progress: Progress = silent
) -> Evidence:
    """Correct the times for the fitted drift and track, and let the fitted geometry choose among the peaks.

    The geometry never moves a peak, and only a trusted one is believed. Rows and columns stay as they are.
    If there is nothing to gain, `evidence` itself is returned.
    """
    arrivals, drift = evidence.arrivals, evidence.drift
    if not (fit.trusted and fit.geometry) or (candidates := arrivals.candidates) is None:
        return evidence
    change = fit.drift[:, None] - drift
    change = np.nan_to_num(change - median(change))
    shift_s = change * evidence.delay_s + _bend_s(fit, evidence.moving_s)
    if np.abs(shift_s).max() > SMEAR_S or evidence.moving_s.any():
        candidates = replace(candidates, times_s=candidates.times_s - shift_s[..., None])
        drift = drift + change
    candidates = choose_peaks(candidates, fit)
    if np.array_equal(candidates.times_s[..., 0], arrivals.times_s, equal_nan=True):
        return evidence
    times_s, spread_s = candidates.times_s[..., 0], candidates.spread_s[..., 0]
    arrivals = replace(arrivals, times_s=times_s, spread_s=spread_s, candidates=candidates)
    return replace(evidence, arrivals=arrivals, drift=drift, moving_s=0 * evidence.moving_s)


def _bend_s(fit: Estimate, moving_s: Floats) -> Floats:
    """How late a moving source's (M, N) times are: as it passes, its mean distance exceeds the middle one."""
    assert fit.geometry
    assert fit.emissions
    geometry, emission_s = fit.geometry, fit.emissions.time_s
    bend_s, placed = np.zeros((len(fit.timings), len(emission_s))), (moving_s > 0) & np.isfinite(emission_s)
    if placed.sum() > 1:
        track_m = geometry.sources_m[placed]
        velocity = np.gradient(track_m, emission_s[placed], axis=0)
        rays_m = track_m - geometry.mics_m[:, None]
        curvature = (np.cross(rays_m, velocity) ** 2).sum(axis=2) / np.linalg.norm(rays_m, axis=2) ** 3
        walking = np.linalg.norm(velocity, axis=1) < FASTEST_M_S
        bend_s[:, placed] = walking * curvature * moving_s[placed] ** 2 / 2 / geometry.speed_of_sound
    return np.nan_to_num(bend_s)


def _hold_sound(microphones: Microphones, spans: Sequence[Span]) -> bool:
    microphones, _ = steps.learn_drift(microphones, spans)
    return bool(measure_all(still, microphones, spans)) or steps.source_moves(microphones, spans, {})


def _time(
    microphones: Microphones, envelopes: Sequence[Envelope], spans: Sequence[Span], progress: Progress
) -> tuple[Microphones, Columns, dict[Span, Floats]]:
    """What these spans teach of the microphones, their columns, and the drift within some of them."""
    microphones, rates = steps.learn_drift(replace(microphones, polarity=0 * microphones.polarity), spans)
    columns = measure_all(still, microphones, spans, progress)
    if steps.source_moves(microphones, spans, columns):
        windows = [window for span in spans for window in span.windows(steps.WINDOW_S)]
        columns = measure_all(moving, microphones, thin_out(microphones, envelopes, windows), progress)
        return *steps.settle_polarity(moving, microphones, columns), {}
    columns = steps.split_turns(microphones, columns, progress)
    microphones, columns = steps.settle_polarity(still, microphones, columns)
    return microphones, steps.join_phrases(microphones, columns), rates
