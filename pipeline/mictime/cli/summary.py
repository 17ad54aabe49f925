"""A result as a few lines of text."""

import math

import numpy as np

from mictime.cli.columns import format_table, one_line
from mictime.model import Result
from mictime.units import format_metres, format_number, format_seconds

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
        "start (s)": [format_number(value, 7) for value in result.start_s],
        "± start": [format_seconds(value) for value in result.start_error_s],
    }
    if result.drift_fitted:
        columns["drift (ppm)"] = [format_number(value, 2) for value in result.drift_ppm]
        columns["± drift"] = [format_number(value, 2) for value in result.drift_error_ppm]
    if np.isfinite(result.mic_positions_m).any():
        for axis, values in zip("xyz", result.mic_positions_m.T, strict=True):
            columns[f"{axis} (m)"] = [format_number(value, 3) for value in values]
        columns["± position"] = [format_metres(value) for value in result.mic_position_errors_m.max(axis=1)]
    table = format_table(list(columns), zip(*columns.values(), strict=True))
    footnote = f"Times are on the clock of {one_line(result.names[result.reference])}; ± is a 95% interval."
    return "\n".join([verdict, _describe_fit(result), "", table, "", footnote])


def _describe_fit(result: Result) -> str:
    measured = int(np.isfinite(result.times_s).sum())
    facts = [f"{len(result.names)} microphones", f"{len(result.emission_s)} sounds"]
    if math.isfinite(result.noise_s):
        facts.append(f"timing noise {format_seconds(result.noise_s)}")
    if result.outliers.any():
        facts.append(f"{result.outliers.sum()} of {measured} arrivals set aside")
    return ", ".join(facts)
