"""The whole job: place the files, then measure and solve each group of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mictime import fallback
from mictime.clocks import Clock
from mictime.errors import InputError
from mictime.findings import listed
from mictime.findings.placement import Placing, Rows
from mictime.measure.first import left_out, rival_findings
from mictime.measure.measurers import ChirpMeasurer, E, Measurer, UnknownMeasurer
from mictime.model import Arrivals, Channel, Origin, Recording, Result, Signal
from mictime.progress import Progress, silent
from mictime.recorders import Lineup, Recorder, confirm_recorders
from mictime.settings import Settings
from mictime.solver import failed_result, row_findings, solve_arrivals

FURTHER_ROUNDS = 2  # the first corrects the measurements, and the second what that correction uncovers
WEAK_S = 1e-4  # reverberation gives no narrower interval
ABOUT_ROWS = (Placing.GAP, Rows.DISAGREES, Rows.EMPTY, Rows.NEW_REFERENCE)


def locate(
    recording: Recording, chirp: Signal | None, settings: Settings, *, progress: Progress = silent
) -> tuple[Arrivals, Result]:
    """Measure a recording, against `chirp` if there is one, and solve it."""
    given_m, count = settings.mic_positions_m, len(recording.channels)
    if given_m is not None and given_m.shape != (count, 3):
        raise InputError(
            f"mic_positions_m has shape {given_m.shape}, but there are {count} microphones; give x, y and z "
            "for each channel of each file, and NaN for an unknown one"
        )
    measurer: Measurer[Any] = (
        UnknownMeasurer(recording, progress) if chirp is None else ChirpMeasurer(recording, chirp, progress)
    )
    survey = measurer.survey
    main, *others = survey.placement.groups or [{}]
    arrivals, result = _locate_group(measurer, recording, main, settings, progress, everyone=True)
    apart = replace(settings, method="auto", source_positions_m=None, emission_gaps_s=None)
    groups = [_locate_group(measurer, recording, each, apart, progress, everyone=False)[1] for each in others]
    groups = [group for group in groups if group.verdict != "failed"]

    used = np.isfinite(result.times_s).any(axis=1) | (np.isfinite(result.start_s) & survey.audible)
    used |= np.isin(recording.names, [name for group in groups for name in group.names])
    warnings = (
        *recording.warnings,
        *survey.findings,
        *left_out(survey, main, used),
        *(Placing.OTHER_GROUP(names=listed(group.names), number=n) for n, group in enumerate(groups, 2)),
    )
    return (
        replace(arrivals, warnings=(*warnings, *arrivals.warnings)),
        replace(result, warnings=(*warnings, *result.warnings), other_groups=tuple(groups)),
    )


def _locate_group(
    measurer: Measurer[E],
    recording: Recording,
    clocks: Mapping[int, Clock],
    settings: Settings,
    progress: Progress,
    everyone: bool,
) -> tuple[Arrivals, Result]:
    """Solve the clips that `clocks` places. With `everyone`, the other files keep their rows too."""
    survey = measurer.survey
    recorders, findings = confirm_recorders(survey.clips, clocks)
    unplaced = (clip for number, clip in enumerate(survey.clips) if everyone and number not in clocks)
    lineup = Lineup.of(
        [*recorders, *(Recorder(clip.first.recorder or clip.name, (clip,)) for clip in unplaced)]
    )
    settings = _for_lineup(settings, lineup)
    arrivals, result = _measure_and_solve(measurer, lineup, settings, progress)

    trusted = {lineup.parts[survey.clips[number].rows[0]].row for number in survey.trusted & set(clocks)}
    result = fallback.from_links(result, lineup.rough, trusted)
    if settings.method == "auto" and _weak(result):
        from mictime.measure.room import measure_room  # slow to import, and tidy scenes do without
        from mictime.solver.offsets import narrow

        result = narrow(result, measure_room(lineup.recording, result, progress), settings)
    rows = list(lineup.parts)
    linked = {rows.index(row): clock for clip, clock in clocks.items() for row in survey.clips[clip].rows}
    result = fallback.with_missed_gaps(lineup.part_result(result, recording), linked)
    rivals_s = {rows.index(row): each for row, each in survey.rivals_s.items() if row in lineup.placed}
    result, doubted = fallback.with_rivals(result, rivals_s)
    doubts = tuple(rival_findings(survey, [rows[place] for place in doubted]))

    # What the solver said of the lineup's rows is said again of the files.
    warnings = [each for each in result.warnings if not any(kind.matches(each) for kind in ABOUT_ROWS)]
    warnings = [*findings, *doubts, *warnings, *row_findings(result, explained=True)]
    origins = tuple(_origin(recording.channels[row]) for row in rows)
    arrivals = replace(lineup.part_arrivals(arrivals, recording), ambiguous=bool(doubts), warnings=doubts)
    return arrivals, replace(result, warnings=tuple(warnings), origins=origins)


def _measure_and_solve(
    measurer: Measurer[E], lineup: Lineup, settings: Settings, progress: Progress
) -> tuple[Arrivals, Result]:
    """Measure, solve, and measure again with what the fit has revealed."""
    # The unrefined methods give no drift or positions to measure by, so they only have the last word.
    refined, result = replace(settings, method="auto"), None
    evidence = measurer.measure(lineup, progress)
    if not evidence.arrivals.times_s.size:
        return evidence.arrivals, failed_result(evidence.arrivals, settings, Rows.NOTHING_SHARED())
    for rounds_left in range(FURTHER_ROUNDS, -1, -1):
        arrivals = replace(evidence.arrivals, restarts=lineup.restarts)
        result = solve_arrivals(arrivals, refined, guess=result, progress=progress)
        better = measurer.remeasure(lineup, evidence, result, progress) if rounds_left else evidence
        if better is evidence:
            break
        evidence = better
    if settings.method != refined.method or result is None:
        result = solve_arrivals(arrivals, settings, progress=progress)
    return arrivals, result


def _weak(result: Result) -> bool:
    """Whether the room's sound could tell more of the starts than the arrivals did."""
    return result.verdict == "coarse" or bool((result.start_error_s > WEAK_S).any())


def _for_lineup(settings: Settings, lineup: Lineup) -> Settings:
    """The settings with a position for each row of the lineup: that of any of its files."""
    given_m = settings.mic_positions_m
    if given_m is None:
        return settings
    sources = ([row for row, _ in each] for each in lineup.sources)
    rows = [each[np.isnan(given_m[each]).sum(axis=1).argmin()] for each in sources]
    return replace(settings, mic_positions_m=given_m[rows])


def _origin(channel: Channel) -> Origin:
    path, rate_hz = channel.track.path.absolute(), channel.track.rate_hz
    return Origin(str(path), channel.index, rate_hz, channel.duration_s, "player")
