"""Files with known truth for tests and benchmarks: simulated rooms, or real sound given new clocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import soxr

from mictime.export import write_wav
from mictime.model import PPM, Floats, Signal
from mictime.settings import SPEED_OF_SOUND
from mictime.simulate.config import RoomConfig
from mictime.simulate.simulation import MICS, REFERENCE, simulate
from mictime.simulate.truth import Truth

DRIFT_PPM = 40.0  # cheap recorders are within this of each other


@dataclass(frozen=True)
class Take:
    """Audio files on disk, and their truth. A file that the truth does not name is from another take."""

    files: tuple[Path, ...]
    truth: Truth
    chirp: Path | None = None
    truth_error_s: float = 0.0  # how far the true starts may themselves be off
    known: Mapping[str, Any] = field(default_factory=dict)  # what its user knows, as arguments of `run`


Fault = Callable[[Take], Take]  # rewrites a take's files


def told(take: Take, **known: object) -> Take:
    """The take, of which its user knows this too."""
    return replace(take, known={**take.known, **known})


@dataclass(frozen=True)
class Scene:
    """One room to render."""

    config: RoomConfig
    signals: Sequence[Signal] = ()  # played in turn, in place of the config's kind of sound
    chirp: bool = False  # the solver is given the reference: the first of `signals`, or the config's chirp
    faults: Sequence[Fault] = ()

    def write(self, folder: Path) -> Take:
        """Render the files into ``folder/mics``."""
        truth = simulate(self.config, folder, signals=self.signals)
        if self.chirp and self.signals:
            write_wav(folder / REFERENCE, self.signals[0].samples, self.signals[0].rate_hz, "DOUBLE")
        files = tuple(sorted((folder / MICS).rglob("*.wav")))
        take = Take(files, truth, folder / REFERENCE if self.chirp else None)
        for fault in self.faults:
            take = fault(take)
        return take


@dataclass(frozen=True)
class Dub:
    """Tracks on one clock, to be copied by recorders that each have a start and a drift of their own."""

    tracks: Floats  # (M, frames)
    rate_hz: int
    seed: int
    snr_db: float = np.inf  # each track over the noise that is added to it
    start_spread_s: float = 2.0
    truth_error_s: float = 0.0

    def write(self, folder: Path) -> Take:
        """Write the files into ``folder/mics``. The truth has no places and no sounds."""
        rng, count = np.random.default_rng([self.seed, len(self.tracks)]), len(self.tracks)
        skipped = rng.integers(round(self.start_spread_s * self.rate_hz), size=count)
        drift_ppm = np.append(0, rng.uniform(-DRIFT_PPM, DRIFT_PPM, count - 1))
        names = tuple(f"mic{number + 1:02d}" for number in range(count))
        files, duration_s = tuple(folder / MICS / f"{name}.wav" for name in names), []
        for path, track, skip, ppm in zip(files, self.tracks, skipped, drift_ppm, strict=True):
            audio = soxr.resample(track[skip:].astype(np.float32), 1, 1 + ppm * PPM)
            audio += rng.standard_normal(len(audio), np.float32) * audio.std() * 10 ** (-self.snr_db / 20)
            write_wav(path, 0.7 * audio / np.abs(audio).max(), self.rate_hz, "PCM_24")
            duration_s.append(len(audio) / self.rate_hz)
        nowhere_m = np.full((count, 3), np.nan)
        start_s = (skipped - skipped[0]) / self.rate_hz
        truth = Truth(
            names,
            start_s,
            drift_ppm,
            nowhere_m,
            np.full(1, np.nan),
            nowhere_m[:1],
            SPEED_OF_SOUND,
            names,
            tuple(duration_s),
        )
        return Take(files, truth, truth_error_s=self.truth_error_s)
