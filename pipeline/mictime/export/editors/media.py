"""What an editor must be told of a file besides its sound: its picture, frame rate and timecode."""

from dataclasses import dataclass, replace
from pathlib import Path

from mictime.io import time_shift_s
from mictime.model import Origin

NTSC = 1000 / 1001
FRAME_RATES = (24 * NTSC, 24.0, 25.0, 30 * NTSC, 30.0, 48 * NTSC, 48.0, 50.0, 60 * NTSC, 60.0)  # of timecode
UNSTEADY = 0.02  # a phone's mean frame rate is this near its nominal one


@dataclass(frozen=True)
class Media:
    """One of the original files."""

    path: Path
    duration_s: float
    rate_hz: int
    channels: int
    found: bool = False
    frame_rate: float | None = None  # None without a picture
    size: tuple[int, int] = (0, 0)
    timecode: str | None = None  # of the first frame; a semicolon marks drop-frame counting
    shift_s: float = 0.0  # what a player shows at the instant that the result calls 0
    day_s: float = 0.0  # a Broadcast Wave's time reference


def standard_rate(frame_rate: float) -> float | None:
    """The frame rate of timecode that this one stands for, as 29.97 does for 30000/1001."""
    nearest = min(FRAME_RATES, key=lambda rate: abs(rate - frame_rate))
    return nearest if abs(frame_rate - nearest) < UNSTEADY * nearest else None


def probe(origin: Origin, channels: int) -> Media:
    """Read a file's header. If that fails, the result still says where the file was and how long."""
    import av

    from mictime.io.containers import opened

    media = Media(Path(origin.file).absolute(), origin.duration_s, origin.rate_hz, channels)
    if not media.path.is_file():
        return media
    shift_s = time_shift_s(media.path) if origin.time_base == "samples" else 0.0
    media = replace(media, found=True, shift_s=shift_s, duration_s=origin.duration_s + shift_s)
    try:
        with opened(media.path) as source:
            tags = [source.metadata, *(stream.metadata for stream in source.streams)]
            tag = {key.lower(): value for each in reversed(tags) for key, value in each.items()}
            for video in source.streams.video:
                rate = video.average_rate or video.guessed_rate
                if (
                    rate
                    and video.codec_context
                    and not video.disposition & av.stream.Disposition.attached_pic
                ):
                    return replace(
                        media,
                        duration_s=max(
                            media.duration_s, float((video.duration or 0) * (video.time_base or 0))
                        ),
                        frame_rate=standard_rate(float(rate)) or float(rate),
                        size=(video.codec_context.width, video.codec_context.height),
                        timecode=tag.get("timecode"),
                    )
    except (av.FFmpegError, OSError):
        return media
    samples = tag.get("time_reference", "")
    return replace(media, day_s=int(samples) / origin.rate_hz) if samples.isdecimal() else media
