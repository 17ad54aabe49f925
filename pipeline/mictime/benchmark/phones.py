"""Two to six phones and a chirp: each plays it once, or someone walks it round the room."""

from dataclasses import replace

import numpy as np

from mictime.benchmark.few import chirps, room
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.room_cases import HONEST, RoomCase, Targets, run_cases
from mictime.simulate import Sounds
from mictime.simulate.config import Jump
from mictime.simulate.takes import Scene

RATE_HZ = 48_000
PLAYER_PPM = 60.0


def own_sounds(seed: int, kind: str = "chirp", reference: bool = True, outdoors: bool = False) -> Scene:
    """Two to four phones, each of which makes one sound that overloads its own microphone."""
    count = 2 + seed % 3
    config = room(seed, count).config
    config = replace(
        config,
        recorders=replace(config.recorders, rate_hz=RATE_HZ),
        sounds=Sounds(count, kind, gap_s=(1.5, 3.5), placement="own"),
        open_air=outdoors,
        ground_echo=0.6 if outdoors else 0.0,
    )
    return Scene(config, chirp=reference and kind == "chirp")


def walk(seed: int, skipped: bool = False, count: int = 4) -> Scene:
    """A file of 30 chirps is played from as many places. If `skipped`, the player jumps ahead once."""
    config = room(seed, count).config
    sounds = Sounds(
        30,
        schedule=True,
        drift_ppm=np.random.default_rng(seed).uniform(-PLAYER_PPM, PLAYER_PPM),
        jumps=(Jump(13, by_s=-0.3),) if skipped else (),
    )
    recorders = replace(config.recorders, rate_hz=RATE_HZ)
    return Scene(replace(config, recorders=recorders, sounds=sounds), chirp=True)


TWO_WAY: Targets = {"median": 200, "solved": 95, **HONEST}
WALK: Targets = {"median": 20, "solved": 90, "mic_position_m": None, **HONEST}
FEW_PLACES: Targets = {"median": 60, "interval": 600, **HONEST}
CASES = (
    RoomCase("each plays a chirp", own_sounds, TWO_WAY),
    RoomCase("each plays a chirp, outdoors", own_sounds, TWO_WAY, ("chirp", True, True)),
    RoomCase("each plays a chirp, no reference", own_sounds, TWO_WAY, ("chirp", False)),
    RoomCase("a clap beside each", own_sounds, {"median": None, **HONEST}, ("clap",)),
    RoomCase("four phones, 30 chirps", walk, WALK),
    RoomCase("four phones, 30 chirps, one skip", walk, WALK, (True,)),
    RoomCase("chirps from 3 to 9 places", chirps, FEW_PLACES),
    RoomCase("the same, from 100 Hz", chirps, FEW_PLACES, (4.0, 0.0, 100.0)),
)


def run(bench: Bench) -> list[Figure]:
    """Every case, and then the share of all their starts that lie within their intervals."""
    return run_cases(bench, CASES, {"covered": 90})
