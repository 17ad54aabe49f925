"""Processor time of ``mictime run`` on takes of under two minutes, above all those that cannot be solved."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mictime.benchmark.commands import MICTIME, VERDICTS, can_watch, cost
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.peers import CLAPS
from mictime.simulate import Clip, Recorders, RoomConfig, Sounds, piles
from mictime.simulate.takes import Scene

OVER_TIDY = 5


def claps(seed: int, mics: int = 10, count: int = CLAPS.count, places: int = 0) -> Scene:
    """By default, the ten tidy files that the other takes are compared with."""
    sounds = Sounds(count, "clap", places=places)
    return Scene(RoomConfig(seed, recorders=Recorders(mics, max_drift_ppm=40), sounds=sounds))


def beacon(seed: int) -> Scene:
    """Five microphones hear one sound again and again, from one place."""
    config = claps(seed, 5).config
    return Scene(replace(config, sounds=Sounds(40, places=1, gap_s=1.0)))


def short_clips(seed: int) -> Scene:
    """One recorder runs for a minute, and five others leave five clips of ten seconds each."""
    config = claps(seed, 6, 50).config
    clips = tuple(Clip(recorder, 11.5 * clip, 10) for recorder in range(2, 7) for clip in range(5))
    return Scene(replace(config, recorders=replace(config.recorders, clips=clips)))


TAKES: dict[str, Callable[[int], Scene]] = {
    "nine claps from three places": lambda seed: claps(seed, 6, 9, 3),
    "a beacon": beacon,
    "sixteen microphones": lambda seed: claps(seed, 16, 100),
    "26 clips of claps": short_clips,
    "16 clips of talk": lambda seed: piles.many_clips(seed, 16, 1.9, 4),
}


def run(bench: Bench) -> list[Figure]:
    """These rows of the speed benchmark."""
    wanted = {case: make for name, make in TAKES.items() if can_watch(bench, case := f"short take, {name}")}
    if not wanted:
        return []
    tidy_s = processor_s(claps(bench.seed))
    ratios = {case: processor_s(make(bench.seed)) / tidy_s for case, make in wanted.items()}
    return [
        Figure("ten tidy files of claps", "processor time", tidy_s, "s", 1),
        *(
            Figure(case, "over the tidy files", ratio, "×", 1, at_most=OVER_TIDY)
            for case, ratio in ratios.items()
        ),
    ]


def processor_s(scene: Scene) -> float:
    """That of the whole command, with its report."""
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        files = scene.write(Path(folder)).files
        return cost([*MICTIME, "run", *files, "-o", Path(folder, "out")], answers=VERDICTS).processor_s
