"""Takes with known starts, made from the public data sets. docs/benchmarks.md says where each set comes from.

Most sets were recorded on one clock, so the starts and drift that are laid on them are exact truth. Each
function takes a seed and the folder that holds the sets, and returns something that can `write` a `Take`.
"""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile
import soxr

from mictime.export import write_test_signal, write_wav
from mictime.export.playback import REFERENCE_FILE
from mictime.io import read_signal
from mictime.io.schedule import add_schedule
from mictime.model import Floats, Signal
from mictime.settings import SPEED_OF_SOUND
from mictime.simulate import Truth
from mictime.simulate.sounds import dry_sound
from mictime.simulate.takes import Dub, Take

GPS_ERROR_S = 1e-3  # of the synchronisation of the field recorders
TWO_WAY_ERROR_S = 2e-4  # of the phones' starts, as each loudspeaker lies some centimetres from its microphone
CHIRP_S, CHIRP_BAND_HZ = 0.5, (700.0, 12_000.0)  # as `mictime chirp` plays it
PHRASE_S, CLAP_S = 1.5, 0.04
LEAD_S, GAPS_S = 2.5, (0.2, 1.2)  # silence while the recorders are started, and between sounds


@dataclass(frozen=True)
class ChirpDub:
    """A `Dub` of a known sound, whose reference is given with the files."""

    dub: Dub
    chirp: Signal

    def write(self, folder: Path) -> Take:
        write_wav(folder / "reference.wav", self.chirp.samples, self.chirp.rate_hz, "PCM_24")
        if self.chirp.schedule_s:
            add_schedule(folder / "reference.wav", self.chirp.schedule_s)
        return replace(self.dub.write(folder), chirp=folder / "reference.wav")


@dataclass(frozen=True)
class Untouched:
    """Files that were recorded on clocks of their own, and are used where they lie."""

    take: Take

    def write(self, folder: Path) -> Take:
        return self.take


def drums(seed: int, data: str, mics: int) -> Dub:
    """Each part of a kit is struck twice. The third and fourth microphones stand far from all of it."""
    hits, rate_hz = _read(data, "drums/*.flac")
    fade = np.minimum(np.arange(hits[0].shape[1])[::-1] / (0.3 * rate_hz), 1)
    tracks = _in_turn([hit[:mics] * fade for hit in hits] * 2, rate_hz, np.random.default_rng(seed))
    return Dub(tracks, rate_hz, seed, snr_db=50)


def otala(
    seed: int, data: str, mics: int, sound: str = "", places: int = 13, swapped: bool = False
) -> Dub | ChirpDub:
    """Sounds through the measured responses of a listening room, twice from each place.

    Args:
        seed: chooses the microphones, the places and the sounds.
        data: the folder of data sets.
        mics: how many of the 5 microphones.
        sound: a kind that `_dry_sounds` knows. By default, talk for odd seeds and claps for even ones.
        places: how many of the 13 loudspeakers.
        swapped: exchanges the two by reciprocity, so that up to 13 microphones hear up to 5 places.
    """
    (files, rate_hz), rng = _read(data, "otala/*.flac"), np.random.default_rng(seed)
    responses = np.array(files).swapaxes(0, 1) if swapped else np.array(files)
    responses = responses[:, np.sort(rng.permutation(responses.shape[1])[:mics])]
    responses = responses[rng.permutation(len(responses))[:places]]
    return _played([*responses] * 2, rate_hz, sound or ("talk" if seed % 2 else "clap"), data, seed)


def otala_walk(seed: int, data: str, mics: int) -> ChirpDub:
    """The file from ``mictime chirp`` is played in that room, from each of its 13 places twice."""
    from scipy.signal import fftconvolve

    (responses, rate_hz), rng = _read(data, "otala/*.flac"), np.random.default_rng(seed)
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        begins_s = write_test_signal(folder, count=2 * len(responses), gap_s=1.2, seed=seed)
        chirp = read_signal(Path(folder, REFERENCE_FILE))
    tracks = np.zeros((mics, round((begins_s[-1] + LEAD_S) * rate_hz)))
    for begin_s, place in zip(begins_s, rng.permutation(len(begins_s)) % len(responses), strict=True):
        heard = fftconvolve(responses[place][:mics], chirp.samples[None], axes=1)
        tracks[:, round(begin_s * rate_hz) :][:, : heard.shape[1]] += heard
    return ChirpDub(Dub(tracks, rate_hz, seed, snr_db=30), chirp)


def one_loudspeaker(seed: int, data: str, sound: str) -> Dub | ChirpDub:
    """Eight sounds from one place, through the measured responses to twelve microphones."""
    from scipy.io import loadmat

    responses = loadmat(Path(data, "rir", "data_rooge.mat"))["rirs"][..., 0].T
    return _played([responses] * 8, 48_000, sound, data, seed)


def birds(seed: int, data: str) -> Dub:
    """Seven seconds of birdsong on nine recorders 40 m apart."""
    return _on_gps_time(seed, data, "birds/*.mp3", 0.5)


def street(seed: int, data: str, test: str) -> Dub:
    """Three bangs from one place, on six sensors that are hundreds of metres apart."""
    return _on_gps_time(seed, data, f"street/test{test}/*.flac", 0.25)


def phones(seed: int, data: str, take: str, chirp: bool) -> Untouched:
    """Three phones, each of which plays one chirp. Their drift is not known."""
    folder = Path(data, "phones")
    files = tuple(sorted((folder / take).glob("*.flac")))
    start_s = json.loads((folder / "truth.json").read_text(encoding="utf-8"))[take]["start_s"]
    names, nowhere_m = tuple(path.stem for path in files), np.full((len(files), 3), np.nan)
    truth = Truth(
        names,
        np.array(start_s),
        np.zeros(len(files)),
        nowhere_m,
        np.full(1, np.nan),
        nowhere_m[:1],
        SPEED_OF_SOUND,
        names,
        tuple(soundfile.info(path).duration for path in files),
    )
    return Untouched(Take(files, truth, folder / "chirp.wav" if chirp else None, TWO_WAY_ERROR_S))


def _on_gps_time(seed: int, data: str, pattern: str, start_spread_s: float) -> Dub:
    files, rate_hz = _read(data, pattern)
    tracks = np.array([file[0] for file in files])
    return Dub(tracks, rate_hz, seed, start_spread_s=start_spread_s, truth_error_s=GPS_ERROR_S)


def _played(responses: Sequence[Floats], rate_hz: int, sound: str, data: str, seed: int) -> Dub | ChirpDub:
    """One sound through each of these (M, frames) responses."""
    from scipy.signal import fftconvolve

    rng = np.random.default_rng([seed, len(responses)])
    dry = _dry_sounds(sound, len(responses), rate_hz, data, rng)
    heard = [
        fftconvolve(each.astype(np.float32), samples[None].astype(np.float32), axes=1)
        for each, samples in zip(responses, dry, strict=True)
    ]
    dub = Dub(_in_turn(heard, rate_hz, rng), rate_hz, seed, snr_db=40)
    return ChirpDub(dub, Signal(dry[0], rate_hz)) if sound == "chirp" else dub


def _dry_sounds(kind: str, count: int, rate_hz: int, data: str, rng: np.random.Generator) -> list[Floats]:
    """Synthetic "talk", "clap" or "chirp", or a recorded "reading" or "hand clap"."""
    if kind == "chirp":
        return [dry_sound(kind, CHIRP_S, rate_hz, rng, CHIRP_BAND_HZ).samples] * count
    if kind in ("talk", "clap"):
        return [
            dry_sound(kind, PHRASE_S if kind == "talk" else CLAP_S, rate_hz, rng).samples
            for _ in range(count)
        ]

    files, own_hz = _read(data, "sounds/reading*" if kind == "reading" else "sounds/*.flac")
    recorded = [soxr.resample(file[0], own_hz, rate_hz) for file in files]
    if kind == "hand clap":
        return [recorded[index] for index in rng.integers(len(recorded), size=count)]
    reading, length = np.concatenate(recorded), round(PHRASE_S * rate_hz)
    fade = np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / (0.02 * rate_hz), 1)
    return [
        reading[first : first + length] * fade for first in rng.integers(len(reading) - length, size=count)
    ]


def _read(data: str, pattern: str) -> tuple[list[Floats], int]:
    """Some files of a data set, each as (channels, frames), and their rate."""
    files = [soundfile.read(path, always_2d=True) for path in sorted(Path(data).glob(pattern))]
    return [audio.T for audio, _ in files], files[0][1]


def _in_turn(sounds: Sequence[Floats], rate_hz: int, rng: np.random.Generator) -> Floats:
    """The (M, frames) sounds in a random order and at uneven gaps, after time for the recorders to start."""
    silences = np.append(LEAD_S, rng.uniform(*GAPS_S, len(sounds) - 1)) * rate_hz
    order = rng.permutation(len(sounds))
    return np.hstack(
        [np.pad(sounds[index], ((0, 0), (int(gap), 0))) for index, gap in zip(order, silences, strict=True)]
    )
