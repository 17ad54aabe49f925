"""What a file's name and metadata say of its recorder and its time of day. None of it is trusted."""

import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from mictime.io import riff
from mictime.io.files import printable
from mictime.io.folders import card_of, whole
from mictime.model import Hints, Track

Tags = dict[str, str]  # under FFmpeg's names, in lower case

DAY_S = 86_400
TIME = r"(?P<h>[01]\d|2[0-3])[-_.:h]?(?P<m>[0-5]\d)[-_.:m]?(?P<s>[0-5]\d)"
STAMP = re.compile(
    rf"(?<!\d)(20)?\d\d[-_.]?(0[1-9]|1[0-2])[-_.]?[0-3]\d( at |[-_ t$])?{TIME}(\d{{3}})?(?!\d)"
)
TRACK = re.compile(
    r"(?<=.)([-_. ](tr(\d+(_\d+)?|l|r|lr|ms|mic)|ch\d+|l|r|lr)|\.a\d+|(?<=\d{4})s(12|34|[1-4]))$"
)
COUNTER = re.compile(r"\d+(?=[^\d#]*$)")  # the last number, unless a time stamp (#) follows it
GOPRO = re.compile(r"g(opr|[phxs]\d\d)\d{4}")  # its chapter number comes before its counter
SERIAL = re.compile(r"AudioMoth [0-9A-F]{16}|S#\w+")
MODEL_TAGS = ("encoded_by", "model", "com.apple.quicktime.model", "com.android.model", "product_name")
TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.])(\d+)")


def read_hints(track: Track) -> Hints:
    """The hints for one file. Metadata that cannot be read gives none."""
    path = whole(track.path)
    tags, stem = _tags(path), path.stem.casefold()
    name = TRACK.sub("", stem)
    serial = _serial(tags)
    series = "gopro" if GOPRO.fullmatch(name) else re.sub(r"[\W_]", "", COUNTER.sub("", STAMP.sub("#", name)))
    model = next((tags[key] for key in MODEL_TAGS if tags.get(key)), "")
    device = serial or f"{card_of(path) / series}*{path.suffix.casefold()} {model}"
    start_s = next((time_s % DAY_S for time_s in _times_s(tags, name, track.rate_hz) if time_s), None)

    # Tracks that were recorded together also have the same length and the same time.
    family = tags.get("family_uid", "")
    take = str(path.parent / name) if name != stem else family if len(set(family)) > 2 else None
    return Hints(
        device=printable(f"{device} {stem[len(name) :]}".strip()),
        take=take and printable(f"{take} {serial} {track.rate_hz} {track.frames} {start_s}"),
        start_s=start_s,
    )


def timecode_s(timecode: str, frame_rate: Fraction) -> float | None:
    """The time that has passed since 00:00:00:00. A semicolon marks drop-frame timecode.

    >>> timecode_s("01:00:00;00", Fraction(30000, 1001)), timecode_s("01:00:00:00", Fraction(30000, 1001))
    (3599.9964, 3603.6)
    """
    match, nominal = TIMECODE.fullmatch(timecode), round(frame_rate)
    if not match or nominal < 1:
        return None
    minutes = int(match[1]) * 60 + int(match[2])
    dropped = nominal // 15 * (minutes - minutes // 10) if match[4] != ":" and nominal % 30 == 0 else 0
    return float(((minutes * 60 + int(match[3])) * nominal + int(match[5]) - dropped) / frame_rate)


def _serial(tags: Tags) -> str:
    written = SERIAL.search(" ".join(tags.get(key, "") for key in ("encoded_by", "artist", "comment")))
    return written[0] if written else next((value for key, value in tags.items() if "serial" in key), "")


def _times_s(tags: Tags, name: str, rate_hz: int) -> Iterator[float | None]:
    """The times of day that a file gives, the best first. Midnight is what writers put for none."""
    if re.fullmatch(r"[0-9]{1,20}", tags.get("time_reference", "")):
        yield int(tags["time_reference"]) / rate_hz
    yield timecode_s(tags.get("timecode", ""), Fraction(tags.get("mictime_frame_rate", 0)))
    for match in (
        re.match(f"Recorded at {TIME}", tags.get("comment", "")),
        re.search(f"T{TIME}", tags.get("com.apple.quicktime.creationdate", "")),
        STAMP.search(name),
        re.search(
            f"(^|[T ])(?=..[-:.]){TIME}", tags.get("creation_time", "")
        ),  # in a video, UTC, and often the end
    ):
        if match:
            yield float(int(match["h"]) * 3600 + int(match["m"]) * 60 + int(match["s"]))


def _tags(path: Path) -> Tags:
    for reader in (_wave_tags, _container_tags):
        with suppress(Exception):  # these readers raise a dozen types for broken metadata
            return reader(path)
    return {}


def _wave_tags(path: Path) -> Tags:
    samples = riff.find_samples(path)
    if samples and samples.declared_frames is not None:
        raise ValueError("wavinfo would take the samples for chunks, eight bytes at a time")
    if samples and samples.bare:
        return {}
    from wavinfo import WavInfoReader  # slow to import

    wave = WavInfoReader(path, bext_encoding="latin_1")
    tags: dict[str, object] = {}
    if wave.info:
        tags.update(artist=wave.info.artist, comment=wave.info.comment)
    if wave.bext:
        tags.update(
            encoded_by=wave.bext.originator,
            time_reference=wave.bext.time_reference,
            creation_time=wave.bext.originator_time,
        )
    with suppress(AssertionError):  # lxml's word for a document with no element in it
        tags.update(family_uid=wave.ixml and wave.ixml.family_uid)
    return {key: str(value).strip() for key, value in tags.items() if value}


def _container_tags(path: Path) -> Tags:
    from mictime.io.containers import opened  # PyAV is slow to import

    with opened(path) as source:
        tags = {
            key.lower(): value for part in (*source.streams, source) for key, value in part.metadata.items()
        }
        rates = [stream.guessed_rate or stream.average_rate for stream in source.streams.video]
        return {**tags, "mictime_frame_rate": str(next(filter(None, rates), 0))}
