"""Running whole commands, to learn their time and their memory."""

import importlib.util
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mictime.benchmark.harness import Bench
from mictime.errors import InputError
from mictime.simulate.simulation import MICS, REFERENCE

MICTIME = (sys.executable, "-m", "mictime")
OUT = "out"
VERDICTS = (0, 3)  # the exit statuses for solved and for coarse
COMPILED = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package is not compiled anew for each run

# A process inherits its parent's peak memory, so a small one in between starts the command and reports on it.
WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - began, peak / 1e6, used.ru_utime + used.ru_stime)
sys.exit(status)
"""


class Cost(NamedTuple):
    """What one process took."""

    elapsed_s: float
    peak_mb: float
    processor_s: float


def can_watch(bench: Bench, case: str) -> bool:
    """Whether a case that needs `cost` was asked for, and can run on this system."""
    possible = bool(importlib.util.find_spec("resource"))
    if bench.wants(case) and not possible:
        bench.note(f"{case}: skipped, because this system does not report the memory of a process")
    return bench.wants(case) and possible


def run_command(room: Path) -> list[str | Path]:
    """``mictime run`` on a simulation, into its folder `OUT`."""
    chirp: list[str | Path] = ["--chirp", room / REFERENCE] if (room / REFERENCE).exists() else []
    return [*MICTIME, "run", room / MICS, *chirp, "-o", room / OUT]


def cost(
    command: Sequence[str | Path], environment: Mapping[str, str] | None = None, answers: Sequence[int] = (0,)
) -> Cost:
    """Run a command, which must end with one of the exit statuses in `answers`."""
    watched = [sys.executable, "-c", WATCHER, *command]
    return Cost(*map(float, output_of(watched, answers, environment, " ".join(map(str, command))).split()))


def output_of(
    command: Sequence[str | Path],
    answers: Sequence[int] = (0,),
    environment: Mapping[str, str] | None = None,
    name: str = "",
) -> str:
    """What a process prints, if it ends with one of the exit statuses in `answers`."""
    variables = {**os.environ, **COMPILED, **(environment or {})}
    advice = "check that it is installed, and that the temporary folder has room"
    try:
        process = subprocess.run(command, capture_output=True, text=True, check=False, env=variables)
    except OSError as error:
        raise InputError(f"{command[0]} could not be started ({error.strerror}); {advice}") from error
    if process.returncode not in answers:
        reason = process.stderr.strip().rpartition("\n")[2]
        raise InputError(f"{name or command[0]} failed ({reason}); {advice}")
    return process.stdout
