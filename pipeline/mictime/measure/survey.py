"""The first pass over the audio: which files belong together, roughly where, and which are no microphones.

Both measurers begin here. Channels of timecode are set aside before anything listens to them, and copies once
the clips have been placed. Each is then tied to the row that it follows, so that it takes no part in
measuring or solving and still gets its clock.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mictime.clocks import Clock
from mictime.clocks.graph import ONE_CLIP_S, Placement
from mictime.clocks.ties import Tie
from mictime.findings import Finding, listed
from mictime.findings.placement import Placing
from mictime.io.timecode import Timecode, read_timecode
from mictime.measure.link.copies import Row, find_copies
from mictime.measure.link.timecode import timecode_clock
from mictime.numeric import Bools, Floats
from mictime.recorders import Clip, Lineup, Recorder, confirm_recorders
from mictime.recorders.lineup import Follower


@dataclass(frozen=True)
class Survey:
    """What one pass over the audio shows."""

    clips: Sequence[Clip]  # read at their true sample rates, and with timecode and copies silent
    placement: Placement
    audible: Bools  # for each row: whether it heard anything, shared or not
    sounds: str  # what to call them
    trusted: frozenset[int] = frozenset()  # the clips whose links hold even if no sound in them can be timed
    findings: tuple[Finding, ...] = ()
    ties: Mapping[int, Tie] = field(default_factory=dict)  # for the rows of clips that only follow others
    muted: frozenset[int] = frozenset()  # rows in which no sound is timed; a finding says why
    far_apart: bool = False  # many files hold a few sounds that match no other's, as between distant sensors
    pause_error_s: float = 0.0  # how well time stamps give the time between two wakes, if they had to

    @property
    def rivals_s(self) -> dict[int, tuple[float, ...]]:
        """For each row that has rivals, how much later it could have started."""
        return {row: each for clip, each in self.placement.rivals_s.items() for row in self.clips[clip].rows}

    def listening(self, lineup: Lineup) -> dict[int, Clock]:
        """The rough clocks of those rows of a lineup that are microphones."""
        sources = lineup.sources
        return {
            row: clock
            for row, clock in lineup.rough.items()
            if any(own not in self.muted for own, _ in sources[row])
        }

    def lineup(self, clocks: Mapping[int, Clock], everyone: bool) -> tuple[Lineup, list[Finding]]:
        """The recorders of one group of the placement. With `everyone`, the other files keep their rows."""
        recorders, findings = confirm_recorders(self.clips, clocks)
        placed = {row for number in clocks for row in self.clips[number].rows}
        followers = []
        for number, clip in enumerate(self.clips):
            if all(row in self.ties and self.ties[row].leader in placed for row in clip.rows):
                followers.append(Follower(clip, tuple(self.ties[row] for row in clip.rows)))
            elif everyone and number not in clocks:
                recorders.append(Recorder(clip.first.recorder or clip.name, (clip,)))
        return Lineup.of(recorders, followers, self.pause_error_s), findings


def without_timecode(clips: Sequence[Clip]) -> tuple[list[Clip], dict[int, Timecode]]:
    """The clips with their channels of timecode silent, and that timecode by row."""
    found = (
        (row, read_timecode(each))
        for clip in clips
        for row, each in zip(clip.rows, clip.channels, strict=True)
    )
    codes = {row: code for row, code in found if code}
    return [clip.muted(codes) for clip in clips], codes


def with_copies(survey: Survey, sounds_s: Sequence[Floats]) -> Survey:
    """The survey with every copy muted or tied. `sounds_s` says when each row holds sound."""
    ties: dict[int, Tie] = {}
    for group in survey.placement.groups:
        ties |= find_copies(
            [
                Row(row, number, channel, sounds_s[row], clock)
                for number, clock in group.items()
                for row, channel in zip(survey.clips[number].rows, survey.clips[number].channels, strict=True)
                if row not in survey.muted and survey.audible[row]
            ]
        )
    labels = _labels(survey.clips)
    findings = [
        (Placing.STREAM if tie.kind == "stream" else Placing.COPY)(name=labels[row], other=labels[tie.leader])
        for row, tie in sorted(ties.items())
    ]
    return _tied(survey, ties, findings)


def with_timecode(survey: Survey, codes: Mapping[int, Timecode]) -> Survey:
    """The survey in which timecode places each clip that its sound did not."""
    if not codes:
        return survey
    clip_of = {row: number for number, clip in enumerate(survey.clips) for row in clip.rows}
    group_of = {clip: number for number, group in enumerate(survey.placement.groups) for clip in group}

    def rank(row: int) -> tuple[float, bool, int]:
        """The leader is in the first group, or else has a microphone."""
        return (
            group_of.get(clip_of[row], np.inf),
            not survey.audible[list(survey.clips[clip_of[row]].rows)].any(),
            row,
        )

    leader = min(codes, key=rank)
    ties: dict[int, Tie] = {}
    for row, code in codes.items():
        clip = clip_of[row]
        if (
            clip != clip_of[leader]
            and clip not in group_of
            and (clock := timecode_clock(codes[leader], code))
        ):
            ties |= dict.fromkeys(survey.clips[clip].rows, Tie(leader, clock, "timecode"))
    labels = _labels(survey.clips)
    survey = replace(survey, muted=survey.muted | set(codes))
    if ties and clip_of[leader] not in group_of:
        alone = {clip_of[leader]: Clock().widened(ONE_CLIP_S)}
        survey = replace(
            survey, placement=replace(survey.placement, groups=(*survey.placement.groups, alone))
        )
    findings = [Placing.TIMECODE(names=listed(labels[row] for row in sorted(codes)))]
    if followers := dict.fromkeys(survey.clips[clip_of[row]].label for row in ties):
        findings.append(Placing.BY_TIMECODE(names=listed(followers), other=labels[leader]))
    return _tied(survey, ties, findings)


def _tied(survey: Survey, ties: Mapping[int, Tie], findings: Collection[Finding]) -> Survey:
    """Clips that hold nothing but these rows leave their groups. In the others, the rows fall silent."""
    clips, leaders = list(survey.clips), {tie.leader for tie in ties.values()}
    whole: dict[int, Tie] = {}
    for number, clip in enumerate(clips):
        tied = [row for row in clip.rows if row in ties]
        rest = [row for row in clip.rows if row not in ties and survey.audible[row]]
        if tied and not rest and leaders.isdisjoint(clip.rows):
            whole |= {row: ties.get(row, ties[tied[0]]) for row in clip.rows}
        elif tied:
            clips[number] = clip.muted(tied)
    groups = (
        {number: clock for number, clock in group.items() if clips[number].rows[0] not in whole}
        for group in survey.placement.groups
    )
    placement = replace(survey.placement, groups=tuple(filter(None, groups)))
    # A clip that is left alone in its group has nothing to be timed against, and needs nothing.
    alone = {number for group in placement.groups if len(group) == 1 for number in group}
    return replace(
        survey,
        clips=clips,
        placement=placement,
        trusted=survey.trusted | {number for number in alone if leaders.intersection(clips[number].rows)},
        findings=(*survey.findings, *findings),
        ties={**survey.ties, **whole},
        muted=survey.muted | set(ties),
    )


def _labels(clips: Sequence[Clip]) -> dict[int, str]:
    return {row: each.label for clip in clips for row, each in zip(clip.rows, clip.channels, strict=True)}
