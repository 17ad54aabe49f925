"""A result as a few lines of text."""

import math

import numpy as np

from mictime.cli.columns import format_table, one_line
from mictime.export import tables
from mictime.export.placing import usable_groups
from mictime.model import Result
from mictime.units import format_seconds

MAX_DISTANCES = 15  # those of six microphones


def summarise(result: Result) -> str:
    """The verdict, the size of the fit and a row for each microphone; then each further group's."""
    lines = [f"Verdict: {result.verdict} ({tables.MEANINGS[result.verdict]})"]
    variable, table = result.settings.get("variable"), str(result.settings.get("table"))
    if variable and not table.lower().endswith(".npy"):  # which holds one array, with no name
        lines.append(one_line(f"The table was read from {variable!r}."))
    if result.verdict != "failed":
        lines += _describe_group(result)
    for number, group in enumerate(usable_groups(result), 2):
        lines += [
            "",
            f"Group {number}, which nothing ties to the others: {group.verdict}",
            *_describe_group(group),
        ]
    return "\n".join(lines)


def _describe_group(result: Result) -> list[str]:
    lines = [_describe_fit(result), "", _table(*tables.microphone_columns(result)), ""]
    notes = [f"Times are on the clock of {result.names[result.reference]}; ± is a 95% interval."]
    notes += [f"Rests on {note}." for note in tables.basis_notes(result)]
    notes += [f"Rival start: {note}." for note in tables.rival_notes(result)]
    lines += map(one_line, notes)
    if result.distances:
        lines += ["", _table(tables.distance_columns(result, MAX_DISTANCES), 2)]
    if len(result.distances) > MAX_DISTANCES:
        lines.append(f"result.json has all {len(result.distances)} distances.")
    return lines


def _table(columns: tables.Columns, words: int) -> str:
    return format_table(list(columns), zip(*columns.values(), strict=True), text_columns=words)


def _describe_fit(result: Result) -> str:
    measured = int(np.isfinite(result.times_s).sum())
    mics, rows = len(tables.named_microphones(result)[0]), len(tables.own_rows(result))
    facts = [f"{mics} microphones" + f" in {rows} clips" * (rows > mics), f"{len(result.emission_s)} sounds"]
    if math.isfinite(result.noise_s):
        facts.append(f"timing noise {format_seconds(result.noise_s)}")
    if result.outliers.any():
        facts.append(f"{result.outliers.sum()} of {measured} arrivals set aside")
    return ", ".join(facts)
