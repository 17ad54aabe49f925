"""Cutting reference time into sounds: claps, bursts, phrases, or parts of continuous sound."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from mictime.measure.envelopes import AUDIBLE_DB, FRAME_HZ, Envelope
from mictime.measure.streaming import map_threads
from mictime.measure.unknown.excerpts import Microphones, cut
from mictime.measure.unknown.peaks import sudden
from mictime.measure.unknown.spans import TRIES, Span, Stretches, evenly, share_out
from mictime.numeric import Bools, Ints, Singles
from mictime.progress import silent

Run = tuple[int, int]  # the first frame, and the one after the last

LOUDEST = 4  # rows whose levels are used at any instant, less the first: one row alone hears a stray sound
DECAY_FRAMES = 7  # reverberation has fallen noticeably after this long
HOLD_DB = 0.5  # a level that falls by less is still being driven by its source
RISE_DB = 4.0  # every sound has a rise like this somewhere
PAUSE_FRAMES = 30  # a shorter pause lies within a phrase
IMPULSE_FRAMES = 12  # a clap keeps the level up for no longer
IMPULSE_RISE_DB = 10.0
IMPULSE_SHARE = 0.8  # of all rises; with fewer, an impulse is a consonant and belongs to its phrase
PHRASE_S = 4.0  # anything longer is cut into parts
ENOUGH_SOUNDS = 300  # more long sounds would add time and no accuracy
ENOUGH_EVERY_S = 12.0  # except in a long take, whose clocks wander
FAIR_SHARE = 8  # sounds for each stretch


def find_sounds(microphones: Microphones, envelopes: Sequence[Envelope]) -> list[Span]:
    """The sounds that two rows or more heard, in order."""
    origin, level_db = _common_level(microphones, envelopes)
    rise_db = level_db - np.pad(level_db, (DECAY_FRAMES, 0))[:-DECAY_FRAMES]
    runs = _runs((level_db > AUDIBLE_DB) & (rise_db > -HOLD_DB))
    rising = np.array([rise_db[first:last].max() > RISE_DB for first, last in runs], bool)
    # A gain control lifts the background between claps, so a run may begin long before its leap.
    leaps = np.array([(a + np.argmax(rise_db[a:b] > RISE_DB), b) for a, b in runs], np.intp).reshape(-1, 2)
    impulse = np.array([_is_impulse(level_db, rise_db, (first, last)) for first, last in leaps], bool)

    def span(run: Run, clap: bool) -> Span:
        return Span(float(origin + run[0]) / FRAME_HZ, float(origin + run[1]) / FRAME_HZ, clap)

    claps = impulse.sum() >= IMPULSE_SHARE * rising.sum()
    claps = claps and _are_claps(microphones, [span(run, True) for run in leaps[impulse]])

    sounds: list[Span] = []
    for rises, whole in _phrases(runs, rising):
        clap = bool(claps and impulse[rises].mean() > 1 / 2)
        sounds += [
            span(run, clap) for run in (leaps[rises[impulse[rises]]] if clap else _parts(level_db, whole))
        ]
    return sounds


def between(stretches: Stretches, wanting: Bools, taken: Sequence[Span], length_s: float) -> list[Span]:
    """Windows of about this length that avoid the `taken` spans, and that a `wanting` stretch shares."""
    taken_s = np.reshape([(span.begin_s, span.end_s) for span in taken], (-1, 2))
    pause_s = PAUSE_FRAMES / FRAME_HZ
    windows = [
        window
        for begin_s, end_s in pairwise(np.unique([*stretches.reference_s, *taken_s]).tolist())
        if end_s - begin_s > length_s / 2 and not np.any((taken_s[:, 0] < end_s) & (begin_s < taken_s[:, 1]))
        for window in Span(begin_s + pause_s, end_s - pause_s).windows(length_s)
    ]
    return [span for span in windows if (holds := stretches.holding(span)).sum() > 1 and wanting[holds].any()]


def thin_out(
    microphones: Microphones, envelopes: Sequence[Envelope], sounds: Sequence[Span], enough: int | None = None
) -> list[Span]:
    """Every clap, and enough other sounds: over the whole take, and among those that each stretch heard."""
    long, stretches = [span for span in sounds if not span.clap], microphones.stretches
    ends_s = np.array([(span.begin_s, span.end_s) for span in long])
    if len(long) <= (enough or ENOUGH_SOUNDS):
        return list(sounds)
    heard = stretches.holding_each(long)
    for row, among in zip(stretches.rows, heard, strict=True):
        frames = np.rint(microphones.rough[row].read_s(ends_s[among]) * FRAME_HZ).astype(np.intp)
        audible = [envelopes[row].level_db[first:last].max(initial=0) > AUDIBLE_DB for first, last in frames]
        among[among] = audible if any(audible) else True
    wanted = enough or max(ENOUGH_SOUNDS, round(np.ptp(ends_s) / ENOUGH_EVERY_S))
    kept = [long[index] for index in share_out(heard, wanted, FAIR_SHARE)]
    return sorted(kept + [span for span in sounds if span.clap])


def _common_level(microphones: Microphones, envelopes: Sequence[Envelope]) -> tuple[int, Singles]:
    """The first frame of reference time, and from there the level that several rows reach."""
    stretches = microphones.stretches
    frames = np.rint(stretches.reference_s * FRAME_HZ).astype(np.intp)
    origin = int(frames.min())
    ranked_db = np.full((LOUDEST, frames.max() - origin + 1), -1, np.float32)
    for row, (first, last) in zip(stretches.rows, frames, strict=True):
        own = np.rint(microphones.rough[row].read_s(np.arange(first, last) / FRAME_HZ) * FRAME_HZ)
        level_db = np.take(np.append(envelopes[row].level_db, 0), own.astype(np.intp), mode="clip")
        level_db = ndimage.maximum_filter1d(level_db.astype(np.float32), 3)
        for rank_db in ranked_db[:, first - origin : last - origin]:
            rank_db[:], level_db = np.maximum(rank_db, level_db), np.minimum(rank_db, level_db)
    recording = np.count_nonzero(ranked_db[1:] >= 0, axis=0).astype(np.float32)
    return origin, ranked_db[1:].clip(0).sum(axis=0) / recording.clip(1)


def _runs(flags: Bools) -> Ints:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _phrases(runs: Ints, rising: Bools) -> Iterator[tuple[Ints, Run]]:
    """Between pauses: which runs rise, and the time from the first of them to the pause."""
    pauses = 1 + np.flatnonzero(runs[1:, 0] - runs[:-1, 1] >= PAUSE_FRAMES)
    for group in np.split(np.arange(len(runs)), pauses):
        if len(rises := group[rising[group]]):
            yield rises, (runs[rises[0], 0], runs[group[-1], 1])


def _is_impulse(level_db: Singles, rise_db: Singles, run: Run) -> bool:
    """Whether the level leaps up and is then left to decay."""
    first, last = run
    quick = np.argmax(level_db[first:last] > level_db[first:last].max() - RISE_DB) <= 3
    return bool(quick and last - first <= IMPULSE_FRAMES and rise_db[first:last].max() > IMPULSE_RISE_DB)


def _are_claps(microphones: Microphones, impulses: Sequence[Span]) -> bool:
    """Whether the waveforms agree. Through a noise gate, every syllable has the level of a clap."""
    spans = [impulses[index] for index in evenly(len(impulses), TRIES)]
    tried = map_threads("Finding claps", lambda span: cut(microphones, span), spans, silent)
    verdicts = [sudden(excerpts) for excerpts in tried if excerpts]
    return 2 * sum(verdicts) >= len(verdicts)


def _parts(level_db: Singles, run: Run) -> list[Run]:
    """A run, cut at its quietest places until no part is longer than a phrase."""
    longest = round(PHRASE_S * FRAME_HZ)
    cuts = [run[0]]
    while run[1] - cuts[-1] > longest:
        low, high = cuts[-1] + longest // 4, min(cuts[-1] + longest, run[1] - longest // 4)
        cuts.append(low + int(np.argmin(level_db[low:high])))
    return list(pairwise([*cuts, run[1]]))
