"""Final Cut 7 XML, which Premiere and Resolve import. It holds whole frames, and no drift.

So a clip is cut each time its clock has slid by a frame, and each part is put on its nearest frame.
"""

import math
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import opentimelineio as otio
from opentimelineio.opentime import RationalTime, TimeRange

from mictime.export.editors.edit import Clip, Edit, Track
from mictime.export.editors.media import Media, standard_rate
from mictime.export.editors.otio import AUDIO, Placed, reference, timeline
from mictime.findings.outputs import Editing
from mictime.units import format_seconds

ADAPTER = "fcp_xml"
DEFAULT_SIZE = (1920, 1080)


class _Part(NamedTuple):
    """A run of the timeline's frames that shows one run of a file's."""

    clip: Clip
    begin: int
    end: int
    shift: int  # the timeline's frame at which the file would begin
    error_s: float  # the furthest that any of it lies from its true place


def finalcut_xml(edit: Edit) -> tuple[str, list[str]]:
    """The text of an ``.xml`` file, and warnings."""
    if ADAPTER not in otio.adapters.available_adapter_names():
        raise ModuleNotFoundError(name="otio-fcp-adapter")
    rate = edit.frame_rate
    parts = {id(track): list(_parts(track, rate)) for track in edit.tracks}

    def placed(track: Track, kind: str) -> Iterator[Placed]:
        for part in parts[id(track)]:
            if kind == AUDIO or part.clip.media.frame_rate:
                yield RationalTime(part.begin, rate), _clip(part, kind, rate)

    built = timeline(edit, placed)
    size = max(clip.media.size for track in edit.tracks for clip, _ in track.items)
    picture = {"format": {"samplecharacteristics": _picture(size if all(size) else DEFAULT_SIZE, rate)}}
    built.metadata["fcp_xml"] = {"media": {"video": picture}}
    for row in built.tracks:
        row.metadata["fcp_xml"] = {"@MZ.TrackName": row.name, "name": row.name}
    built.tracks.source_range = TimeRange(RationalTime(0, rate), built.duration().rescaled_to(rate).round())

    warnings = list(edit.warnings)
    if every := [part for each in parts.values() for part in each]:
        worst = max(every, key=lambda part: part.error_s)
        error = format_seconds(worst.error_s)
        warnings.append(Editing.WHOLE_FRAMES(frame_rate=rate, error=error, name=worst.clip.name))
    return _linked(otio.adapters.write_to_string(built, ADAPTER)), warnings


def _parts(track: Track, rate: float) -> Iterator[_Part]:
    free = 0
    for clip, at, shift in _runs(track, rate):
        count = max(math.ceil(np.ptp(shift)), 1)
        edges = np.linspace(at[0], at[-1], count + 1)
        for low, high in pairwise(edges):
            shifts = np.interp([low, *at[(at > low) & (at < high)], high], at, shift)
            whole = round((shifts.min() + shifts.max()) / 2)
            begin = max(whole if low == at[0] == shift[0] else round(low), whole, free)
            end = min(round(high), whole + math.floor(clip.media.duration_s * rate + 1e-6))
            if begin < end:
                yield _Part(clip, begin, end, whole, float(np.abs(shifts - whole).max()) / rate)
                free = end


def _runs(track: Track, rate: float) -> Iterator[tuple[Clip, Any, Any]]:
    """For each part of a clip with no gap: some frames of the timeline, and how far the file lags them."""
    for (clip, _), items in groupby(
        track.items,
        key=lambda item: (item[0], float(item[0].clock.lost_s(item[1].file_s + 1e-9))),
    ):
        run = [span for _, span in items]
        at_s = np.array([*(span.begin_s for span in run), run[-1].end_s])
        file_s = [*(span.file_s for span in run), run[-1].file_s + run[-1].pace * (at_s[-1] - at_s[-2])]
        yield clip, at_s * rate, (at_s - np.round(file_s, 9)) * rate


def _clip(part: _Part, kind: str, rate: float) -> Any:
    source = _file(part.clip.media, rate)
    first = source.available_range.start_time.rescaled_to(rate) + RationalTime(part.begin - part.shift, rate)
    note = f"{part.clip.note}; whole frames add up to {format_seconds(part.error_s)}"
    details: dict[str, Any] = {"enabled": "TRUE", "comments": {"clipcommenta": note}}
    if kind == AUDIO:
        details["sourcetrack"] = {"mediatype": "audio", "trackindex": (part.clip.channel or 0) + 1}
    used = TimeRange(first, RationalTime(part.end - part.begin, rate))
    return otio.schema.Clip(part.clip.name, source, used, {"fcp_xml": details})


def _file(media: Media, timeline_rate: float) -> Any:
    rate = standard_rate(media.frame_rate or 0) or timeline_rate
    source = reference(media, rate)
    source.target_url = source.target_url.replace("file:///", "file://localhost/", 1)
    source.available_range = TimeRange(
        RationalTime(math.floor(source.available_range.start_time.value + 1e-6), rate),
        source.available_range.duration,
    )
    streams = {"video": {"samplecharacteristics": _picture(media.size, rate)}} if media.frame_rate else {}
    sound = {"samplecharacteristics": {"samplerate": media.rate_hz}, "channelcount": media.channels}
    dropping = ";" in (media.timecode or "") and round(rate) in (30, 60) and rate != round(rate)
    source.metadata["fcp_xml"] = {
        "media": {**streams, "audio": sound},
        "timecode": {"displayformat": "DF" if dropping else "NDF"},
    }
    return source


def _picture(size: tuple[int, int], rate: float) -> dict[str, Any]:
    counted = {"timebase": round(rate), "ntsc": "FALSE" if rate == round(rate) else "TRUE"}
    return {"rate": counted, "width": size[0], "height": size[1], "pixelaspectratio": "square"}


def _linked(text: str) -> str:
    """Tie each picture to its sound, so that they move together. The adapter writes no links."""
    root = ElementTree.fromstring(text)
    together: dict[tuple[str | None, ...], list[tuple[ElementTree.Element, dict[str, object]]]] = {}
    for kind in ("video", "audio"):
        for row, track in enumerate(root.iterfind(f".//sequence/media/{kind}/track"), 1):
            for place, item in enumerate(track.iterfind("clipitem"), 1):
                link: dict[str, object] = {
                    "linkclipref": item.get("id"),
                    "mediatype": kind,
                    "trackindex": row,
                    "clipindex": place,
                }
                key = (*(file.get("id") for file in item.iterfind("file")), item.findtext("start"))
                together.setdefault(key, []).append((item, link))
    for members in together.values():
        if members[0][1]["mediatype"] == "video":
            for item, _ in members:
                for _, link in members:
                    element = ElementTree.SubElement(item, "link")
                    for tag, value in link.items():
                        ElementTree.SubElement(element, tag).text = str(value)
    ElementTree.indent(root)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE xmeml>\n{ElementTree.tostring(root, "unicode")}\n'
    )
