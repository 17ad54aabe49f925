"""The paper's experiments on measured tables: its realistic room, and the office."""

import tempfile
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mictime import io
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.paper import plots
from mictime.benchmark.paper.presets import TALL, Preset
from mictime.benchmark.paper.simulated import NOISE_S, record
from mictime.benchmark.paper.trials import Given, Trial
from mictime.io.arrays import read_array
from mictime.pipeline import locate
from mictime.settings import INIT_CHOICES, Settings
from mictime.simulate import Recorders, RoomConfig, Sounds, Truth, evaluate, simulate
from mictime.simulate.tables import PAPER_SPEED_OF_SOUND
from mictime.solver import solve_arrivals

OFFICE = Path("office", "real_data_M12_K65.mat")
UNITS = ("_s", "_m", "_ppm")  # the fields of `Truth` that are arrays


def room(bench: Bench, size: Preset) -> list[Figure]:
    """Chirps in the paper's simulated room, measured from the audio."""
    ((times_s, fields),) = bench.map("room audio", _measure_room, [(bench.seed,)])
    arrays: dict[str, Any] = {name: np.array(value) for name, value in fields.items() if name.endswith(UNITS)}
    return _against_noise(bench, size, "room", Given(np.array(times_s), Truth(**fields | arrays)))


def office(bench: Bench, size: Preset) -> list[Figure]:
    """The 23 complete columns of the office table.

    No true times were published, so errors are against a fit that is told the microphones' true places.
    """
    if bench.data is None or not (path := bench.data / OFFICE).is_file():
        bench.note(f"office: skipped; give --data a folder that holds {OFFICE}")
        return []
    arrivals = io.read_table(path, variable="T", unit="m", mask="W", complete_columns=True)
    fit = solve_arrivals(arrivals, Settings(mic_positions_m=read_array(Path(f"{path}:X_r")).T))
    truth = Truth(
        fit.names,
        fit.start_s,
        fit.drift_ppm,
        fit.mic_positions_m,
        fit.emission_s,
        fit.source_positions_m,
        fit.speed_of_sound,
    )
    return _against_noise(bench, size, "office", Given(arrivals.times_s, truth))


def _measure_room(seed: int) -> tuple[Any, dict[str, Any]]:
    """The table that ``mictime run`` measures in the room of configs/paper-room.toml, and its truth."""
    config = RoomConfig(
        seed=seed,
        size_m=(5.0, 5.0, 3.0),
        speed_of_sound=PAPER_SPEED_OF_SOUND,
        recorders=Recorders(count=TALL[0]),
        sounds=Sounds(count=TALL[1], duration_s=1.0),
    )
    with tempfile.TemporaryDirectory(prefix="mictime-") as name:
        truth = simulate(config, name)
        recording, chirp = (
            io.read_recording([Path(name, "mics")]),
            io.read_signal(Path(name, "reference.wav")),
        )
        arrivals, result = locate(recording, chirp, Settings(speed_of_sound=config.speed_of_sound))
    return arrivals.times_s, asdict(evaluate(result, truth).truth)


def _against_noise(bench: Bench, size: Preset, name: str, given: Given) -> list[Figure]:
    """The error of each method's best start, on the table as it is and with noise added."""
    (mics, sounds), (draws, starts) = given.times_s.shape, size.measured
    trials = []
    for noise_s in (*NOISE_S, 0.0):
        for method, init in product(("stls", "clra"), INIT_CHOICES):
            trials.append(Trial(method, init, mics, sounds, draws, starts, noise_s, given=given))
        trials.append(Trial("auto", "", mics, sounds, draws, noise_s=noise_s, given=given))
    outcomes = record(bench, name, trials)
    plots.errors(bench.out / f"paper-{name}.png", outcomes, f"{name}, {trials[0].shape}")
    return [
        Figure(f"{name} {outcome.trial.label}", "er of the best start", 1e6 * outcome.error_s, "µs", draws)
        for outcome in outcomes
        if not outcome.trial.noise_s
    ]
