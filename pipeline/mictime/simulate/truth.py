"""What really happened in a simulated scene."""

from dataclasses import dataclass

import numpy as np

from mictime.model import PPM, Floats


@dataclass(frozen=True)
class Truth:
    """Exact times and positions, in the conventions of `mictime.model`."""

    names: tuple[str, ...]
    start_s: Floats  # (M,)
    drift_ppm: Floats  # (M,)
    mic_positions_m: Floats  # (M, 3)
    emission_s: Floats  # (N,)
    source_positions_m: Floats  # (N, 3)
    speed_of_sound: float

    def flight_s(self) -> Floats:
        """The (M, N) flight times."""
        distance_m = np.linalg.norm(self.mic_positions_m[:, None] - self.source_positions_m, axis=-1)
        return distance_m / self.speed_of_sound

    def times_s(self) -> Floats:
        """The exact (M, N) arrival table."""
        heard_s = self.emission_s + self.flight_s() - self.start_s[:, None]
        return heard_s * (1 + self.drift_ppm[:, None] * PPM)
