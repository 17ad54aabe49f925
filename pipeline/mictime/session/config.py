"""Everything that a session can be told. Each field is a key of the TOML file and a flag of the same name."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mictime.errors import InputError
from mictime.io import known
from mictime.io.arrays import split_variable
from mictime.io.config import load_config
from mictime.model import Floats
from mictime.settings import SPEED_OF_SOUND, PaperSettings, Settings
from mictime.solver import check_settings

FREEZING_K = 273.15
SPEED_AT_FREEZING = 331.3  # dry air, m/s
TEMPERATURES_C = (-60, 60)  # any higher is probably Fahrenheit or kelvin
MAX_TOLERANCE_M = 1000  # no microphone hears so far
RECORDER_CHOICES = ("folder",)


@dataclass(frozen=True)
class Known:
    """What the user knows of the scene, with NaN for the rest."""

    mic_positions_m: Floats | None = None  # (M, 3)
    source_positions_m: Floats | None = None  # (N, 3)
    emission_gaps_s: Floats | None = None  # (N - 1,)
    tolerance_m: float = 0.0  # of the positions, unless the session gives one


@dataclass(frozen=True)
class Session:
    """A session's files and choices."""

    out: Path | None = None

    audio: tuple[Path, ...] | Path = ()
    chirp: Path | None = None
    clocks: str | tuple[int | str, ...] | None = None
    recorders: str | None = None

    table: Path | None = None
    variable: str | None = None
    unit: str = "s"
    tdoa: bool = False
    transpose: bool = False
    mask: Path | None = None
    complete_columns: bool = False

    method: str = "auto"
    speed_of_sound: float | None = None
    temperature: float | None = None
    seed: int = 0
    starts: int | None = None
    drift: str = "auto"
    mic_positions: Path | None = None
    source_positions: Path | None = None
    position_tolerance: float | None = None
    emission_gaps: Path | None = None
    paper: PaperSettings = field(default_factory=PaperSettings)

    report: bool = True
    aligned: bool = False
    split: bool = False
    align_to: int | None = None

    def __post_init__(self) -> None:
        if self.align_to is not None and self.align_to < 1:
            raise InputError(f"align_to is {self.align_to}; sounds are numbered from 1")
        if self.speed_of_sound is not None and self.temperature is not None:
            raise InputError("both the speed of sound and the temperature are given; give only one")
        if self.temperature is not None and not _between(self.temperature, *TEMPERATURES_C):
            raise InputError(
                f"temperature is {self.temperature!r}; give degrees Celsius, from {TEMPERATURES_C[0]} to "
                f"{TEMPERATURES_C[1]}, or give the speed of sound"
            )
        if self.position_tolerance is not None and not _between(self.position_tolerance, 0, MAX_TOLERANCE_M):
            raise InputError(
                f"the position tolerance is {self.position_tolerance!r}; "
                f"give metres, from 0 to {MAX_TOLERANCE_M}"
            )
        if self.recorders not in (None, *RECORDER_CHOICES):
            raise InputError(f"recorders is {self.recorders!r}; use 'folder', or leave it out")
        check_settings(self.settings(Known()))

    @classmethod
    def from_flags(cls, config: Path | None = None, **flags: Any) -> "Session":
        """The session in a TOML file, overridden by each flag that is not None or empty."""
        session = load_config(config, cls) if config else cls()
        given = {name: value for name, value in flags.items() if value not in (None, (), {})}
        if given.keys() & {"speed_of_sound", "temperature"}:
            session = replace(session, speed_of_sound=None, temperature=None)
        if flags.get("aligned") is False:
            session = replace(session, split=False, align_to=None)
        paper = {name: given.pop(name) for name in vars(session.paper) if name in given}
        paper["weights"] = {**session.paper.weights, **paper.get("weights", {})}
        return replace(session, paper=replace(session.paper, **paper), **given)

    @property
    def speed(self) -> float:
        """The speed of sound to use, in m/s."""
        if self.temperature is not None:
            return SPEED_AT_FREEZING * math.sqrt(1 + self.temperature / FREEZING_K)
        return SPEED_OF_SOUND if self.speed_of_sound is None else self.speed_of_sound

    @property
    def audio_paths(self) -> tuple[Path, ...]:
        """The files and folders of audio, however many."""
        return self.audio if isinstance(self.audio, tuple) else (Path(self.audio),)

    @property
    def side_files(self) -> list[Path]:
        """The files besides the audio or the table that a result depends on."""
        paths = (self.chirp, self.mic_positions, self.source_positions, self.emission_gaps)
        return [split_variable(path)[0] for path in paths if path]

    def read_known(self, names: tuple[str, ...], sounds: int | None = None) -> Known:
        """What the files of known values say of these microphones and sounds."""
        mics, sources, gaps = self.mic_positions, self.source_positions, self.emission_gaps
        return Known(
            known.read_mic_positions(mics, names) if mics else None,
            known.read_source_positions(sources, sounds) if sources else None,
            known.read_emission_gaps(gaps, sounds) if gaps else None,
        )

    def settings(self, given: Known) -> Settings:
        """What the solver is told."""
        tolerance_m = given.tolerance_m if self.position_tolerance is None else self.position_tolerance
        return Settings(
            method=self.method,
            speed_of_sound=self.speed,
            starts=self.starts,
            seed=self.seed,
            drift=self.drift,
            mic_positions_m=given.mic_positions_m,
            source_positions_m=given.source_positions_m,
            emission_gaps_s=given.emission_gaps_s,
            paper=self.paper,
            position_tolerance_m=float(tolerance_m),
        )

    def describe(self, names: Iterable[str]) -> dict[str, Any]:
        """These fields as JSON values, to be recorded with a result."""
        values = {name: getattr(self, name) for name in names}
        return {
            name: str(value.absolute()) if isinstance(value, Path) else _plain(value)
            for name, value in values.items()
        }


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _between(value: Any, lowest: float, highest: float) -> bool:
    return isinstance(value, Real) and lowest <= float(value) <= highest
