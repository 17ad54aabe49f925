"""From a table of peaks to the best times that they allow, and the expected error of each.

A pulse's phase pins it down about three times better than its envelope, but every loudspeaker and microphone
turns the phase by an unknown angle. The envelope times themselves reveal that angle: if a microphone's pulses
all peak at nearly one phase, what remains of each one's phase is the envelope's error. If they do not, phase
is left alone.

Tables here are (M, N, K), for the K peaks that each entry could be. The first is the chosen one.
"""

import numpy as np

from mictime.model import Floats
from mictime.numeric import median

MIN_CHIRPS = 6  # fewer cannot show that a microphone's phase is steady
STEADY = 0.9  # mean cosine of the departures from a microphone's usual phase: about 0.45 radians
MAX_TURN = 1.2  # radians; an entry further out is spoilt by an echo, and keeps its envelope time
SAME_PHASE = 3.5  # standard errors within which microphones are taken to turn the phase alike
SMOOTH_WIDTH = 0.181  # standard deviation of the smooth pulse's spectrum, as a share of the band
# No entry counts as much better than the typical one, since its own estimate is rough. Where phase is not
# steady the errors come from the loudspeaker and the room, which the estimate knows even less about.
LEAST_SHARE, LEAST_SHARE_WITH_PHASE = 1.0, 0.3
LEAST_RADIANS = 1e-5  # single-precision arithmetic


def best_times_s(peaks: Floats, doubt_s: Floats) -> tuple[Floats, Floats, float]:
    """From the fields of `Peak` on the first axis: times, their expected errors, and `Arrivals.own_delay_s`.

    `doubt_s` is a further error of the envelopes, which phase does not share.
    """
    time_s, phase, carrier_hz, band_hz, noise, centre_s, tilt, _ = peaks
    if np.isnan(time_s).all():
        return time_s, time_s, 0.0
    envelope_rate = 2 * np.pi * SMOOTH_WIDTH * band_hz

    def error_radians(arrival_s: Floats, least_share: float) -> Floats:
        """Noise, and about half the distortion that close echoes have left in the pulse's shape."""
        distortion = np.hypot(
            _departure(tilt) / SMOOTH_WIDTH, _departure(centre_s - arrival_s) * envelope_rate
        )
        error = np.hypot(noise, distortion / 2)
        return np.hypot(error, max(least_share * float(np.nanmedian(error[..., 0])), LEAST_RADIANS))

    spread_s = np.hypot(error_radians(time_s, LEAST_SHARE) / envelope_rate, doubt_s)
    carrier_rate = 2 * np.pi * carrier_hz
    usual, apart = _usual_phase(phase[..., 0], spread_s[..., 0])
    turns = _wrap(phase - usual[:, None, None])
    trusted = (np.abs(turns) < MAX_TURN) & (carrier_rate > envelope_rate)
    time_s = time_s - np.where(trusted, turns / carrier_rate, 0)
    spread_s = np.where(trusted, error_radians(time_s, LEAST_SHARE_WITH_PHASE) / carrier_rate, spread_s)
    # A filter that turns the phase, such as a phone's low cut, delays the pulse by about as much.
    return time_s, spread_s, apart / float(np.nanmedian(carrier_rate[..., 0]))


def _departure(values: Floats) -> Floats:
    """Each entry less the median of its row."""
    return values - median(values[..., 0].T)[:, None, None]


def _usual_phase(phase: Floats, spread_s: Floats) -> tuple[Floats, float]:
    """The phase at which each microphone's pulses peak, or NaN where it is not steady; and their spread."""
    weights = np.nan_to_num(spread_s**-2.0)
    sums = np.nansum(weights * np.exp(1j * phase), axis=1)
    rows = (np.abs(sums) > STEADY * weights.sum(axis=1)) & (np.isfinite(phase).sum(axis=1) >= MIN_CHIRPS)
    usual = np.full(len(phase), np.nan)
    if not rows.any():
        return usual, 0.0
    weights, sums = weights[rows], sums[rows]
    turns = _wrap(phase[rows] - np.angle(sums)[:, None])

    # Microphones of one kind share their angle, apart from polarity, and together they know it better.
    departure = _wrap(2 * np.angle(sums) - np.angle(np.sum(sums**2 / np.abs(sums)))) / 2
    error = np.sqrt(np.nansum(weights * turns**2) / np.sum(weights > 0) / weights.sum(axis=1))
    alike = np.abs(departure) < SAME_PHASE * error
    shared = alike & (alike.mean() > 0.5)
    usual[rows] = np.angle(sums) - departure * shared
    return usual, float(np.sqrt(np.mean((departure * ~shared) ** 2)))


def _wrap(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi
