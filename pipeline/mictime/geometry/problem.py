"""The one model behind every fit, with all times turned into metres.

For microphone ``i`` and sound ``j`` the residual is::

    ranges[i, j] + sum(basis[k, i, j] * clock_term[k, i]) - emission[j] - |mic[i] - source[j]|

The clock terms are an offset, a rate, and one step for each run of dropped samples. Whatever the user
knows, and whatever the scene lacks, is expressed by holding parameters fixed or by sharing them. Known
emission gaps enter as an extra row that has a clock but no distance: the player's own log of its sounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mictime.model import Bools, Floats, Ints

OFFSET, RATE, FIRST_STEP = 3, 4, 5  # rows of `Scene.mics` after x, y and z
EMISSION = 3  # row of `Scene.sources` after x, y and z
FIXED = -1
TINY_M = 1e-12


class Shape(NamedTuple):
    """In how many dimensions the microphones and the sources spread."""

    mics: int
    sources: int


SOLID = Shape(3, 3)


@dataclass(frozen=True)
class Scene:
    """Values for every parameter. Leading axes, if any, hold a batch of scenes."""

    mics: Floats  # (..., 3 + K, M) position and clock terms
    sources: Floats  # (..., 4, N) position and emission

    def __getitem__(self, index: Any) -> "Scene":
        return Scene(self.mics[index], self.sources[index])

    def separations(self) -> tuple[Floats, Floats]:
        """The (..., 3, M, N) vectors from sources to microphones, and their lengths."""
        vectors = self.mics[..., :3, :, None] - self.sources[..., :3, None, :]
        return vectors, np.sqrt(np.einsum("...amn,...amn->...mn", vectors, vectors)) + TINY_M


def join(batches: list[Scene]) -> Scene:
    """Several batches as one."""
    return Scene(np.concatenate([b.mics for b in batches]), np.concatenate([b.sources for b in batches]))


@dataclass(frozen=True)
class Problem:
    """A table, and which parameters may move to fit it."""

    ranges: Floats  # (M, N) less large constants of each clock and sound; 0 where not measured
    weights: Floats  # (M, N) inverse relative error; 0 where not measured
    basis: Floats  # (K, M, N) ones, time scaled to the table's span, then steps
    groups: Ints  # (K, M) rows with equal numbers share that clock term; FIXED holds it
    ranged: Bools  # (M,) false for the rows that hold emission gaps
    known_mics: Floats  # (3, M) NaN where unknown
    known_sources: Floats  # (3, N)
    rough_rates: Floats  # (M,) rate terms from a fit that ignores flight time
    moments: Floats  # (N,) the sounds in time, on the scale of the rate's basis
    size_m: float  # how much the ranges vary once offsets and emissions are taken out
    span_m: float  # the table's duration: a rate term of this size is a drift of 100%
    floor_m: float  # the precision of the numbers themselves
    drifting: bool = False  # whether the rate terms are free
    shape: Shape = SOLID
    hold_times: bool = False  # only positions may move

    @cached_property
    def measured(self) -> Bools:
        return self.weights > 0

    @cached_property
    def slots(self) -> Ints:
        """For each entry of `Scene.mics`, the number of its free parameter, or FIXED."""
        count = len(self.ranged)
        movable = np.isnan(self.known_mics) & self.ranged & (np.arange(3)[:, None] < self.shape.mics)
        labels = np.vstack([np.where(movable, np.arange(count), FIXED), self.groups])
        if not self.drifting:
            labels[RATE] = FIXED
        if self.hold_times:
            labels[OFFSET:] = FIXED
        free = labels != FIXED
        keys = labels + (labels.max() + 1) * np.arange(len(labels))[:, None]
        labels[free] = np.unique(keys[free], return_inverse=True)[1]
        return labels

    @cached_property
    def source_free(self) -> Bools:
        """Which entries of `Scene.sources` may move."""
        movable = np.isnan(self.known_sources) & (np.arange(3)[:, None] < self.shape.sources)
        return np.vstack([movable, np.full(movable.shape[1], not self.hold_times)])

    @cached_property
    def known_points(self) -> Floats:
        """The (3, count) positions that the user gave."""
        points = np.hstack([self.known_mics, self.known_sources])
        return points[:, ~np.isnan(points[0])]

    @cached_property
    def unknowns(self) -> int:
        """Free parameters, less the rigid motions that no table can fix."""
        motions = {3: (6, 3, 1), 2: (3, 1, 0), 1: (1, 0, 0)}[min(self.shape)]
        known = self.known_points.shape[1]
        per_source = np.minimum(self.source_free.sum(axis=0), self.measured.sum(axis=0))
        return int(self.slots.max() + 1 + per_source.sum() - (motions[known] if known < 3 else 0))

    @property
    def spare(self) -> int:
        """How many more measurements there are than unknowns."""
        return int(self.measured.sum()) - self.unknowns

    def clocked(self, scene: Scene) -> Floats:
        """The ranges, corrected by the scene's clock terms."""
        return self.ranges + np.einsum("...km,kmn->...mn", scene.mics[..., OFFSET:, :], self.basis)

    def residuals(self, scene: Scene, distances: Floats | None = None) -> Floats:
        """Measured minus fitted, in metres and unweighted; meaningless where nothing was measured."""
        if distances is None:
            distances = scene.separations()[1]
        return self.clocked(scene) - scene.sources[..., EMISSION, None, :] - distances * self.ranged[:, None]

    def squares(self, scene: Scene) -> float:
        """The sum of one scene's squared, weighted residuals."""
        return float(((self.residuals(scene) * self.weights) ** 2).sum())

    def keeping(self, entries: Bools) -> "Problem":
        """The same problem, with only these entries counted."""
        return replace(self, weights=self.weights * entries)

    def unshared(self, rows: Bools) -> "Problem":
        """The same problem, in which these rows have an offset and a rate of their own."""
        groups = self.groups.copy()
        groups[:2, rows] = groups.max() + 1 + np.arange(rows.sum())
        return replace(self, groups=groups)

    def part(self, rows: Ints, columns: Ints) -> "Problem":
        """The problem of some microphones and sounds."""
        block = np.ix_(rows, columns)
        return replace(
            self,
            ranges=self.ranges[block],
            weights=self.weights[block],
            basis=self.basis[:, rows][:, :, columns],
            groups=self.groups[:, rows],
            ranged=self.ranged[rows],
            known_mics=self.known_mics[:, rows],
            known_sources=self.known_sources[:, columns],
            rough_rates=self.rough_rates[rows],
            moments=self.moments[columns],
        )

    def conform(self, scene: Scene) -> Scene:
        """The nearest scene that obeys the known positions, the shape, shared clocks and the reference."""
        mics, sources = scene.mics.copy(), scene.sources.copy()
        mics[..., self.shape.mics : 3, :] = 0
        sources[..., self.shape.sources : 3, :] = 0
        np.copyto(mics[..., :3, :], self.known_mics, where=~np.isnan(self.known_mics))
        np.copyto(sources[..., :3, :], self.known_sources, where=~np.isnan(self.known_sources))
        for term, groups in enumerate(self.groups, OFFSET):
            for group in np.flatnonzero(np.bincount(groups - FIXED) > 1) + FIXED:
                shared = groups == group
                mics[..., term, shared] = np.median(mics[..., term, shared], axis=-1, keepdims=True)
        reference = mics[..., OFFSET:FIRST_STEP, np.argmin(self.groups[0]), None].copy()
        mics[..., OFFSET:FIRST_STEP, :] -= reference
        mics[..., RATE, :] *= self.drifting
        sources[..., EMISSION, :] -= (
            reference[..., 0, :] + reference[..., 1, :] * self.moments * self.drifting
        )
        return Scene(mics, sources)
