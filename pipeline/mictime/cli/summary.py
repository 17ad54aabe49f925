"""A result as a few lines of text."""

import math
from collections.abc import Callable

import numpy as np

from mictime.cli.terminal import UNKNOWN, format_table, one_line
from mictime.export.units import format_length, format_time
from mictime.model import Result

MEANINGS = {
    "solved": "flight time is separated from clock offset",
    "coarse": "the geometry is not fixed, so start times hold only within their intervals",
    "failed": "no usable answer",
}


def summarise(result: Result) -> str:
    """The verdict, the size of the fit, and a row for each microphone."""
    verdict = f"Verdict: {result.verdict} ({MEANINGS[result.verdict]})"
    if result.verdict == "failed":
        return verdict
    columns = {
        "microphone": list(result.names),
        "start (s)": [_fixed(value, 7) for value in result.start_s],
        "± start": [_known(format_time, value) for value in result.start_error_s],
    }
    if result.drift_fitted:
        columns["drift (ppm)"] = [_fixed(value, 2) for value in result.drift_ppm]
        columns["± drift"] = [_fixed(value, 2) for value in result.drift_error_ppm]
    if np.isfinite(result.mic_positions_m).any():
        for axis, values in zip("xyz", result.mic_positions_m.T, strict=True):
            columns[f"{axis} (m)"] = [_fixed(value, 3) for value in values]
        columns["± position"] = [
            _known(format_length, value) for value in result.mic_position_errors_m.max(axis=1)
        ]
    table = format_table(list(columns), zip(*columns.values(), strict=True))
    footnote = f"Times are on the clock of {one_line(result.names[result.reference])}; ± is a 95% interval."
    return "\n".join([verdict, _describe_fit(result), "", table, "", footnote])


def _describe_fit(result: Result) -> str:
    measured = int(np.isfinite(result.times_s).sum())
    facts = [f"{len(result.names)} microphones", f"{len(result.emission_s)} sounds"]
    if math.isfinite(result.noise_s):
        facts.append(f"timing noise {format_time(result.noise_s)}")
    if result.outliers.any():
        facts.append(f"{result.outliers.sum()} of {measured} arrivals set aside")
    return ", ".join(facts)


def _known(format_value: Callable[[float], str], value: float) -> str:
    return UNKNOWN if not math.isfinite(value) else format_value(value) if value else "0"


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else UNKNOWN
