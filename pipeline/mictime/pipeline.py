"""The whole job: measure, solve, and measure again with what the fit has revealed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mictime import measure
from mictime.model import Arrivals, Origin, Recording, Result, Signal
from mictime.progress import Progress, silent
from mictime.settings import Settings
from mictime.solver import solve_arrivals

FURTHER_ROUNDS = 2  # the first corrects the measurements, and the second what that correction uncovers


def locate(
    recording: Recording, chirp: Signal | None, settings: Settings, *, progress: Progress = silent
) -> tuple[Arrivals, Result]:
    """Measure a recording, against `chirp` if there is one, and solve it."""
    evidence: Any
    remeasure: Callable[..., Any]
    if chirp is None:
        evidence, remeasure = measure.measure_unknown(recording, progress=progress), measure.remeasure_unknown
    else:
        evidence, remeasure = (
            measure.measure_chirps(recording, chirp, progress=progress),
            measure.remeasure_chirps,
        )

    refined = replace(
        settings, method="auto"
    )  # the unrefined methods give no drift or positions to measure by
    result = solve_arrivals(evidence.arrivals, refined, progress=progress)
    for _ in range(FURTHER_ROUNDS):
        better = remeasure(recording, evidence, result, progress=progress)
        if better is evidence:
            break
        evidence, result = better, solve_arrivals(better.arrivals, refined, guess=result, progress=progress)

    if settings.method != refined.method:
        result = solve_arrivals(evidence.arrivals, settings, progress=progress)
    return evidence.arrivals, replace(result, origins=_origins(recording))


def _origins(recording: Recording) -> tuple[Origin, ...]:
    tracks = ((channel.track, channel.index) for channel in recording.channels)
    return tuple(
        Origin(str(track.path.absolute()), index, track.rate_hz, track.frames / track.rate_hz)
        for track, index in tracks
    )
