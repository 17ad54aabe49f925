"""Writing every channel on the reference clock, a block at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mictime.errors import InputError
from mictime.export.placing import Placed, place
from mictime.export.resampling import margin, sample_evenly
from mictime.export.wav import stream_wav
from mictime.model import Recording, Result, Track
from mictime.progress import Progress, silent
from mictime.threads import usable_cores

Samples = NDArray[np.floating]

BLOCK_SAMPLES = 1 << 22  # over all channels
BLOCK_FRAMES = 1 << 19  # soxr's rounded ratio stays within 0.0002 samples over this many
MAX_READ_SAMPLES = 1 << 23
MAX_THREADS = 3  # each holds a block, and the disk keeps up with no more
DEEP_SUBTYPES = ("PCM_32", "DOUBLE")  # more than a 32-bit float can hold


@dataclass(frozen=True)
class Aligned:
    """The files that were written, and what the user should know about them."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Piece:
    """A run of one channel's output that comes from one stretch of its file."""

    target: Samples
    index: int  # of the channel in its file
    first: float  # the place in the file of the first output sample
    step: float

    @property
    def start(self) -> int:
        return math.floor(self.first) - margin(self.step)

    @property
    def stop(self) -> int:
        return math.ceil(self.first + len(self.target) * self.step) + margin(self.step)


def write_aligned(
    recording: Recording,
    result: Result,
    folder: str | Path,
    *,
    split: bool = False,
    source: int | None = None,
    progress: Progress = silent,
) -> Aligned:
    """Write ``aligned.wav`` in `folder`, or with `split` one ``aligned/NAME.wav`` for each recorder.

    Offsets, drift and gaps are corrected. All channels have the reference's sample rate, and run from the
    earliest start to the latest end. Samples are floats, so that resampling cannot clip them.
    With `source`, the index of a sound, flight time from that sound's place is removed too.
    """
    placed, rate_hz, warnings = place(recording, result, source)
    frames = math.ceil(round(max(one.end_s for one in placed) * rate_hz, 6))
    files = (
        _by_recorder(placed, Path(folder) / "aligned") if split else {Path(folder) / "aligned.wav": placed}
    )
    for path in files:
        if path.exists() and any(path.samefile(channel.track.path) for channel in recording.channels):
            raise InputError(f"{path}: is one of the recordings and would be replaced; choose another output")

    with ThreadPoolExecutor(_threads()) as pool:
        for path, members in files.items():
            deep = any(one.channel.track.subtype in DEEP_SUBTYPES for one in members)
            blocks = _blocks(members, frames, rate_hz, np.float64 if deep else np.float32, pool)
            reported = _reported(blocks, f"Writing {path.name}", frames, progress)
            stream_wav(path, reported, (frames, len(members)), rate_hz, "DOUBLE" if deep else "FLOAT")
    return Aligned(tuple(files), tuple(warnings))


def _threads() -> int:
    return min(usable_cores(), MAX_THREADS)


def _by_recorder(placed: Sequence[Placed], folder: Path) -> dict[Path, list[Placed]]:
    recorders: dict[tuple[Path, int], list[Placed]] = {}
    for one in placed:
        recorders.setdefault((one.channel.track.path, one.channel.clock), []).append(one)
    files: dict[Path, list[Placed]] = {}
    for members in recorders.values():
        name = members[0].channel.name
        stem = re.sub(r"[/\\]", "_", name.removesuffix("_ch1") if len(members) > 1 else name)
        while stem.casefold() in {path.stem.casefold() for path in files}:
            stem += "_"
        files[folder / f"{stem}.wav"] = members
    return files


def _reported(blocks: Iterator[Samples], label: str, frames: int, progress: Progress) -> Iterator[Samples]:
    done = 0
    for block in blocks:
        yield block
        done += len(block)
        progress(label, done, frames)


def _blocks(
    placed: Sequence[Placed], frames: int, rate_hz: int, dtype: type[np.floating], pool: Executor
) -> Iterator[Samples]:
    """The output's blocks in order. Only a few are computed ahead, which bounds the memory."""
    size = min(BLOCK_SAMPLES // len(placed), BLOCK_FRAMES)
    pending = []
    for begin in range(0, frames, size):
        pending.append(pool.submit(_block, placed, begin, min(begin + size, frames), rate_hz, dtype))
        if len(pending) > _threads():
            yield pending.pop(0).result()
    yield from (future.result() for future in pending)


def _block(placed: Sequence[Placed], begin: int, end: int, rate_hz: int, dtype: type[np.floating]) -> Samples:
    rows = np.zeros((len(placed), end - begin), dtype)
    by_track: dict[Track, list[_Piece]] = {}
    for row, one in zip(rows, placed, strict=True):
        by_track.setdefault(one.channel.track, []).extend(_pieces(one, row, begin, rate_hz))
    for track, pieces in by_track.items():
        for group in _neighbours(pieces, track.channels):
            start, stop = group[0].start, max(piece.stop for piece in group)
            audio = track.read(start, stop, dtype)
            for piece in group:
                samples = audio[:, piece.index]
                piece.target[:] = sample_evenly(samples, piece.first - start, piece.step, len(piece.target))
    return np.ascontiguousarray(rows.T)


def _pieces(placed: Placed, row: Samples, begin: int, rate_hz: int) -> Iterator[_Piece]:
    """Cut a block's row at the gaps. What was dropped stays silent, and what was repeated is left out."""
    track = placed.channel.track
    free = 0
    for stretch in placed.stretches:
        edges = np.array([stretch.place_s(stretch.from_s), stretch.place_s(stretch.to_s)]) * rate_hz - begin
        low, high = np.ceil(np.clip(edges, free, len(row))).astype(int).tolist()
        if low < high:
            step = stretch.pace * track.rate_hz / rate_hz
            first = (begin + low - stretch.zero_s * rate_hz) * step
            piece = _Piece(row[low:high], placed.channel.index, first, step)
            if piece.stop > 0 and piece.start < track.frames:
                yield piece
            free = high


def _neighbours(pieces: list[_Piece], channels: int) -> list[list[_Piece]]:
    """Group pieces that overlap in their file, because reading one channel costs as much as reading all."""
    groups: list[list[_Piece]] = []
    for piece in sorted(pieces, key=lambda piece: piece.start):
        overlaps = groups and piece.start < groups[-1][-1].stop
        if overlaps and (piece.stop - groups[-1][0].start) * channels <= MAX_READ_SAMPLES:
            groups[-1].append(piece)
        else:
            groups.append([piece])
    return groups
