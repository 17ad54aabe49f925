"""The solver on simulated tables: how often it is right, how close, and whether it knows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mictime.api import solve
from mictime.benchmark import real_tables
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.oracle import PlainModel, start_bounds_s, true_parameters
from mictime.model import Floats
from mictime.simulate import Truth
from mictime.simulate.tables import paper_error_s, paper_scene, smooth_errors_s, spoil

SCENES = {"quick": 100, "full": 1000}
SUCCESS_S = 1e-4
FALSE_INTERVALS = 5  # a solved result is false if a start time is out by this many of its intervals


@dataclass(frozen=True)
class Case:
    """A kind of table in the paper's room, and the targets for it."""

    mics: int
    sounds: int
    noise_s: float = 0.0
    missing: float = 0.0
    outliers: float = 0.0
    drift_ppm: float = 0.0
    mic_spread: tuple[float, float, float] = (1, 1, 1)  # 0 flattens the microphones along that axis
    source_spread: tuple[float, float, float] = (1, 1, 1)
    circle: bool = False  # whether the sources lie on one, which nearly fits many layouts
    places: int = 0  # the sounds share this many; 0 for a new one each time
    smooth_s: float = 0.0  # the size of errors that change smoothly with a sound's place
    measures: tuple[tuple[str, float | None, float | None], ...] = ()  # name, at least, at most


HONESTY = (("solved", None, None), ("starts within interval", 90, 99))
EMISSIONS = ("emissions within interval", 90, None)
REPEATS = (("solved", None, None), ("starts within interval", 90, None), ("beyond three intervals", None, 0))
CASES = {
    **{
        f"exact {m}x{n}": Case(m, n, measures=(("er < 1e-4 s", 99, None),))
        for m, n in ((6, 12), (8, 8), (15, 8), (8, 15))
    },
    "1 µs 15x8": Case(15, 8, 1e-6, measures=(("er < 1e-4 s", 97, None), *HONESTY)),
    "10 µs 10x20": Case(
        10, 20, 1e-5, measures=(("RMS error / Cramér-Rao bound", None, 1.1), *HONESTY, EMISSIONS)
    ),
    "10 µs 8x8": Case(8, 8, 1e-5, measures=(("solved", None, None), ("starts within interval", 90, None))),
    "outliers 12x40": Case(
        12, 40, 1e-5, 0.2, 0.15, measures=(("within twice the informed fit", 95, None), *HONESTY)
    ),
    "drift 10x30": Case(
        10, 30, 1e-5, drift_ppm=200, measures=(*HONESTY, ("drifts within interval", 90, 99), EMISSIONS)
    ),
    "circle 8x30": Case(
        8, 30, 5e-6, circle=True, measures=(("solved", None, None), ("starts within interval", 90, None))
    ),
    "smooth errors 10x60": Case(10, 60, 5e-6, smooth_s=5e-5, measures=HONESTY),
    "repeats 8x60 from 5 places": Case(8, 60, 5e-6, places=5, smooth_s=5e-5, measures=REPEATS),
    "repeats 6x60 from 9 places": Case(6, 60, 5e-6, places=9, smooth_s=5e-5, measures=REPEATS),
    "tabletop 10x30": Case(10, 30, 1e-5, mic_spread=(1, 1, 0), measures=HONESTY),
    "line 8x30": Case(8, 30, 1e-6, mic_spread=(1, 0, 0), measures=HONESTY),
    "flat 8x20": Case(8, 20, 1e-5, mic_spread=(1, 1, 0), source_spread=(1, 1, 0), measures=HONESTY),
    "ambiguous 7x7": Case(7, 7, measures=(("solved", None, 0),)),
    **{
        f"coarse {m}x12": Case(
            m,
            12,
            1e-5,
            measures=(("every start within interval", 90, None), ("mean start error", None, None)),
        )
        for m in (2, 3, 4)
    },
}


def run(bench: Bench) -> list[Figure]:
    """Every simulated case, then the real tables."""
    figures = []
    for name, case in CASES.items():
        if bench.wants(name):
            scenes = bench.map(
                name, score_scene, [(name, bench.seed, k) for k in range(len(bench.seeds(**SCENES)))]
            )
            for measure, *target in (*case.measures, ("falsely solved", None, 1)):
                value, unit = _summarise(measure, np.array([scene[measure] for scene in scenes], dtype=float))
                figures.append(Figure(name, measure, value, unit, len(scenes), *target))
    return figures + real_tables.run(bench)


def _summarise(measure: str, values: Floats) -> tuple[float, str]:
    if measure.startswith("RMS"):
        return float(np.sqrt(values.mean())), "ratio"
    if measure == "mean start error":
        return float(values.mean() * 1e3), "ms"
    return float(values.mean() * 100), "%"


def make_scene(case: Case, rng: np.random.Generator) -> Truth:
    """The paper's scene, flattened as the case says. Drifting scenes last two minutes."""
    truth = paper_scene(case.mics, case.sounds, rng)
    truth = replace(
        truth,
        mic_positions_m=truth.mic_positions_m * case.mic_spread,
        source_positions_m=truth.source_positions_m * case.source_spread,
    )
    if case.places:
        places_m = truth.source_positions_m[np.arange(case.sounds) % case.places]
        truth = replace(truth, source_positions_m=places_m)
    if case.circle:
        around = rng.uniform(0, 2 * np.pi, case.sounds)
        ring_m = 3 * np.column_stack([np.cos(around), np.sin(around), 0 * around])
        truth = replace(truth, source_positions_m=truth.source_positions_m.mean(axis=0) + ring_m)
    if not case.drift_ppm:
        return truth
    drift_ppm = rng.uniform(-case.drift_ppm, case.drift_ppm, case.mics)
    return replace(
        truth, drift_ppm=drift_ppm - drift_ppm[0], emission_s=np.sort(rng.uniform(2, 122, case.sounds))
    )


def score_scene(name: str, seed: int, number: int) -> dict[str, Any]:
    """Solve one scene of a case, and take every measure of it."""
    case, rng = CASES[name], np.random.default_rng([seed, number, *name.encode()])
    truth = make_scene(case, rng)
    times_s, wrong = spoil(
        truth.times_s(), rng, noise_s=case.noise_s, missing=case.missing, outliers=case.outliers
    )
    if case.smooth_s:
        times_s += smooth_errors_s(truth, rng, case.smooth_s)
    result = solve(times_s, speed_of_sound=truth.speed_of_sound)
    true_s = truth.start_s - truth.start_s[result.reference]
    error_s, interval_s = np.abs(result.start_s - true_s)[1:], result.start_error_s[1:]
    emission_s = truth.emission_s - truth.start_s[result.reference]
    solved = result.verdict == "solved"
    scores = {
        "er < 1e-4 s": paper_error_s(result.start_s, result.emission_s, truth) < SUCCESS_S,
        "solved": solved,
        "falsely solved": solved and (error_s > FALSE_INTERVALS * np.nan_to_num(interval_s)).any(),
        "starts within interval": (error_s <= interval_s).mean(),
        "beyond three intervals": (error_s > 3 * interval_s).any(),
        "every start within interval": (error_s <= interval_s).all(),
        "emissions within interval": (
            np.abs(result.emission_s - emission_s) <= result.emission_error_s
        ).mean(),
        "drifts within interval": (np.abs(result.drift_ppm - truth.drift_ppm) <= result.drift_error_ppm)[
            1:
        ].mean(),
        "mean start error": error_s.mean(),
    }
    if case.noise_s:
        scores["RMS error / Cramér-Rao bound"] = np.mean(
            (error_s / start_bounds_s(truth, case.noise_s)[1:]) ** 2
        )
    if case.outliers:
        informed = PlainModel(np.where(wrong, np.nan, times_s) * truth.speed_of_sound)
        informed_s = informed.fit(true_parameters(truth))[0] / truth.speed_of_sound
        scores["within twice the informed fit"] = (
            error_s.mean() <= 2 * np.abs(informed_s - truth.start_s)[1:].mean()
        )
    return scores
