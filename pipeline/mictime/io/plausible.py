"""Signs that a table is in another unit, or the other way round, than it was said to be."""

import re
from collections.abc import Sequence

import numpy as np

from mictime.model import Floats

# Flight times vary by about 2 ms in a room. These bounds are a scene about 100 m across, and one of 3 cm.
PLAUSIBLE_SPREAD_S = (1.5e-5, 6e-2)
MIN_SOUNDS = 4  # an offset and a drift fit two exactly, and three nearly
MICROPHONE_LABEL = re.compile(r"(mic|microphone|ch|channel|sensor)[ _-]?\d+", re.IGNORECASE)
SOUND_LABEL = re.compile(r"(sound|source|event|chirp|clap)[ _-]?\d+", re.IGNORECASE)


def unit_warnings(times_s: Floats, unit: str) -> list[str]:
    """A warning if the flight times in a table would make the room absurdly large or small."""
    spread_s = _flight_spread_s(times_s)
    found = f"read in {unit}, flight times vary by {spread_s:.2g} s, which is too"
    if spread_s > PLAUSIBLE_SPREAD_S[1]:
        others = " or ".join(f"--unit {other}" for other in ("ms", "m") if other != unit)
        return [f"{found} much for a room; the unit may be wrong: try {others} (samples must be converted)"]
    if 0 < spread_s < PLAUSIBLE_SPREAD_S[0] and unit != "s":
        return [f"{found} little for a room; the unit may be wrong: try --unit s"]
    return []


def layout_warnings(row_names: Sequence[str], column_names: Sequence[str]) -> list[str]:
    """A warning if the labels say that the rows are sounds."""
    for names, pattern, kind in (
        (column_names, MICROPHONE_LABEL, "columns"),
        (row_names, SOUND_LABEL, "rows"),
    ):
        if names and all(map(pattern.fullmatch, names)):
            return [
                f"{kind} are named like {names[0]!r}, but each row is read as a microphone; "
                "if the table is the other way round, add or remove --transpose"
            ]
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
