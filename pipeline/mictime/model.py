"""What the stages hand to each other: `Recording` -> `Arrivals` -> `Result`.

Microphone ``i`` hears sound ``j``, on its own clock, at::

    (emission_s[j] + distance / c - start_s[i]) * (1 + drift_ppm[i] / 1e6)

give or take the wander and the gaps of its `Clock`. The reference clock is the first usable
microphone's, and reads 0 at its first sample. Tables have one row for each of the M microphones and one
column for each of the N sounds. NaN means not measured, or not known.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mictime.clocks.clock import Clock, Curve
from mictime.clocks.clock import Gap as Gap
from mictime.numeric import PPM as PPM
from mictime.numeric import Bools as Bools
from mictime.numeric import Floats as Floats
from mictime.numeric import Ints as Ints
from mictime.version import __version__

Verdict = Literal["solved", "coarse", "failed"]
Basis = Literal["reference", "links", "near sounds", "reverberation", "geometry"]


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
class Hints:
    """What a file's name and metadata say of it. They count only where the audio bears them out."""

    device: str | None = None  # files with equal values may be clips of one recorder
    take: str | None = None  # files with equal values may be tracks that were recorded together
    start_s: float | None = None  # the first sample's time of day, by the recorder's own clock


@dataclass(frozen=True)
class Channel:
    """One microphone: a channel of a track. Channels with equal `clock` share start time and drift."""

    name: str
    track: Track
    index: int
    clock: int
    recorder: str | None = None  # the device, if the user named it
    hints: Hints = Hints()

    @property
    def label(self) -> str:
        """The channel as the user knows it: its file, and its number if the file has several."""
        folders, slash, _ = self.name.rpartition("/")  # a name has them only where it needs them
        name = folders + slash + self.track.path.name
        return name if self.track.channels == 1 else f"{name} channel {self.index + 1}"

    @property
    def duration_s(self) -> float:
        return self.track.frames / self.track.rate_hz

    def read(self, start: int, stop: int, dtype: DTypeLike = np.float32) -> NDArray[np.floating]:
        """Samples ``start`` to ``stop``, with zeros outside the file."""
        return self.track.read(start, stop, dtype)[:, self.index]


@dataclass(frozen=True)
class Recording:
    """The microphones of one recording session, in the input's order."""

    channels: tuple[Channel, ...]
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @property
    def clocks(self) -> Ints:
        return np.array([channel.clock for channel in self.channels], np.intp)


@dataclass(frozen=True)
class Signal:
    """A short mono sound held in memory, such as the reference chirp."""

    samples: Floats
    rate_hz: int


@dataclass(frozen=True)
class Candidates:
    """Every peak that each entry of a table could be, with the chosen one first. NaN pads the lists."""

    times_s: Floats  # (M, N, K)
    spread_s: Floats  # (M, N, K) on the scale of `Arrivals.spread_s`
    blocked: Floats  # (M, N) the chance, from the audio alone, that the chosen peak is not the direct sound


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


@dataclass(frozen=True)
class Origin:
    """Where a microphone's audio came from."""

    file: str
    channel: int
    rate_hz: int
    duration_s: float
    time_base: Literal["samples", "player"] = "samples"  # 0 is the first decoded sample, or a player's 0


@dataclass(frozen=True)
class Distance:
    """How far apart two microphones stand."""

    first: int
    second: int
    distance_m: float
    error_m: float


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

    recorders: tuple[str, ...] = ()  # (M,) rows of one device have equal names
    start_basis: tuple[Basis | None, ...] = ()  # (M,) what each start rests on
    wander: Mapping[int, Curve] = field(default_factory=dict)  # by clock number, where a rate is not steady
    clock_errors: Mapping[int, Curve] = field(default_factory=dict)  # by clock number; see `Clock.error`
    rival_starts_s: Mapping[int, tuple[float, ...]] = field(default_factory=dict)  # by clock number
    distances: tuple[Distance, ...] = ()  # between microphones whose positions are not known
    other_groups: tuple["Result", ...] = ()  # files that nothing joins to these, each on its own reference

    def clock(self, mic: int) -> Clock:
        """Microphone `mic`'s clock, against the reference clock."""
        number, start_s = int(self.clocks[mic]), float(self.start_s[mic])
        return Clock(
            start_s,
            float(np.nan_to_num(self.drift_ppm[mic])) * PPM,
            self.wander.get(number, Curve()),
            tuple(sorted((gap for gap in self.gaps if gap.clock == number), key=lambda gap: gap.at_s)),
            self.clock_errors.get(number, Curve.of(start_s, self.start_error_s[mic])),
            float(np.nan_to_num(self.drift_error_ppm[mic])) * PPM,
        )

    def clock_time_s(self, mic: int, reference_s: ArrayLike) -> Floats:
        """What microphone `mic`'s clock reads at the given times of the reference clock."""
        return self.clock(mic).read_s(reference_s)

    def clock_error_s(self, mic: int, reference_s: ArrayLike) -> Floats:
        """The half-width of a 95% interval for `clock_time_s` at the given times."""
        return self.clock(mic).error_s(reference_s)

    def predicted_s(self) -> Floats:
        """The (M, N) arrivals that the fit predicts, measured or not; NaN without both positions."""
        distance_m = np.linalg.norm(self.mic_positions_m[:, None] - self.source_positions_m, axis=-1)
        heard_s = self.emission_s + distance_m / self.speed_of_sound
        return np.array([self.clock_time_s(mic, row) for mic, row in enumerate(heard_s)])
