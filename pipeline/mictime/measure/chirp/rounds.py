"""The two rounds of measuring chirps: with nothing known, and again in the light of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.errors import InputError
from mictime.measure.chirp.peaks import Peak
from mictime.measure.chirp.precision import best_times_s
from mictime.measure.chirp.reference import Reference
from mictime.measure.chirp.scan import Scanner, Wanted
from mictime.model import PPM, Arrivals, Floats, Ints, Recording, Result, Signal
from mictime.progress import Progress, silent

MILD_BLUR = (
    1.0  # radians across the band; less leaves the pulse's shape alone, and a loudspeaker adds as much
)
FOCUS_GAIN = 1.7  # a stretch can heighten a real loudspeaker's pulse by up to 1.4 just by merging its echoes
AGREEMENT = 3.0  # median deviations by which the channels must agree that the player drifts
NEGLIGIBLE_S = 1e-7  # not worth reading audio or solving again for


@dataclass(frozen=True)
class ChirpEvidence:
    """The arrivals of a known sound, with what is needed to measure them again."""

    arrivals: Arrivals
    reference: Reference
    peaks: Floats  # (fields of Peak, M, N)
    stretches: Floats  # (M,) by how much each channel's filter was stretched
    sharpest: Floats  # (M,) the stretch that the audio itself suggests; NaN if the chirp cannot tell


@dataclass(frozen=True)
class FoundChirps:
    """Every playing of the reference in each channel, before it is known which is which."""

    reference: Reference
    peaks: Sequence[Floats]  # for each channel, (fields of Peak, chirps) in time order, with the time first
    stretches: Floats  # (M,) as in `ChirpEvidence`
    sharpest: Floats

    @property
    def times_s(self) -> list[Floats]:
        return [fields[0] for fields in self.peaks]

    def joined(self, parts: Sequence[Sequence[tuple[int, float]]]) -> "FoundChirps":
        """The chirps of new rows, each made of old ones: (old row, seconds to add), in time order."""
        timed = np.isin(Peak._fields, ("time_s", "centre_s"))[:, None]
        peaks = [np.hstack([self.peaks[row] + later_s * timed for row, later_s in each]) for each in parts]
        fullest = [max((row for row, _ in each), key=lambda row: self.peaks[row].size) for each in parts]
        return FoundChirps(self.reference, peaks, self.stretches[fullest], self.sharpest[fullest])


def find_chirps(recording: Recording, chirp: Signal, progress: Progress) -> FoundChirps:
    """Find and time every playing of `chirp`. Raises `InputError` if there is none."""
    reference = Reference(chirp)
    found, stretches, sharpest = _find(recording, reference, progress)
    if not any(found):
        names = ", ".join(dict.fromkeys(channel.track.path.name for channel in recording.channels[:3]))
        raise InputError(
            f"no sounds found: the chirp is in none of the recordings ({names}, ...); check that the "
            "reference is the chirp that was played, or leave it out to use unknown sounds"
        )
    peaks = [np.reshape(each, (-1, len(Peak._fields))).T for each in found]
    return FoundChirps(reference, peaks, stretches, sharpest)


def time_chirps(recording: Recording, found: FoundChirps, events: Ints) -> ChirpEvidence:
    """The table in which sound j is chirp ``events[i, j]`` of channel i, or was not heard if that is -1."""
    padded = (np.pad(fields, ((0, 0), (0, 1)), constant_values=np.nan) for fields in found.peaks)
    peaks = np.stack([fields[:, at] for fields, at in zip(padded, events, strict=True)], axis=1)
    times_s, spread_s = best_times_s(peaks)
    arrivals = Arrivals(times_s, recording.names, recording.clocks, spread_s=spread_s)
    return ChirpEvidence(arrivals, found.reference, peaks, found.stretches, found.sharpest)


def remeasure_chirps(
    recording: Recording, evidence: ChirpEvidence, result: Result, *, progress: Progress = silent
) -> ChirpEvidence:
    """Measure again with the fitted drift, and seek missing and outlying arrivals where the fit puts them.

    Returns `evidence` itself if that changes nothing. The rows and columns stay the same.
    """
    stretches = _stretches(evidence, result)
    wanted = _wanted(evidence, result, stretches)
    timed = Scanner(recording, evidence.reference, {row: stretches[row] for row in wanted}).retime(
        wanted, progress
    )
    peaks = evidence.peaks.copy()
    peaks[:, stretches != evidence.stretches] = np.nan  # an entry timed with the old stretch would be biased
    for (row, column), peak in timed.items():
        peaks[:, row, column] = peak
    if np.allclose(peaks[0], evidence.peaks[0], rtol=0, atol=NEGLIGIBLE_S, equal_nan=True):
        return evidence
    times_s, spread_s = best_times_s(peaks)
    arrivals = replace(evidence.arrivals, times_s=times_s, spread_s=spread_s)
    return replace(evidence, arrivals=arrivals, peaks=peaks, stretches=stretches)


def _find(
    recording: Recording, reference: Reference, progress: Progress
) -> tuple[list[list[Peak]], Floats, Floats]:
    """Each channel's chirps, the stretch that they were found with, and the one that suits them best."""
    rows = range(len(recording.channels))
    stretches, sharpest = np.zeros(len(rows)), np.full(len(rows), np.nan)
    scanner = Scanner(recording, reference, dict.fromkeys(rows, 0.0))
    found = scanner.find(progress)
    if np.ptp(reference.bend) * MAX_DRIFT > 2 * MILD_BLUR:
        blurred = {}
        for row, (stretch, gain) in scanner.focus(found, MAX_DRIFT, progress).items():
            sharpest[row] = stretch
            if gain > FOCUS_GAIN:
                stretches[row] = blurred[row] = stretch
        found |= Scanner(recording, reference, blurred).find(progress)
    return [found.get(row, []) for row in rows], stretches, sharpest


def _stretches(evidence: ChirpEvidence, result: Result) -> Floats:
    """How much longer the chirp lasts in each channel: its drift, and that of the player if that shows."""
    if result.verdict != "solved":
        return evidence.stretches
    drift = result.drift_ppm * PPM
    players = (evidence.sharpest - drift)[np.isfinite(evidence.sharpest - drift)]
    if len(players):
        player = np.median(players)
        doubt = AGREEMENT * np.median(np.abs(players - player)) + MILD_BLUR / np.ptp(evidence.reference.bend)
        drift = drift + (player if abs(player) > doubt else 0)
    matters = np.abs((drift - evidence.stretches) * evidence.reference.lever_s) > NEGLIGIBLE_S
    return np.where(matters, drift, evidence.stretches)


def _wanted(evidence: ChirpEvidence, result: Result, stretches: Floats) -> dict[int, list[Wanted]]:
    """The entries that a new stretch or the fitted geometry may change."""
    measured = np.isfinite(evidence.peaks[0])
    predicted_s = result.predicted_s()
    doubtful = (result.outliers | ~measured) & np.isfinite(predicted_s) & (result.verdict == "solved")
    change = (stretches - evidence.stretches)[:, None]
    times_s = np.where(doubtful, predicted_s, evidence.peaks[0]) - change * evidence.reference.lever_s
    wanted: dict[int, list[Wanted]] = {}
    for row, column in np.argwhere(doubtful | (measured & (change != 0))).tolist():
        wanted.setdefault(row, []).append(Wanted(column, times_s[row, column], doubtful[row, column]))
    return wanted
