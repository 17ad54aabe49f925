"""What the stages hand to each other: `Recording` -> `Arrivals` -> `Result`.

Microphone ``i`` hears sound ``j``, on its own clock, at::

    (emission_s[j] + distance / c - start_s[i]) * (1 + drift_ppm[i] / 1e6)

less the length of every `Gap` that its clock had before then. The reference clock is the first usable
microphone's, and reads 0 at its first sample. Tables have one row for each of the M microphones and one
column for each of the N sounds. NaN means not measured, or not known.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mictime.version import __version__

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Verdict = Literal["solved", "coarse", "failed"]

PPM = 1e-6


class Track(Protocol):
    """One audio file, read in pieces so that its length costs no memory. Safe to read from many threads."""

    @property
    def path(self) -> Path: ...
    @property
    def rate_hz(self) -> int: ...
    @property
    def frames(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def subtype(self) -> str:
        """The sample format, as soundfile names it: ``PCM_24``, ``FLOAT``, ..."""

    def read(self, start: int, stop: int, dtype: DTypeLike = np.float32) -> NDArray[np.floating]:
        """Frames ``start`` to ``stop``, shaped (stop - start, channels), with zeros outside the file."""


@dataclass(frozen=True)
class Channel:
    """One microphone: a channel of a track. Channels with equal `clock` share start time and drift."""

    name: str
    track: Track
    index: int
    clock: int

    def read(self, start: int, stop: int, dtype: DTypeLike = np.float32) -> NDArray[np.floating]:
        """Samples ``start`` to ``stop``, with zeros outside the file."""
        return self.track.read(start, stop, dtype)[:, self.index]


@dataclass(frozen=True)
class Recording:
    """The microphones of one recording session, in the input's order."""

    channels: tuple[Channel, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Signal:
    """A short mono sound held in memory, such as the reference chirp."""

    samples: Floats
    rate_hz: int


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


@dataclass(frozen=True)
class Gap:
    """Samples that a recorder dropped, somewhere between two sounds."""

    clock: int
    after_s: float  # the gap lies between these two readings of the recorder's own clock
    before_s: float
    length_s: float  # time missing from the file; negative if samples were repeated
    length_error_s: float

    @property
    def at_s(self) -> float:
        """Where the gap is taken to lie in the file."""
        return (self.after_s + self.before_s) / 2


@dataclass(frozen=True)
class Origin:
    """Where a microphone's audio came from."""

    file: str
    channel: int
    rate_hz: int
    duration_s: float


@dataclass(frozen=True)
class Result:
    """Times, drift and positions, with the evidence for them.

    Every ``*_error*`` is the half-width of a 95% interval; for a position, along each axis.
    """

    verdict: Verdict
    warnings: tuple[str, ...]

    names: tuple[str, ...]
    clocks: Ints  # (M,)
    reference: int  # the microphone whose clock is the reference
    start_s: Floats  # (M,)
    start_error_s: Floats
    drift_ppm: Floats  # (M,) 0 where it was held at zero
    drift_error_ppm: Floats
    mic_positions_m: Floats  # (M, 3)
    mic_position_errors_m: Floats

    emission_s: Floats  # (N,)
    emission_error_s: Floats
    source_positions_m: Floats  # (N, 3)
    source_position_errors_m: Floats

    times_s: Floats  # (M, N) the table that was solved
    residuals_s: Floats  # (M, N) measured minus fitted
    outliers: Bools  # (M, N) measured, but set aside
    noise_s: float  # standard deviation of the entries that were kept

    tdoa: bool  # if true, `emission_s` counts from each sound's arrival at the reference microphone
    speed_of_sound: float
    winner: str | None = None  # the kind of start that gave the best fit
    drift_fitted: bool = False
    gaps: tuple[Gap, ...] = ()
    origins: tuple[Origin, ...] = ()  # one for each microphone; empty for a table
    settings: Mapping[str, Any] = field(default_factory=dict)  # JSON values: the method, the seed, ...
    version: str = __version__

    def clock_time_s(self, mic: int, reference_s: Floats) -> Floats:
        """What microphone `mic`'s clock reads at the given times of the reference clock."""
        own_s = (reference_s - self.start_s[mic]) * (1 + self.drift_ppm[mic] * PPM)
        for gap in sorted(self.gaps, key=lambda gap: gap.at_s):
            if gap.clock == self.clocks[mic]:
                own_s = np.where(own_s > gap.at_s + gap.length_s / 2, own_s - gap.length_s, own_s)
        return own_s

    def predicted_s(self) -> Floats:
        """The (M, N) arrivals that the fit predicts, measured or not; NaN without both positions."""
        distance_m = np.linalg.norm(self.mic_positions_m[:, None] - self.source_positions_m, axis=-1)
        heard_s = self.emission_s + distance_m / self.speed_of_sound
        return np.array([self.clock_time_s(mic, row) for mic, row in enumerate(heard_s)])
