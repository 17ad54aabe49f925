"""Locating sounds with a known array, beside opensoundscape; and a layout from time-expanded files."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from mictime import api
from mictime.benchmark import locating_peer
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.recordings import at_hand
from mictime.benchmark.room_cases import ROOMS, solve_take
from mictime.model import Floats, Result
from mictime.simulate import Recorders, RoomConfig, Sounds, evaluate, position_errors_m
from mictime.simulate.faults import time_expanded
from mictime.simulate.outdoors import bats, synchronised
from mictime.simulate.takes import Scene

STREET_M = 15.0  # the distance from the survey within which the data's authors count a shot as located
CALIBRATED_MM = 10.0
PERCH_M = 0.5


def run(bench: Bench) -> list[Figure]:
    """These rows of the field benchmark."""
    figures, seeds = [], bench.seeds(**ROOMS)
    if bench.wants(case := "three claps after a calibration"):
        off_mm = 1e3 * np.ravel(bench.map(case, after_calibration, [(seed,) for seed in seeds]))
        median_mm = float(np.median(off_mm))
        figures.append(
            Figure(case, "median source error", median_mm, "mm", len(off_mm), at_most=CALIBRATED_MM)
        )
    if bench.wants(case := "time-expanded bats"):
        off_mm = 1e3 * np.array(bench.map(case, expanded_layout_m, [(seed,) for seed in seeds]))
        figures.append(
            Figure(
                case, "median microphone error", np.median(off_mm), "mm", len(seeds), at_most=CALIBRATED_MM
            )
        )
    if bench.data and bench.wants(case := "birds, synchronised") and at_hand(bench, case, ["birds"]):
        figures += _perch(case, bench.data / "birds")
    if bench.wants(case := "meadow, synchronised"):
        figures += _located(case, bench.map(case, locate_calls, [(seed,) for seed in seeds]))
        if peer := locating_peer.find(bench):
            figures += _errors(f"{case}, {locating_peer.NAME}", locating_peer.calls_off_m(peer, seeds))
    if bench.data and bench.wants(case := "street, synchronised") and at_hand(bench, case, ["street"]):
        street = bench.data / "street"
        tests = json.loads((street / "truth.json").read_text(encoding="utf-8"))
        figures += _located(
            case, bench.map(case, locate_shots, [(str(street), test) for test in tests]), STREET_M
        )
        if peer := locating_peer.find(bench):
            figures += _errors(
                f"{case}, {locating_peer.NAME}", locating_peer.shots_off_m(peer, street, tests)
            )
    return figures


def after_calibration(seed: int) -> list[float]:
    """How far off three claps are located, in a new take by an array that 24 others have calibrated."""
    delays_s = tuple(np.random.default_rng(seed).uniform(0, 1e-3, 8).tolist())  # of one interface's channels
    config = RoomConfig(
        seed, recorders=Recorders(8, start_s=delays_s), sounds=Sounds(24, "clap"), one_file=True
    )
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        first = solve_take(Scene(config).write(Path(folder, "first")))
        mics_m = tuple(map(tuple, first.take.truth.mic_positions_m.tolist()))
        same = replace(config.recorders, positions_m=mics_m)
        later = replace(config, seed=seed + 2**31, recorders=same, sounds=Sounds(3, "clap"))
        take = Scene(later).write(Path(folder, "later"))
        result = api.run(take.files, calibration=first.result, synchronised=True)
    off_m = evaluate(result, take.truth).source_position_m
    return [*np.sort(off_m[np.isfinite(off_m)]).tolist(), np.inf, np.inf, np.inf][:3]


def expanded_layout_m(seed: int) -> float:
    """The mean error of the microphones, at no free scale, if the bats' files are slowed ten times."""
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        take = time_expanded(bats(seed).write(Path(folder)), 10)
        found_m = api.run(take.files).mic_positions_m
    return float(np.nan_to_num(position_errors_m(found_m, take.truth.mic_positions_m), nan=np.inf).mean())


def _perch(case: str, folder: Path) -> list[Figure]:
    """The real calls have no surveyed place, but come from one perch."""
    result = api.run(folder, synchronised=True, mic_positions_m=folder / "Vignette_Coordinates.csv")
    places_m = result.source_positions_m[np.isfinite(result.source_positions_m[:, 0])]
    apart_m = np.linalg.norm(places_m - np.median(places_m, axis=0), axis=1)
    return [
        Figure(case, "calls located", len(places_m), "", 1, at_least=1),
        Figure(
            case, "furthest from their median", apart_m.max(initial=0), "m", len(places_m), at_most=PERCH_M
        ),
    ]


def locate_calls(seed: int) -> list[tuple[float, bool]]:
    """Each call's horizontal distance from the truth, and whether its interval holds that."""
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        outcome = solve_take(synchronised(seed).write(Path(folder)))
    missing = [(np.inf, False)] * outcome.errors.missing_sounds
    return _distances(outcome.result, outcome.errors.truth.source_positions_m) + missing


def locate_shots(folder: str, test: str) -> list[tuple[float, bool]]:
    """The same for the real shots of one test, against the survey."""
    truth = json.loads(Path(folder, "truth.json").read_text(encoding="utf-8"))[test]
    result = api.run(
        Path(folder, test), synchronised=True, mic_positions_m=truth["mics_m"], temperature=truth["celsius"]
    )
    return _distances(result, np.array(truth["source_m"])) or [(np.inf, False)]


def _distances(result: Result, true_m: Floats) -> list[tuple[float, bool]]:
    along_m = np.abs(result.source_positions_m - true_m)[:, :2]
    off_m = np.hypot(*along_m.T)
    covered = np.asarray(np.all(along_m <= result.source_position_errors_m[:, :2], axis=1))
    found = np.isfinite(off_m)
    return list(zip(off_m[found].tolist(), covered[found].tolist(), strict=True))


def _located(case: str, scenes: list[list[tuple[float, bool]]], most_m: float | None = None) -> list[Figure]:
    off_m, covered = np.array([sound for sounds in scenes for sound in sounds], dtype=float).T
    share = Figure(case, "within their interval", 100 * covered.mean(), "%", len(off_m))
    return [*_errors(case, off_m, most_m), share]


def _errors(case: str, off_m: Floats, most_m: float | None = None) -> list[Figure]:
    return [
        Figure(case, "median horizontal error", float(np.median(off_m)), "m", len(off_m)),
        Figure(case, "worst horizontal error", float(off_m.max()), "m", len(off_m), at_most=most_m),
    ]
