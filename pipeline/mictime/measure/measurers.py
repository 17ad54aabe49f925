"""The two measurers, from a recording to its first arrivals."""

from dataclasses import replace

import numpy as np

from mictime.errors import InputError
from mictime.findings import listed
from mictime.findings.placement import Placing
from mictime.measure.chirp import ChirpEvidence, find_chirps, time_chirps
from mictime.measure.matching import match_events
from mictime.measure.unknown import Evidence, time_sounds
from mictime.measure.unknown.survey import survey
from mictime.model import Arrivals, Bools, Recording, Signal
from mictime.progress import Progress, silent


def measure_chirps(recording: Recording, chirp: Signal, *, progress: Progress = silent) -> ChirpEvidence:
    """Find every playing of `chirp` in every channel, match them, and time their first arrivals.

    A time is that of the reference's first sample, silent or not, in seconds on the channel's own clock.
    """
    _require_two_channels(recording)
    found = find_chirps(recording, chirp, progress)
    matching = match_events(found.times_s, [channel.clock for channel in recording.channels])
    evidence = time_chirps(recording, found, matching.events)
    audible = np.array([len(each) > 0 for each in found.times_s])
    warnings = _warnings(recording, matching.left_out, audible, matching.ambiguous, "chirps")
    arrivals = replace(evidence.arrivals, ambiguous=bool(matching.ambiguous.any()), warnings=warnings)
    return replace(evidence, arrivals=arrivals)


def measure_unknown(recording: Recording, *, progress: Progress = silent) -> Evidence:
    """Find the sounds in a recording and measure when each microphone heard them, with no reference.

    Each time is the sound's onset, known to milliseconds at best and common to its column, plus a lag that
    is known to microseconds. Raises `InputError` if no channel holds any sound.
    """
    _require_two_channels(recording)
    found = survey(recording, progress)
    evidence = time_sounds(recording, found.envelopes, found.clocks, progress)
    rows = np.arange(len(recording.channels))
    measured = np.isfinite(evidence.arrivals.times_s).any(axis=1)
    matched = np.isin(rows, list(found.clocks))
    ambiguous = np.isin(rows, list(found.ambiguous)) & measured
    warnings = _warnings(recording, ~matched, np.isin(rows, list(found.audible)), ambiguous, "sounds")
    warnings += tuple(
        Placing.UNTIMED(name=recording.channels[row].label) for row in rows[matched & ~measured]
    )
    arrivals = replace(evidence.arrivals, ambiguous=bool(ambiguous.any()), warnings=warnings)
    return replace(evidence, arrivals=arrivals)


def without_ambiguity(arrivals: Arrivals) -> Arrivals:
    """The arrivals, with their pairing taken to be the right one."""
    warnings = tuple(warning for warning in arrivals.warnings if not Placing.AMBIGUOUS.matches(warning))
    return replace(arrivals, ambiguous=False, warnings=warnings)


def _require_two_channels(recording: Recording) -> None:
    if len(recording.channels) < 2:
        names = ", ".join(channel.label for channel in recording.channels) or "the input"
        raise InputError(f"{names}: a single channel; give recordings from at least two microphones")


def _warnings(
    recording: Recording, left_out: Bools, audible: Bools, ambiguous: Bools, sounds: str
) -> tuple[str, ...]:
    labels = np.array([channel.label for channel in recording.channels])
    warnings = [
        (Placing.UNMATCHED if audible[row] else Placing.SILENT)(name=labels[row], sounds=sounds)
        for row in np.flatnonzero(left_out)
    ]
    if ambiguous.any():
        warnings.append(Placing.AMBIGUOUS(names=listed(labels[ambiguous]), sounds=sounds))
    return (*recording.warnings, *warnings)
