import sys

import numpy as np
import pytest

from mictime.benchmark import commands, speed
from mictime.benchmark.harness import Bench
from mictime.errors import InputError


def test_help_is_timed_against_a_bare_start(tmp_path, monkeypatch):
    monkeypatch.setattr(speed, "HELP_REPEATS", 1)
    costs = iter([commands.Cost(0.6, 0, 0), commands.Cost(0.1, 0, 0)])
    monkeypatch.setattr(speed, "cost", lambda command: next(costs))
    elapsed, ratio = speed.run(Bench(tmp_path, only=("--help",)))
    assert (elapsed.value, ratio.value, ratio.met) == (0.6, pytest.approx(6), False)


def test_chirp_path_is_timed_and_scored(tmp_path, monkeypatch):
    monkeypatch.setattr(speed, "CHIRP_PATH_MINUTES", 0.25)
    monkeypatch.setattr(speed, "GAP_S", (0.2, 0.6))
    monkeypatch.setattr(speed, "_convolve_s", lambda room: 0.25)
    elapsed, ratio, error = speed.run(Bench(tmp_path, only=("chirp path",)))
    assert ratio.value == pytest.approx(4 * elapsed.value)
    assert error.met is True


def test_peak_memory_is_the_commands_own():
    ballast = np.ones(200 << 20, np.uint8)
    small, large = (commands.cost([sys.executable, "-c", f"b'x' * {size}"]) for size in (1, 100 << 20))
    assert small.peak_mb < 100 < large.peak_mb < ballast.nbytes / 1e6


def test_failed_command_is_reported():
    with pytest.raises(InputError, match="no good"):
        commands.cost([sys.executable, "-c", "raise SystemExit('no good')"])
