"""Rearranging a result's microphones, and giving them other clocks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mictime.clocks import Clock
from mictime.model import Basis, Result
from mictime.numeric import PPM, Ints

ARRAYS = (
    *("clocks", "start_s", "start_error_s", "drift_ppm", "drift_error_ppm"),
    *("mic_positions_m", "mic_position_errors_m", "times_s", "residuals_s", "outliers"),
)
LABELS = ("names", "recorders", "start_basis")


def take_rows(result: Result, rows: Ints) -> Result:
    """The result with these rows, of which each comes at least once, and with no gaps or curves yet."""
    places = {row: place for place, row in reversed(list(enumerate(rows.tolist())))}
    changes: dict[str, Any] = {name: getattr(result, name)[rows] for name in ARRAYS}
    changes |= {name: tuple(each[row] for row in rows) for name in LABELS if (each := getattr(result, name))}
    distances = (replace(d, first=places[d.first], second=places[d.second]) for d in result.distances)
    bare = replace(result, gaps=(), wander={}, clock_errors={}, distances=tuple(distances))
    return replace(bare, reference=places[result.reference], **changes)


def with_clocks(result: Result, clocks: Mapping[int, Clock], basis: Basis | None = None) -> Result:
    """The result in which these rows have these clocks, which rest on `basis` if that is given."""
    columns = np.array([result.start_s, result.start_error_s, result.drift_ppm, result.drift_error_ppm])
    for row, clock in clocks.items():
        error_s = float(replace(clock, gaps=()).error_s(clock.start_s))
        columns[:, row] = clock.start_s, error_s, clock.drift / PPM, clock.drift_error / PPM
    numbered = {int(result.clocks[row]): clock for row, clock in clocks.items()}
    gaps = [gap for gap in result.gaps if gap.clock not in numbered]
    gaps += [replace(gap, clock=number) for number, clock in numbered.items() for gap in clock.gaps]
    wander = {**result.wander, **{number: clock.wander for number, clock in numbered.items()}}
    bases = enumerate(result.start_basis or [None] * len(result.names))
    return replace(
        result,
        start_s=columns[0],
        start_error_s=columns[1],
        drift_ppm=columns[2],
        drift_error_ppm=columns[3],
        drift_fitted=result.drift_fitted or any(clock.drift for clock in clocks.values()),
        gaps=tuple(gaps),
        wander={number: curve for number, curve in wander.items() if curve},
        clock_errors={**result.clock_errors, **{number: clock.error for number, clock in numbered.items()}},
        start_basis=tuple(basis if basis and row in clocks else old for row, old in bases),
    )
