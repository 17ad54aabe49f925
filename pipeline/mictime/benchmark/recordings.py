"""Every public data set, as a check that intervals hold on real sound without being wider than they need be.

Each case reports its verdicts, its median error and interval, and the ratio of the two. A perfect 95%
interval for a normal error has a ratio of 2.9. Coverage is judged over the starts of all cases together.
"""

import pkgutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from scipy.io import loadmat

from mictime import api
from mictime.benchmark import real_sets
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.real_tables import DEVICE_RUNS, SPEED_OF_SOUND, _starts_from_true_geometry
from mictime.benchmark.room_cases import solve_take
from mictime.model import Floats, Result
from mictime.simulate import position_errors_m

SCENES = {"quick": 1, "full": 10}
LEAST_COVERED, WORST_MISS = 90, 3  # per cent of the starts, and intervals
DEVICE_TRUTH_S = 1e-4  # the residual of a fit with the surveyed positions


class Score(TypedDict):
    """One scene's outcome. The lists have an entry for each microphone that was timed, but the reference."""

    verdict: str
    placed: list[bool]  # for every microphone
    errors: list[float]  # in seconds; for positions, in metres
    intervals: list[float]
    truth_error: float  # how far the truth may itself be off


@dataclass(frozen=True)
class Case:
    """One way of using a data set."""

    name: str
    sets: tuple[str, ...]  # the folders that it needs
    score: Callable[..., Score]  # a module-level function, called as score(seed, data, *arguments)
    arguments: tuple[Any, ...] = ()  # plain values
    varies: bool = True  # whether another seed gives other sounds or microphones, and not just other starts


def audio(seed: int, data: str, maker: str, *arguments: Any) -> Score:
    """Run on the files that the function of this name in `real_sets` makes."""
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        outcome = solve_take(getattr(real_sets, maker)(seed, data, *arguments).write(Path(folder)))
    return _starts(outcome.result, outcome.errors.start_s, outcome.take.truth_error_s)


def lund(seed: int, data: str, number: int) -> Score:
    """These microphones share a clock, so offsets that are added to the rows are exact truth."""
    times_s = loadmat(Path(data, "lund", f"data{number}.mat"))["z"] / SPEED_OF_SOUND
    start_s = np.random.default_rng([seed, number]).uniform(-1, 1, len(times_s))
    result = api.solve(times_s - start_s[:, None], tdoa=True, seed=seed)
    return _starts(result, result.start_s - (start_s - start_s[result.reference]))


def devices(seed: int, data: str, number: str, told: bool) -> Score:
    """Three rings of microphones, each on one clock. With `told`, positions and emission gaps are given."""
    run = np.load(Path(data, "devices", f"run{number}.npz"))
    known = {"mic_positions_m": run["mics_m"], "emission_gaps_s": run["dt_s"][1:]} if told else {}
    result = api.solve(
        run["tdoa_s"],
        tdoa=True,
        speed_of_sound=float(run["c"]),
        seed=seed,
        clocks=list(run["device"]),
        **known,
    )
    start_s = _starts_from_true_geometry(run)
    return _starts(result, result.start_s - (start_s - start_s[result.reference]), DEVICE_TRUTH_S)


def office(seed: int, data: str, clean: bool) -> Score:
    """This table has no true times, so its microphones' positions are scored, after a Procrustes fit."""
    table = loadmat(Path(data, "office", "real_data_M12_K65.mat"))
    result = api.solve(
        table["T"][:, table["W"].all(axis=0) if clean else slice(None)] / SPEED_OF_SOUND, seed=seed
    )
    return _positions(result, table["X_r"].T)


def lund_positions(seed: int, data: str, number: int) -> Score:
    """The microphones against motion capture, after a Procrustes fit."""
    table = loadmat(Path(data, "lund", f"data{number}.mat"))
    return _positions(api.solve(table["z"] / SPEED_OF_SOUND, tdoa=True, seed=seed), table["rgt"].T)


def _positions(result: Result, survey_m: Floats) -> Score:
    errors_m = position_errors_m(result.mic_positions_m, survey_m, free_scale=True)
    placed = np.isfinite(errors_m)
    intervals_m = np.linalg.norm(result.mic_position_errors_m, axis=1)
    return Score(
        verdict=result.verdict,
        placed=placed.tolist(),
        errors=errors_m[placed].tolist(),
        intervals=intervals_m[placed].tolist(),
        truth_error=0.0,
    )


def _starts(result: Result, errors_s: Floats, truth_error_s: float = 0.0) -> Score:
    """Channels that share a clock have one start, which counts once."""
    rows = np.unique(result.clocks, return_index=True)[1]
    rows = rows[np.isfinite(result.start_s[rows]) & (result.clocks[rows] != result.clocks[result.reference])]
    return Score(
        verdict=result.verdict,
        placed=np.isfinite(result.start_s).tolist(),
        errors=np.abs(errors_s[rows]).tolist(),
        intervals=result.start_error_s[rows].tolist(),
        truth_error=truth_error_s,
    )


def _cases() -> Iterator[Case]:
    for mics in (8, 4):
        yield Case(f"drums, {mics} microphones", ("drums",), audio, ("drums", mics))
    for sound in ("talk", "clap", "chirp", "reading", "hand clap"):
        sets = ("otala",) if sound in ("talk", "clap", "chirp") else ("otala", "sounds")
        yield Case(f"otala, {sound}", sets, audio, ("otala", 5, sound))
    yield Case("otala, scheduled chirps", ("otala",), audio, ("otala_walk", 5))
    for sound in ("talk", "chirp"):
        yield Case(f"otala swapped, {sound}", ("otala",), audio, ("otala", 13, sound, 5, True))
    yield Case("rir, reading", ("rir", "sounds"), audio, ("one_loudspeaker", "reading"))
    for take in ("close", "apart"):
        yield Case(f"phones {take}, chirp given", ("phones",), audio, ("phones", take, True), varies=False)
        yield Case(f"phones {take}, no chirp", ("phones",), audio, ("phones", take, False), varies=False)
    yield Case("birds", ("birds",), audio, ("birds",), varies=False)
    for test in ("001", "037", "091", "109"):
        yield Case(f"street {test}", ("street",), audio, ("street", test), varies=False)
    for number in (1, 4, 6, 7):
        yield Case(f"lund {number}", ("lund",), lund, (number,), varies=False)
        yield Case(f"lund {number}, positions", ("lund",), lund_positions, (number,), varies=False)
    for run in DEVICE_RUNS:
        yield Case(f"devices {run}, positions given", ("devices",), devices, (run, True), varies=False)
        yield Case(f"devices {run}, clocks only", ("devices",), devices, (run, False), varies=False)
    yield Case("office, 23 clean columns", ("office",), office, (True,), varies=False)
    yield Case("office, all 65 columns", ("office",), office, (False,), varies=False)


CASES = tuple(_cases())


def run(bench: Bench) -> list[Figure]:
    """Every case whose data is at hand, and then the starts of all of them together."""
    figures: list[Figure] = []
    starts: list[Score] = []
    for case in CASES:
        if not (bench.wants(case.name) and at_hand(bench, case.name, case.sets)):
            continue
        seeds = bench.seeds(SCENES["quick"], SCENES["full"])[: None if case.varies else 1]
        tasks = [(case.score.__name__, seed, str(bench.data), *case.arguments) for seed in seeds]
        scores = bench.map(case.name, _score, tasks)
        if case.score in (office, lund_positions):
            figures += case_figures(case.name, scores, "position", "cm")
        else:
            figures += case_figures(case.name, scores, "start", "µs")
            starts += scores
    if len(misses := _misses(starts)):
        figures += _coverage("all together", "start", misses, LEAST_COVERED, WORST_MISS)
    return figures


def at_hand(bench: Bench, case: str, sets: Sequence[str]) -> bool:
    """Whether these data sets are there. If not, says that the case is skipped."""
    absent = [name for name in sets if not (bench.data and (bench.data / name).is_dir())]
    if absent:
        bench.note(f"{case}: skipped, as there is no folder {absent[0]} under --data")
    return not absent


def _score(function: str, *arguments: Any) -> Any:
    return pkgutil.resolve_name(f"{__name__}:{function}")(*arguments)


def case_figures(case: str, scores: Sequence[Score], what: str, unit: str) -> list[Figure]:
    """One case's verdicts, errors and intervals."""
    verdicts = Counter(score["verdict"] for score in scores)
    figures = [Figure(case, f"scenes {name}", count, "", len(scores)) for name, count in verdicts.items()]
    placed = np.concatenate([score["placed"] for score in scores])
    figures.append(Figure(case, "microphones placed", 100 * float(placed.mean()), "%", len(placed)))
    if not len(misses := _misses(scores)):
        return figures
    scale = {"µs": 1e6, "cm": 1e2}[unit]
    error = scale * float(np.median(np.concatenate([score["errors"] for score in scores])))
    interval = scale * float(np.median(np.concatenate([score["intervals"] for score in scores])))
    return [
        *figures,
        Figure(case, f"median {what} error", error, unit, len(misses)),
        Figure(case, "median interval", interval, unit, len(misses)),
        Figure(case, "interval over error", interval / error, "×", len(misses)),
        *_coverage(case, what, misses),
    ]


def _misses(scores: Sequence[Score]) -> Floats:
    """How many intervals off each value is."""
    each = [np.divide(score["errors"], np.add(score["intervals"], score["truth_error"])) for score in scores]
    return np.concatenate([np.zeros(0), *each])


def _coverage(
    case: str, what: str, misses: Floats, least: float | None = None, worst: float | None = None
) -> list[Figure]:
    covered = 100 * float(np.mean(misses <= 1))
    return [
        Figure(case, f"{what}s within their interval", covered, "%", len(misses), at_least=least),
        Figure(case, "worst miss", float(misses.max()), "intervals", len(misses), at_most=worst),
    ]
