"""Outdoors and under water: wind, campaigns, other bands, and locating sounds with known clocks."""

from mictime.benchmark import locating
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.room_cases import HONEST, RoomCase, run_cases
from mictime.simulate.outdoors import bats, calibration_tones, campaign, hydrophones, meadow

CASES = (
    RoomCase("meadow, still air", meadow, {"median": 100, **HONEST}),
    RoomCase("meadow, 3 m/s of wind", meadow, {"median": None, **HONEST}, (3.0,)),
    RoomCase("campaign", campaign, {"wake": 100, "median": None, **HONEST}, full=10),
    RoomCase("bats", bats, {"median": 20, "source_position_m": None, **HONEST}),
    RoomCase("hydrophones", hydrophones, {"median": None, **HONEST}),
    RoomCase("calibration tones", calibration_tones, {"median": None, **HONEST}),
)


def run(bench: Bench) -> list[Figure]:
    """The simulated cases with unknown clocks, and then sounds that are located with known ones."""
    return run_cases(bench, CASES) + locating.run(bench)
