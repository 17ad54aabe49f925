"""opensoundscape on the sounds that mictime locates. It runs in a Python of its own, as it needs PyTorch.

It finds no sounds by itself, so it is told when each came, in which band, and which recorder was nearest.
Its other settings are its defaults: GCC-PHAT against that recorder, and then least squares.
"""

import json
import math
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.spatial.distance import pdist

from mictime.benchmark.commands import output_of
from mictime.benchmark.harness import Bench
from mictime.model import Floats
from mictime.session.config import speed_in_air
from mictime.simulate.outdoors import BIRDS, synchronised

NAME, VARIABLE = "opensoundscape", "OPENSOUNDSCAPE_PYTHON"
PAD_S = 5.0  # of silence around each file, as the peer gives up on a window that reaches beyond one

SCRIPT = """
import json, sys
from opensoundscape.localization import SpatialEvent
places = [SpatialEvent(**event).estimate_location().location_estimate for event in json.loads(sys.argv[1])]
print(json.dumps([None if place is None else [float(x) for x in place] for place in places]))
"""


def find(bench: Bench) -> str | None:
    """The Python that has the peer. If there is none, says that its rows are skipped."""
    if not (python := os.environ.get(VARIABLE)):
        bench.note(f"{NAME}: skipped; set {VARIABLE} to a Python that has it")
    return python


def calls_off_m(python: str, seeds: Iterable[int]) -> Floats:
    """How far off it puts each call in the simulated meadows of these seeds, horizontally."""
    off_m = []
    for seed in seeds:
        with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
            take = synchronised(seed).write(Path(folder))
            truth, files = take.truth, _padded(take.files, Path(folder))
            mics_m = np.loadtxt(take.known["mic_positions_m"], delimiter=",", skiprows=1, usecols=(1, 2, 3))
            events = [
                _event(files, mics_m, true_m, truth.speed_of_sound, begin_s, BIRDS.duration_s)
                | {"bandpass_range": BIRDS.band_hz}
                for begin_s, true_m in zip(truth.times_s().min(axis=0), truth.source_positions_m, strict=True)
            ]
            off_m += _off_m(python, events, truth.source_positions_m)
    return np.array(off_m)


def shots_off_m(python: str, street: Path, tests: Mapping[str, Any]) -> Floats:
    """The same for the street, in a plane. A test's three shots came from one place, and make one event."""
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        events, true_m = [], np.array([truth["source_m"][:2] for truth in tests.values()])
        for (test, truth), source_m in zip(tests.items(), true_m, strict=True):
            files, mics_m = sorted((street / test).iterdir()), np.array(truth["mics_m"])[:, :2]
            length_s, speed = soundfile.info(files[0]).duration, speed_in_air(truth["celsius"])
            events.append(_event(_padded(files, Path(folder, test)), mics_m, source_m, speed, 0, length_s))
        return np.array(_off_m(python, events, true_m))


def _padded(files: Sequence[Path], folder: Path) -> list[Path]:
    folder.mkdir(exist_ok=True)
    copies = [folder / f"{path.stem}.wav" for path in files]
    for path, copy in zip(files, copies, strict=True):
        samples, rate_hz = soundfile.read(path)
        soundfile.write(copy, np.pad(samples, round(PAD_S * rate_hz)), rate_hz, "FLOAT")
    return copies


def _event(
    files: Sequence[Path], mics_m: Floats, source_m: Floats, speed: float, begin_s: float, length_s: Any
) -> dict[str, Any]:
    """The arguments of a `SpatialEvent`."""
    rows = np.argsort(np.linalg.norm(mics_m - source_m, axis=1))
    return {
        "receiver_files": [str(files[row]) for row in rows],
        "receiver_locations": mics_m[rows].tolist(),
        "max_delay": float(pdist(mics_m).max()) / speed,
        "receiver_start_time_offsets": [PAD_S + float(begin_s)] * len(rows),
        "duration": length_s,
        "speed_of_sound": speed,
    }


def _off_m(python: str, events: Sequence[dict[str, Any]], true_m: Floats) -> list[float]:
    places_m = json.loads(output_of([python, "-c", SCRIPT, json.dumps(events)]).splitlines()[-1])
    return [math.dist(at[:2], true[:2]) if at else np.inf for at, true in zip(places_m, true_m, strict=True)]
