"""The error that wind leaves in the starts.

A steady wind ``w`` changes a flight time by ``-(mic - source) · w / c²``. That is a term for the microphone
plus a term for the sound, so the starts and the emissions absorb it, and no residual shows it. With unknown
clocks it can only be allowed for: 3 m/s over 80 m is 2 ms.
"""

from dataclasses import replace

import numpy as np

from mictime.findings.fit import Fitting
from mictime.model import Emissions, Estimate
from mictime.numeric import Floats
from mictime.settings import Settings

BREEZE_M_S = 3.0  # the top of a light breeze on the Beaufort scale
LARGEST_ROOM_M = 25.0  # where the audio does not say, a larger scene is taken to be outdoors
FASTEST_IN_AIR_M_S = 400.0  # a higher speed of sound is that of water or a solid
WORTH_SAYING = 0.5  # of a start's interval


def allow_for_wind(estimate: Estimate, settings: Settings) -> Estimate:
    """The estimate with the most that the wind can have moved each start and each emission."""
    apart_m = _distances_from_reference_m(estimate)
    wind_m_s = settings.wind_m_s
    if wind_m_s is None:
        outdoors = estimate.outdoors
        if outdoors is None:
            span_m = estimate.geometry.span_m if estimate.geometry else np.nanmax(apart_m, initial=0)
            outdoors = bool(span_m > LARGEST_ROOM_M)
        wind_m_s = BREEZE_M_S if outdoors and settings.speed_of_sound < FASTEST_IN_AIR_M_S else 0.0
    s_per_m = wind_m_s / settings.speed_of_sound**2
    # A start that was given, or that is the reference's, was not taken from any flight time.
    taken = [bool(timing and timing.basis not in ("reference", "given")) for timing in estimate.timings]
    wind_s = np.where(taken, np.nan_to_num(apart_m) * s_per_m, 0)
    if not wind_s.any():
        return estimate

    timings = tuple(
        timing and timing.plus("wind", wind_s[row]) for row, timing in enumerate(estimate.timings)
    )
    estimate = replace(estimate, timings=timings)
    if estimate.geometry and estimate.emissions:
        geometry, emissions = estimate.geometry, estimate.emissions
        flights_m = np.linalg.norm(geometry.sources_m - geometry.mics_m[estimate.reference], axis=1)
        error_s = np.hypot(emissions.error_s, np.nan_to_num(flights_m) * s_per_m)
        estimate = replace(estimate, emissions=Emissions(emissions.time_s, error_s))
    if settings.wind_m_s is None and (wind_s > WORTH_SAYING * estimate.start_error_s).any():
        finding = Fitting.WIND(wind_m_s=wind_m_s, most_ms=1e3 * float(wind_s.max()))
        estimate = replace(estimate, findings=(*estimate.findings, finding))
    return estimate


def _distances_from_reference_m(estimate: Estimate) -> Floats:
    """(M,). Where one is not known, the interval still holds a flight time, which dwarfs the wind's part."""
    apart_m = np.full(len(estimate.timings), np.nan)
    if estimate.geometry:
        apart_m = np.linalg.norm(
            estimate.geometry.mics_m - estimate.geometry.mics_m[estimate.reference], axis=1
        )
    for each in estimate.distances:
        if estimate.reference in (each.first, each.second):
            other = each.first + each.second - estimate.reference
            apart_m[other] = np.fmin(apart_m[other], each.distance_m)
    return apart_m
