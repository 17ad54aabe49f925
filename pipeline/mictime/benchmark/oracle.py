"""The timing model written out plainly, with a dense Jacobian: the yardstick for the real solver."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from mictime.model import Floats
from mictime.simulate import Truth


@dataclass(frozen=True)
class PlainModel:
    """Parameters in metres: each microphone's x, y, z and start, then each sound's x, y, z and emission."""

    ranges_m: Floats  # (M, N) arrival times multiplied by the speed of sound; NaN is skipped

    def _points(self, parameters: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
        mic, sound = np.nonzero(~np.isnan(self.ranges_m))
        points = parameters.reshape(-1, 4)
        return points[mic] - points[len(self.ranges_m) + sound], mic, sound

    def residuals(self, parameters: Floats) -> Floats:
        apart, mic, sound = self._points(parameters)
        return np.linalg.norm(apart[:, :3], axis=1) - apart[:, 3] - self.ranges_m[mic, sound]

    def jacobian(self, parameters: Floats) -> Floats:
        slopes, mic, sound = self._points(parameters)
        slopes[:, :3] /= np.linalg.norm(slopes[:, :3], axis=1, keepdims=True)
        slopes[:, 3] = -1
        jacobian, entry = np.zeros((len(mic), len(parameters) // 4, 4)), np.arange(len(mic))
        jacobian[entry, mic], jacobian[entry, len(self.ranges_m) + sound] = slopes, -slopes
        return jacobian.reshape(len(mic), -1)

    def fit(self, parameters: Floats, method: str = "trf") -> tuple[Floats, float]:
        """The start offsets in metres, and the cost, at the minimum that scipy reaches from here."""
        found = least_squares(self.residuals, parameters, self.jacobian, method=method, max_nfev=200)
        starts_m = found.x[3 : 4 * len(self.ranges_m) : 4]
        return starts_m - starts_m[0], float(found.cost)


def true_parameters(truth: Truth) -> Floats:
    """The parameters of a scene without drift."""
    times_m = np.append(truth.start_s, truth.emission_s) * truth.speed_of_sound
    return np.column_stack([np.vstack([truth.mic_positions_m, truth.source_positions_m]), times_m]).ravel()


def start_bounds_s(truth: Truth, noise_s: float) -> Floats:
    """The Cramér-Rao bound on the standard deviation of each start time, for a complete table."""
    jacobian = PlainModel(truth.times_s() * truth.speed_of_sound).jacobian(true_parameters(truth))
    starts = np.linalg.pinv(jacobian, rcond=1e-9)[3 : 4 * len(truth.start_s) : 4]
    return noise_s * np.linalg.norm(starts - starts[0], axis=1)
