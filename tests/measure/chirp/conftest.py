from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from mictime.model import Channel, Recording, Signal


@dataclass(frozen=True)
class Sweep:
    """A chirp as a formula, so that it can be sampled exactly at any delay, rate and drift."""

    duration_s: float = 0.1
    low_hz: float = 500.0
    high_hz: float = 10_000.0
    exponential: bool = False
    lead_s: float = 0.0
    fade_s: float = 0.002

    def at(self, time_s, turn=0.0):
        time_s = time_s - self.lead_s
        inside_s = np.clip(time_s, 0, self.duration_s)
        if self.exponential:
            growth = np.log(self.high_hz / self.low_hz) / self.duration_s
            cycles = self.low_hz * np.expm1(growth * inside_s) / growth
        else:
            cycles = inside_s * (self.low_hz + (self.high_hz - self.low_hz) * inside_s / self.duration_s / 2)
        edge = np.clip(np.minimum(time_s, self.duration_s - time_s) / self.fade_s, 0, 1)
        return np.sin(np.pi / 2 * edge) ** 2 * np.sin(2 * np.pi * cycles + turn)

    def signal(self, rate_hz=48_000):
        return Signal(self.at(np.arange((self.lead_s + self.duration_s) * rate_hz) / rate_hz), rate_hz)

    def heard(self, times_s, length_s, *, rate_hz=48_000, gains=1.0, turns=0.0, drift_ppm=0.0):
        """One microphone's audio, with the reference's first sample arriving at each of `times_s`."""
        audio = np.zeros(round(length_s * rate_hz))
        for time_s, gain, turn in zip(*np.broadcast_arrays(times_s, gains, turns), strict=True):
            first, last = (
                np.array([time_s, time_s + self.lead_s + self.duration_s + 0.01]) * rate_hz
            ).astype(int)
            frames = np.arange(max(first, 0), min(last, len(audio)))
            audio[frames] += gain * self.at((frames / rate_hz - time_s) / (1 + drift_ppm * 1e-6), turn)
        return audio


@dataclass(frozen=True)
class MemoryTrack:
    path: Path
    samples: np.ndarray
    rate_hz: int
    channels: int = 1
    subtype: str = "FLOAT"

    @property
    def frames(self):
        return len(self.samples)

    def read(self, start, stop, dtype=np.float32):
        assert 0 <= start <= stop <= self.frames
        return self.samples[start:stop, None].astype(dtype)


@pytest.fixture(scope="session")
def sweep():
    """The class that makes chirps."""
    return Sweep


@pytest.fixture(scope="session")
def recording():
    """Make a recording of mono files from arrays."""

    def make(*audio, rates_hz=48_000):
        rates_hz = np.broadcast_to(rates_hz, len(audio)).tolist()
        tracks = (
            MemoryTrack(Path(f"mic{row + 1}.wav"), *each)
            for row, each in enumerate(zip(audio, rates_hz, strict=True))
        )
        return Recording(tuple(Channel(track.path.stem, track, 0, row) for row, track in enumerate(tracks)))

    return make
