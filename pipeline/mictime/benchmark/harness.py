"""What every benchmark shares: its context, and the figures that it reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mictime.progress import Progress, silent


@dataclass(frozen=True)
class Figure:
    """One measured number, beside its target if it has one."""

    case: str
    measure: str
    value: float
    unit: str
    samples: int
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        """Whether the target is met, or None without one."""
        if self.at_least is None and self.at_most is None:
            return None
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)


@dataclass(frozen=True)
class Bench:
    """One run of a benchmark. Each benchmark module has ``run(bench) -> list[Figure]``."""

    out: Path
    preset: str = "quick"  # or "full"
    seed: int = 0
    data: Path | None = None  # the folder of public data sets; cases that need it skip without it
    only: tuple[str, ...] = ()  # run just the cases whose names contain one of these
    workers: int = 1
    scheduler: str | None = None
    progress: Progress = silent
    note: Callable[[str], None] = lambda message: None  # told why a case was skipped

    def wants(self, case: str) -> bool:
        """Whether this case was asked for."""
        return not self.only or any(word in case for word in self.only)

    def map(self, label: str, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        """``function(*task)`` for each task, in order.

        The function is a module-level one. Its arguments are plain values, and it returns JSON values.
        """
        return [function(*task) for task in tasks]
