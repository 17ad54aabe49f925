"""Decoding MP3, M4A and the sound of video files, through the FFmpeg libraries that PyAV bundles."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import numpy as np

from mictime.errors import InputError
from mictime.io import limits
from mictime.io.tracks import DecodedTrack, Frames, cut_short

SUBTYPES = {"u8": "PCM_U8", "s16": "PCM_16", "s32": "PCM_32", "dbl": "DOUBLE"}  # the rest are floats
FULL_SCALE = {"u8": 2**7, "s16": 2**15, "s32": 2**31, "s64": 2**63}
NOMINAL_RATE_HZ = 48_000  # stands in until the first frame tells the true rate
SHORTFALL_S = 0.25  # more than any codec's delay and padding


@contextmanager
def opened(path: Path) -> Iterator[av.container.InputContainer]:
    """A file as FFmpeg sees it. A playlist can name other files and servers; only this file is read."""
    options = {"protocol_whitelist": "none"}
    with path.open("rb") as file, av.open(file, "r", options=options, metadata_errors="ignore") as source:
        yield source


def decode(path: Path) -> tuple[DecodedTrack, list[str]]:
    """The first audio stream of a file, and what was wrong with it."""
    try:
        with opened(path) as source:
            streams = [stream for stream in source.streams.audio if stream.codec_context is not None]
            if not streams:
                raise InputError(f"{path}: holds no audio; give WAV, FLAC, AIFF, OGG, MP3, M4A or video")
            track, faults = _decode_stream(path, source, streams[0])
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"{path}: not an audio file, or too damaged to read; give WAV, FLAC, AIFF, OGG, MP3, M4A or video"
        ) from error
    if len(streams) > 1:
        faults.append(f"has {len(streams)} audio streams, and only the first is used")
    return track, faults


def _decode_stream(
    path: Path, source: av.container.InputContainer, stream: av.AudioStream
) -> tuple[DecodedTrack, list[str]]:
    declared_s = float((stream.duration or 0) * (stream.time_base or 0))
    limits.check_audio(path, NOMINAL_RATE_HZ, stream.channels, declared_s * NOMINAL_RATE_HZ)
    track, damaged = None, 0
    for packet in source.demux(stream):
        try:
            frames = stream.decode(packet)
        except av.InvalidDataError:
            damaged += 1
            continue
        for frame in frames:
            layout = (frame.sample_rate, frame.layout.nb_channels)
            track = track or DecodedTrack(path, *layout, SUBTYPES.get(frame.format.packed.name, "FLOAT"))
            if layout != (track.rate_hz, track.channels):
                raise InputError(f"{path}: its sample rate or channel count changes midway; split it there")
            track.append(_samples(frame))
    if track is None:
        raise InputError(f"{path}: holds no audio samples that can be decoded; copy it again")

    faults = [f"is damaged: {damaged} of its packets could not be decoded; copy it again"] if damaged else []
    found_s = track.frames / track.rate_hz
    if found_s < declared_s - SHORTFALL_S and source.format.name not in ("mp3", "aac"):  # these only guess
        faults.append(cut_short(found_s, declared_s))
    return track, faults


def _samples(frame: av.AudioFrame) -> Frames:
    """A frame as (samples, channels), at full scale ±1."""
    data = frame.to_ndarray()
    data = data.T if frame.format.is_planar else data.reshape(frame.samples, -1)
    kind = frame.format.packed.name
    return np.asarray(data, np.float64) / FULL_SCALE.get(kind, 1) - (kind == "u8")
