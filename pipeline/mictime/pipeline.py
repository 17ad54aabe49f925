"""The whole job: measure, solve, and measure again with what the fit has revealed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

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

    # The unrefined methods give no drift or positions to measure by, so they only have the last word.
    refined = replace(settings, method="auto")
    arrivals, result = _fit(evidence.arrivals, refined, None, progress)
    for _ in range(FURTHER_ROUNDS):
        better = remeasure(recording, evidence, result, progress=progress)
        if better is evidence:
            break
        evidence = better
        arrivals, result = _fit(evidence.arrivals, refined, result, progress)

    if settings.method != refined.method:
        result = solve_arrivals(arrivals, settings, progress=progress)
    return arrivals, replace(result, origins=_origins(recording))


def _fit(
    arrivals: Arrivals, settings: Settings, guess: Result | None, progress: Progress
) -> tuple[Arrivals, Result]:
    """Solve, letting the geometry settle an ambiguous match: a wrongly paired row cannot fit it."""
    if arrivals.ambiguous:
        trusted = measure.without_ambiguity(arrivals)
        result = solve_arrivals(trusted, settings, guess=guess, progress=progress)
        if result.verdict == "solved":
            if np.isnan(arrivals.times_s[np.isnan(result.start_s)]).all():
                return trusted, result
            doubts = (
                arrivals.warnings + result.warnings[len(trusted.warnings) :]
            )  # they explain who was left out
            return arrivals, replace(result, warnings=doubts)
    return arrivals, solve_arrivals(arrivals, settings, guess=guess, progress=progress)


def _origins(recording: Recording) -> tuple[Origin, ...]:
    tracks = ((channel.track, channel.index) for channel in recording.channels)
    return tuple(
        Origin(str(track.path.absolute()), index, track.rate_hz, track.frames / track.rate_hz)
        for track, index in tracks
    )
