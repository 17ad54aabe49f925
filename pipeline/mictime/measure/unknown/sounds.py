"""Cutting the common timeline into sounds: claps, bursts, phrases, or windows of continuous talk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from mictime.clocks import Clock
from mictime.measure.envelopes import AUDIBLE_DB, FRAME_HZ, Envelope
from mictime.model import Bools, Ints
from mictime.numeric import Singles

Run = tuple[int, int]  # the first frame, and the one after the last

WITNESSES = 3  # what fewer microphones hear is a stray sound
BLOCK_FRAMES = 60 * FRAME_HZ
DECAY_FRAMES = 7  # reverberation has fallen noticeably after this long
HOLD_DB = 0.5  # a level that falls by less is still being driven by its source
RISE_DB = 4.0  # every sound has a rise like this somewhere
PAUSE_FRAMES = 30  # a shorter pause lies within a phrase
IMPULSE_FRAMES = 12  # a clap keeps the level up for no longer
IMPULSE_RISE_DB = 10.0
IMPULSE_SHARE = 0.8  # of all rises; with fewer, an impulse is a consonant and belongs to its phrase
PHRASE_S = 4.0  # anything longer is continuous, and is cut into windows
BREAK_FRAMES = 17  # no window spans a pause this long, in which the source may change
WINDOW_FRAMES = (80, 160)  # the shortest and longest; the cut falls at the quietest place between
CLAP_ONSET_S = 2e-3  # recorded claps take up to this long to build
SOFT_ONSET_S = 0.1  # the first consonant of a phrase may be lost in the noise
MAX_WINDOWS = 300  # spread over all the talk; more would add time and no accuracy


@dataclass(frozen=True)
class Span:
    """The time in which a source was sounding, on the common timeline."""

    begin_s: float
    end_s: float
    phrase: bool = False  # it may be one part of a phrase with a pause in it

    @property
    def length_s(self) -> float:
        return self.end_s - self.begin_s

    @property
    def onset_error_s(self) -> float:
        """How far from the sound's first sample its measured onset may lie."""
        sudden = not self.phrase and round(self.length_s * FRAME_HZ) <= IMPULSE_FRAMES
        return CLAP_ONSET_S if sudden else SOFT_ONSET_S


def find_sounds(envelopes: Sequence[Envelope], maps: Sequence[Clock]) -> list[Span]:
    """The sounds that enough of the channels heard, in order. `maps` has each channel's clock."""
    origin, level_db = _common_level(envelopes, maps)
    earlier_db = np.pad(level_db, (DECAY_FRAMES, 0))[:-DECAY_FRAMES]
    rise_db = level_db - earlier_db
    driven = (level_db > AUDIBLE_DB) & (rise_db > -HOLD_DB)
    runs = np.flatnonzero(np.diff(driven, prepend=False, append=False)).reshape(-1, 2)

    rising = np.array([rise_db[first:last].max() > RISE_DB for first, last in runs], bool)
    impulse = np.array([_is_impulse(level_db, rise_db, (first, last)) for first, last in runs], bool)
    claps = impulse.sum() >= IMPULSE_SHARE * rising.sum()

    def span(run: Run, phrase: bool = False) -> Span:
        return Span((origin + run[0]) / FRAME_HZ, (origin + run[1]) / FRAME_HZ, phrase)

    sounds: list[Span] = []
    windows: list[Span] = []
    for rises, whole in _groups(runs, rising, np.arange(len(runs)), PAUSE_FRAMES):
        if claps and impulse[rises].mean() > 1 / 2:
            sounds += map(span, runs[rises[impulse[rises]]])
        elif whole[1] - whole[0] <= PHRASE_S * FRAME_HZ:
            sounds.append(span(whole, phrase=not claps))
        else:
            inside = np.arange(rises[0], np.searchsorted(runs[:, 0], whole[1]))
            for _, part in _groups(runs, rising, inside, BREAK_FRAMES):
                windows += map(span, _windows(level_db, part))
    return sorted(sounds + spread_out(windows), key=lambda sound: sound.begin_s)


def steady_windows(envelopes: Sequence[Envelope], maps: Sequence[Clock]) -> list[Span]:
    """Windows of a second, for sound that never rises or falls."""
    begin_s = sorted(clock.start_s for clock in maps)[1]
    end_s = sorted(map(_end_s, envelopes, maps))[-2]
    return spread_out([Span(float(at_s), float(at_s) + 1) for at_s in np.arange(begin_s + 0.1, end_s - 1)])


def _end_s(envelope: Envelope, clock: Clock) -> float:
    return float(clock.reference_s(len(envelope.level_db) / FRAME_HZ))


def spread_out(windows: Sequence[Span]) -> list[Span]:
    """At most `MAX_WINDOWS`, from first to last."""
    kept = np.linspace(0, len(windows) - 1, min(len(windows), MAX_WINDOWS))
    return [windows[round(index)] for index in kept]


def _groups(runs: Ints, rising: Bools, among: Ints, pause: int) -> Iterator[tuple[Ints, Run]]:
    """Between pauses of so many frames: which runs rise, and the time from the first to the pause."""
    for group in np.split(among, 1 + np.flatnonzero(runs[among[1:], 0] - runs[among[:-1], 1] >= pause)):
        if len(rises := group[rising[group]]):
            yield rises, (runs[rises[0], 0], runs[group[-1], 1])


def _common_level(envelopes: Sequence[Envelope], maps: Sequence[Clock]) -> tuple[int, Singles]:
    """The first frame of the timeline, and from there the level that several channels reach."""
    pairs = list(zip(envelopes, maps, strict=True))
    origin = min(round(clock.start_s * FRAME_HZ) for _, clock in pairs)
    end = max(round(_end_s(envelope, clock) * FRAME_HZ) for envelope, clock in pairs)
    witnesses = min(len(pairs), WITNESSES)
    blocks = []
    for first in range(origin, end, BLOCK_FRAMES):
        common_s = np.arange(first, min(first + BLOCK_FRAMES, end)) / FRAME_HZ
        levels_db = np.zeros((len(pairs), len(common_s)), np.float32)
        for row, (envelope, clock) in zip(levels_db, pairs, strict=True):
            own = np.rint(clock.read_s(common_s) * FRAME_HZ).astype(np.intp)
            inside = (own >= 0) & (own < len(envelope.level_db))
            row[inside] = envelope.level_db[own[inside]]
        ranked = np.sort(ndimage.maximum_filter1d(levels_db, 3), axis=0)[::-1]
        blocks.append(ranked[witnesses - 1 : max(witnesses, len(pairs) // 2)].mean(axis=0))
    return origin, np.concatenate(blocks)


def _is_impulse(level_db: Singles, rise_db: Singles, run: Run) -> bool:
    """Whether the level leaps up and is then left to decay."""
    first, last = run
    sudden = np.argmax(level_db[first:last] > level_db[first:last].max() - RISE_DB) <= 3
    return bool(sudden and last - first <= IMPULSE_FRAMES and rise_db[first:last].max() > IMPULSE_RISE_DB)


def _windows(level_db: Singles, run: Run) -> list[Run]:
    shortest, longest = WINDOW_FRAMES
    cuts = [run[0]]
    while run[1] - cuts[-1] > longest:
        low = cuts[-1] + shortest
        high = min(cuts[-1] + longest, run[1] - shortest // 2)
        cuts.append(low + int(np.argmin(level_db[low:high])))
    return list(pairwise([*cuts, run[1]]))
