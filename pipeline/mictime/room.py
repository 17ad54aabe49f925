"""What the audio says of the space between microphones. `measure.room` finds it, and the solver weighs it."""

from dataclasses import dataclass

from mictime.numeric import Floats, Ints, Singles

RATE_HZ = 8000  # reverberation says little of a clock above 3 kHz
LAGS = 2048  # ±128 ms: the echoes that two microphones share reach that far in an ordinary room


@dataclass(frozen=True)
class SharedSounds:
    """K sounds that two microphones both heard, each on the clock that a result gave it.

    A lag is positive where `second` has the sound later than `first`.
    """

    first: int
    second: int
    sounds: Ints  # (K,) columns of the result's table
    at_s: Floats  # (K,) when each one's reverberation was heard, on the reference clock
    tails: Singles  # (K, LAGS) cross-correlation of the whitened decays, in the order of an FFT
    weights: Singles  # (K, F) from 0 Hz to half the rate: the cross-spectrum, were the decays identical
    nearness: Floats  # (K,) log of how many times nearer to `first` it was, or less; negative for `second`
    wired: bool  # whether they hold one signal, with no air between them
    gated: bool = False  # a noise gate has cut off the room's decays, and the onsets with them


@dataclass(frozen=True)
class RoomEvidence:
    """The pairs that were compared, and how long the place rings."""

    pairs: tuple[SharedSounds, ...]
    reverberation_s: float  # to fall by 60 dB, or more if the sounds ring by themselves; NaN if none decays
