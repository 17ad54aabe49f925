"""Accuracy from audio: simulated rooms with 10 microphones, and measured room responses."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from mictime import io
from mictime.benchmark import office, rooms_unknown
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.room_cases import RoomCase, Scene, run_cases
from mictime.export import write_wav
from mictime.measure import measure_chirps
from mictime.model import Floats, Signal
from mictime.simulate import Drop, Recorders, RoomConfig, Sounds

RESPONSES, RESPONSE_RATE_HZ = "rir/data_rooge.mat", 48_000
PLAIN = {"start_s": 3.0, "emission_s": 5.0, "mic_position_m": 1.0, "source_position_m": 1.0}
DRIFTING = {"start_s": 5.0, "drift_ppm": 0.1}


def chirp_scene(seed: int, kind: str) -> Scene:
    """A 6 × 5 × 3 m room with RT60 0.3 s, 20 chirps and starts up to 2 s apart, changed as `kind` says."""
    plain = RoomConfig(seed=seed)
    drifting = Recorders(max_drift_ppm=150)
    late_s = (*np.random.default_rng(seed).uniform(0, 2, 9).tolist(), 7.0)
    mixed = replace(drifting, rate_hz=(48_000, 44_100, 96_000), polarity=(1, 1, -1, 1, -1), start_s=late_s)
    configs = {
        "files": plain,
        "one file": replace(plain, one_file=True),
        "drift": replace(plain, recorders=drifting),
        "table": replace(plain, recorders=Recorders(placement="table")),
        "noisy": replace(
            plain, rt60_s=0.6, snr_db=5, recorders=Recorders(start_spread_s=40), sounds=Sounds(count=30)
        ),
        "mixed": replace(plain, recorders=mixed, sounds=Sounds(count=24, first_s=2.5)),
        "dropped": replace(plain, recorders=Recorders(drops=(Drop(recorder=seed % 10 + 1, at_s=14),))),
        "long": replace(plain, recorders=drifting, sounds=Sounds(duration_s=2, drift_ppm=80)),
    }
    return Scene(configs[kind], chirp=True)


def exponential_scene(seed: int) -> Scene:
    """The drifting room, with an untapered exponential sweep at another rate after some silence."""
    rate_hz = 44_100
    sweep = _sweep(0.5, (100, 16_000), "logarithmic", rate_hz)
    return Scene(chirp_scene(seed, "drift").config, [Signal(np.pad(sweep, (4410, 0)), rate_hz)], chirp=True)


CASES = (
    RoomCase("chirps, separate files", chirp_scene, {**PLAIN}, ("files",)),
    RoomCase("chirps, one multichannel file", chirp_scene, {**PLAIN}, ("one file",)),
    RoomCase("chirps, ±150 ppm", chirp_scene, {**DRIFTING, "emission_s": None}, ("drift",)),
    RoomCase("chirps, microphones on a table", chirp_scene, {"start_s": 5.0}, ("table",)),
    RoomCase("chirps, RT60 0.6 s, 5 dB, 40 s apart", chirp_scene, {"start_s": 3.0}, ("noisy",)),
    RoomCase("chirps, mixed recorders", chirp_scene, {"start_s": 5.0, "drift_ppm": None}, ("mixed",)),
    RoomCase("chirps, 1,024 samples dropped", chirp_scene, {"start_s": 20.0}, ("dropped",)),
    RoomCase("chirps of 2 s, ±150 ppm, drifting player", chirp_scene, {**DRIFTING}, ("long",)),
    RoomCase("chirps, exponential, ±150 ppm", exponential_scene, {**DRIFTING, "emission_s": None}),
)


def run(bench: Bench) -> list[Figure]:
    """Every case that starts from audio."""
    return [
        *office.run(bench),
        *run_cases(bench, CASES),
        *_measured_responses(bench),
        *rooms_unknown.run(bench),
    ]


def _measured_responses(bench: Bench) -> list[Figure]:
    """A chirp through the 12 responses of a real room, against their published direct arrivals."""
    from scipy.io import loadmat
    from scipy.signal import fftconvolve

    case = "chirp, measured responses"
    if not bench.wants(case):
        return []
    if bench.data is None or not (bench.data / RESPONSES).is_file():
        bench.note(f"{case}: skipped; it needs {RESPONSES} in the folder given by --data")
        return []
    room = loadmat(bench.data / RESPONSES)
    chirp = _sweep(0.25, (300, 10_000), "linear", RESPONSE_RATE_HZ)
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        path = Path(folder, "room.wav")
        write_wav(path, fftconvolve(chirp[:, None], room["rirs"][:, :, 0], axes=0), RESPONSE_RATE_HZ, "FLOAT")
        arrivals = measure_chirps(io.read_recording([path]), Signal(chirp, RESPONSE_RATE_HZ)).arrivals
    errors_s = np.abs(arrivals.times_s - room["T_direct"].reshape(-1, 1))
    return [Figure(case, "largest arrival error", 1e6 * errors_s.max(), "µs", errors_s.size, at_most=60)]


def _sweep(duration_s: float, band_hz: tuple[float, float], method: str, rate_hz: int) -> Floats:
    from scipy.signal import chirp

    return chirp(np.arange(duration_s * rate_hz) / rate_hz, band_hz[0], duration_s, band_hz[1], method)
