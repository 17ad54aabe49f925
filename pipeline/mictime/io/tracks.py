"""The two kinds of `Track`: a file read where it lies, and one decoded once to a temporary file."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import DTypeLike, NDArray

from mictime.errors import InputError
from mictime.io import limits
from mictime.io.riff import Tail

Frames = NDArray[np.floating]


def _window(start: int, stop: int, frames: int, channels: int, dtype: DTypeLike) -> tuple[Frames, Frames]:
    """A block of zeros for frames `start` to `stop`, and the view of it that lies inside the file."""
    block = np.zeros((max(stop - start, 0), channels), dtype)
    return block, block[max(-start, 0) : max(frames - start, 0)]


@dataclass(frozen=True)
class FileTrack:
    """A file in which libsndfile seeks exactly. Each read opens it anew, so threads share nothing."""

    path: Path
    rate_hz: int
    frames: int
    channels: int
    subtype: str
    raw_offset: int | None = None  # where the samples begin, if the header is not to be believed
    finite: bool = True  # if false, NaN and infinite samples are read as zero

    def read(self, start: int, stop: int, dtype: DTypeLike = np.float32) -> Frames:
        """Frames ``start`` to ``stop``, shaped (stop - start, channels), with zeros outside the file."""
        block, inside = _window(start, stop, self.frames, self.channels, dtype)
        if len(inside):
            try:
                with self._open() as file:
                    file.seek(max(start, 0))
                    file.read(out=inside)
            except (soundfile.SoundFileError, OSError) as error:
                raise InputError(
                    f"{self.path}: cannot read the audio at {max(start, 0) / self.rate_hz:.1f} s; "
                    "the file is damaged or has changed, so copy it again"
                ) from error
        return block if self.finite else np.nan_to_num(block, copy=False, posinf=0, neginf=0)

    @contextmanager
    def _open(self) -> Iterator[soundfile.SoundFile]:
        if self.raw_offset is None:
            with open_soundfile(self.path) as file:
                yield file
        else:
            layout = (self.rate_hz, self.channels, self.subtype, "LITTLE", "RAW")
            with Tail(self.path, self.raw_offset) as tail, soundfile.SoundFile(tail, "r", *layout) as file:
                yield file


class DecodedTrack:
    """Compressed audio, decoded once from start to end.

    Seeking in such a file can land on another sample, or give other values, than reading through it does.
    The temporary file has no name, so it vanishes however the process ends.
    """

    def __init__(self, path: Path, rate_hz: int, channels: int, subtype: str) -> None:
        self.path, self.rate_hz, self.channels, self.subtype = path, rate_hz, channels, subtype
        self.frames = 0
        self._dtype = np.dtype(np.float64 if subtype in ("PCM_32", "DOUBLE") else np.float32)
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, block: Frames) -> None:
        """Add decoded frames, shaped (frames, channels)."""
        self.frames += len(block)
        limits.check_audio(self.path, self.rate_hz, self.channels, self.frames)
        try:
            self._file.write(np.nan_to_num(block, posinf=0, neginf=0).astype(self._dtype).tobytes())
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot decode into {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a folder with more room"
            ) from error

    def read(self, start: int, stop: int, dtype: DTypeLike = np.float32) -> Frames:
        """Frames ``start`` to ``stop``, shaped (stop - start, channels), with zeros outside the file."""
        block, inside = _window(start, stop, self.frames, self.channels, self._dtype)
        if len(inside):
            with self._lock:
                self._file.seek(max(start, 0) * self.channels * self._dtype.itemsize)
                self._file.readinto(inside.data)
        return block.astype(dtype, copy=False)


def open_soundfile(path: Path) -> soundfile.SoundFile:
    """Open a file for reading, even if its name is not valid UTF-8."""
    return soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path)


def cut_short(found_s: float, declared_s: float) -> str:
    """What to say of a file that holds less than its header promises."""
    return f"is cut short (truncated): read the {found_s:.2f} s that are there of {declared_s:.2f} s"
