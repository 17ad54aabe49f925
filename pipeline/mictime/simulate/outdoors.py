"""Takes in the open air and under water, with what their users know of them."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from mictime.simulate.config import Clip, Recorders, RoomConfig, Sounds
from mictime.simulate.faults import opening_with_tones
from mictime.simulate.takes import Scene, Take, told

FIRST_WAKE = datetime(2025, 5, 1, 4)
WAKE_S, PERIOD_S = 15, 60
SURVEY_M = 0.5  # how far a surveyed position may be off
BIRDS = Sounds(24, "whistle", duration_s=0.5, band_hz=(2500, 6500), gap_s=(0.5, 1.5))
SEA_M_S = 1500.0


def meadow(seed: int, wind_m_s: float = 0.0) -> Scene:
    """Eight recorders with clocks of their own hear birds, in a steady wind from any side."""
    angle = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    wind = (wind_m_s * np.cos(angle), wind_m_s * np.sin(angle))
    recorders = Recorders(8, rate_hz=24_000, max_drift_ppm=25)
    return Scene(
        RoomConfig(seed, (60, 60, 10), open_air=True, wind_m_s=wind, recorders=recorders, sounds=BIRDS)
    )


def synchronised(seed: int, calls: int = 6, count: int = 6, gap_s: tuple[float, float] = (0.5, 1.5)) -> Scene:
    """Surveyed recorders on one clock hear some calls."""
    recorders = Recorders(count, rate_hz=24_000, start_spread_s=0)
    config = replace(
        meadow(seed).config, recorders=recorders, sounds=replace(BIRDS, count=calls, gap_s=gap_s)
    )
    return Scene(config, faults=[partial(_surveyed, seed=seed), partial(told, synchronised=True)])


def campaign(seed: int, wakes: int = 4, count: int = 6) -> Scene:
    """Surveyed recorders wake once a minute. Each names its files by its own clock, in its own folder."""
    clips = tuple(Clip(1 + each, wake * PERIOD_S, WAKE_S) for each in range(count) for wake in range(wakes))
    recorders = Recorders(count, rate_hz=16_000, max_drift_ppm=25, clips=clips)
    sounds = replace(BIRDS, count=round(((wakes - 1) * PERIOD_S + WAKE_S) / 1.5))
    config = replace(meadow(seed).config, recorders=recorders, sounds=sounds, folders=True)
    return Scene(
        config, faults=[_named_by_time, partial(_surveyed, seed=seed), partial(told, recorders="folder")]
    )


def bats(seed: int) -> Scene:
    """Eight detectors hear short ultrasonic sweeps from all over a clearing."""
    recorders = Recorders(8, rate_hz=256_000, start_spread_s=0.5, max_drift_ppm=20)
    sounds = Sounds(40, duration_s=0.005, band_hz=(30_000, 70_000), gap_s=(0.1, 0.3))
    return Scene(RoomConfig(seed, (10, 10, 5), open_air=True, recorders=recorders, sounds=sounds))


def hydrophones(seed: int) -> Scene:
    """Seven hydrophones, some hundreds of metres apart, hear low calls."""
    recorders = Recorders(7, rate_hz=4_000, max_drift_ppm=10)
    sounds = Sounds(30, "whistle", duration_s=1.0, band_hz=(100, 400), gap_s=(2, 5))
    return Scene(
        RoomConfig(
            seed, (600, 600, 150), speed_of_sound=SEA_M_S, open_air=True, recorders=recorders, sounds=sounds
        )
    )


def calibration_tones(seed: int) -> Scene:
    """The same hydrophones, each of which begins its file with tones that were never in the water."""
    config = hydrophones(seed).config
    return Scene(replace(config, sounds=replace(config.sounds, first_s=6.0)), faults=[opening_with_tones])


def _surveyed(take: Take, seed: int) -> Take:
    """The user has each recorder's position in a table, to within `SURVEY_M`."""
    rng, table = np.random.default_rng([seed, len(take.files)]), take.files[0].parent.parent / "positions.csv"
    places_m = dict(zip(take.truth.recorders, take.truth.mic_positions_m, strict=True))
    rows = [
        ",".join([name, *map(str, at_m + rng.normal(0, SURVEY_M / 2, 3))]) for name, at_m in places_m.items()
    ]
    table.write_text("\n".join(["name,x,y,z", *rows]), encoding="utf-8")
    return told(take, mic_positions_m=table, position_tolerance_m=SURVEY_M)


def _named_by_time(take: Take) -> Take:
    """Each recorder's clips take the names of the times at which they were due."""
    files = []
    for folder in sorted({path.parent for path in take.files}):
        for wake, path in enumerate(sorted(folder.glob("*.wav"))):
            due = FIRST_WAKE + timedelta(seconds=wake * PERIOD_S)
            files.append(path.rename(folder / f"{due:%Y%m%d_%H%M%S}.wav"))
    names = tuple(f"{path.parent.name}/{path.stem}" for path in files)
    return replace(take, files=tuple(files), truth=replace(take.truth, names=names))
