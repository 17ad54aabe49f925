"""Everything that a session can be told. Each field is a key of the TOML file and a flag of the same name."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mictime.errors import InputError
from mictime.io import known
from mictime.io.arrays import split_variable
from mictime.io.config import load_config
from mictime.settings import SPEED_OF_SOUND, PaperSettings, Settings
from mictime.solver import check_settings

FREEZING_K = 273.15
SPEED_AT_FREEZING = 331.3  # dry air, m/s
TEMPERATURES_C = (-60, 60)  # any higher is probably Fahrenheit or kelvin


@dataclass(frozen=True)
class Session:
    """A session's files and choices."""

    out: Path | None = None

    audio: tuple[Path, ...] | Path = ()
    chirp: Path | None = None
    clocks: str | tuple[int | str, ...] | None = None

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
        if self.temperature is not None and not TEMPERATURES_C[0] <= self.temperature <= TEMPERATURES_C[1]:
            raise InputError(
                f"temperature is {self.temperature}; give degrees Celsius, from {TEMPERATURES_C[0]} to "
                f"{TEMPERATURES_C[1]}, or give the speed of sound"
            )
        check_settings(self._choices())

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

    def settings(self, names: tuple[str, ...], sounds: int | None = None) -> Settings:
        """What the solver is told, with the files of known values read for these microphones."""
        mics, sources, gaps = self.mic_positions, self.source_positions, self.emission_gaps
        return replace(
            self._choices(),
            mic_positions_m=known.read_mic_positions(mics, names) if mics else None,
            source_positions_m=known.read_source_positions(sources, sounds) if sources else None,
            emission_gaps_s=known.read_emission_gaps(gaps, sounds) if gaps else None,
        )

    def describe(self, names: Iterable[str]) -> dict[str, Any]:
        """These fields as JSON values, to be recorded with a result."""
        values = {name: getattr(self, name) for name in names}
        return {
            name: str(value.absolute()) if isinstance(value, Path) else value
            for name, value in values.items()
        }

    def _choices(self) -> Settings:
        return Settings(self.method, self.speed, self.starts, self.seed, self.drift, paper=self.paper)
