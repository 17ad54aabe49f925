"""A model of the paper's office with the causes of real errors, beside the real tables that it imitates."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from mictime.api import solve
from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.measures import residual_s
from mictime.benchmark.real_tables import LUND_TABLES, SPEED_OF_SOUND
from mictime.benchmark.recordings import at_hand
from mictime.benchmark.room_cases import HONEST, RoomCase, Scene, run_cases
from mictime.simulate import Air, Materials, Recorders, RoomConfig, Sounds, position_errors_m

FACTOR = 3.0  # by which the model's errors may differ from the real ones


def office(seed: int) -> Scene:
    """The room of ``configs/office.toml``."""
    recorders = Recorders(
        12,
        max_drift_ppm=30.0,
        radius_m=0.08,
        response_db=1.0,
        latency_spread_s=5e-6,
        surface_echo=0.8,
        surface_m=(0.02, 0.08),
    )
    config = RoomConfig(
        seed,
        (5.0, 5.0, 3.0),
        materials=Materials("plasterboard", "carpet_thin", "ceiling_fissured_tile"),
        air=Air(absorption=True, spread_k=1.0, gradient_k_m=1.0),
        recorders=recorders,
        sounds=Sounds(23, gap_s=(0.4, 0.8), radius_m=0.18, blocked=0.03),
    )
    return Scene(config, chirp=True)


CASE = RoomCase(
    "realistic office",
    office,
    {"median": None, "residual": None, "mic_position_m": None, "covered": 90, **HONEST},
)


def run(bench: Bench) -> list[Figure]:
    """The model's figures, and then their ratios to those of the real tables."""
    figures = run_cases(bench, [CASE])
    if not (figures and bench.data and at_hand(bench, "real tables beside the model", ["office", "lund"])):
        return figures
    model = {figure.measure: figure.value for figure in figures}
    real = _real(bench.data, bench.seed)
    for column, (measure, unit) in enumerate(
        (("median RMS residual", "µs"), ("mean microphone error", "mm"))
    ):
        figures += [Figure(name, measure, errors[column], unit, 1) for name, errors in real.items()]
        ratio = model[measure] / float(np.median([errors[column] for errors in real.values()]))
        case = "the model over the median real table"
        figures.append(Figure(case, measure, ratio, "×", len(real), 1 / FACTOR, FACTOR))
    return figures


def _real(data: Path, seed: int) -> dict[str, tuple[float, float]]:
    """Each real table's RMS residual in µs, and its mean position error in mm."""
    table = loadmat(data / "office" / "real_data_M12_K65.mat")
    tables = {"real office": (table["T"][:, table["W"].all(axis=0)], table["X_r"], False)}
    for number in LUND_TABLES:
        table = loadmat(data / "lund" / f"data{number}.mat")
        tables[f"Lund {number}"] = table["z"], table["rgt"], True
    errors = {}
    for name, (ranges_m, survey_m, tdoa) in tables.items():
        result = solve(ranges_m / SPEED_OF_SOUND, tdoa=tdoa, seed=seed)
        off_m = position_errors_m(result.mic_positions_m, survey_m.T, free_scale=True)
        errors[name] = 1e6 * residual_s(result), 1e3 * float(np.nanmean(off_m))
    return errors
