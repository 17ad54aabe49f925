"""Accuracy in the rooms that people have: phones, blocked paths, motion, seats and open air."""

from dataclasses import replace
from functools import partial

from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.room_cases import HONEST, RoomCase, Targets, run_cases
from mictime.simulate import Recorders, RoomConfig, Sounds
from mictime.simulate.faults import on_phones
from mictime.simulate.takes import DRIFT_PPM, Scene, told

OFFICE = RoomConfig(size_m=(6.5, 5.2, 2.8), subtype="PCM_16")
SPEECH = Recorders(rate_hz=16_000, max_drift_ppm=DRIFT_PPM)
SCENES = 25  # of each case in the full preset, which makes 200
WIDTH = 5  # an interval may be this many times the target for the error


def phones(
    seed: int, kind: str = "chirp", blocked: float = 0.1, speed_m_s: float = 0.02, count: int = 30
) -> Scene:
    """Six phones in an office. Someone claps or carries a loudspeaker, and stands in the way."""
    sounds = Sounds(count, kind, gap_s=(1.0, 1.7), band_hz=(800, 6000), blocked=blocked, back_db=15)
    if kind == "chirp":
        sounds = replace(sounds, gap_s=(0.6, 1.3), band_hz=(700, 12_000), duration_s=0.5, speed_m_s=speed_m_s)
    config = replace(
        OFFICE, seed=seed, rt60_s=0.5, recorders=Recorders(6, max_drift_ppm=DRIFT_PPM), sounds=sounds
    )
    return Scene(config, chirp=kind == "chirp", faults=[partial(on_phones, seed=seed)])


def walk(seed: int, kind: str = "talk", seconds: float = 60) -> Scene:
    """Eight recorders hear a source that never stops sounding, nor moving."""
    sounds = Sounds(1, kind, duration_s=seconds, band_hz=(80, 7200), speed_m_s=0.4)
    return Scene(replace(OFFICE, seed=seed, rt60_s=0.35, recorders=replace(SPEECH, count=8), sounds=sounds))


def meeting(seed: int, minutes: float = 3) -> Scene:
    """Six recorders on a table, and five seated talkers who lean and interrupt each other."""
    sounds = replace(talk(minutes, (-0.4, 0.9)), placement="seats", places=5, lean_m=0.05)
    recorders = replace(SPEECH, count=6, placement="table")
    return Scene(replace(OFFICE, seed=seed, rt60_s=0.4, recorders=recorders, sounds=sounds))


def meadow(seed: int, count: int = 60) -> Scene:
    """Nine recorders on posts 40 m apart in still air, and birds that at times whistle together."""
    recorders = Recorders(9, rate_hz=32_000, placement="grid", start_spread_s=5, max_drift_ppm=DRIFT_PPM)
    sounds = Sounds(count, "whistle", gap_s=(-0.3, 2.9))
    config = RoomConfig(seed, (104, 104, 12), snr_db=20, open_air=True, recorders=recorders, sounds=sounds)
    return Scene(config, faults=[partial(told, wind=0.0)])


def talk(minutes: float, gap_s: tuple[float, float], phrase_s: float = 2.0) -> Sounds:
    """Phrases that fill about so many minutes."""
    return Sounds(round(60 * minutes / (phrase_s + sum(gap_s) / 2)), "talk", duration_s=phrase_s, gap_s=gap_s)


def _within(error_us: float, *, median: bool = True) -> Targets:
    return {"median": error_us if median else None, "interval": WIDTH * error_us, "time": 50, **HONEST}


MOSTLY_CLOSE = {"close": 95, **_within(50, median=False)}
CASES = (
    RoomCase("phones, chirps", phones, MOSTLY_CLOSE, full=SCENES),
    RoomCase("phones, claps", phones, MOSTLY_CLOSE, ("clap",), SCENES),
    RoomCase("phones, a quarter of paths blocked", phones, _within(30), ("chirp", 0.25), SCENES),
    RoomCase("phones, loudspeaker carried", phones, _within(20), ("chirp", 0.0, 0.35), SCENES),
    RoomCase("walk, noise", walk, {**_within(20), "track": None}, ("burst",), SCENES),
    RoomCase("walk, talk", walk, {**_within(20), "track": None}, ("talk",), SCENES),
    RoomCase("meeting", meeting, _within(100), full=SCENES),
    RoomCase("meadow", meadow, _within(10), full=SCENES),
)


def run(bench: Bench) -> list[Figure]:
    """Every case. A few scenes are too few to judge the coverage by."""
    enough = len(bench.seeds(1, SCENES)) >= SCENES and not bench.only
    return run_cases(bench, CASES, {"covered": (90, 99) if enough else None, **HONEST})
