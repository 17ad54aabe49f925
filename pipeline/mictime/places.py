"""Which sounds came from one place, or from neighbouring ones.

A loudspeaker, a capsule or a near echo gives each path an error that is the same whenever that path is used.
So sounds from one place are one observation, however many there are. Whatever counts sounds, weighs them or
leaves some out does so by `Places`.

Two sounds share a place if their lags agree at every microphone. That needs no positions, and it is the
sense that matters: places that the array cannot tell apart add nothing to each other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mictime.numeric import Floats, Ints, median

SAME_PLACE_S = 8e-5  # lags this close, or 3 cm, may be one place heard again
SAME_PLACE_M = 0.03  # the same for lags in metres
ROOM_M = 10.0  # the size of a scene, where nothing shows it
MOST_PLACES = 400  # further sounds count as a place each, which bounds the work
CLOSELY = 0.1  # of the radius
FEW_ROWS = 4  # with no more microphones, one lag that differs is another place, and not a wrong peak


@dataclass(frozen=True)
class Places:
    """A label for each of N sounds, counted from 0. Sounds with equal labels share a place."""

    labels: Ints

    @classmethod
    def of(cls, lags: Floats, radius: float = SAME_PLACE_S, *, exact: float = 0.0) -> "Places":
        """Group sounds by their lags, with the leader algorithm (Hartigan, Clustering Algorithms, 1975).

        Args:
            lags: (N,) lags between two microphones, or (M, N) arrivals on a common clock, in which each
                column may hold a constant of its own. NaN marks a missing entry.
            radius: how far each of a sound's lags may lie from those of its place's first sound, in the
                unit of `lags`.
            exact: a sound also repeats another if all of its lags but one agree within this, since that
                one is then a wrong peak. If it is over 0, so does a sound with two thirds of its lags far
                closer than `radius`: one echo can mislead several microphones alike.
        """
        labels = np.arange(lags.shape[-1])
        waiting = labels.copy()
        for _ in range(MOST_PLACES):
            if not len(waiting):
                break
            apart = lags[..., waiting] - lags[..., waiting[:1]]
            near = np.abs(apart) <= radius if lags.ndim == 1 else _agree(apart, radius, exact)
            near[0] = True
            labels[waiting[near]], waiting = waiting[0], waiting[~near]
        return cls(np.unique(labels, return_inverse=True)[1])

    @cached_property
    def sizes(self) -> Ints:
        """How many sounds each place has."""
        return np.bincount(self.labels)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def effective_count(self) -> float:
        """The inverse Simpson index. A place that is heard again and again outweighs a few strays."""
        return float(self.sizes.sum() ** 2 / max((self.sizes**2).sum(), 1))

    @property
    def firsts(self) -> Ints:
        """The first sound from each place."""
        return np.unique(self.labels, return_index=True)[1]

    @property
    def lasts(self) -> Ints:
        """The last sound from each place."""
        return len(self.labels) - 1 - np.unique(self.labels[::-1], return_index=True)[1]

    @property
    def members(self) -> Floats:
        """(N, count): 1 where a sound belongs to a place, and 0 elsewhere."""
        return np.eye(self.count)[self.labels]

    def totals(self, values: Floats) -> Floats:
        """(..., N) values summed over each place's sounds, as (..., count)."""
        order = np.argsort(self.labels, kind="stable")
        return np.add.reduceat(values[..., order], np.cumsum(self.sizes) - self.sizes, axis=-1)

    def part(self, sounds: Ints) -> "Places":
        """The places of some of the sounds."""
        return Places(np.unique(self.labels[sounds], return_inverse=True)[1])


def _agree(apart: Floats, radius: float, exact: float) -> np.ndarray:
    """Which columns of these (M, N) differences are constant, within the tolerances."""
    shared = (~np.isnan(apart)).sum(axis=0)
    apart = np.abs(apart - median(apart))
    near = ~(apart > radius).any(axis=0)
    repeats = ((apart > exact).sum(axis=0) < 2) | (3 * (apart > CLOSELY * radius).sum(axis=0) <= shared)
    near |= (shared > FEW_ROWS) & repeats & (exact > 0)
    return np.asarray(near & (2 * shared > shared[0]) & (shared > 1))
