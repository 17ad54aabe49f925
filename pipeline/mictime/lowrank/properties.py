"""The paper's matrices D and U, its four low-rank properties, and the weights of its methods.

From Cao, Cheng, Khan, Yang, Kazmi and Chang, arXiv 2307.07096. `unknowns` is the paper's
``[δ, η]`` without ``η[0]``, which is 0: M start times, then N - 1 emission times. Every array has a
leading axis of starts.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mictime.errors import InputError
from mictime.lowrank.common import Times
from mictime.model import Floats

DIMENSIONS = 3
SMALLEST_SIDE = DIMENSIONS + 2  # D + U has a row and a column fewer, and must be larger than its rank


@dataclass(frozen=True, eq=False)
class Property:
    """A matrix made of D and U whose first `rank` columns span the others at the true times."""

    name: str
    weight: str
    known_at: tuple[tuple[int, int], ...]  # the (row, column) blocks that D is added to
    unknown_at: tuple[tuple[int, int], ...]  # and those that U is added to
    rank: Callable[[int, int], int]  # of M and N, as is `applies`
    applies: Callable[[int, int], bool] = lambda mics, sounds: True
    needs: str = ""
    transposed: bool = False  # the blocks are Dᵀ and Uᵀ

    def matrix(self, known: Floats, unknown: Floats) -> Floats:
        """The property's matrix, from D and U."""
        if self.transposed:
            known, unknown = known.mT, unknown.mT
        starts, height, width = known.shape
        rows, columns = max(self.known_at + self.unknown_at)
        blocks = np.zeros((starts, rows + 1, height, columns + 1, width))
        for part, places in ((known, self.known_at), (unknown, self.unknown_at)):
            for row, column in places:
                blocks[:, row, :, column] += part
        return blocks.reshape(starts, (rows + 1) * height, (columns + 1) * width)


LRP = Property("LRP", "lambda", ((0, 0),), ((0, 0),), lambda mics, sounds: DIMENSIONS)
LRPV1 = Property(
    "LRPV1",
    "alpha",
    ((0, 0),),
    ((0, 1),),
    rank=lambda mics, sounds: sounds - 1 + DIMENSIONS,
    applies=lambda mics, sounds: mics - sounds > DIMENSIONS,
    needs="at least 4 more microphones than sounds",
)
LRPV2 = Property(
    "LRPV2",
    "beta",
    ((0, 0),),
    ((0, 1),),
    rank=lambda mics, sounds: mics - 1 + DIMENSIONS,
    applies=lambda mics, sounds: sounds - mics > DIMENSIONS,
    needs="at least 4 more sounds than microphones",
    transposed=True,
)
LRPV3 = Property(
    "LRPV3",
    "gamma",
    ((0, 0), (1, 1)),
    ((0, 1), (1, 0)),
    rank=lambda mics, sounds: min(mics, sounds) - 1 + DIMENSIONS,
)
PROPERTIES = {each.weight: each for each in (LRP, LRPV1, LRPV2, LRPV3)}
LARGEST_WEIGHT = 1e100  # its square must stay finite


def method_weights(
    method: str, mics: int, sounds: int, overrides: Mapping[str, float]
) -> dict[Property, float]:
    """The properties that a method uses on this shape, with the paper's weights unless overridden.

    An override of 0 drops a property, and one for a property that the method lacks adds it.
    """
    for name, weight in overrides.items():
        if name not in PROPERTIES:
            raise InputError(f"unknown weight {name!r}; the weights are {', '.join(PROPERTIES)}")
        if not (math.isfinite(weight) and 0 <= weight <= LARGEST_WEIGHT):
            raise InputError(f"weight {name} is {weight}; give a number from 0 to {LARGEST_WEIGHT:g}")
    named = {**_paper_weights(method, mics, sounds), **overrides}
    weights = {PROPERTIES[name]: float(weight) for name, weight in named.items() if weight > 0}
    if not weights:
        raise InputError(f"every weight of method {method} is 0; leave at least one above 0")
    for each in weights:
        if not each.applies(mics, sounds):
            raise InputError(
                f"method {method} does not apply to {mics} microphones and {sounds} sounds: {each.name} "
                f"(weight {each.weight}) needs {each.needs}; use method clra or auto, without that weight"
            )
    return weights


def _paper_weights(method: str, mics: int, sounds: int) -> dict[str, float]:
    tall, wide = LRPV1.applies(mics, sounds), LRPV2.applies(mics, sounds)
    with_lrpv3 = {"lambda": 1e12, "gamma": 1e9} if wide else {"lambda": 1e10, "gamma": 1e10}
    return {
        "stls": {"lambda": 1e10},
        "clra1": with_lrpv3,
        "clra2": {"lambda": 1e10, "beta": 1e11},
        "clra3": {"lambda": 1e10, "alpha": 1e11},
        "clra": with_lrpv3 | ({"alpha": 1e11} if tall else {"beta": 1e13} if wide else {}),
    }[method]


def split_unknowns(unknowns: Floats, mics: int) -> Times:
    """Start and emission times, with the first emission at 0."""
    return Times(unknowns[:, :mics], np.insert(unknowns[:, mics:], 0, 0.0, axis=1))


def join_unknowns(times: Times) -> Floats:
    """The inverse of `split_unknowns`, after moving the first emission to 0."""
    return np.concatenate([times.start_s, times.emission_s[:, 1:]], axis=1) - times.emission_s[:, :1]


def known_part(times_s: Floats) -> Floats:
    """The paper's D, (starts, M - 1, N - 1)."""
    squares = times_s**2
    return squares[:, 1:, 1:] - squares[:, 1:, :1] - squares[:, :1, 1:] + squares[:, :1, :1]


def unknown_part(times_s: Floats, unknowns: Floats) -> Floats:
    """The paper's U, (starts, M - 1, N - 1)."""
    mics = times_s.shape[1]
    start_s, emission_s = unknowns[:, :mics, None], unknowns[:, None, mics:]
    later_s = times_s[:, :, 1:]
    terms = start_s * (later_s - times_s[:, :, :1] - emission_s) - emission_s * later_s
    return 2 * (terms[:, 1:] - terms[:, :1])


def unknown_slopes(times_s: Floats, unknowns: Floats) -> tuple[Floats, Floats]:
    """U's Jacobian: its derivative by unknown k is the outer product of column k of each factor.

    A start time moves one row of U (the first moves all alike), and an emission time one column.
    """
    starts, mics, sounds = times_s.shape
    since_first_s = times_s[:, :, 1:] - times_s[:, :, :1] - unknowns[:, None, mics:]
    heard_s = times_s[:, :, 1:] + unknowns[:, :mics, None]
    left = np.empty((starts, mics - 1, unknowns.shape[1]))
    right = np.empty((starts, sounds - 1, unknowns.shape[1]))
    left[:, :, 0] = -2
    left[:, :, 1:mics] = 2 * np.eye(mics - 1)
    left[:, :, mics:] = heard_s[:, 1:] - heard_s[:, :1]
    right[:, :, :mics] = since_first_s.mT
    right[:, :, mics:] = -2 * np.eye(sounds - 1)
    return left, right
