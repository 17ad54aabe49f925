"""Measuring recorders whose clocks are given: the survey needs no links, only the size of the scene."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from mictime.clocks import Clock
from mictime.clocks.graph import ONE_CLIP_S, Placement
from mictime.findings.locating import Locating
from mictime.io.limits import MAX_SOUNDS
from mictime.locating import channel_delays_s
from mictime.measure import unknown
from mictime.measure.envelopes import FRAME_HZ, joined, read_envelopes
from mictime.measure.onsets import match_onsets
from mictime.measure.survey import Survey
from mictime.measure.survey_sounds import FAINTEST_ONSET
from mictime.measure.unknown.table import with_onsets
from mictime.model import Estimate, Recording
from mictime.numeric import Floats
from mictime.progress import Progress
from mictime.recorders import Clip, Lineup, clips_of
from mictime.settings import Settings
from mictime.units import DAY_S, format_seconds

FAR_APART_S = 0.2  # over a shorter flight, a sound keeps its waveform
LONGEST_FLIGHT_S = 5.0  # where no positions are known; a longer lag is a clock's
LONGEST_SLIP_S = 30.0
SLIP_GAIN = 1.6  # onsets must agree this much better out of step than in step


class ArrayMeasurer:
    """Times any sounds at synchronised microphones whose positions are known."""

    played = None

    def __init__(self, recording: Recording, settings: Settings, progress: Progress) -> None:
        self._settings = settings
        self._envelopes = read_envelopes(recording.channels, progress)
        audible = np.array([each.onset.max(initial=0) > FAINTEST_ONSET for each in self._envelopes])
        unplaced = Survey(clips_of(recording), Placement((), {}, {}, frozenset()), audible, "sounds")
        self.survey = with_given_clocks(unplaced, settings)

    def measure(self, lineup: Lineup, progress: Progress) -> unknown.Evidence:
        envelopes = [joined([(self._envelopes[row], at_s) for row, at_s in each]) for each in lineup.sources]
        clocks = in_step(self.survey.listening(lineup), [each.onset.astype(float) for each in envelopes])
        if self._settings.detections:
            return unknown.time_detections(lineup, clocks, self._settings.detections, progress)
        evidence = unknown.time_sounds(lineup.recording, envelopes, clocks, progress, enough=MAX_SOUNDS)
        assert self._settings.mic_positions_m is not None
        mics_m = self._settings.mic_positions_m[[each[0][0] for each in lineup.sources]]
        onsets = {row: envelopes[row].onset.astype(float) for row in clocks if np.isfinite(mics_m[row, 0])}
        speed = self._settings.speed_of_sound
        if not onsets or np.ptp(mics_m[list(onsets), :2], axis=0).max() < FAR_APART_S * speed:
            return evidence
        return with_onsets(evidence, match_onsets(lineup.recording, onsets, clocks, mics_m, speed))

    def remeasure(
        self, lineup: Lineup, evidence: unknown.Evidence, fit: Estimate, progress: Progress
    ) -> unknown.Evidence:
        return unknown.remeasure(lineup.recording, evidence, fit, progress=progress)


def with_given_clocks(survey: Survey, settings: Settings) -> Survey:
    """The survey with one group, in which the clips begin together or as their time stamps say.

    As in any placement, a clock's error is the flight time by which it may hear a sound early or late.
    """
    starts_s = stamped_starts_s(survey.clips)
    findings = (
        [Locating.STAMPED(apart=format_seconds(np.ptp(starts_s)))] if _overlap(survey.clips, starts_s) else []
    )
    if settings.calibration:
        starts_s = starts_s + channel_delays_s(settings)[0][[clip.rows[0] for clip in survey.clips]]
    flight_s = max(_flight_s(survey, settings, starts_s) / 2, ONE_CLIP_S)
    clocks = {
        number: Clock().widened(flight_s).later(float(start_s))
        for number, (clip, start_s) in enumerate(zip(survey.clips, starts_s, strict=True))
        if clip.rows[0] not in survey.ties or survey.ties[clip.rows[0]].kind != "copy"
    }
    ties = {row: tie for row, tie in survey.ties.items() if tie.kind == "copy"}
    return replace(
        survey,
        placement=Placement((clocks,), {}, {}, frozenset(clocks)),
        trusted=frozenset(clocks),
        findings=(*survey.findings, *findings),
        ties=ties,
    )


def stamped_starts_s(clips: Sequence[Clip]) -> Floats:
    """When each clip begins after the first one, by their stamps if all have one, and otherwise 0."""
    hints = [clip.first.hints for clip in clips]
    if any(each.start_s is None or each.start_guessed for each in hints):
        return np.zeros(len(clips))
    day_s = np.array([each.start_s for each in hints], float)
    after_s = (day_s - day_s[0] + DAY_S / 2) % DAY_S - DAY_S / 2
    if all(
        each.stamp_s is not None for each in hints
    ):  # whole days from the dates, as a float holds them coarsely
        stamps_s = np.array([each.stamp_s for each in hints], float)
        after_s += np.round((stamps_s - stamps_s[0] - after_s) / DAY_S) * DAY_S
    return after_s


def in_step(clocks: Mapping[int, Clock], onsets: Sequence[Floats]) -> dict[int, Clock]:
    """Where to listen: the clocks, but for any whose onsets clearly agree with the others' at another lag.

    Its sounds are then still timed, and locating them shows how far it has slipped. `onsets` holds each row's
    onset strength at `FRAME_HZ`.
    """
    if len(clocks) < 3 or any(clock.gaps for clock in clocks.values()):
        return dict(clocks)
    first_s = min(clock.start_s for clock in clocks.values())
    firsts = {row: round((clock.start_s - first_s) * FRAME_HZ) for row, clock in clocks.items()}
    reach = round(LONGEST_SLIP_S * FRAME_HZ)
    size = fft.next_fast_len(max(firsts[row] + len(onsets[row]) for row in clocks) + 2 * reach, real=True)
    flight = max(round(2 * clock.error.values_s[0] * FRAME_HZ) for clock in clocks.values())
    spectra = {}
    for row in clocks:
        smooth = ndimage.gaussian_filter1d(np.pad(onsets[row], (firsts[row], 1)), flight / 4, mode="constant")
        spectra[row] = fft.rfft((smooth - smooth.mean()) / (np.linalg.norm(smooth) + 1e-12), size).astype(
            np.complex64
        )
    total, lags, found = sum(spectra.values()), np.arange(-reach, reach + 1), {}
    for row, clock in clocks.items():
        agreement = fft.irfft(spectra[row] * np.conj(total - spectra[row]), size)[lags]
        best, near = agreement.argmax(), agreement[np.abs(lags) <= flight].max()
        slipped = agreement[best] > max(SLIP_GAIN * near, 5 * agreement.std(), 0.3 * (len(clocks) - 1))
        found[row] = clock.later(-float(lags[best]) / FRAME_HZ) if slipped else clock
    return found


def _overlap(clips: Sequence[Clip], starts_s: Floats) -> bool:
    """Whether some clip begins while another is recording, and not with it."""
    after_s = starts_s[:, None] - starts_s
    return bool(((after_s > 0) & (after_s < [clip.first.duration_s - 1 for clip in clips])).any())


def _flight_s(survey: Survey, settings: Settings, starts_s: Floats) -> float:
    """The longest lag between two microphones: from their positions, or else from what the links show."""
    given_m, flight_s = settings.mic_positions_m, 0.0
    if given_m is not None and (known := np.isfinite(given_m[:, 0])).any():
        places_m = np.nan_to_num(given_m[known] - np.fmax.reduce(given_m[known]))
        apart_m = (
            np.linalg.norm(places_m[:, None] - places_m, axis=-1).max() + 2 * settings.position_tolerance_m
        )
        flight_s = float(apart_m) / settings.speed_of_sound
        if known.all():
            return flight_s
    for group in survey.placement.groups:
        lags_s = np.array([clock.start_s - starts_s[number] for number, clock in group.items()])
        lags_s = lags_s[np.abs(lags_s - np.median(lags_s)) < LONGEST_FLIGHT_S / 2]
        scatter_s = max(clock.error.values_s[0] for clock in group.values())
        flight_s = max(flight_s, float(np.ptp(lags_s) if len(lags_s) else 0) + 2 * scatter_s)
    return flight_s
