"""Real sound from the public data sets, recorded on one clock, with random starts and drift laid on."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.room_cases import HONEST, RoomCase, Targets, run_cases
from mictime.benchmark.takes import Dub
from mictime.model import Floats
from mictime.simulate.sounds import dry_sound

SCENES = 10
PATTERNS = {"drums": "*.flac", "otala": "*.flac", "birds": "*.mp3"}
GPS_ERROR_S = 1e-3  # of the bird recorders' synchronisation
INDOORS: Targets = {"median": None, "widest": 30, **HONEST}


def drums(seed: int, data: str, mics: int) -> Dub:
    """Each part of a kit is struck twice. The third and fourth microphones stand far from all of it."""
    hits, rate_hz = _read(data, "drums")
    fade = np.minimum(np.arange(hits[0].shape[1])[::-1] / (0.3 * rate_hz), 1)
    tracks = _in_turn([hit[:mics] * fade for hit in hits] * 2, rate_hz, np.random.default_rng(seed))
    return Dub(tracks, rate_hz, seed, snr_db=50)


def otala(seed: int, data: str, mics: int) -> Dub:
    """Two phrases (odd seeds) or claps from each of a room's 13 loudspeakers, at some of 5 microphones."""
    from scipy.signal import fftconvolve

    (responses, rate_hz), rng = _read(data, "otala"), np.random.default_rng(seed)
    chosen = np.sort(rng.permutation(len(responses[0]))[:mics])
    kind, length_s = ("talk", 1.5) if seed % 2 else ("clap", 0.04)
    dry = (dry_sound(kind, length_s, rate_hz, rng).samples for _ in range(2 * len(responses)))
    heard = [
        fftconvolve(each[chosen], sound[None], axes=1) for each, sound in zip(responses * 2, dry, strict=True)
    ]
    return Dub(_in_turn(heard, rate_hz, rng), rate_hz, seed, snr_db=40)


def birds(seed: int, data: str) -> Dub:
    """Seven seconds of birdsong on nine recorders 40 m apart."""
    files, rate_hz = _read(data, "birds")
    tracks = np.array([file[0] for file in files])
    return Dub(tracks, rate_hz, seed, start_spread_s=0.5, truth_error_s=GPS_ERROR_S)


def run(bench: Bench) -> list[Figure]:
    """Every case whose data is at hand."""
    data = str(bench.data)
    cases = [
        *(RoomCase(f"drums, {mics} microphones", drums, INDOORS, (data, mics), SCENES) for mics in (8, 4)),
        RoomCase("otala", otala, INDOORS, (data, 5), SCENES),
        RoomCase("birds", birds, {"median": None, **HONEST}, (data,), SCENES),
    ]
    return run_cases(bench, at_hand(bench, cases), {"covered": 90})


def at_hand(bench: Bench, cases: Sequence[RoomCase]) -> list[RoomCase]:
    """The cases, less those that are named after a data set which is missing."""
    absent = [
        name for name, files in PATTERNS.items() if not (bench.data and any((bench.data / name).glob(files)))
    ]
    for name in absent:
        if any(case.name.startswith(name) and bench.wants(case.name) for case in cases):
            bench.note(f"{name}: skipped, as there is no folder of that name under --data")
    return [case for case in cases if not case.name.startswith(tuple(absent))]


def _read(data: str, name: str) -> tuple[list[Floats], int]:
    """A data set's files, each as (channels, frames), and their rate."""
    files = [soundfile.read(path, always_2d=True) for path in sorted(Path(data, name).glob(PATTERNS[name]))]
    return [audio.T for audio, _ in files], files[0][1]


def _in_turn(sounds: Sequence[Floats], rate_hz: int, rng: np.random.Generator) -> Floats:
    """The (M, frames) sounds in a random order and at uneven gaps, after time for the recorders to start."""
    silences = np.append(2.5, rng.uniform(0.2, 1.2, len(sounds) - 1)) * rate_hz
    order = rng.permutation(len(sounds))
    return np.hstack(
        [np.pad(sounds[index], ((0, 0), (int(gap), 0))) for index, gap in zip(order, silences, strict=True)]
    )
