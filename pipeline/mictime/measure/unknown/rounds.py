"""The first measurement, which knows nothing, and later ones, which know roughly the clocks and the room."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mictime.errors import InputError
from mictime.measure import notices
from mictime.measure.streaming import map_threads
from mictime.measure.unknown.envelopes import Envelope, read_envelopes
from mictime.measure.unknown.excerpts import cut
from mictime.measure.unknown.peaks import Peaks, find_peaks
from mictime.measure.unknown.skew import estimate_drift
from mictime.measure.unknown.sounds import Span, find_sounds
from mictime.measure.unknown.timeline import ClockMap, link_clocks
from mictime.model import PPM, Arrivals, Floats, Ints, Recording, Result
from mictime.progress import Progress, silent

FAINTEST_ONSET = 0.08  # a channel without one this strong heard nothing
LONG_S = 0.5  # drift matters within a sound of this length, and can be measured there
DRIFT_SOUNDS = 10
POLARITY_SOUNDS = 20
SMEAR_S = 3e-6  # a sound is measured again if the drift assumed for it was wrong by this much over its length
AGREEMENT = 4.0  # a candidate must lie within this many standard deviations of the fit


@dataclass(frozen=True)
class Evidence:
    """The arrivals, and what is needed to measure them again."""

    arrivals: Arrivals
    maps: Mapping[int, ClockMap]  # for each row that is in use
    spans: tuple[Span, ...]  # for each column
    peaks: tuple[Peaks, ...]  # for each column
    drift: Floats  # (M,) as a fraction; what the excerpts were corrected for
    polarity: Floats  # (M,)


def measure_unknown(recording: Recording, *, progress: Progress = silent) -> Evidence:
    """Find the sounds in a recording and measure when each microphone heard them, with no reference."""
    notices.require_two_channels(recording)
    clocks = np.array([channel.clock for channel in recording.channels], np.intp)
    envelopes = read_envelopes(recording.channels, progress)
    live = [row for row, envelope in enumerate(envelopes) if envelope.onset.max(initial=0) > FAINTEST_ONSET]
    if not live:
        raise InputError(
            f"no sounds found in {notices.label(recording.channels[0])} or any other channel; "
            "record claps or speech that stand well above the background"
        )
    maps = _link(envelopes, live, clocks)
    spans = find_sounds([envelopes[row] for row in maps], list(maps.values())) if len(maps) > 1 else []
    drift = _first_drift(recording, maps, spans, clocks)
    peaks, polarity = _with_polarity(recording, maps, drift, spans, progress)
    found = [index for index, column in enumerate(peaks) if column.signs.any()]
    spans, peaks = [spans[index] for index in found], [peaks[index] for index in found]

    times_s, spread_s = _tables(peaks, np.zeros((len(clocks), len(peaks)), np.intp))
    ambiguous = [row for row, clock in maps.items() if clock.ambiguous]
    warnings = recording.warnings + _warnings(recording, times_s, live, ambiguous)
    names = tuple(channel.name for channel in recording.channels)
    arrivals = Arrivals(times_s, names, clocks, False, spread_s, bool(ambiguous), warnings)
    return Evidence(arrivals, maps, tuple(spans), tuple(peaks), drift, polarity)


def remeasure(
    recording: Recording, evidence: Evidence, result: Result, *, progress: Progress = silent
) -> Evidence:
    """Measure again with the fitted drift, and let the fitted geometry choose among the peaks.

    The geometry never moves a peak, and only a `solved` one is believed. If there is nothing to gain,
    `evidence` itself is returned.
    """
    if result.verdict != "solved":
        return evidence
    fitted = result.drift_ppm * PPM
    drift = np.where(np.isfinite(fitted), fitted, evidence.drift)
    change = np.ptp((drift - evidence.drift)[np.isfinite(fitted)])
    stale = [index for index, span in enumerate(evidence.spans) if change * span.length_s / 2 > SMEAR_S]
    spans = [evidence.spans[index] for index in stale]
    fresh = _measure(recording, evidence.maps, drift, evidence.polarity, spans, progress)
    peaks = list(evidence.peaks)
    for index, column in zip(stale, fresh, strict=True):
        peaks[index] = column
    times_s, spread_s = _tables(peaks, _choose(peaks, result))
    if np.array_equal(times_s, evidence.arrivals.times_s, equal_nan=True):
        return evidence
    arrivals = replace(evidence.arrivals, times_s=times_s, spread_s=spread_s)
    return replace(evidence, arrivals=arrivals, peaks=tuple(peaks), drift=drift if stale else evidence.drift)


def _choose(peaks: Sequence[Peaks], result: Result) -> Ints:
    times_s = np.stack([column.times_s for column in peaks], axis=1)
    misses_s = times_s - result.predicted_s()[..., None]
    shift = np.ma.median(np.ma.masked_invalid(misses_s[..., 0]), axis=0).filled(np.nan)
    misses_s = np.nan_to_num(np.abs(misses_s - shift[:, None]), nan=np.inf)
    return np.where(
        misses_s.min(axis=-1) < max(AGREEMENT * result.noise_s, 30e-6), misses_s.argmin(axis=-1), 0
    )


def _link(envelopes: Sequence[Envelope], live: Sequence[int], clocks: Ints) -> dict[int, ClockMap]:
    """The timeline's map for each row that heard the same sounds as the others."""
    onsets = {
        clock: sum(envelopes[row].onset.astype(np.float32) for row in live if clocks[row] == clock)
        for clock in np.unique(clocks[live])
    }
    maps = link_clocks(onsets)
    return {row: maps[clocks[row]] for row in live if clocks[row] in maps}


def _first_drift(
    recording: Recording, maps: Mapping[int, ClockMap], spans: Sequence[Span], clocks: Ints
) -> Floats:
    none = np.zeros(len(clocks))
    longest = sorted((span for span in spans if span.length_s > LONG_S), key=lambda span: -span.length_s)
    if not longest or len(set(clocks[list(maps)])) < 2:
        return none
    sounds = (cut(recording, maps, none, span) for span in longest[:DRIFT_SOUNDS])
    return estimate_drift(sounds, clocks, np.array(list(maps)))


def _measure(
    recording: Recording,
    maps: Mapping[int, ClockMap],
    drift: Floats,
    polarity: Floats,
    spans: Sequence[Span],
    progress: Progress,
) -> list[Peaks]:
    def measure(span: Span) -> Peaks:
        return find_peaks(cut(recording, maps, drift, span), polarity)

    return map_threads("Measuring sounds", measure, spans, progress)


def _with_polarity(
    recording: Recording,
    maps: Mapping[int, ClockMap],
    drift: Floats,
    spans: Sequence[Span],
    progress: Progress,
) -> tuple[list[Peaks], Floats]:
    """Let some sounds vote on each microphone's polarity, then hold every sound to the outcome."""
    voters = spans[:: len(spans) // POLARITY_SOUNDS + 1]
    votes = _measure(recording, maps, drift, np.zeros(len(drift)), voters, progress)
    signs = np.array([column.signs for column in votes]).reshape(-1, len(drift))
    leaning = np.linalg.eigh(signs.T @ signs)[1][:, -1]
    polarity = np.sign(leaning) * signs.any(axis=0)
    done = {
        span: column
        for span, column in zip(voters, votes, strict=True)
        if abs(column.signs @ polarity) == np.count_nonzero(column.signs)
    }
    rest = [span for span in spans if span not in done]
    done.update(zip(rest, _measure(recording, maps, drift, polarity, rest, progress), strict=True))
    return [done[span] for span in spans], polarity


def _tables(peaks: Sequence[Peaks], choices: Ints) -> tuple[Floats, Floats]:
    """The (M, N) times and spreads of the chosen candidates."""
    times_s, spread_s = np.zeros((2, *choices.shape))
    rows = np.arange(len(choices))
    for index, column in enumerate(peaks):
        times_s[:, index] = column.times_s[rows, choices[:, index]]
        spread_s[:, index] = column.spread_s[rows, choices[:, index]]
    return times_s, spread_s


def _warnings(
    recording: Recording, times_s: Floats, live: Sequence[int], ambiguous: Sequence[int]
) -> tuple[str, ...]:
    labels = [notices.label(channel) for channel in recording.channels]
    warnings = [
        f"{labels[row]}: its sounds match no other recording, left out; check that it is from the same take"
        if row in live
        else f"{labels[row]}: silent, or no sounds found in it, left out; check its microphone and level"
        for row in np.flatnonzero(np.isnan(times_s).all(axis=1))
    ]
    if ambiguous:
        warnings.append(
            f"{', '.join(labels[row] for row in ambiguous)}: ambiguous match, because the sounds are evenly "
            "spaced or repeat, so the start may be off by whole gaps; record again with irregular gaps"
        )
    return tuple(warnings)
