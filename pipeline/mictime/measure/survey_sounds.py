"""Surveying clips of unknown sound: from their envelopes to their rough clocks."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mictime.clocks import Clock
from mictime.clocks.campaign import Stamp, join_wakes, wakes_of
from mictime.clocks.graph import Placement, place
from mictime.clocks.links import Linker
from mictime.clocks.ties import Tie
from mictime.findings import Finding, listed
from mictime.findings.placement import Placing
from mictime.measure.envelopes import AUDIBLE_DB, FRAME_HZ, Envelope, mixed, read_envelopes
from mictime.measure.link.channels import channel_lag_s
from mictime.measure.link.clips import ClipLinker
from mictime.measure.link.follow import LAG_HZ
from mictime.measure.link.onsets import OnsetLinker
from mictime.measure.link.openings import openings_s
from mictime.measure.link.rates import true_rate_hz
from mictime.measure.survey import Survey
from mictime.numeric import Bools, Floats
from mictime.progress import Progress, silent
from mictime.recorders import Clip, successors
from mictime.recorders.clips import device_of, recording_of
from mictime.recorders.tracks import JoinedTrack
from mictime.units import format_seconds

FAINTEST_ONSET = 0.08  # noise alone stays under this
MOST_RETRIED = 8  # clips that are tried at other sample rates, and by cross-correlation
MOST_PARTNERS = 3  # with which each is correlated
SOUND_FRAMES = FRAME_HZ // 4
FEW_SOUNDS = 16  # quarters of a second
LEAST_STRAYS = 2  # one is more likely from another take


class SoundSurveyor:
    """Places clips by whatever sounds they hold. It keeps an envelope for each row, and corrects those."""

    def __init__(self, clips: Sequence[Clip], progress: Progress) -> None:
        self.envelopes = read_envelopes(recording_of(clips).channels, progress)
        self._audible: Bools = np.array(
            [each.onset.max(initial=0) > FAINTEST_ONSET for each in self.envelopes]
        )
        self._progress = progress
        self._findings: list[Finding] = []
        self._clips = sorted(
            (part for clip in clips for part in self._in_step(clip)), key=lambda c: c.rows[0]
        )
        self._opened: dict[int, float] = {}
        self._untimed: list[int] = []  # clips that share no sound which could be timed by itself

    def survey(self) -> Survey:
        """Place the clips wake by wake if they come from a duty cycle, and otherwise all together."""
        survey = self._as_campaign() or self._as_one_take()
        if self._opened:
            names = listed(self._clips[number].label for number in self._opened)
            finding = Placing.SAME_OPENING(names=names, length=format_seconds(max(self._opened.values())))
            survey = replace(survey, findings=(*survey.findings, finding))
        return survey

    def sounds_s(self) -> list[Floats]:
        """For each row, the middle of each quarter of a second that holds sound, or of all if none does."""
        found = []
        for envelope in self.envelopes:
            levels_db = envelope.level_db[: len(envelope.level_db) // SOUND_FRAMES * SOUND_FRAMES]
            loudest_db = levels_db.reshape(-1, SOUND_FRAMES).max(axis=1)
            loud = loudest_db > max(2 * AUDIBLE_DB, np.quantile(np.append(loudest_db, 0), 0.98) / 2)
            found.append((np.flatnonzero(loud | ~loud.any()) + 0.5) * SOUND_FRAMES / FRAME_HZ)
        return found

    def _survey(self, placement: Placement) -> Survey:
        audible = self._audible.copy()
        for rows in (list(self._clips[number].rows) for number in placement.proven):
            audible[rows] |= not audible[rows].any()  # steady sound has no onsets
        muted = frozenset(row for number in self._untimed for row in self._clips[number].rows)
        findings = tuple(self._findings)
        return Survey(self._clips, placement, audible, "sounds", placement.proven, findings, muted=muted)

    def _as_one_take(self) -> Survey:
        """The survey of all clips together. Those of distant sensors may share nothing but their onsets."""
        numbers = range(len(self._clips))
        linker = self._linker(numbers, self._progress)
        placement = self._place(linker, numbers)
        if self._far_apart(placement.surely_together):
            by_onsets = self._place(OnsetLinker([self._mix(clip) for clip in self._clips]), numbers)
            if len(by_onsets.surely_together) > len(placement.surely_together):
                self._findings.append(Placing.BY_ONSETS())
                return replace(self._survey(by_onsets), far_apart=True)
        placement = self._with_strays(linker, placement)
        far_apart = self._far_apart({number for group in placement.groups for number in group})
        return replace(self._survey(placement), far_apart=far_apart)

    def _far_apart(self, placed: Collection[int]) -> bool:
        """Whether a third of the clips are not placed, although each holds a few sounds and little else."""
        strays = [clip for number, clip in enumerate(self._clips) if number not in placed]
        strays = [clip for clip in strays if self._audible[list(clip.rows)].any()]
        if len(strays) < max(len(placed) / 2, LEAST_STRAYS):
            return False
        counts = [len(each) for each in self.sounds_s()]
        return bool(np.median([counts[clip.rows[0]] for clip in strays]) <= FEW_SOUNDS)

    def _in_step(self, clip: Clip) -> list[Clip]:
        """The clip, with a clip of its own for each channel that is out of step with its first."""
        heard = [row for row in clip.rows if self._audible[row]]
        lags_s = {row: channel_lag_s(self.envelopes[heard[0]], self.envelopes[row]) for row in heard[1:]}
        apart = [row for row, lag_s in lags_s.items() if lag_s]
        for row in apart:
            self._findings.append(
                Placing.CHANNEL_LAG(
                    name=clip.only([row]).label,
                    lag=format_seconds(abs(lags_s[row])),
                    side="later" if lags_s[row] > 0 else "earlier",
                    other=clip.only(heard[:1]).label,
                )
            )
        return [
            clip.only([row for row in clip.rows if row not in apart]),
            *(clip.only([row]) for row in apart),
        ]

    def _with_strays(self, linker: ClipLinker, placement: Placement) -> Placement:
        """Try the clips that stayed apart at other sample rates, and then by their waveforms."""
        numbers = range(len(self._clips))
        main, strays = self._main_and_strays(placement)
        if any([self._correct_rate(stray, main) for stray in strays]):  # noqa: C419 - each must be tried
            linker = self._linker(numbers, self._progress)
            placement = self._place(linker, numbers)
            main, strays = self._main_and_strays(placement)
        by_length = sorted(
            [*main, *strays], key=lambda number: (number not in main, -linker.spans_s[number, 1])
        )
        group_of = {number: min(group) for group in placement.groups for number in group}
        found = False
        for stray in strays:
            others = [each for each in by_length if group_of.get(each, each) != group_of.get(stray, stray)]
            found |= any(linker.correlate(other, stray) for other in others[:MOST_PARTNERS])
        if not found:
            return placement
        correlated = self._place(linker, numbers)
        if not placement.groups and correlated.groups:
            self._untimed = [number for group in correlated.groups for number in group]
            self._findings.append(
                Placing.BY_WAVEFORM(names=listed(self._clips[n].label for n in self._untimed))
            )
        return correlated

    def _main_and_strays(self, placement: Placement) -> tuple[list[int], list[int]]:
        heard = [number for number, clip in enumerate(self._clips) if self._audible[list(clip.rows)].any()]
        main = list(placement.groups[0]) if placement.groups else heard[:1] or [0]
        return main, [number for number in heard if number not in main][:MOST_RETRIED]

    def _linker(self, numbers: Sequence[int], progress: Progress) -> ClipLinker:
        """A linker of these clips, once any opening that they have in common has been silenced."""
        clips = [self._clips[number] for number in numbers]
        for number, length_s in zip(numbers, openings_s([self._mix(clip) for clip in clips]), strict=True):
            if length_s:
                self._opened[number] = float(length_s)
                for row in self._clips[number].rows:
                    self.envelopes[row] = _silent_until(self.envelopes[row], length_s)
        loudest = [
            max(clip.rows, key=lambda row: self.envelopes[row].onset.sum(dtype=float)) for clip in clips
        ]
        channels = [clip.only([row]).first for clip, row in zip(clips, loudest, strict=True)]
        return ClipLinker(channels, [self._mix(clip) for clip in clips], progress)

    def _place(self, linker: Linker, numbers: Sequence[int]) -> Placement:
        clips = [self._clips[number] for number in numbers]
        return place(linker, [clip.first.recorder for clip in clips], successors(clips)).renumbered(numbers)

    def _mix(self, clip: Clip) -> Envelope:
        return mixed([self.envelopes[row] for row in clip.rows])

    def _correct_rate(self, number: int, others: Sequence[int]) -> bool:
        """Read a clip at another sample rate, if it then matches one of the others."""
        clip, header_hz = self._clips[number], self._clips[number].first.track.rate_hz
        true_hz = true_rate_hz(self._mix(clip), header_hz, [self._mix(self._clips[each]) for each in others])
        if true_hz:
            tracks = {id(each.track): JoinedTrack([each.track], true_hz) for each in clip.channels}
            channels = tuple(replace(each, track=tracks[id(each.track)]) for each in clip.channels)
            self._clips[number] = Clip(clip.rows, channels)
            for row, envelope in zip(clip.rows, read_envelopes(channels, self._progress), strict=True):
                self.envelopes[row] = envelope
            percent = f"{100 * (true_hz / header_hz - 1):+.2f}"
            self._findings.append(
                Placing.WRONG_RATE(name=clip.label, header_hz=header_hz, true_hz=true_hz, percent=percent)
            )
        return bool(true_hz)

    def _as_campaign(self) -> Survey | None:
        """The survey of recorders on a duty cycle; None unless the audio bears their time stamps out."""
        stamps = [
            Stamp(device, clip.first.hints.stamp_s, clip.first.duration_s)
            for clip in self._clips
            if clip.first.hints.stamp_s is not None and (device := device_of(clip))
        ]
        wakes = wakes_of(stamps) if len(stamps) == len(self._clips) else []
        placements, heard = [], 0
        for done, wake in enumerate(wakes, 1):
            audible = [number for number in wake if self._audible[list(self._clips[number].rows)].any()]
            if len(audible) > 1:
                placements.append(self._place(self._linker(audible, silent), audible))
                heard += len(audible)
            self._progress("Comparing files", done, len(wakes))
        # A pairing that is in doubt is worse than none, as the stamps can stand in for it.
        groups = [each.groups[0] for each in placements if each.groups and not each.rivals_s]
        if not groups or 4 * sum(map(len, groups)) < heard or not (campaign := join_wakes(stamps, groups)):
            return None

        ties: dict[int, Tie] = {}
        for number, (nearest, clock) in campaign.unheard.items():
            pairs = zip(self._clips[number].rows, self._clips[nearest].rows, strict=True)
            ties |= {row: Tie(leader, clock, "time stamps") for row, leader in pairs}
        error = format_seconds(campaign.stamp_error_s)
        self._findings.append(Placing.CAMPAIGN(wakes=len(wakes), error=error))
        if campaign.unheard:
            names = listed(self._clips[number].label for number in sorted(campaign.unheard))
            self._findings.append(Placing.BY_STAMPS(names=names, error=error))
        proven = frozenset().union(*(each.proven for each in placements)).intersection(campaign.clocks)
        clocks: dict[int, Clock] = dict(sorted(campaign.clocks.items()))
        survey = self._survey(Placement((clocks,), {}, {}, proven))
        return replace(survey, ties=ties, muted=frozenset(ties), pause_error_s=campaign.stamp_error_s)


def _silent_until(envelope: Envelope, end_s: float) -> Envelope:
    level_db, onset, band_flux = envelope.level_db.copy(), envelope.onset.copy(), envelope.band_flux.copy()
    level_db[: round(end_s * FRAME_HZ)] = onset[: round(end_s * FRAME_HZ)] = band_flux[
        : round(end_s * LAG_HZ)
    ] = 0
    return replace(envelope, level_db=level_db, onset=onset, band_flux=band_flux)
