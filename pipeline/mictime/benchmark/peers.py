"""mictime beside the alignment tools that people use today, as whole processes on the same files."""

import importlib.util
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mictime import io
from mictime.benchmark.commands import MICTIME, VERDICTS, output_of
from mictime.benchmark.harness import Bench, Figure
from mictime.simulate import RoomConfig, Sounds, simulate

ROOMS = {"quick": 3, "full": 20}
CLAPS = Sounds(count=27, kind="clap")  # about 32 s in each of the default room's 10 files
TARGET_US = 5.0

OURS, WITH_REPORT, PEER = "mictime run --no-report", "mictime run", "audio-offset-finder"
PEER_BY_PAIRS, PEER_AT_ONCE = f"{PEER}, a command for each pair", f"{PEER}, one process"
TIME_LIMITS = {OURS: 0.3, WITH_REPORT: 0.35}  # over the peer's time

# Each script prints the start time of every file after the first, on the first one's clock.
CORRELATION_SCRIPT = """
import sys, soundfile
from scipy import signal
(first, rate_hz), *others = (soundfile.read(path, dtype="float32") for path in sys.argv[1:])
for other, _ in others:
    lags = signal.correlation_lags(len(first), len(other))
    print(lags[signal.correlate(first, other, method="fft").argmax()] / rate_hz)
"""
PEER_SCRIPT = """
import sys
from audio_offset_finder.audio_offset_finder import find_offset_between_files
for path in sys.argv[2:]:
    print(find_offset_between_files(sys.argv[1], path)["time_offset"])
"""

Tool = Callable[[Sequence[Path]], Sequence[float]]


def run(bench: Bench) -> list[Figure]:
    """Each tool's start error and elapsed time. Tools run one at a time, so use an idle machine."""
    tools = {name: tool for name, tool in _tools(bench).items() if name in TIME_LIMITS or bench.wants(name)}
    seeds = bench.seeds(**ROOMS)
    rooms, scores = len(seeds), []
    for room, seed in enumerate(seeds):
        bench.progress("peers", room, rooms)
        scores.append(_score_room(seed, list(tools.values()), warm_up=room == 0))
    bench.progress("peers", rooms, rooms)
    errors_s, elapsed_s = np.transpose(scores)
    figures = []
    for name, own_errors_s, own_s in zip(tools, errors_s, elapsed_s, strict=True):
        target_us = TARGET_US if name in TIME_LIMITS else None
        figures.append(
            Figure(name, "mean start error", 1e6 * own_errors_s.mean(), "µs", rooms, at_most=target_us)
        )
        figures.append(Figure(name, "elapsed time", float(np.median(own_s)), "s", rooms))
        for (ours, limit), ours_s in zip(TIME_LIMITS.items(), elapsed_s, strict=False):
            if name.startswith(PEER):
                ratio = float(np.median(ours_s / own_s))
                figures.append(Figure(name, f"`{ours}` over this", ratio, "×", rooms, at_most=limit))
    return figures


def _score_room(seed: int, tools: Sequence[Tool], *, warm_up: bool) -> list[tuple[float, float]]:
    """The mean start error and the elapsed time of each tool."""
    scores = []
    with tempfile.TemporaryDirectory(prefix="mictime-") as folder:
        truth = simulate(RoomConfig(seed=seed, sounds=CLAPS), folder)
        files = sorted(Path(folder, "mics").glob("*.wav"))
        for tool in tools:
            if warm_up:  # a first run may compile or fill caches, which would count against the peer most
                tool(files[:2])
            began_s = time.perf_counter()
            start_s = tool(files)
            elapsed_s = time.perf_counter() - began_s
            scores.append((float(np.abs(start_s - truth.start_s[1:]).mean()), elapsed_s))
    return scores


def _tools(bench: Bench) -> dict[str, Tool]:
    """The tools that can run here, mictime first."""
    tools: dict[str, Tool] = {
        OURS: partial(_mictime, flags=["--no-report"]),
        WITH_REPORT: _mictime,
        "cross-correlation": _script(sys.executable, CORRELATION_SCRIPT),
    }
    command, python = _find_peer()
    if not (command and shutil.which("ffmpeg")):
        bench.note(
            f"{PEER}: skipped; install ffmpeg, and then `pipx install {PEER}` (it needs an older numpy, so "
            "keep it in an environment of its own, with its command on PATH)"
        )
        return tools
    tools[PEER_BY_PAIRS] = lambda files: [_peer_pair(command, files[0], other) for other in files[1:]]
    if python:
        tools[PEER_AT_ONCE] = _script(python, PEER_SCRIPT)
    else:
        bench.note(f"{PEER_AT_ONCE}: skipped; there is no Python beside {command[0]}")
    return tools


def _find_peer() -> tuple[list[str], str | None]:
    """The peer's command, empty if it is absent, and a Python that can import it."""
    if found := shutil.which(PEER):
        return [found], shutil.which("python", path=Path(found).resolve().parent)
    if importlib.util.find_spec("audio_offset_finder"):
        return [sys.executable, "-m", "audio_offset_finder.cli"], sys.executable
    return [], None


def _mictime(files: Sequence[Path], flags: Sequence[str] = ()) -> Sequence[float]:
    with tempfile.TemporaryDirectory(prefix="mictime-") as out:
        output_of([*MICTIME, "run", *files, *flags, "-o", out], answers=VERDICTS)
        return io.read_result(out).start_s[1:].tolist()


def _peer_pair(command: Sequence[str], first: Path, other: Path) -> float:
    return json.loads(output_of([*command, "--json", "--within", first, "--find-offset-of", other]))[
        "time_offset"
    ]


def _script(python: str, script: str) -> Tool:
    return lambda files: [float(line) for line in output_of([python, "-c", script, *files]).split()]
