"""Impulse responses of a shoebox room, with exact timing.

pyroomacoustics supplies the absorption for an RT60, the image sources and their damping. It is asked once
for each room, because moving the source only moves each image within its own mirrored copy of the room.

The paths are summed here. pyroomacoustics' own responses lie on one integer sample rate, 40 samples late,
and are high-pass filtered; a drifting recorder needs them on its own rate and fraction of a sample.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mictime.errors import InputError
from mictime.model import Floats
from mictime.simulate.config import RoomConfig

HALF_TAPS = 40  # of the windowed sinc that places a path between samples
EXACT_S = 0.05  # later paths merge into a dense tail, where the nearest sample will do
MAX_ORDER = 200  # about ten million image sources and a gigabyte of memory
NEAREST_M = 0.01  # keeps the gain finite for a source placed on a microphone


@dataclass(frozen=True)
class MirroredRooms:
    """The copies of the room that can be heard, nearest first. Each holds one image of a source."""

    corners: NDArray[np.float32]  # (3, K) where the origin lands, in room lengths
    signs: NDArray[np.float32]  # (3, K) -1 along each mirrored axis
    damping: NDArray[np.float32]  # (K,)
    size_m: Floats
    early: int  # this many are timed exactly
    reach_m: float  # no path is longer


def mirror(config: RoomConfig) -> MirroredRooms:
    """Find every copy of the room that sound reaches within the RT60."""
    size_m = np.array(config.size_m, dtype=float)
    cells, damping = _image_cells(config) if config.rt60_s else (np.zeros((3, 1)), np.ones(1))
    range_m = np.linalg.norm(cells.T * size_m, axis=1)
    diagonal_m = float(np.linalg.norm(size_m))
    order = np.argsort(range_m, kind="stable")
    order = order[range_m[order] <= config.speed_of_sound * config.rt60_s + diagonal_m]
    odd = cells[:, order] % 2
    return MirroredRooms(
        corners=np.ascontiguousarray(cells[:, order] + odd, dtype=np.float32),
        signs=np.ascontiguousarray(1 - 2 * odd, dtype=np.float32),
        damping=damping[order].astype(np.float32),
        size_m=size_m,
        early=int(np.sum(range_m[order] <= config.speed_of_sound * EXACT_S + diagonal_m)),
        reach_m=float(range_m[order[-1]]) + diagonal_m,
    )


def _image_cells(config: RoomConfig) -> tuple[Floats, Floats]:
    """Which copy of the room each image source lies in, as (3, K) whole numbers, and its damping."""
    import pyroomacoustics

    room_name = f"a room of {' × '.join(f'{side:g}' for side in config.size_m)} m"
    try:
        absorption, order = pyroomacoustics.inverse_sabine(
            config.rt60_s, config.size_m, c=config.speed_of_sound
        )
    except ValueError as error:
        raise InputError(
            f"rt60_s is {config.rt60_s:g}, too short for {room_name}; raise it, or use 0 for no echoes"
        ) from error
    if order > MAX_ORDER:
        raise InputError(
            f"rt60_s is {config.rt60_s:g}, too long to render in {room_name}; "
            f"use at most {config.rt60_s * MAX_ORDER / (order + 2):.2f}, or a larger room"
        )
    size_m = np.array(config.size_m, dtype=float)
    room = pyroomacoustics.ShoeBox(size_m, materials=pyroomacoustics.Material(absorption), max_order=order)
    room.add_source(size_m / 2)
    room.add_microphone(size_m / 4)
    room.image_source_model()
    return np.floor(room.sources[0].images / size_m[:, None]), room.sources[0].damping[0]


def response(
    rooms: MirroredRooms, source_m: Floats, mic_m: Floats, samples_per_m: float, delay: float
) -> NDArray[np.float32]:
    """The response in which a path of length d peaks at sample ``HALF_TAPS + delay + d * samples_per_m``.

    `delay` is a fraction of a sample. The length is `response_length`, whatever the positions.
    """
    length = response_length(rooms, samples_per_m)

    early_m = _path_lengths_m(rooms, slice(rooms.early), source_m, mic_m, np.float64)
    peaks = early_m * samples_per_m + (HALF_TAPS + delay)
    places = peaks.astype(np.intp)[:, None] + np.arange(1 - HALF_TAPS, HALF_TAPS + 1)
    offsets = (places - peaks[:, None]).astype(np.float32)
    window = np.square(np.square(np.cos(offsets * (np.pi / 2 / HALF_TAPS))))
    gains = rooms.damping[: rooms.early] / np.maximum(early_m, NEAREST_M)
    taps = np.bincount(places.ravel(), (np.sinc(offsets) * window * gains[:, None]).ravel(), length)

    late_m = _path_lengths_m(rooms, slice(rooms.early, None), source_m, mic_m, np.float32)
    nearest = (late_m * np.float32(samples_per_m) + np.float32(HALF_TAPS + delay + 0.5)).astype(np.intp)
    taps += np.bincount(nearest, rooms.damping[rooms.early :] / late_m, length)
    return taps.astype(np.float32)


def response_length(rooms: MirroredRooms, samples_per_m: float) -> int:
    """How many samples hold every path."""
    return int(rooms.reach_m * samples_per_m) + 2 * HALF_TAPS + 3


def _path_lengths_m(
    rooms: MirroredRooms, which: slice, source_m: Floats, mic_m: Floats, dtype: type[np.floating]
) -> NDArray[np.floating]:
    squared = np.zeros(len(rooms.damping[which]), dtype)
    for axis in range(3):
        along = rooms.corners[axis, which] * dtype(rooms.size_m[axis])
        along += rooms.signs[axis, which] * dtype(source_m[axis])
        along -= dtype(mic_m[axis])
        squared += np.square(along, out=along)
    return np.sqrt(squared, out=squared)
