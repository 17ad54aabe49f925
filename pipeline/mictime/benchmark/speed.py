"""Speed and memory of whole commands, as ratios measured in one run. Use an idle machine.

The long recordings are rendered into the temporary folder, and need about 4 GB there for a while.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from mictime import io
from mictime.benchmark import short_takes, solver_speed
from mictime.benchmark.commands import MICTIME, OUT, VERDICTS, Cost, can_watch, cost, run_command
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.scenes import OFFICE, SPEECH, talk
from mictime.simulate import Recorders, RoomConfig, Sounds, evaluate, read_truth, simulate
from mictime.simulate.outdoors import SURVEY_M, campaign, synchronised

REPEATS = {"quick": 1, "full": 3}
HELP_REPEATS = 15
GAP_S = (3.0, 4.5)  # as in the signal that `mictime chirp` writes
DURATIONS_S = {"chirp": 0.5, "clap": 0.04}
DRIFT_PPM = 50.0  # real recorders drift, which makes for a second pass over the audio
CHIRP_PATH_MINUTES = 10.0
SHORT_MINUTES, LONG_MINUTES = 3.0, 30.0
SPEECH_MINUTES = 60.0
LOCATING_MINUTES = 60.0
GROWTH = (10, 100)  # wakes of a campaign, and rooms of a dataset
STUDY = """
rt60_s = { min = 0.2, max = 0.4 }
recorders = { count = 8, rate_hz = 16000 }
sounds = { count = 12, band_hz = [300, 7000] }
"""
STFT_FRAME = 512


def run(bench: Bench) -> list[Figure]:
    """Every case that was asked for, one process at a time."""
    cases: dict[str, Callable[[str, Bench, Path], list[Figure]]] = {
        "--help": _help,
        "first run": _first_run,
        "chirp path, 12 channels": _chirp_path,
        "length, 8 channels of chirps": lambda case, bench, folder: _length(case, bench, folder, "chirp"),
        "length, 8 channels of claps": lambda case, bench, folder: _length(case, bench, folder, "clap"),
        "speech, 8 recorders": _speech,
        "locating, 9 recorders": _locating,
        "campaign": _campaign,
        "dataset": _dataset,
    }
    wanted = [case for case in cases if can_watch(bench, case)]
    figures = []
    for done, case in enumerate(wanted):
        bench.progress("speed", done, len(wanted))
        with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
            figures += cases[case](case, bench, Path(folder))
        bench.progress("speed", done + 1, len(wanted))
    return figures + short_takes.run(bench) + solver_speed.run(bench)


def _help(case: str, bench: Bench, folder: Path) -> list[Figure]:
    commands = ([*MICTIME, "--help"], [sys.executable, "-c", "import click"])
    ours_s, bare_s = np.median(
        [[cost(each).elapsed_s for each in commands] for _ in range(HELP_REPEATS)], axis=0
    )
    return [
        Figure(case, "elapsed time", ours_s, "s", HELP_REPEATS),
        Figure(case, "over importing click", ours_s / bare_s, "×", HELP_REPEATS, at_most=5),
    ]


def _first_run(case: str, bench: Bench, folder: Path) -> list[Figure]:
    """Harsher than a real installation, where the libraries and Python itself come compiled."""
    figures = []
    for kind in DURATIONS_S:
        room = folder / kind
        simulate(RoomConfig(seed=bench.seed, sounds=Sounds(kind=kind)), room)
        caches = ("PYTHONPYCACHEPREFIX", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME")
        empty = {name: str(room / name) for name in caches}
        first, second = (cost(run_command(room), empty).elapsed_s for _ in range(2))
        figures.append(
            Figure(f"{case}, {kind}s", "slower than the second by", first - second, "s", 1, at_most=10)
        )
    return figures


def _chirp_path(case: str, bench: Bench, folder: Path) -> list[Figure]:
    """The whole command, start-up and report included, against the bare work with no start-up."""
    _render(folder, bench.seed, 12, CHIRP_PATH_MINUTES, "chirp")
    repeats = REPEATS[bench.preset]
    pairs_s = [(cost(run_command(folder)).elapsed_s, _convolve_s(folder)) for _ in range(repeats)]
    ours_s, plain_s = np.median(pairs_s, axis=0)
    return [
        Figure(case, f"elapsed time, {CHIRP_PATH_MINUTES:g} minutes", ours_s, "s", repeats),
        Figure(case, "over reading and oaconvolve", ours_s / plain_s, "×", repeats, at_most=1.3),
        _start_error(case, folder),
    ]


def _length(case: str, bench: Bench, folder: Path, kind: str) -> list[Figure]:
    repeats, figures = REPEATS[bench.preset], []
    rooms = {minutes: folder / f"{minutes:g}" for minutes in (SHORT_MINUTES, LONG_MINUTES)}
    for minutes, room in rooms.items():
        _render(room, bench.seed, 8, minutes, kind)
    for flags in ([], ["--aligned"]):
        name, elapsed_s = " ".join([case, *flags]), []
        for minutes, room in rooms.items():
            took = Cost(*np.median([cost([*run_command(room), *flags]) for _ in range(repeats)], axis=0))
            elapsed_s.append(took.elapsed_s)
            figures += [
                Figure(name, f"elapsed time, {minutes:g} minutes", took.elapsed_s, "s", repeats),
                Figure(name, f"peak memory, {minutes:g} minutes", took.peak_mb, "MB", repeats, at_most=800),
            ]
        figures.append(Figure(name, "long over short", elapsed_s[1] / elapsed_s[0], "×", repeats, at_most=11))
    return [*figures, _start_error(case, rooms[LONG_MINUTES])]


def _speech(case: str, bench: Bench, folder: Path) -> list[Figure]:
    """People talk from all over a room. The whole command, against the bare work with no start-up."""
    repeats, short, long = REPEATS[bench.preset], folder / "short", folder / "long"
    for room, minutes in ((short, SPEECH_MINUTES / 10), (long, SPEECH_MINUTES)):
        sounds = talk(minutes, (0.2, 2.0))
        simulate(replace(OFFICE, seed=bench.seed, recorders=replace(SPEECH, count=8), sounds=sounds), room)
    runs = [
        (*cost(run_command(long))[:2], cost(run_command(short)).elapsed_s, _stft_s(long))
        for _ in range(repeats)
    ]
    long_s, peak_mb, short_s, plain_s = np.median(runs, axis=0)
    return [
        Figure(case, f"elapsed time, {SPEECH_MINUTES:g} minutes", long_s, "s", repeats),
        Figure(case, "over reading and one STFT", long_s / plain_s, "×", repeats, at_most=4),
        Figure(case, "peak memory", peak_mb, "MB", repeats, at_most=500),
        Figure(case, "time over that for a tenth", long_s / short_s, "×", repeats, at_most=11),
        _start_error(case, long, 20),
    ]


def _locating(case: str, bench: Bench, folder: Path) -> list[Figure]:
    """Birds call every few seconds for an hour, among recorders whose clocks and positions are known."""
    take = synchronised(bench.seed, round(60 * LOCATING_MINUTES / 3.5), 9, gap_s=(1.0, 5.0)).write(folder)
    known = ["--synchronised", "--mic-positions", take.known["mic_positions_m"]]
    took, plain_s = (
        cost([*run_command(folder), *known, "--position-tolerance", str(SURVEY_M)]),
        _stft_s(folder),
    )
    off_m = evaluate(io.read_result(folder / OUT), take.truth).source_position_m
    return [
        Figure(case, f"elapsed time, {LOCATING_MINUTES:g} minutes", took.elapsed_s, "s", 1),
        Figure(case, "over reading and one STFT", took.elapsed_s / plain_s, "×", 1, at_most=4),
        Figure(case, "peak memory", took.peak_mb, "MB", 1, at_most=500),
        Figure(case, "calls located", 100 * np.isfinite(off_m).sum() / len(take.truth.emission_s), "%", 1),
    ]


def _campaign(case: str, bench: Bench, folder: Path) -> list[Figure]:
    def took(room: Path, wakes: int) -> Cost:
        campaign(bench.seed, wakes).write(room)
        return cost([*run_command(room), "--recorders", "folder"], answers=VERDICTS)

    return _growth(case, "wakes", [took(folder / str(wakes), wakes) for wakes in GROWTH], at_most=12)


def _dataset(case: str, bench: Bench, folder: Path) -> list[Figure]:
    config = folder / "study.toml"
    config.write_text(STUDY, encoding="utf-8")
    command: list[str | Path] = [*MICTIME, "simulate", config, "--scenes"]
    return _growth(
        case, "rooms", [cost([*command, str(n), "-o", folder / str(n)]) for n in GROWTH], at_most=11
    )


def _growth(case: str, what: str, costs: Sequence[Cost], at_most: float) -> list[Figure]:
    (few, many), (small, large) = GROWTH, costs
    return [
        Figure(case, f"elapsed time, {many} {what}", large.elapsed_s, "s", 1),
        Figure(case, f"time over that for {few}", large.elapsed_s / small.elapsed_s, "×", 1, at_most=at_most),
        Figure(case, f"peak memory over that for {few}", large.peak_mb / small.peak_mb, "×", 1),
    ]


def _render(folder: Path, seed: int, channels: int, minutes: float, kind: str) -> None:
    """A room with sounds from beginning to end."""
    count = round(60 * minutes / (np.mean(GAP_S) + DURATIONS_S[kind]))
    sounds = Sounds(count=count, kind=kind, duration_s=DURATIONS_S[kind], gap_s=GAP_S)
    recorders = Recorders(count=channels, max_drift_ppm=DRIFT_PPM)
    simulate(RoomConfig(seed=seed, subtype="PCM_16", recorders=recorders, sounds=sounds), folder)


def _start_error(case: str, room: Path, limit_us: float = 5) -> Figure:
    """Shows that the speed was not bought with accuracy."""
    errors = evaluate(io.read_result(room / OUT), read_truth(room))
    error_s = np.nan if errors.missing_mics else errors.means()["start_s"]
    return Figure(case, "mean start error", 1e6 * error_s, "µs", 1, at_most=limit_us)


def _stft_s(room: Path) -> float:
    """In 32 bits, and a minute at a time, which is quicker than a whole file."""
    from scipy.signal import stft

    began_s = time.perf_counter()
    for path in (room / "mics").glob("*.wav"):
        for block in soundfile.blocks(path, 60 * soundfile.info(path).samplerate, dtype="float32"):
            stft(block, nperseg=min(STFT_FRAME, len(block)))
    return time.perf_counter() - began_s


def _convolve_s(room: Path) -> float:
    from scipy.signal import oaconvolve

    began_s = time.perf_counter()
    reference, _ = soundfile.read(room / "reference.wav", dtype="float32")
    for path in (room / "mics").glob("*.wav"):
        oaconvolve(soundfile.read(path, dtype="float32")[0], reference[::-1])
    return time.perf_counter() - began_s
