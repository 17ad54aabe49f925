"""Outdoors and under water: wind, campaigns, other bands, and locating sounds with known clocks."""

import json
from pathlib import Path

import numpy as np

from mictime import api
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.recordings import at_hand
from mictime.benchmark.room_cases import HONEST, RoomCase, run_cases
from mictime.simulate.outdoors import bats, campaign, hydrophones, meadow, synchronised

STREET_M = 15.0  # the distance from the survey within which the data's authors count a shot as located
CASES = (
    RoomCase("meadow, still air", meadow, {"median": 100, **HONEST}),
    RoomCase("meadow, 3 m/s of wind", meadow, {"median": None, **HONEST}, (3.0,)),
    RoomCase("campaign", campaign, {"wake": 100, "median": None, **HONEST}, full=10),
    RoomCase("bats", bats, {"median": 20, "source_position_m": None, **HONEST}),
    RoomCase("hydrophones", hydrophones, {"median": None, **HONEST}),
    RoomCase("synchronised", synchronised, {"source_position_m": None}, usual=False),
)


def run(bench: Bench) -> list[Figure]:
    """The simulated cases, and then real shots in a city."""
    figures = run_cases(bench, CASES)
    if bench.data and bench.wants("street") and at_hand(bench, "street", ["street"]):
        figures += _street(bench, bench.data / "street")
    return figures


def _street(bench: Bench, folder: Path) -> list[Figure]:
    tests = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    located = bench.map("street", locate_shots, [(str(folder), test) for test in tests])
    off_m, covered = np.array([shot for shots in located for shot in shots], dtype=float).reshape(-1, 2).T
    case, count = "street, synchronised", len(off_m)
    if not count:
        return [Figure(case, "sounds located", 0, "", len(tests), at_least=1)]
    return [
        Figure(case, "median horizontal error", float(np.median(off_m)), "m", count),
        Figure(case, "worst horizontal error", off_m.max(), "m", count, at_most=STREET_M),
        Figure(case, "within their interval", 100 * covered.mean(), "%", count),
    ]


def locate_shots(folder: str, test: str) -> list[tuple[float, bool]]:
    """Each located sound's horizontal distance from the survey, and whether its interval holds that."""
    truth = json.loads(Path(folder, "truth.json").read_text(encoding="utf-8"))[test]
    result = api.run(
        Path(folder, test), synchronised=True, mic_positions_m=truth["mics_m"], temperature=truth["celsius"]
    )
    along_m = np.abs(result.source_positions_m - truth["source_m"])[:, :2]
    off_m, covered = np.hypot(*along_m.T), (along_m <= result.source_position_errors_m[:, :2]).all(axis=1)
    found = np.isfinite(off_m)
    return list(zip(off_m[found].tolist(), covered[found].tolist(), strict=True))
