"""Sharpening envelope times with the phase of the carrier, where the data shows that phase can be trusted.

A pulse's phase pins it down about three times better than its envelope, but every loudspeaker and microphone
turns the phase by an unknown angle. The envelope times themselves reveal that angle: if a microphone's pulses
all peak at nearly one phase, what remains of each one's phase is the envelope's error.
"""

import numpy as np

from mictime.model import Floats

CARRIER_GAIN = 3.0  # how much smaller the error of a sharpened time is
MIN_CHIRPS = 6  # fewer cannot show that a microphone's phase is steady
STEADY = 0.35  # radians: the median departure from a microphone's usual phase, if phase is to be used
MAX_TURN = 1.2  # radians; an entry further out is spoilt by an echo, and keeps its envelope time
SAME_PHASE = 3.5  # standard errors within which microphones are taken to turn the phase alike


def carrier_shifts_s(phase: Floats, carrier_hz: Floats, spread_s: Floats) -> Floats:
    """What to add to each of the (M, N) envelope times, or NaN where phase is not to be trusted."""
    shifts_s = np.full(phase.shape, np.nan)
    rows = np.flatnonzero(np.isfinite(phase).sum(axis=1) >= MIN_CHIRPS)
    weights = np.nan_to_num(spread_s[rows] ** -2.0)
    sums = np.nansum(weights * np.exp(1j * phase[rows]), axis=1)
    turns = _wrap(phase[rows] - np.angle(sums)[:, None])
    steady = np.nanmedian(np.abs(turns), axis=1) < STEADY
    if not steady.any():
        return shifts_s
    rows, weights, sums, turns = rows[steady], weights[steady], sums[steady], turns[steady]

    # Microphones of one kind share their angle, apart from polarity, and together they know it better.
    departure = _wrap(2 * np.angle(sums) - np.angle(np.sum(sums**2 / np.abs(sums)))) / 2
    error = np.sqrt(np.nansum(weights * turns**2) / np.sum(weights > 0) / weights.sum(axis=1))
    alike = np.abs(departure) < SAME_PHASE * error
    turns += np.where(alike & (alike.mean() > 0.5), departure, 0)[:, None]
    shifts_s[rows] = np.where(np.abs(turns) < MAX_TURN, -turns / (2 * np.pi * carrier_hz[rows]), np.nan)
    return shifts_s


def _wrap(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi
