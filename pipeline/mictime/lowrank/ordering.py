"""Which microphone and source serve as references, and which three as the basis.

The properties hold in any order, but their residuals are well conditioned only if the reference is
central and the three that follow it span the scene.
"""

import numpy as np

from mictime.lowrank.common import double_centre
from mictime.lowrank.properties import DIMENSIONS
from mictime.model import Floats, Ints


def pivot_order(squares: Floats) -> tuple[Ints, Ints]:
    """Orders of the rows and of the columns, (starts, M) and (starts, N), from squared flight times."""
    mics, strengths, sources = np.linalg.svd(double_centre(squares), full_matrices=False)
    scale = np.sqrt(strengths[:, None, :DIMENSIONS])
    return _order(mics[:, :, :DIMENSIONS] * scale), _order(sources[:, :DIMENSIONS].mT * scale)


def _order(points: Floats) -> Ints:
    """The most central point first, then each time the one farthest from the span of those chosen."""
    starts = np.arange(len(points))
    place = np.full(points.shape[:2], DIMENSIONS + 1)
    chosen = np.vecdot(points, points).argmin(axis=1)
    place[starts, chosen] = 0
    points = points - points[starts, chosen, None]
    for turn in range(1, DIMENSIONS + 1):
        squared = np.where(place < turn, -1, np.vecdot(points, points))
        chosen = squared.argmax(axis=1)
        place[starts, chosen] = turn
        axis, length = points[starts, chosen, None], squared[starts, chosen, None, None]
        points = points - (points @ axis.mT) * axis / length.clip(min=np.finfo(float).tiny)
    return np.argsort(place, axis=1, kind="stable")
