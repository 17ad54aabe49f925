"""Where the iterations begin."""

import numpy as np

from mictime.lowrank.common import double_centre
from mictime.model import Floats

MARGIN = (0.1, 0.8)


def feasible_start(times_s: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The smallest offsets that make every flight time positive, plus a random margin."""
    flight_s = double_centre(times_s)
    spread_s = flight_s.std(axis=(1, 2), keepdims=True)
    flight_s -= flight_s.min(axis=1, keepdims=True)
    flight_s -= flight_s.min(axis=2, keepdims=True)
    offsets_s = flight_s + rng.uniform(*MARGIN, spread_s.shape) * spread_s - times_s
    return offsets_s[:, :, 0], offsets_s[:, :1, 0] - offsets_s[:, 0]
