"""Accuracy from audio with no reference: claps, noise bursts and speech in simulated rooms."""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from mictime import io
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.room_cases import RoomCase, Scene, run_cases
from mictime.model import Signal
from mictime.simulate import Drop, Recorders, RoomConfig, Sounds

SPEAKER = "espeak-ng"
VOICES = ("en-us", "en-gb", "en-us+f3", "en+m3", "en+f2", "en+m7", "en-gb-scotland", "en-029+f4")
SUBJECTS = ("The baker", "My sister", "A tall stranger", "Nobody", "Our neighbour", "Each child", "We", "You")
VERBS = ("found", "painted", "will carry", "never sold", "quietly moved", "dropped", "wanted", "borrowed")
OBJECTS = (
    "six chairs",
    "a yellow boat",
    "the old map",
    "fresh bread",
    "one lamp",
    "both keys",
    "it",
    "a drum",
)
PHRASES = 30
DRIFTING = Recorders(max_drift_ppm=150)
MIXED = replace(DRIFTING, rate_hz=(48_000, 44_100, 96_000), polarity=(1, 1, -1, 1, -1), start_spread_s=40)


def noise_scene(seed: int, kind: str) -> Scene:
    """A 6 × 5 × 3 m room with RT60 0.3 s, 20 claps and starts up to 2 s apart, changed as `kind` says."""
    claps = RoomConfig(seed=seed, sounds=Sounds(kind="clap"))
    configs = {
        "files": claps,
        "one file": replace(claps, one_file=True),
        "drift": replace(claps, recorders=DRIFTING),
        "mixed": replace(claps, recorders=MIXED),
        "dropped": replace(claps, recorders=Recorders(drops=(Drop(recorder=seed % 10 + 1, at_s=12),))),
        "hall": replace(claps, size_m=(14, 10, 5), rt60_s=0.8, snr_db=20),
        "bursts": replace(claps, rt60_s=0.2, sounds=Sounds(count=30, kind="burst")),
    }
    return Scene(configs[kind])


def recorded_scene(seed: int, folder: str, pattern: str) -> Scene:
    """The same room, with recorded sounds played in turn."""
    signals = [io.read_signal(path) for path in sorted(Path(folder).glob(pattern))]
    return Scene(RoomConfig(seed=seed), signals)


def speech_scene(seed: int, kind: str) -> Scene:
    """The same room, with a short sentence in another voice from each place."""
    plain = RoomConfig(seed=seed, sounds=Sounds(count=PHRASES))
    configs = {
        "plain": plain,
        "echoing": replace(plain, rt60_s=0.5, snr_db=20),
        "mixed": replace(plain, recorders=MIXED),
        "continuous": replace(plain, sounds=Sounds(count=PHRASES, gap_s=0.0)),
    }
    rng = np.random.default_rng(seed)
    return Scene(configs[kind], [_sentence(rng) for _ in range(PHRASES)])


def _sentence(rng: np.random.Generator) -> Signal:
    text = " ".join(rng.choice(words) for words in (SUBJECTS, VERBS, OBJECTS))
    manner = ["-v", rng.choice(VOICES), "-s", str(rng.integers(140, 200)), "-p", str(rng.integers(30, 70))]
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        path = Path(folder) / "sentence.wav"
        subprocess.run([SPEAKER, *manner, "-w", path, text], check=True, capture_output=True)
        signal = io.read_signal(path)
    return Signal(np.trim_zeros(signal.samples), signal.rate_hz)


NOISE_CASES = (
    RoomCase("claps, separate files", noise_scene, {"start_s": 5.0, "emission_s": None}, ("files",)),
    RoomCase("claps, one multichannel file", noise_scene, {"start_s": 5.0}, ("one file",)),
    RoomCase("claps, ±150 ppm", noise_scene, {"start_s": 5.0, "drift_ppm": 0.1}, ("drift",)),
    RoomCase("claps, mixed recorders, 40 s apart", noise_scene, {"start_s": None}, ("mixed",)),
    RoomCase("claps, 1,024 samples dropped", noise_scene, {"start_s": 20.0}, ("dropped",)),
    RoomCase("claps, 14 m hall, RT60 0.8 s, 20 dB", noise_scene, {"start_s": None}, ("hall",)),
    RoomCase("bursts of 2-4 kHz, RT60 0.2 s", noise_scene, {"start_s": 30.0}, ("bursts",)),
)
SPEECH_CASES = (
    RoomCase("speech, RT60 0.3 s", speech_scene, {"start_s": 20.0}, ("plain",)),
    RoomCase("speech, RT60 0.5 s, 20 dB", speech_scene, {"start_s": 100.0}, ("echoing",)),
    RoomCase("speech, mixed recorders, 40 s apart", speech_scene, {"start_s": None}, ("mixed",)),
    RoomCase("speech with no pauses", speech_scene, {"start_s": None}, ("continuous",)),
)


def run(bench: Bench) -> list[Figure]:
    """Every case with unknown sounds whose sounds are at hand."""
    folder = (bench.data or Path()) / "sounds"
    recorded = (
        RoomCase("claps, recorded", recorded_scene, {"start_s": 10.0}, (str(folder), "*.flac")),
        RoomCase("speech, recorded", recorded_scene, {"start_s": 20.0}, (str(folder), "speech.wav")),
    )
    cases = list(NOISE_CASES)
    for group, possible, advice in (
        (recorded, bench.data and folder.is_dir(), "give the folder of public data sets with --data"),
        (SPEECH_CASES, shutil.which(SPEAKER), f"install {SPEAKER}"),
    ):
        for case in group:
            if possible:
                cases.append(case)
            elif bench.wants(case.name):
                bench.note(f"{case.name}: skipped; {advice}")
    return run_cases(bench, cases)
