"""The solver on published measurements. docs/benchmarks.md says where each comes from."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from mictime.api import solve
from mictime.benchmark.harness import Bench, Figure
from mictime.model import Floats
from mictime.simulate import position_errors_m

SPEED_OF_SOUND = 343.0  # of the office and Lund tables, which are in metres
LUND_TABLES = (1, 4, 6)
DEVICE_RUNS = ("01", "04", "07", "13")


def run(bench: Bench) -> list[Figure]:
    """The office, Lund and three-device tables."""
    figures = []
    for name, measure in (("office", _office), ("lund", _lund), ("devices", _devices)):
        if bench.wants(name) and bench.data and (bench.data / name).is_dir():
            figures += measure(bench.data / name, bench.seed)
        elif bench.wants(name):
            bench.note(f"{name}: skipped, as there is no folder of that name under --data")
    return figures


def _office(folder: Path, seed: int) -> list[Figure]:
    data = loadmat(folder / "real_data_M12_K65.mat")
    figures = []
    for name, columns, target_cm in (("23 clean", data["W"].all(axis=0), 7.0), ("all 65", slice(None), 4.5)):
        result = solve(data["T"][:, columns] / SPEED_OF_SOUND, seed=seed)
        error_cm = position_errors_m(result.mic_positions_m, data["X_r"].T, free_scale=True).mean() * 100
        figures.append(
            Figure(f"office, {name} columns", "mean microphone error", error_cm, "cm", 12, at_most=target_cm)
        )
    return figures


def _lund(folder: Path, seed: int) -> list[Figure]:
    """These microphones share a clock, so offsets added to the rows are exact truth."""
    rng = np.random.default_rng(seed)
    figures, errors_us, covered = [], [], []
    for number in LUND_TABLES:
        times_s = loadmat(folder / f"data{number}.mat")["z"] / SPEED_OF_SOUND
        start_s = rng.uniform(-1, 1, len(times_s))
        result = solve(times_s - start_s[:, None], tdoa=True, seed=seed)
        error_s = result.start_s - start_s
        errors_us.append(np.abs(error_s - error_s.mean()).mean() * 1e6)
        off_s, case = np.abs(error_s - error_s[0])[1:], f"lund {number}"
        covered += list(off_s <= result.start_error_s[1:])
        figures += [
            Figure(case, "mean start error", off_s.mean() * 1e6, "µs", len(off_s), at_most=100),
            Figure(case, "mean start error, less its mean", errors_us[-1], "µs", len(times_s)),
        ]
    return [
        *figures,
        Figure("lund", "mean start error, less its mean", float(np.mean(errors_us)), "µs", 3, at_most=130),
        Figure(
            "lund", "starts within interval", 100 * float(np.mean(covered)), "%", len(covered), at_least=80
        ),
    ]


def _devices(folder: Path, seed: int) -> list[Figure]:
    covered, solved, errors_s = [], [], []
    for number in DEVICE_RUNS:
        data = np.load(folder / f"run{number}.npz")
        told = solve(
            data["tdoa_s"],
            tdoa=True,
            speed_of_sound=float(data["c"]),
            seed=seed,
            clocks=list(data["device"]),
            mic_positions_m=data["mics_m"],
            emission_gaps_s=data["dt_s"][1:],
        )
        others = data["device"] != data["device"][0]
        error_s = np.abs(told.start_s - _starts_from_true_geometry(data))[others]
        covered += list(error_s <= told.start_error_s[others])
        errors_s.append(error_s.mean())
        solved.append(
            solve(data["tdoa_s"], tdoa=True, speed_of_sound=float(data["c"]), seed=seed).verdict == "solved"
        )
    return [
        Figure(
            "devices, clocks and positions known",
            "starts within interval",
            100 * float(np.mean(covered)),
            "%",
            len(solved),
            100,
        ),
        Figure(
            "devices, clocks and positions known",
            "mean start error",
            1e3 * float(np.mean(errors_s)),
            "ms",
            len(solved),
        ),
        Figure("devices, nothing known", "solved", 100 * float(np.mean(solved)), "%", len(solved), at_most=0),
    ]


def _starts_from_true_geometry(data: dict[str, Floats]) -> Floats:
    """Each device's start at the first sound, from a robust line through its lags less true flight time."""
    from scipy.stats import theilslopes

    flight_s = np.linalg.norm(data["mics_m"][:, None] - data["sources_m"], axis=-1) / data["c"]
    lag_s = data["tdoa_s"] - flight_s
    lag_s = lag_s - lag_s[data["device"] == data["device"][0]].mean(axis=0)
    per_device_s = [lag_s[data["device"] == device].mean(axis=0) for device in data["device"]]
    return -np.array(
        [theilslopes(row_s, np.cumsum(data["dt_s"]), method="joint").intercept for row_s in per_device_s]
    )
