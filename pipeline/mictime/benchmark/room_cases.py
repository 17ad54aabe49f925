"""Running the whole product on simulated rooms, and scoring it against their truth."""

import pkgutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mictime import io
from mictime.benchmark.harness import Bench, Figure
from mictime.model import Result, Signal
from mictime.pipeline import locate
from mictime.settings import Settings
from mictime.simulate import Errors, RoomConfig, evaluate, simulate

ROOMS = {"quick": 4, "full": 30}
SEEDS_PER_RUN = 1000  # so that runs with different seeds share no room
# A `solved` start is false if it is this many intervals off, and by more than a sample.
FALSE_INTERVALS, FALSE_S = 5.0, 20e-6
MEASURES = {  # field of `Errors`: its name, the scale to its unit, and the unit
    "start_s": ("mean start error", 1e6, "µs"),
    "emission_s": ("mean emission error", 1e6, "µs"),
    "drift_ppm": ("mean drift error", 1.0, "ppm"),
    "mic_position_m": ("mean microphone error", 1e3, "mm"),
    "source_position_m": ("mean source error", 1e3, "mm"),
}


@dataclass(frozen=True)
class Scene:
    """One room to render and solve."""

    config: RoomConfig
    signals: Sequence[Signal] = ()  # played in turn, in place of the config's kind of sound
    chirp: bool = False  # the solver is given the reference: the first of `signals`, or the config's chirp


@dataclass(frozen=True)
class RoomCase:
    """A kind of room, and its targets."""

    name: str
    scene: Callable[..., Scene]  # a module-level function, called as scene(seed, *arguments)
    targets: dict[str, float | None]  # keys of `MEASURES`, in their units; None to report without a target
    arguments: tuple[Any, ...] = ()  # plain values


def run_cases(bench: Bench, cases: Sequence[RoomCase]) -> list[Figure]:
    """The figures of the cases that were asked for."""
    seeds = range(bench.seed * SEEDS_PER_RUN, bench.seed * SEEDS_PER_RUN + ROOMS[bench.preset])
    figures = []
    for case in cases:
        if bench.wants(case.name):
            maker = f"{case.scene.__module__}:{case.scene.__name__}"
            figures += _figures(
                case, bench.map(case.name, _score, [(maker, seed, *case.arguments) for seed in seeds])
            )
    return figures


def solve_scene(scene: Scene) -> tuple[Result, Errors]:
    """Render a scene to files, and solve them as ``mictime run`` does."""
    with tempfile.TemporaryDirectory(prefix="mictime-") as name:
        folder = Path(name)
        truth = simulate(scene.config, folder, signals=scene.signals)
        chirp = None
        if scene.chirp:
            chirp = scene.signals[0] if scene.signals else io.read_signal(folder / "reference.wav")
        settings = Settings(speed_of_sound=scene.config.speed_of_sound)
        _, result = locate(io.read_recording([folder / "mics"]), chirp, settings)
    return result, evaluate(result, truth)


def _score(maker: str, seed: int, *arguments: Any) -> dict[str, Any]:
    result, errors = solve_scene(pkgutil.resolve_name(maker)(seed, *arguments))
    known = np.isfinite(errors.start_s)
    missed_s, interval_s = np.abs(errors.start_s[known]), result.start_error_s[known]
    solved = result.verdict == "solved"
    return {
        **errors.means(),
        "solved": solved and not errors.missing_mics,
        "false": solved and bool(np.any(missed_s > np.maximum(FALSE_INTERVALS * interval_s, FALSE_S))),
        "covered": (missed_s <= interval_s).tolist(),
    }


def _figures(case: RoomCase, scores: Sequence[dict[str, Any]]) -> list[Figure]:
    """Errors are averaged over every room, solved or not, so that a failure cannot hide."""
    rooms, figures = len(scores), []
    for key, target in case.targets.items():
        measure, scale, unit = MEASURES[key]
        mean = scale * float(np.mean([score[key] for score in scores]))
        figures.append(Figure(case.name, measure, mean, unit, rooms, at_most=target))
    covered = [inside for score in scores for inside in score["covered"]]
    coverage = 100 * float(np.mean(covered)) if covered else np.nan
    return [
        *figures,
        Figure(case.name, "solved", 100 * sum(score["solved"] for score in scores) / rooms, "%", rooms),
        Figure(case.name, "falsely solved", sum(score["false"] for score in scores), "", rooms, at_most=0),
        Figure(case.name, "starts within their interval", coverage, "%", len(covered)),
    ]
