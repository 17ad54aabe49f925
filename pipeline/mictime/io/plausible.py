"""Signs that a table is in another unit, or the other way round, than it was said to be."""

import re
from collections.abc import Sequence

import numpy as np

from mictime.findings.files import Table
from mictime.model import Floats

# Flight times vary by about 2 ms in a room. These bounds are a scene about 300 m across, and one of 3 cm.
PLAUSIBLE_SPREAD_S = (1.5e-5, 0.2)
MIN_SOUNDS = 4  # an offset and a drift fit two exactly, and three nearly
MICROPHONE_LABEL = re.compile(r"(mic|microphone|ch|channel|sensor)[ _-]?\d+", re.IGNORECASE)
SOUND_LABEL = re.compile(r"(sound|source|event|chirp|clap)[ _-]?\d+", re.IGNORECASE)


def unit_warnings(times_s: Floats, unit: str, name: str = "") -> list[str]:
    """A warning if the flight times in a table would make the room absurdly large or small."""
    spread_s = _flight_spread_s(times_s)
    found = {"where": name and f"{name}: ", "unit": unit, "spread_s": spread_s}
    if spread_s > PLAUSIBLE_SPREAD_S[1]:
        others = " or ".join(f"--unit {other}" for other in ("ms", "m") if other != unit)
        return [Table.TOO_LARGE(**found, others=others)]
    if 0 < spread_s < PLAUSIBLE_SPREAD_S[0] and unit != "s":
        return [Table.TOO_SMALL(**found)]
    return []


def layout_warnings(row_names: Sequence[str], column_names: Sequence[str], name: str) -> list[str]:
    """A warning if the labels say that the rows are sounds."""
    for names, pattern, kind in (
        (column_names, MICROPHONE_LABEL, "columns"),
        (row_names, SOUND_LABEL, "rows"),
    ):
        if names and all(map(pattern.fullmatch, names)):
            return [Table.TRANSPOSED(name=name, axis=kind, example=names[0])]
    return []


def _flight_spread_s(times_s: Floats) -> float:
    """The typical size of what is left when start times, emission times and drift are taken out."""
    base_s = times_s[np.isfinite(times_s).sum(axis=1).argmax()]
    spreads_s = []
    for row_s in times_s:
        both = np.isfinite(row_s + base_s)
        lag_s, when_s = (row_s - base_s)[both], base_s[both]
        if both.sum() >= MIN_SOUNDS and lag_s.any():
            line = np.column_stack([np.ones(len(when_s)), when_s - when_s.mean()])
            undrifted_s = lag_s - line @ np.linalg.lstsq(line, lag_s)[0]
            spreads_s.append(min(np.median(np.abs(rest - np.median(rest))) for rest in (lag_s, undrifted_s)))
    return float(np.median(spreads_s)) if spreads_s else 0.0
