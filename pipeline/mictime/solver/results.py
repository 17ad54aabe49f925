"""Results that carry no fitted geometry: the failed one that all others start from, and the coarse one."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mictime.model import PPM, Arrivals, Floats, Result
from mictime.settings import Settings
from mictime.solver import coarse
from mictime.solver.table import Table

# Lags that spread wider than this are no longer flight times within one space.
WIDEST_CHECKED_M = 35.0  # where geometry was tried and found none
WIDEST_UNCHECKED_M = 120.0  # where there was too little to try


def failed_result(arrivals: Arrivals, settings: Settings, *warnings: str) -> Result:
    """A result with no numbers in it."""
    mics, sounds = arrivals.times_s.shape

    def unknown(*shape: int) -> Floats:
        return np.full(shape, np.nan)

    return Result(
        verdict="failed",
        warnings=warnings,
        names=arrivals.names,
        clocks=arrivals.clocks,
        reference=0,
        start_s=unknown(mics),
        start_error_s=unknown(mics),
        drift_ppm=unknown(mics),
        drift_error_ppm=unknown(mics),
        mic_positions_m=unknown(mics, 3),
        mic_position_errors_m=unknown(mics, 3),
        emission_s=unknown(sounds),
        emission_error_s=unknown(sounds),
        source_positions_m=unknown(sounds, 3),
        source_position_errors_m=unknown(sounds, 3),
        times_s=arrivals.times_s,
        residuals_s=unknown(mics, sounds),
        outliers=np.zeros((mics, sounds), bool),
        noise_s=np.nan,
        tdoa=arrivals.tdoa,
        speed_of_sound=float(settings.speed_of_sound),
        settings=_plain(asdict(settings)),
    )


def _plain(value: Any) -> Any:
    """The value as JSON would hold it."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def coarse_result(table: Table, reason: str, *, checked: bool) -> Result:
    """The bracketed start times, with `reason` as the first warning; a failure if they bracket nothing."""
    arrivals, settings = table.arrivals, table.settings
    bounds = coarse.bracket(table)
    spread_m = bounds.widest_s * settings.speed_of_sound
    if spread_m > (WIDEST_CHECKED_M if checked else WIDEST_UNCHECKED_M):
        return failed_result(
            arrivals,
            settings,
            f"the lags between microphones vary by ±{bounds.widest_s:.3g} s, or {spread_m:.3g} m of flight, "
            "and no geometry explains them; check the unit, and that each column holds a single sound",
        )

    # A source is taken to be within a room's length of the microphones.
    half_room_s = max(coarse.ROOM_M / settings.speed_of_sound / 2, bounds.widest_s)
    heard_s = coarse.heard_s(table, bounds.start_s, bounds.drift)
    emission_s = (0 * heard_s if arrivals.tdoa else heard_s) - half_room_s
    result = replace(
        failed_result(arrivals, settings, reason, *_conditions(bounds)),
        verdict="coarse",
        reference=int(table.rows[0]),
        start_s=table.per_mic(bounds.start_s),
        start_error_s=table.per_mic(bounds.start_error_s),
        drift_ppm=table.per_mic(bounds.drift) / PPM,
        drift_error_ppm=table.per_mic(bounds.drift_error) / PPM,
        drift_fitted=bool(bounds.drift.any()),
        emission_s=table.per_sound(emission_s),
        emission_error_s=table.per_sound(0 * heard_s + half_room_s + bounds.start_error_s.max()),
    )
    return with_given_positions(result, settings)


def with_given_positions(result: Result, settings: Settings) -> Result:
    """The result with the positions that the user gave, exactly as they were given."""
    changes: dict[str, Any] = {}
    for kind, given_m in (("mic", settings.mic_positions_m), ("source", settings.source_positions_m)):
        if given_m is not None:
            for name, values in ((f"{kind}_positions_m", given_m), (f"{kind}_position_errors_m", 0)):
                changes[name] = np.where(np.isnan(given_m), getattr(result, name), values)
    return replace(result, **changes)


def _conditions(bounds: coarse.Bracket) -> list[str]:
    if bounds.one_place:
        return [
            "the lags are too few or too alike to show sounds from both sides, so the bounds assume "
            f"microphones within {coarse.ROOM_M:g} m of each other; make sounds all around them, or give "
            "their positions"
        ]
    if bounds.conditional:
        return [
            "the bounds hold if, for each microphone, some sound was nearer to it and some nearer to the "
            "reference; a sound right beside each microphone makes sure of that, and centres the estimate"
        ]
    return []
