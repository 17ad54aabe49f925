"""What the direct sounds say of the offset between two clocks and the flight time between their microphones.

Every lag lies within one flight time of the offset. Sounds from all round come close to both limits, and a
sound beside a microphone must come close to one. Sounds from one side only leave the limits anywhere within
the size of the scene.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mictime.acoustic.bracket import within_fences
from mictime.acoustic.grid import NEVER, Axis
from mictime.clocks.lags import keeps_moving
from mictime.numeric import Floats, Ints
from mictime.places import Places

STRAY = 0.1  # the chance that the most extreme lag is an echo's, and so on for the next
TRIMMED = 4
LONE = 0.02  # a lag is a stray if evenly spread places leave one so far from the rest this seldom
ALL_ROUND = 0.75  # the chance that sounds from many places came from all round
# In a hall, lags that span so little of its length are more often those of a stage, however many they are.
HALL_S, NARROW, STAGE = (0.045, 0.065), 0.4, 0.7
MANY_PLACES = 10  # more come no nearer to the limits, as the walls keep them away
LEAST_LAGS = 6  # fewer may all be echoes of one place, as when little else could be timed
NEAR, NEAR_DOUBT = 1.05, 0.08  # nearness from which a sound is beside a microphone; a drum's beam gives 1
OFTEN, OFTEN_BONUS = 0.15, 0.45  # less will do where this share of the sounds has it, as at a table
TABLE_S = 0.012  # between the lags from the two ends of one
UNLIKE = 0.1  # two such sounds fall short of it alike, to about this share of what their levels allow
WIDEST_S = 0.035  # between the lags of two such sounds; beyond it, levels compare different moments
NOT_NEAR = 0.002  # the chance that levels mislead, as those of directional microphones may


@dataclass(frozen=True)
class Direct:
    """One pair's direct sounds. A lag is positive where the sound was nearer to the first microphone."""

    at_s: Floats
    lags_s: Floats
    nearness: Floats  # as in `SharedSounds`
    gated: bool = False
    one_place: bool = False  # as the echoes show, whatever the lags say

    @property
    def variety(self) -> float:
        """From 0 for one place to 1 for three. One place's echoes are no fair sample of the room's."""
        return float(np.clip((self._places(self.lags_s) - 1.3) / 1.7, 0, 1))

    def without_stray(self) -> "Direct":
        """With a lone lag, such as an echo's, moved to the rest, unless it was beside a microphone."""
        if self.gated:  # it opens at other moments than a sound begins, which gives several strays
            usual_s = self.lags_s[within_fences(self.lags_s, 0.0)]
            if len(usual_s) < len(self.lags_s):
                return replace(self, lags_s=self.lags_s.clip(usual_s.min(), usual_s.max()))
        for sign in (1, -1):
            *rest, lone = np.argsort(sign * self.lags_s)
            if len(rest) > 1 and sign * self.nearness[lone] < NEAR:
                rest_s = self.lags_s[rest]
                others = min(Places.of(rest_s).effective_count, MANY_PLACES) - 1
                if np.ptp(rest_s) ** others < LONE * np.ptp(self.lags_s) ** others:
                    return replace(self, lags_s=self.lags_s.clip(rest_s.min(), rest_s.max()))
        return self

    def beside(self) -> tuple[float, list[Ints]]:
        """The chance that some sounds were beside each microphone, and those for the first and the second."""
        sides = [self.nearness, -self.nearness]
        sounds = [np.flatnonzero(near >= min(0.7 * near.max(), near.max())) for near in sides]
        first_s, second_s = (np.median(self.lags_s[each]) for each in sounds)
        if not 0.8 * np.ptp(np.quantile(self.lags_s, [0.05, 0.95])) < first_s - second_s < WIDEST_S:
            return 0.0, sounds
        least = min(np.median(near[each]) for near, each in zip(sides, sounds, strict=True))
        bonus = OFTEN_BONUS * expit(12 * (1 - (first_s - second_s) / TABLE_S))
        least = max(least, bonus + min(np.quantile(near, 1 - OFTEN) for near in sides))
        return (1 - NOT_NEAR) * float(expit((least - NEAR) / NEAR_DOUBT)), sounds

    def chances(self, offsets: Axis, flights: Axis, rate: float, blur_s: float) -> Floats:
        """The probability of each offset and flight time, if the offset grows at `rate`."""
        offsets_s, flights_s = offsets.centres[:, None], flights.centres
        lags_s, areas = self.lags_s - rate * self.at_s, np.outer(offsets.widths, flights.widths)
        places, ordered_s = self._places(lags_s), np.sort(lags_s)
        gap_s = np.ptp(np.quantile(lags_s, [0.05, 0.95])) / min(places, MANY_PLACES) + blur_s
        inside, tight = np.ones(areas.shape), np.ones(areas.shape)
        for sign in (1, -1):
            extremes_s = sign * ordered_s[::-sign][: min(TRIMMED, len(lags_s) // 4 + 1)]
            room_s = flights_s + sign * offsets_s - extremes_s[:, None, None]
            within = expit(room_s / blur_s + 2) * STRAY ** np.arange(len(room_s))[:, None, None]
            inside *= within.sum(axis=0)
            tight *= (within * np.exp(-np.maximum(room_s, 0) / gap_s)).sum(axis=0)

        spread = np.clip(np.log2(places) / 2 - 0.5, 0, 1)  # 0 for two places, and 1 for eight
        if keeps_moving(self.at_s, self.lags_s):  # one stretch of a walk, which need not pass either limit
            spread = 0.0
        if np.ptp(lags_s) < NARROW * flights_s[-1]:
            spread *= 1 - STAGE * np.interp(flights_s[-1], HALL_S, [0, 1])
        chances = _shares(inside * areas / (flights_s + blur_s) ** (1 + spread))
        chances += ALL_ROUND * spread**2 * (_shares(tight * areas) - chances)
        chance, beside = self.beside()
        # A sound r times nearer to one microphone has at least (r - 1) / (r + 1) of the greatest lag.
        ends_s = np.array([np.median(lags_s[sounds]) for sounds in beside])
        leasts = np.tanh(np.abs([np.median(self.nearness[sounds]) for sounds in beside]) / 2)
        near = inside * areas
        for sign, end_s, least in zip((1, -1), ends_s, leasts, strict=True):
            near *= np.maximum(sign * (end_s - offsets_s) + blur_s - least * flights_s, 0)
        unlike_s = UNLIKE * (1 - leasts.min()) * np.ptp(ends_s) / 2 + blur_s
        near /= (1 + ((offsets_s - ends_s.mean()) / unlike_s) ** 2) ** 2
        return chances + chance * near.any() * (_shares(near) - chances)

    def _places(self, lags_s: Floats) -> float:
        """Lags that are few, or heard through a gate, may differ by their errors alone."""
        return (
            1.0
            if self.one_place or self.gated or len(lags_s) < LEAST_LAGS
            else Places.of(lags_s).effective_count
        )


def _shares(weights: Floats) -> Floats:
    return weights / (weights.sum() + NEVER)
