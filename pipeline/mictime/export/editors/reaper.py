"""A Reaper project. An item's play rate holds drift, and it is resampled rather than stretched."""

from mictime.errors import InputError
from mictime.export.editors.edit import Clip, Edit, plain
from mictime.export.editors.media import NTSC
from mictime.export.timeline import Span

SOURCES = {
    **dict.fromkeys([".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".caf"], "WAVE"),
    **{".flac": "FLAC", ".mp3": "MP3", ".ogg": "VORBIS", ".oga": "VORBIS", ".opus": "OPUS", ".wv": "WAVPACK"},
}  # Reaper reads the rest, M4A too, as video
FIRST_MONO_MODE = 3  # the channel mode that plays a file's first channel alone


def reaper_project(edit: Edit) -> str:
    """The text of a ``.rpp`` file."""
    whole_rate = round(edit.frame_rate)
    fractional = 2 * (abs(edit.frame_rate - whole_rate * NTSC) < 1e-6)
    lines = [
        '<REAPER_PROJECT 0.1 "6.0" 0',
        f"  TIMEMODE 0 0 -1 {whole_rate} {fractional}",
        f"  SAMPLERATE {edit.rate_hz} 1 0",
        "  <NOTES 0 2",
        *(f"    |{plain(warning)}" for warning in edit.warnings),
        "  >",
        *(f"  MARKER {n} {at_s:.9f} {_quoted(text)} 0" for n, (at_s, text) in enumerate(edit.markers, 1)),
    ]
    for track in edit.tracks:
        channels = max(clip.media.channels if clip.channel is None else 1 for clip, _ in track.items)
        lines += ["  <TRACK", f"    NAME {_name(track.name)}", f"    NCHAN {channels + channels % 2}"]
        lines += [f"    {line}" for item in track.items for line in _item(*item)]
        lines.append("  >")
    return "\n".join([*lines, ">", ""])


def _item(clip: Clip, span: Span) -> list[str]:
    return [
        "<ITEM",
        f"  POSITION {span.begin_s:z.9f}",
        f"  LENGTH {span.end_s - span.begin_s:.9f}",
        "  LOOP 0",
        "  FADEIN 1 0 0",
        "  FADEOUT 1 0 0",
        "  <NOTES",
        f"    |{clip.note}",
        "  >",
        f"  NAME {_name(clip.name)}",
        f"  SOFFS {span.file_s:z.9f}",
        f"  PLAYRATE {span.pace:.14f} 0 0 -1",
        f"  CHANMODE {0 if clip.channel is None else FIRST_MONO_MODE + clip.channel}",
        f"  <SOURCE {SOURCES.get(clip.media.path.suffix.lower(), 'VIDEO')}",
        f"    FILE {_quoted(str(clip.media.path))}",
        "  >",
        ">",
    ]


def _name(text: str) -> str:
    return _quoted(text.replace("`", "'"))


def _quoted(text: str) -> str:
    """The format has three kinds of quotation mark, and no escapes."""
    mark = next((mark for mark in "\"'`" if mark not in text), None)
    if mark is None or len(text.splitlines()) > 1 or text != text.rstrip("\r\n"):
        raise InputError(f"{text!r}: Reaper cannot hold a path with a line break or all of \" ' `; rename it")
    return f"{mark}{text}{mark}"
