"""The first round of measuring, and what it has to say of the files that it could not use."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from mictime.clocks import Clock
from mictime.findings import Finding, listed
from mictime.findings.placement import Placing
from mictime.measure import unknown
from mictime.measure.chirp import ChirpEvidence
from mictime.measure.measurers import ChirpMeasurer, E, Measurer, Survey, UnknownMeasurer
from mictime.model import Recording, Signal
from mictime.numeric import Bools
from mictime.progress import Progress, silent
from mictime.recorders import Lineup, Recorder


def measure_chirps(recording: Recording, chirp: Signal, *, progress: Progress = silent) -> ChirpEvidence:
    """Find every playing of `chirp` in every channel, match them, and time their first arrivals.

    A time is that of the reference's first sample, silent or not, in seconds on the channel's own clock.
    """
    return _each_file_alone(ChirpMeasurer(recording, chirp, progress, tie_copies=False), recording, progress)


def measure_unknown(recording: Recording, *, progress: Progress = silent) -> unknown.Evidence:
    """Find the sounds in a recording and measure when each microphone heard them, with no reference.

    Each time is the sound's onset, known to milliseconds at best and common to its column, plus a lag that
    is known to microseconds. Raises `InputError` if no channel holds any sound.
    """
    return _each_file_alone(UnknownMeasurer(recording, progress, tie_copies=False), recording, progress)


def _each_file_alone(measurer: Measurer[E], recording: Recording, progress: Progress) -> E:
    survey = measurer.survey
    clocks = survey.placement.groups[0] if survey.placement.groups else {}
    recorders = [
        Recorder(clip.name, (clip,), (clocks[number],) if number in clocks else ())
        for number, clip in enumerate(survey.clips)
    ]
    evidence = measurer.measure(Lineup.of(recorders), progress)
    timed = np.isfinite(evidence.arrivals.times_s).sum(axis=1) > 0
    doubts = list(rival_findings(survey, np.flatnonzero(timed).tolist()))
    warnings = (*recording.warnings, *survey.findings, *left_out(survey, clocks, timed), *doubts)
    arrivals = replace(evidence.arrivals, clocks=recording.clocks, ambiguous=bool(doubts), warnings=warnings)
    return cast(E, replace(cast(Any, evidence), arrivals=arrivals))


def left_out(survey: Survey, placed: Mapping[int, Clock], used: Bools) -> Iterator[Finding]:
    """Why each row that is not `used` is not, other than for being in a group of its own."""
    for number, clip in enumerate(survey.clips):
        for row, channel in zip(clip.rows, clip.channels, strict=True):
            if used[row] or row in survey.muted or row in survey.ties:
                continue
            if not survey.audible[row]:
                yield Placing.SILENT(name=channel.label, sounds=survey.sounds)
            elif number in placed:
                yield Placing.UNTIMED(name=channel.label)
            elif (other := survey.placement.refuted.get(number)) is not None:
                yield Placing.ONLY_A_PASSAGE(name=channel.label, other=survey.clips[other].label)
            elif survey.far_apart:
                yield Placing.FAR_APART(name=channel.label)
            else:
                yield Placing.UNMATCHED(name=channel.label, sounds=survey.sounds)


def rival_findings(survey: Survey, doubted: Collection[int]) -> Iterator[Finding]:
    """A finding for each clip with rival starts, if any of its rows is `doubted`."""
    for number, shifts_s in survey.placement.rivals_s.items():
        if set(doubted).intersection((clip := survey.clips[number]).rows):
            shifts = listed(f"{shift_s:+.2f}" for shift_s in sorted(shifts_s, key=abs))
            yield Placing.AMBIGUOUS(name=clip.label, sounds=survey.sounds, shifts=shifts)
