"""Drawing the positions and times of a simulated room from its config."""

from collections.abc import Sequence

import numpy as np

from mictime.model import PPM, Floats, Signal
from mictime.simulate.config import Points, RoomConfig
from mictime.simulate.truth import Truth

WALL_MARGIN_M = 0.3
TABLE_HEIGHT_M = 0.75
TABLE_SHARE = 0.6  # of the room's length and width
MIC_SPACING_M = 0.15
SOURCE_CLEARANCE_M = 0.5  # from every microphone
CANDIDATES = 50  # drawn for each position; in a crowded room the clearest one has to do
LEAD_S = 0.5  # from the latest start to the first sound


def draw_scene(config: RoomConfig, sounds: Sequence[Signal], rng: np.random.Generator) -> Truth:
    """Positions, clocks and emission times. Each has its own random stream, so one key changes one thing."""
    mic_rng, source_rng, start_rng, drift_rng, gap_rng = rng.spawn(5)
    recorders = config.recorders
    channels = recorders.each(recorders.channels)

    start_s = np.array(recorders.start_s or start_rng.uniform(0, recorders.start_spread_s, recorders.count))
    start_s = start_s - float(start_s[0])
    drawn_ppm = np.append(0, drift_rng.uniform(-1, 1, recorders.count - 1) * recorders.max_drift_ppm)
    drift_ppm = np.array(recorders.drift_ppm or drawn_ppm, dtype=float)
    drift_ppm = (drift_ppm - drift_ppm[0]) / (1 + drift_ppm[0] * PPM)

    gap_range_s = np.atleast_1d(config.sounds.gap_s)
    steps_s = [len(sound.samples) / sound.rate_hz for sound in sounds[:-1]]
    steps_s += gap_rng.uniform(gap_range_s[0], gap_range_s[-1], len(sounds) - 1)
    first_s = start_s.max() + LEAD_S if config.sounds.first_s is None else config.sounds.first_s

    mics_m = _mic_positions_m(config, sum(channels), mic_rng)
    return Truth(
        names=channel_names(config),
        start_s=np.repeat(start_s, channels),
        drift_ppm=np.repeat(drift_ppm, channels),
        mic_positions_m=mics_m,
        emission_s=first_s + np.append(0, np.cumsum(steps_s)),
        source_positions_m=_source_positions_m(config, mics_m, source_rng),
        speed_of_sound=config.speed_of_sound,
    )


def file_stems(config: RoomConfig) -> list[str]:
    """The names of the audio files, without their extension."""
    return ["mics"] if config.one_file else [f"mic{index + 1:02d}" for index in range(config.recorders.count)]


def channel_names(config: RoomConfig) -> tuple[str, ...]:
    """The names that the microphones get when their files are read."""
    channels = config.recorders.each(config.recorders.channels)
    widths = [sum(channels)] if config.one_file else channels
    return tuple(
        stem if width == 1 else f"{stem}_ch{index + 1}"
        for stem, width in zip(file_stems(config), widths, strict=True)
        for index in range(width)
    )


def _mic_positions_m(config: RoomConfig, count: int, rng: np.random.Generator) -> Floats:
    if config.recorders.positions_m:
        return np.array(config.recorders.positions_m, dtype=float)
    placed_m = np.empty((0, 3))
    for _ in range(count):
        candidates_m = _candidates_m(config, config.recorders.placement, rng)
        placed_m = np.vstack([placed_m, _first_clear(candidates_m, placed_m, MIC_SPACING_M)])
    return placed_m


def _source_positions_m(config: RoomConfig, mics_m: Floats, rng: np.random.Generator) -> Floats:
    positions_m: Points | list[Floats] = config.sounds.positions_m or [
        _first_clear(_candidates_m(config, config.sounds.placement, rng), mics_m, SOURCE_CLEARANCE_M)
        for _ in range(config.sounds.count)
    ]
    return np.array(positions_m, dtype=float)


def _candidates_m(config: RoomConfig, placement: str, rng: np.random.Generator) -> Floats:
    size_m = np.array(config.size_m, dtype=float)
    low_m, high_m = np.full(3, WALL_MARGIN_M), size_m - WALL_MARGIN_M
    if placement == "table":
        low_m, high_m = size_m * (1 - TABLE_SHARE) / 2, size_m * (1 + TABLE_SHARE) / 2
    if placement == "line":
        low_m[1] = high_m[1] = size_m[1] * (1 - TABLE_SHARE)
    if placement != "random":
        low_m[2] = high_m[2] = TABLE_HEIGHT_M
    return rng.uniform(low_m, high_m, (CANDIDATES, 3))


def _first_clear(candidates_m: Floats, others_m: Floats, clearance_m: float) -> Floats:
    distance_m = np.linalg.norm(candidates_m[:, None] - others_m, axis=-1)
    return candidates_m[np.argmax(distance_m.min(axis=1, initial=clearance_m))]
