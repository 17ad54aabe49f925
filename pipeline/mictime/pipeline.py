"""The whole job, from a recording to its result.

1. *Survey* the audio, and link the files that hold the same sounds into groups with rough clocks.
2. *Measure* when each microphone of a group heard each sound.
3. *Estimate* the clocks from each kind of evidence. A trusted geometry guides a second measurement.
4. *Decide*: compare the estimates, give the verdict and build the result.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mictime.acoustic.bracket import apart_m
from mictime.clocks import Clock
from mictime.decide import Provenance, combine, decide
from mictime.decide.wind import LARGEST_ROOM_M
from mictime.errors import InputError
from mictime.findings import listed
from mictime.findings.placement import Placing, Rows
from mictime.locating import with_calibration
from mictime.measure.corrections import corrected
from mictime.measure.first import left_out, rival_findings
from mictime.measure.hearing import Hearing, hear
from mictime.measure.measurers import E, Measurer, Survey
from mictime.model import Arrivals, Estimate, Evidence, Origin, Recording, Result, Rivals, Signal
from mictime.progress import Progress, silent
from mictime.recorders import Lineup
from mictime.recorders.links import estimate_from_links
from mictime.settings import SPEED_OF_SOUND, Settings
from mictime.solver import TableEstimates, estimate_table
from mictime.solver.synchronised import Synchrony, can_locate, is_synchronised

FURTHER_ROUNDS = 2  # the first corrects the measurements, and the second what that correction uncovers
WEAK_S = 1e-4  # reverberation gives no narrower interval


@dataclass(frozen=True)
class Group:
    """Files that are linked to each other, and all that is known of them. Each file's channel is a row."""

    arrivals: Arrivals
    settings: Settings
    estimates: tuple[Estimate, ...]
    provenance: Provenance


def locate(
    recording: Recording, chirp: Signal | None, settings: Settings, *, progress: Progress = silent
) -> tuple[Arrivals, Result]:
    """Measure a recording and solve it.

    Args:
        recording: the M microphones.
        chirp: the sound that was played, or None to use whatever sounds there are.
        settings: the method, and whatever is known of the scene.
        progress: is told how far each stage has come.

    Returns:
        The (M, N) arrivals that were solved last, and their result.
    """
    _check_positions(settings, len(recording.channels))
    settings = with_calibration(settings)
    settings = replace(settings, synchronised=is_synchronised(settings, recording.clocks))
    hearing = hear(
        recording, chirp, settings, progress, locating=settings.synchronised and can_locate(settings)
    )
    survey = hearing.measurer.survey
    main_clocks, *other_clocks = _main_group_first(survey, settings)
    main = _study(hearing, recording, main_clocks, settings, progress, everyone=True)

    # What the user knows of the sounds is about the main group's.
    apart = replace(settings, method="auto", source_positions_m=None, emission_gaps_s=None, corrected_s=None)
    others = (_study(hearing, recording, each, apart, progress, everyone=False) for each in other_clocks)
    results = (decide(each.arrivals, each.settings, each.estimates, each.provenance) for each in others)
    groups = tuple(result for result in results if result.verdict != "failed")

    combined = combine(main.arrivals, main.settings, main.estimates)
    used = np.isfinite(main.arrivals.times_s).any(axis=1) | (np.isfinite(combined.start_s) & survey.audible)
    used |= np.isin(recording.names, [name for group in groups for name in group.names])
    warnings = (
        *recording.warnings,
        *hearing.findings,
        *hearing.in_true_time((*survey.findings, *left_out(survey, main_clocks, used))),
        *(Placing.OTHER_GROUP(names=listed(group.names), number=n) for n, group in enumerate(groups, 2)),
        *main.arrivals.warnings,
    )
    arrivals = replace(main.arrivals, warnings=warnings)
    result = decide(arrivals, main.settings, main.estimates, replace(main.provenance, other_groups=groups))
    doubts = tuple(dict.fromkeys(rivals.finding for rivals in combined.rivals.values()))
    return replace(arrivals, ambiguous=bool(doubts), warnings=(*warnings, *doubts)), result


def _study(
    hearing: Hearing,
    recording: Recording,
    clocks: Mapping[int, Clock],
    settings: Settings,
    progress: Progress,
    everyone: bool,
) -> Group:
    """Gather the evidence on the clips that `clocks` places. With `everyone`, other files keep their rows.

    Measuring and estimating work on the `Lineup`, in which each recorder's clips are joined into one row.
    """
    measurer, survey = hearing.measurer, hearing.measurer.survey
    lineup, findings = survey.lineup(clocks, everyone)
    joined = _for_lineup(hearing.as_heard(settings), lineup)

    found = _measure_and_estimate(measurer, lineup, joined, progress)
    if joined.corrected_s is not None:
        picks = corrected(found.arrivals, joined.corrected_s, lineup, hearing.recording)
        found = estimate_table(picks, joined, synchrony=_synchrony(lineup, joined), progress=progress)
    estimates = list(found.estimates)
    guide = combine(found.arrivals, joined, estimates)
    if settings.method == "auto" and not settings.synchronised and _worth_listening(guide):
        from mictime.acoustic.offsets import estimate_from_reverberation  # slow to import
        from mictime.measure.room import measure_room

        room = measure_room(lineup.recording, found.arrivals, guide, progress)
        estimates += filter(None, [estimate_from_reverberation(room, found.arrivals, guide, joined)])
        estimates += filter(None, [_two_way(measurer, lineup, found.arrivals, guide, joined)])
    if not settings.synchronised:
        estimates.append(_links(survey, lineup, clocks, guide, joined))

    rows = list(lineup.parts)
    settings = _for_files(settings, rows)
    heard = hearing.recording
    parted = [lineup.part_estimate(each, found.arrivals, heard, settings.reference) for each in estimates]
    parted[-1] = replace(parted[-1], rivals=_rivals(survey, lineup))
    arrivals = lineup.part_arrivals(found.arrivals, heard)
    arrivals = replace(arrivals, warnings=(*findings, *arrivals.warnings))
    provenance = Provenance(
        tuple(part.recorder for part in lineup.parts.values()),
        tuple(Origin.of(recording.channels[row]) for row in rows),
    )
    return Group(hearing.in_true_time(arrivals), settings, hearing.in_true_time(tuple(parted)), provenance)


def _measure_and_estimate(
    measurer: Measurer[E], lineup: Lineup, settings: Settings, progress: Progress
) -> TableEstimates:
    """Measure, estimate, and measure again with what a trusted geometry has revealed."""
    evidence = measurer.measure(lineup, progress)
    if not evidence.arrivals.times_s.size or len(evidence.arrivals.names) < 2:  # the rest may be its copies
        nothing = Estimate.nothing(Evidence.BRACKET, len(evidence.arrivals.names), Rows.NOTHING_SHARED())
        return TableEstimates(evidence.arrivals, (nothing,))

    # A chosen method gives no drift or positions to measure by, so it only has the last word.
    auto, found = replace(settings, method="auto"), None
    synchrony = _synchrony(lineup, settings)
    for rounds_left in range(FURTHER_ROUNDS, -1, -1):
        arrivals = replace(evidence.arrivals, restarts=lineup.restarts)
        found = estimate_table(arrivals, auto, earlier=found, synchrony=synchrony, progress=progress)
        if not (rounds_left and found.geometry):
            break
        better = measurer.remeasure(lineup, evidence, found.geometry, progress)
        if better is evidence:
            break
        evidence = better
    if settings.method != "auto" or found is None:
        return estimate_table(arrivals, settings, progress=progress)
    return found


def _synchrony(lineup: Lineup, settings: Settings) -> Synchrony | None:
    return Synchrony.of_lineup(lineup) if settings.synchronised else None


def _worth_listening(guide: Estimate) -> bool:
    """Whether the room's sound could tell more of the starts than the arrivals did. It needs a room."""
    if guide.evidence is not Evidence.GEOMETRY or not guide.geometry:
        return bool(guide.timed)
    crossing_s = guide.geometry.span_m / guide.geometry.speed_of_sound
    return crossing_s < LARGEST_ROOM_M / SPEED_OF_SOUND and bool((guide.start_error_s > WEAK_S).any())


def _two_way(
    measurer: Measurer[E], lineup: Lineup, arrivals: Arrivals, guide: Estimate, settings: Settings
) -> Estimate | None:
    """The estimate from two-way ranging, if the levels show sounds that were made at the recorders."""
    from mictime.acoustic.two_way import estimate_from_two_way, sounds_to_weigh  # slow to import
    from mictime.measure.levels import measure_levels

    sounds = sounds_to_weigh(arrivals, guide)
    levels = measure_levels(lineup.recording, arrivals, sounds, measurer.played)
    return estimate_from_two_way(arrivals, levels, guide, settings)


def _links(
    survey: Survey, lineup: Lineup, clocks: Mapping[int, Clock], guide: Estimate, settings: Settings
) -> Estimate:
    """The links' estimate, against the guide's reference, or else the first recorder that they prove."""
    proven = sorted(lineup.parts[survey.clips[clip].rows[0]].row for clip in survey.trusted & set(clocks))
    candidates = [guide.reference] if guide.timed else [settings.reference, *proven, *lineup.rough]
    reference = next((row for row in candidates if row is not None and row in lineup.rough), 0)
    numbers = lineup.recording.clocks
    sure = set(numbers[proven].tolist())
    most_m = [apart_m(settings, numbers == number, numbers == numbers[reference])[1] for number in numbers]
    flights_s = np.array(most_m) / settings.speed_of_sound
    return estimate_from_links(
        lineup.rough, numbers, sure, reference, far_apart=survey.far_apart, flights_s=flights_s
    )


def _rivals(survey: Survey, lineup: Lineup) -> dict[int, Rivals]:
    """The other starts that the links allow, by the group's rows."""
    rows = list(lineup.parts)
    return {
        rows.index(row): Rivals(shifts_s, next(rival_findings(survey, [row])))
        for row, shifts_s in survey.rivals_s.items()
        if row in lineup.placed
    }


def _main_group_first(survey: Survey, settings: Settings) -> list[Mapping[int, Clock]]:
    """The groups of linked clips: that of the chosen reference first, and then the largest."""

    def lacks_reference(group: Mapping[int, Clock]) -> bool:
        return not any(settings.reference in survey.clips[clip].rows for clip in group)

    return sorted(survey.placement.groups, key=lacks_reference) or [{}]


def _check_positions(settings: Settings, count: int) -> None:
    given_m = settings.mic_positions_m
    if given_m is not None and given_m.shape != (count, 3):
        raise InputError(
            f"mic_positions_m has shape {given_m.shape}, but there are {count} microphones; give x, y and z "
            "for each channel of each file, and NaN for an unknown one"
        )


def _for_lineup(settings: Settings, lineup: Lineup) -> Settings:
    """The settings for the rows of a lineup. Each takes the position of any of its files."""
    part = None if settings.reference is None else lineup.parts.get(settings.reference)
    settings = replace(settings, reference=part and part.row)
    given_m = settings.mic_positions_m
    if given_m is None:
        return settings
    sources = ([row for row, _ in each] for each in lineup.sources)
    rows = [each[np.isnan(given_m[each]).sum(axis=1).argmin()] for each in sources]
    return replace(settings, mic_positions_m=given_m[rows])


def _for_files(settings: Settings, rows: list[int]) -> Settings:
    """The settings for some of the recording's rows."""
    given_m = settings.mic_positions_m
    reference = rows.index(settings.reference) if settings.reference in rows else None
    return replace(settings, reference=reference, mic_positions_m=None if given_m is None else given_m[rows])
