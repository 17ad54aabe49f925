"""An OpenTimelineIO timeline. Its times need not be whole frames, and a time warp holds drift."""

from collections.abc import Callable, Iterable
from typing import Any

import opentimelineio as otio
from opentimelineio.opentime import RationalTime, TimeRange

from mictime.export.editors.edit import Clip, Edit, Track, plain
from mictime.export.editors.media import Media
from mictime.export.timeline import Span

VIDEO, AUDIO = otio.schema.TrackKind.Video, otio.schema.TrackKind.Audio

Placed = tuple[RationalTime, Any]  # an OTIO clip, after where it begins on the timeline


def otio_json(edit: Edit) -> tuple[str, list[str]]:
    """The text of an ``.otio`` file, and warnings."""

    def placed(track: Track, kind: str) -> Iterable[Placed]:
        return (_warped(clip, span) for clip, span in track.items if kind == AUDIO or clip.media.frame_rate)

    built = timeline(edit, placed)
    built.metadata["mictime"] = {"warnings": list(map(plain, edit.warnings))}
    return otio.adapters.write_to_string(built, "otio_json"), edit.warnings


def timeline(edit: Edit, placed: Callable[[Track, str], Iterable[Placed]]) -> Any:
    """An audio track for each recorder, and a video track for each that has pictures."""
    built = otio.schema.Timeline(edit.name, global_start_time=RationalTime(0, edit.frame_rate))
    for kind in (VIDEO, AUDIO):
        for track in edit.tracks:
            row, free = otio.schema.Track(track.name, kind=kind), RationalTime(0, edit.frame_rate)
            for begin, clip in placed(track, kind):
                if (pause := begin - free).to_seconds() > 1e-9:
                    row.append(otio.schema.Gap(duration=pause))
                row.append(clip)
                free = begin + clip.source_range.duration
            if len(row):
                built.tracks.append(row)
    for at_s, text in edit.markers:
        at = RationalTime(round(at_s * edit.frame_rate), edit.frame_rate)
        built.tracks.markers.append(otio.schema.Marker(text, TimeRange(at, RationalTime(0, edit.frame_rate))))
    return built


def reference(media: Media, rate: float) -> Any:
    """A file, counted at `rate` from its own timecode, by which editors find their way in it."""
    first = RationalTime.from_seconds(media.day_s).rescaled_to(rate)
    if media.timecode and media.frame_rate:
        try:
            first = RationalTime.from_timecode(media.timecode, media.frame_rate).rescaled_to(rate)
        except ValueError:
            first = RationalTime(0, rate)  # it does not suit the frame rate, so no editor reads it either
    whole = TimeRange(first, RationalTime(media.duration_s * rate, rate))
    made = otio.schema.ExternalReference(media.path.as_uri(), whole)
    made.name = plain(media.path.name)
    return made


def _warped(clip: Clip, span: Span) -> Placed:
    """A clip's duration is its length on the timeline, whatever its warp."""
    rate = clip.media.frame_rate or clip.media.rate_hz
    source = reference(clip.media, rate)
    first = source.available_range.start_time + RationalTime(max(span.file_s, 0) * rate, rate)
    used = TimeRange(first, RationalTime((span.end_s - span.begin_s) * rate, rate))
    made = otio.schema.Clip(
        clip.name, source, used, {"mictime": {"note": clip.note, "channel": clip.channel}}
    )
    if span.pace != 1:
        made.effects.append(otio.schema.LinearTimeWarp("clock drift", span.pace))
    return RationalTime(span.begin_s * rate, rate), made
