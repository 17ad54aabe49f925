import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from mictime.measure import measure_unknown
from mictime.model import Channel, Recording
from mictime.pipeline import locate
from mictime.settings import Settings
from mictime.simulate import Recorders, RoomConfig, Sounds, render


@dataclass(frozen=True)
class HeldTrack:
    path: Path
    rate_hz: int
    audio: np.ndarray
    subtype: str = "FLOAT"

    @property
    def frames(self):
        return len(self.audio)

    @property
    def channels(self):
        return self.audio.shape[1]

    def read(self, start, stop, dtype=np.float32):
        block = np.zeros((stop - start, self.channels), dtype)
        inside = self.audio[max(start, 0) : max(stop, 0)]
        block[max(-start, 0) :][: len(inside)] = inside
        return block


class Take:
    """A rendered room whose audio a test may replace."""

    def __init__(self, config, signals=()):
        self.rendering = render(config, signals)
        self.audio, self.truth = list(self.rendering.audio), self.rendering.truth

    def recording(self, audio=None):
        channels = []
        for clock, (samples, rate_hz) in enumerate(
            zip(audio or self.audio, self.rendering.rates_hz, strict=False)
        ):
            track = HeldTrack(Path(f"mic{clock}.wav"), rate_hz, samples)
            channels += [Channel(f"mic{clock}_{i}", track, i, clock) for i in range(track.channels)]
        return Recording(tuple(channels))

    def measure(self, audio=None):
        return measure_unknown(self.recording(audio)).arrivals

    def locate(self, audio=None):
        return locate(self.recording(audio), None, Settings())[1]

    def errors_us(self, arrivals):
        """The size of each entry's error, less the onset's error that its column shares."""
        errors_s = arrivals.times_s - self.rendering.times_s[: len(arrivals.times_s)]
        return 1e6 * np.abs(errors_s - np.nanmedian(errors_s, axis=0))

    def start_error_us(self, result, left_out=()):
        true_s = self.truth.start_s - self.truth.start_s[result.reference]
        return 1e6 * np.abs(np.delete(result.start_s - true_s, [result.reference, *left_out])).mean()


@pytest.fixture(scope="session")
def take():
    """Render a room: 10 microphones and 16 claps, unless told otherwise."""

    def make(seed, signals=(), recorders=None, room=None, **sounds):
        played = replace(Sounds(count=16, kind="clap", gap_s=(0.4, 1.0)), **sounds)
        config = RoomConfig(seed=seed, recorders=Recorders(**recorders or {}), sounds=played, **room or {})
        return Take(config, signals)

    return make


@pytest.fixture(scope="session")
def claps(take):
    return take(1)


@pytest.fixture(scope="session")
def few_claps(take):
    return take(2, recorders={"count": 5}, count=8)


@pytest.fixture(scope="session")
def sentences():
    from mictime.benchmark.rooms_unknown import SPEAKER, speech_scene

    if not shutil.which(SPEAKER):
        pytest.skip(f"{SPEAKER} is not installed")
    return speech_scene(3, "plain").signals
