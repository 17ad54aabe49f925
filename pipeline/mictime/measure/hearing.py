"""Choosing how to listen to a recording: in which band, how slowly, and for a chirp or for any sound."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from mictime.errors import InputError
from mictime.findings import Finding
from mictime.findings.placement import Placing
from mictime.measure.band import Listening
from mictime.measure.chirp.found import ChirpNotFoundError
from mictime.measure.measurers import ChirpMeasurer, Measurer, Survey, UnknownMeasurer
from mictime.measure.slowing import slowed
from mictime.measure.synchronised import ArrayMeasurer, with_given_clocks
from mictime.model import Recording, Signal
from mictime.progress import Progress
from mictime.settings import Settings

T = TypeVar("T")


@dataclass(frozen=True)
class Hearing:
    """A measurer that has surveyed the recording. Its times are `slowing` times longer than true ones."""

    measurer: Measurer[Any]
    recording: Recording  # as it hears it
    slowing: int = 1
    findings: tuple[Finding, ...] = ()

    def as_heard(self, settings: Settings) -> Settings:
        """The settings in the measurer's unit of time."""
        return _slowed_settings(settings, self.slowing)

    def in_true_time(self, value: T) -> T:
        """Arrivals, estimates or findings that came from the measurer, in seconds again."""
        return slowed(value, 1 / self.slowing)


def hear(
    recording: Recording, chirp: Signal | None, settings: Settings, progress: Progress, *, locating: bool
) -> Hearing:
    """Survey a recording with the measurer that suits what is known.

    A chirp never makes things worse: if it is not found, or links fewer files than the other sounds do, those
    are used. With `locating`, clocks and positions are given, and no links are needed.
    """
    if chirp is None:
        return _hear_any_sound(recording, settings, progress, locating)
    if settings.detections:
        raise InputError(
            "--detections picks out unknown sounds, and --chirp a known one; give one of the two"
        )
    heard = Listening.of(recording, settings.band_hz, may_slow=False).heard(recording)
    try:
        measurer = ChirpMeasurer(heard, chirp, progress)
    except ChirpNotFoundError:
        instead = _instead_of_chirp(recording, settings, progress, locating)
        if instead is None or _linked(instead.measurer.survey) < 2:
            raise
        return replace(instead, findings=(Placing.NO_CHIRP(),))

    by_chirp = _linked(measurer.survey)
    if settings.synchronised:
        measurer.survey = with_given_clocks(measurer.survey, settings)
    elif by_chirp < len(measurer.survey.clips):
        instead = _instead_of_chirp(recording, settings, progress, locating)
        if instead and (by_sounds := _linked(instead.measurer.survey)) > by_chirp:
            return replace(instead, findings=(Placing.FEW_CHIRPS(by_chirp=by_chirp, by_sounds=by_sounds),))
    return Hearing(measurer, heard)


def _hear_any_sound(recording: Recording, settings: Settings, progress: Progress, locating: bool) -> Hearing:
    listening = Listening.of(recording, settings.band_hz, may_slow=True)
    heard, settings = listening.heard(recording), _slowed_settings(settings, listening.slowing)
    if settings.detections:
        of_reference = (
            replace(one, row=settings.reference) if one.row is None else one for one in settings.detections
        )
        settings = replace(settings, detections=tuple(of_reference))
    if locating:
        return Hearing(ArrayMeasurer(heard, settings, progress), heard, listening.slowing)
    measurer = UnknownMeasurer(heard, progress, settings.detections)
    if settings.synchronised:
        measurer.survey = with_given_clocks(measurer.survey, settings)
    return Hearing(measurer, heard, listening.slowing)


def _instead_of_chirp(
    recording: Recording, settings: Settings, progress: Progress, locating: bool
) -> Hearing | None:
    """The other sounds, unless there are none, or what the user knows of each sound is about the chirps."""
    if any(each is not None for each in (settings.source_positions_m, settings.emission_gaps_s)):
        return None
    try:
        return _hear_any_sound(recording, settings, progress, locating)
    except InputError:
        return None


def _linked(survey: Survey) -> int:
    """How many clips the largest group holds for certain, with those that only follow one of them."""
    followers = {n for n, clip in enumerate(survey.clips) if all(row in survey.ties for row in clip.rows)}
    return len(survey.placement.surely_together | followers)


def _slowed_settings(settings: Settings, slowing: int) -> Settings:
    if slowing == 1:
        return settings
    expansion = slowing * settings.described.get("time_expansion", 1)
    return replace(slowed(settings, slowing), described={**settings.described, "time_expansion": expansion})
