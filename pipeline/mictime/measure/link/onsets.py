"""Linking clips by the times of their onsets alone, for sensors too far apart to hear a sound alike.

Over hundreds of metres, each sensor gets a bang by paths of its own, so neither waveforms nor spectra agree.
The gaps between bangs from one place still do. Every lag that pairs two onsets is tried, and is scored by how
much of both clips' onsets it pairs.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mictime.clocks.links import Link, Match
from mictime.measure.envelopes import FRAME_HZ, Envelope
from mictime.numeric import Floats

FAINTEST = 0.1  # onset strength; noise alone stays under this
RINGING_S = 0.15  # a weaker onset this near to another is its echo
MOST_ONSETS = 40
SAME_GAP_S = 0.025  # an onset is known to a frame, and two of them to two
LEAST_PAIRED = 3  # any two sounds pair by chance, if one gap is alike
LEAST_SHARE = 0.5  # of each clip's onsets, by the squares of their strengths
RIVAL_SHARE = 0.8  # of the best score, which a steady series of bangs reaches when it is paired one off
EVIDENCE = 4.0  # in log odds, for each gap that agrees


class Onsets(NamedTuple):
    """A clip's strongest onsets, in time order."""

    times_s: Floats
    weights: Floats  # whose squares sum to 1

    @classmethod
    def of(cls, envelope: Envelope) -> "Onsets":
        strength = envelope.onset.astype(float)
        tops = strength == ndimage.maximum_filter1d(strength, 2 * round(RINGING_S * FRAME_HZ) + 1)
        frames = np.flatnonzero(tops & (strength > FAINTEST) & (np.diff(strength, prepend=0) > 0))
        frames = np.sort(frames[np.argsort(-strength[frames])[:MOST_ONSETS]])
        return cls(frames / FRAME_HZ, strength[frames] / (np.linalg.norm(strength[frames]) or 1))


class OnsetLinker:
    """A `Linker` for clips that each hold a few bangs."""

    def __init__(self, envelopes: Sequence[Envelope]) -> None:
        self._onsets = [Onsets.of(each) for each in envelopes]
        self.spans_s = np.array([(0, len(each.onset) / FRAME_HZ) for each in envelopes])

    def proposals(self) -> list[tuple[int, int]]:
        """Every pair, beginning with the clips whose onsets have the fewest echoes."""
        counts = [len(each.times_s) for each in self._onsets]
        usable = (clip for clip, count in enumerate(counts) if count >= LEAST_PAIRED)
        return sorted(combinations(usable, 2), key=lambda pair: counts[pair[0]] + counts[pair[1]])

    def link(self, first: int, second: int, expected_s: float | None = None) -> Link:
        matches = pair_onsets(self._onsets[first], self._onsets[second])
        if expected_s is not None:
            matches = [each for each in matches if abs(each.lag_s - expected_s) < RINGING_S]
        return Link(tuple(matches))


def pair_onsets(first: Onsets, second: Onsets) -> list[Match]:
    """The ways to lay two clips side by side so that most of their onsets coincide, best first."""
    lags_s, found = first.times_s[:, None] - second.times_s, []
    for lag_s in lags_s.ravel():
        ones, others = np.nonzero(np.abs(lags_s - lag_s) < SAME_GAP_S)
        weights = first.weights[ones], second.weights[others]
        if len(ones) >= LEAST_PAIRED and min(each @ each for each in weights) > LEAST_SHARE:
            score = float(weights[0] @ weights[1])
            evidence = EVIDENCE * (len(ones) - 1) * score
            found.append((score, Match(first.times_s[ones], second.times_s[others], evidence)))
    found.sort(key=lambda each: -each[0])
    matches: list[Match] = []
    for score, match in found:
        distinct = all(abs(match.lag_s - each.lag_s) > RINGING_S for each in matches)
        if distinct and score > RIVAL_SHARE * found[0][0]:
            matches.append(match)
    return matches
