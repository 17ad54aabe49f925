"""A result in words and columns, for the terminal and the report alike."""

from collections import Counter

import numpy as np

from mictime.export.placing import named_by_user, timed_names, usable_groups
from mictime.export.timeline import microphones
from mictime.findings import listed
from mictime.model import Basis, Floats, Result
from mictime.units import UNKNOWN, format_metres, format_number, format_seconds

Columns = dict[str, list[str]]

MEANINGS = {
    "solved": "flight time is separated from clock offset",
    "coarse": "flight time may remain in the start times, and their intervals allow for it",
    "failed": "no usable answer",
}
BASES: dict[Basis, str] = {
    "links": "sounds that the files share, so it may be off by their flight time",
    "near sounds": "sounds made right beside the recorders",
    "reverberation": "the room's reverberation, which comes from all sides",
    "geometry": "the fitted positions of microphones and sounds",
}


def own_rows(result: Result) -> list[int]:
    """The rows that no further group speaks for."""
    others = {name for group in usable_groups(result) for name in timed_names(group)}
    return [
        row for row, name in enumerate(result.names) if name not in others or np.isfinite(result.start_s[row])
    ]


def named_microphones(result: Result) -> tuple[list[str], list[list[int]]]:
    """Each microphone's name and rows. One with a folder or several clips goes by its recorder's name."""
    own = set(own_rows(result))
    lanes = [rows for rows in microphones(result) if rows[0] in own]
    named = named_by_user(result)
    names = [(result.recorders if named or len(rows) > 1 else result.names)[rows[0]] for rows in lanes]
    counts, seen = Counter(names), Counter[str]()
    for index, name in enumerate(names):
        seen[name] += 1
        names[index] = name if counts[name] == 1 else f"{name} ch{seen[name]}"
    return names, lanes


def microphone_columns(result: Result, *, counts: bool = False) -> tuple[Columns, int]:
    """Those columns that have something to say, and how many of the first ones hold words."""
    columns = {"microphone": list(result.names)}
    files = set(zip(result.recorders, (origin.file for origin in result.origins), strict=False))
    if len({recorder for recorder, _ in files}) < len(files):
        columns["recorder"] = [recorder or UNKNOWN for recorder in result.recorders]
    words = len(columns)
    columns["start (s)"] = [format_number(value, 7) for value in result.start_s]
    columns["± start"] = [format_seconds(value) for value in result.start_error_s]
    if result.start_basis:
        columns["rests on"] = [basis or UNKNOWN for basis in result.start_basis]
    if result.drift_fitted:
        columns["drift (ppm)"] = [format_number(value, 2) for value in result.drift_ppm]
        columns["± drift"] = [format_number(value, 2) for value in result.drift_error_ppm]
    columns |= position_columns(result.mic_positions_m, result.mic_position_errors_m)
    if counts:
        columns["sounds used"] = list(map(str, (np.isfinite(result.times_s) & ~result.outliers).sum(axis=1)))
    rows = own_rows(result)
    return {name: [cells[row] for row in rows] for name, cells in columns.items()}, words


def position_columns(points_m: Floats, errors_m: Floats) -> Columns:
    """Three coordinates and the widest of their intervals, if any point is known."""
    if not np.isfinite(points_m).any():
        return {}
    axes = zip("xyz", points_m.T, strict=True)
    columns = {f"{axis} (m)": [format_number(value, 3) for value in values] for axis, values in axes}
    return columns | {"± position": [format_metres(value) for value in np.fmax.reduce(errors_m, axis=1)]}


def distance_columns(result: Result, most: int) -> Columns:
    """The first so many distances between microphones."""
    shown = result.distances[:most]
    return {
        "from": [result.names[each.first] for each in shown],
        "to": [result.names[each.second] for each in shown],
        "distance (m)": [format_number(each.distance_m, 2) for each in shown],
        "± distance": [format_metres(each.error_m) for each in shown],
    }


def basis_notes(result: Result) -> list[str]:
    """What the words in the column "rests on" mean."""
    return [f"{basis}: {meaning}" for basis, meaning in BASES.items() if basis in result.start_basis]


def rival_notes(result: Result) -> list[str]:
    """A sentence for each clock whose sounds match at other starts too."""
    return [
        f"{result.names[int(np.argmax(result.clocks == clock))]} may instead start at "
        + listed(f"{start_s:.3f} s" for start_s in starts_s)
        for clock, starts_s in result.rival_starts_s.items()
        if starts_s
    ]
