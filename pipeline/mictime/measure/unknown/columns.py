"""Measuring many sounds: one column for each place, with each microphone's drift and polarity."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mictime.measure.streaming import map_threads
from mictime.measure.unknown.excerpts import Microphones, cut
from mictime.measure.unknown.peaks import Peaks, find_peaks
from mictime.measure.unknown.rates import DRIFT, agreed_rates, drift_pairs, motion
from mictime.measure.unknown.sounds import FAIR_SHARE, PHRASE_S
from mictime.measure.unknown.spans import Span, evenly, share_out
from mictime.numeric import Floats
from mictime.progress import Progress, silent

Columns = dict[Span, Peaks]
Measurer = Callable[[Microphones, Span], Peaks | None]

WINDOW_S = 0.5  # a walker's path is straight for this long, and a sound must last this long to show a rate
DRIFT_EXCERPTS = 100  # over all rows
DRIFT_SOUNDS = 3  # at least, for each row
STILL_SHARE = 0.9  # of the long sounds; if so many keep their place, no motion is sought
SMEARED = 0.1  # an agreement this poor may come of steady motion
MOTION_GAIN = 1.15  # in agreement; fitting rates to a still source gains less
MOTION_TRIES = 7  # windows
BREATH_S = 0.6  # parts of one phrase lie no further apart
SAME_PLACE_S = 30e-6  # lags that agree this well, 1 cm, come from one place


def still(microphones: Microphones, span: Span) -> Peaks | None:
    """The peaks of a sound whose source stands still."""
    excerpts = cut(microphones, span)
    return find_peaks(excerpts, microphones.polarity[excerpts.rows]) if excerpts else None


def moving(microphones: Microphones, span: Span) -> Peaks | None:
    """The peaks of one instant of a window, in which the source moves steadily."""
    if (excerpts := cut(microphones, span)) is None or excerpts.reach > WINDOW_S / 2 * excerpts.rate_hz:
        return None
    drift = microphones.drift.copy()
    drift[excerpts.rows] += motion(excerpts)
    if (excerpts := cut(replace(microphones, drift=drift), span)) is None:
        return None
    # Towards the window's ends the path has bent away from its line, and always to longer lags.
    tapered = replace(
        excerpts, samples=excerpts.samples * np.hanning(excerpts.samples.shape[1]).astype(np.float32)
    )
    return find_peaks(tapered, microphones.polarity[excerpts.rows], moving=True)


def measure_all(
    measure: Measurer, microphones: Microphones, spans: Iterable[Span], progress: Progress = silent
) -> Columns:
    """The peaks of each span that holds a sound."""
    found = map_threads(
        "Measuring sounds", lambda span: (span, measure(microphones, span)), list(spans), progress
    )
    return {span: peaks for span, peaks in found if peaks}


def learn_drift(microphones: Microphones, spans: Sequence[Span]) -> tuple[Microphones, dict[Span, Floats]]:
    """The microphones with the drift that some long sounds show, and each row's drift in each of those."""
    stretches, clocks = microphones.stretches, microphones.recording.clocks
    long = [span for span in spans if span.length_s > WINDOW_S]
    if not long or len(set(clocks[stretches.rows])) < 2:
        return microphones, {}
    long = [span for span in long if span.length_s >= np.median([each.length_s for each in long])]
    held = stretches.holding_each(long)
    wanted = max(DRIFT_EXCERPTS * len(long) // max(held.sum(), 1), FAIR_SHARE)
    heard = np.array([held[stretches.rows == row].any(axis=0) for row in microphones.rough])
    chosen = [long[index] for index in share_out(heard, wanted, DRIFT_SOUNDS)]

    def pairs_of(span: Span) -> Floats:
        excerpts = cut(microphones, span)
        return drift_pairs(excerpts) if excerpts else np.zeros((0, 3))

    found = map_threads("Measuring drift", pairs_of, chosen, silent)
    each = {}
    for span, pairs in zip(chosen, found, strict=True):
        rows, among = np.unique(pairs[:, :2].astype(np.intp), return_inverse=True)
        if len(rows):
            each[span] = np.full(len(clocks), np.nan)
            local = np.column_stack([among.reshape(-1, 2), pairs[:, 2]])
            each[span][rows] = microphones.drift[rows] + agreed_rates(local, np.arange(len(rows)), DRIFT)
    drift = microphones.drift + agreed_rates(np.concatenate(found), clocks, DRIFT)
    return replace(microphones, drift=drift), each


def source_moves(microphones: Microphones, spans: Sequence[Span], columns: Columns) -> bool:
    """Whether most windows of the long sounds agree far better once each lag has a rate."""
    long = [span for span in spans if span.length_s > WINDOW_S]
    found = (columns[span] for span in long if span in columns)
    if sum(each.change_s is None and each.agreement > SMEARED for each in found) >= STILL_SHARE * len(long):
        return False
    windows = [window for span in long for window in span.windows(WINDOW_S)]
    windows = [windows[index] for index in evenly(len(windows), MOTION_TRIES)]
    rests = measure_all(still, microphones, windows)
    moves = measure_all(moving, microphones, windows)
    gains = sum(
        span not in rests or moves[span].agreement > MOTION_GAIN * rests[span].agreement for span in moves
    )
    return gains > max(1, len(rests | moves) / 2)


def split_turns(microphones: Microphones, columns: Columns, progress: Progress) -> Columns:
    """The columns, with each that came from several places cut where the place changed."""
    kept: Columns = {}
    while columns:
        parts = []
        for span, peaks in columns.items():
            if peaks.change_s is None or span.length_s < WINDOW_S:
                kept[span] = peaks
            else:
                change_s = span.begin_s + np.clip(peaks.change_s, *np.array([0.1, 0.9]) * span.length_s)
                parts += [Span(span.begin_s, change_s), Span(change_s, span.end_s)]
        columns = measure_all(still, microphones, parts, progress)
    return dict(sorted(kept.items()))


def join_phrases(microphones: Microphones, columns: Columns) -> Columns:
    """The columns, with those joined that follow each other closely from one place."""
    phrases: list[list[Span]] = []
    for span in columns:
        if phrases and _continues(microphones, columns, phrases[-1], span):
            phrases[-1].append(span)
        else:
            phrases.append([span])
    wholes = [Span(parts[0].begin_s, parts[-1].end_s) if parts[1:] else parts[0] for parts in phrases]
    joined = columns | measure_all(still, microphones, set(wholes) - set(columns))
    return {
        span: joined[span]
        for whole, parts in zip(wholes, phrases, strict=True)
        for span in ([whole] if whole in joined else parts)
    }


def settle_polarity(
    measure: Measurer, microphones: Microphones, columns: Columns
) -> tuple[Microphones, Columns]:
    """Take the polarities that most sounds vote for, and measure again those that voted otherwise."""
    votes = np.zeros((len(columns), len(microphones.polarity)))  # each holds only up to its own sign
    for vote, peaks in zip(votes, columns.values(), strict=True):
        vote[peaks.rows] = peaks.signs
    agreement = votes.T @ votes
    scale = np.sqrt(np.abs(agreement).sum(axis=1)).clip(1)  # keeps the far end of a chain from vanishing
    polarity = np.sign(np.linalg.eigh(agreement / np.outer(scale, scale))[1][:, -1])
    outvoted = list(compress(columns, np.abs(votes @ polarity) < np.abs(votes * polarity).sum(axis=1)))
    microphones = replace(microphones, polarity=np.where(votes.any(axis=0), polarity, 0))
    kept = {span: peaks for span, peaks in columns.items() if span not in outvoted}
    return microphones, dict(sorted((kept | measure_all(measure, microphones, outvoted)).items()))


def _continues(microphones: Microphones, columns: Columns, parts: Sequence[Span], span: Span) -> bool:
    """Whether a span follows these parts closely, and most microphones heard it equally long after."""
    if span.clap or span.begin_s - parts[-1].end_s > BREATH_S or span.end_s - parts[0].begin_s > PHRASE_S:
        return False
    first, second = columns[parts[-1]], columns[span]
    rows, before, after = np.intersect1d(first.rows, second.rows, return_indices=True)
    steps_s = (second.times_s[after, 0] - first.times_s[before, 0]) / (1 + microphones.drift[rows])
    steps_s = steps_s[np.isfinite(steps_s)]
    agreeing = (np.abs(steps_s - steps_s[:, None]) < SAME_PLACE_S).sum(axis=0).max(initial=0)
    return bool(agreeing >= max(2, 0.6 * len(steps_s)))
