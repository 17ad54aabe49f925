"""What two clips say of each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mictime.numeric import Floats


@dataclass(frozen=True)
class Match:
    """One way to lay two clips side by side: the times at which they then hold the same sounds."""

    first_s: Floats
    second_s: Floats
    evidence: float  # the log odds against chance
    proven: bool = True  # false if the sounds are too few to rule out chance, although all of them agree

    def swapped(self) -> "Match":
        return Match(self.second_s, self.first_s, self.evidence, self.proven)

    @property
    def lag_s(self) -> float:
        """Where the second clip begins in the first."""
        return float(np.median(self.first_s - self.second_s))


@dataclass(frozen=True)
class Link:
    """Every match of two clips that the audio allows, best first. Sound that repeats allows several."""

    matches: tuple[Match, ...] = ()
    refuted: tuple[Match, ...] = ()  # these share a passage, but the clips differ before or after it
    endless: bool = False  # there are more matches than were followed up

    def swapped(self) -> "Link":
        matches, refuted = (tuple(map(Match.swapped, each)) for each in (self.matches, self.refuted))
        return Link(matches, refuted, self.endless)


class Linker(Protocol):
    """Compares clips, which are numbered from 0. Comparing is dear, so it is done on demand."""

    @property
    def spans_s(self) -> Floats:
        """The (clips, 2) first and last readings of each."""

    def proposals(self) -> Sequence[tuple[int, int]]:
        """The pairs that may overlap, likeliest first."""

    def link(self, first: int, second: int, expected_s: float | None = None) -> Link:
        """Compare two clips: everywhere, or only where the second would begin so late in the first."""
