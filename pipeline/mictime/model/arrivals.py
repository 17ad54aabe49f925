"""The table of arrival times that measuring hands to the solver."""

from dataclasses import dataclass, replace

import numpy as np

from mictime.clocks.clock import Gap
from mictime.numeric import Bools, Floats, Ints

FEW_SWAPS = 0.05  # of the entries; a fit sets so few aside as outliers


@dataclass(frozen=True)
class Sound:
    """What is known of a sound besides its time and its place."""

    duration_s: float | None = None
    band_hz: tuple[float, float] | None = None
    label: str | None = None


@dataclass(frozen=True)
class Candidates:
    """Every peak that each entry of a table could be, with the chosen one first. NaN pads the lists."""

    times_s: Floats  # (M, N, K)
    spread_s: Floats  # (M, N, K) on the scale of `Arrivals.spread_s`
    blocked: Floats  # (M, N) the chance, from the audio alone, that the chosen peak is not the direct sound
    guided: Bools | None = None  # (M, N) a fit chose or sought the first peak, so its agreement proves less
    second_chance: Floats | None = (
        None  # (M, N) that the second peak is, where the first is only the clearest
    )


@dataclass(frozen=True)
class Arrivals:
    """When each microphone heard each sound, in seconds on its own clock.

    A microphone that was left out keeps its place as a row of NaN, and `warnings` says why.
    """

    times_s: Floats  # (M, N)
    names: tuple[str, ...]
    clocks: Ints  # (M,) equal numbers share a clock
    tdoa: bool = False  # the columns hold differences only, so each has an unknown constant
    spread_s: Floats | None = None  # (M, N) expected error of each entry; only the ratios matter
    onset_error_s: Floats | None = None  # (N,) how far the timed instant may be from the sound's start
    ambiguous: bool = False  # the sounds could be paired in another way, so no fit may be called solved
    warnings: tuple[str, ...] = ()
    candidates: Candidates | None = None
    rates: Floats | None = None  # (M, N) drift, as a ratio, within each long sound; columns have a constant
    restarts: tuple[Gap, ...] = ()  # where a row joins two clips: the place is exact, and the length rough
    own_delay_s: float = 0.0  # the standard deviation of the delays in the microphones' own filters
    sounds: tuple[Sound, ...] = ()  # (N,) where the audio was at hand
    scheduled_gaps_s: Floats | None = None  # (N - 1,) on the player's clock; NaN where not confirmed

    def with_likelier_peaks(self) -> "Arrivals":
        """The table with each faint peak first that is likelier than its clear one; itself if few are."""
        old = self.candidates
        if old is None or old.second_chance is None:
            return self
        swapped = old.second_chance > 1 - old.blocked
        if swapped.sum() <= FEW_SWAPS * np.isfinite(self.times_s).sum():
            return self
        times_s, spread_s = old.times_s.copy(), old.spread_s.copy()
        for values in (times_s, spread_s):
            values[swapped, :2] = values[swapped, 1::-1]
        new = Candidates(times_s, spread_s, np.where(swapped, 1 - old.second_chance, old.blocked), old.guided)
        return replace(self, times_s=times_s[..., 0], spread_s=spread_s[..., 0], candidates=new)
