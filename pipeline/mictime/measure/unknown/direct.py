"""Whitening that keeps the direct sound: PHAT, a band mask and the precedence effect in one weight.

Each cell of a short-time spectrum keeps its phase. Its size becomes a measure of how far it stands above
what the room and the noise would have left there anyway. Empty bands, hum and reverberation get little.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mictime.numeric import Singles

RATE_HZ = 48_000  # every excerpt is brought to this rate
FRAME = 128  # 2.7 ms: short enough to tell the direct sound from the first reflections
HOP = FRAME // 4
EDGE = 240  # samples at the end that may hold the ringing of a resampler
TOP_HZ = 18_000  # nearer to half the rate, a peak could hide between two samples
MEMORY = 16  # frames: the room rings with the sound of the last 10 ms
NOISE_QUANTILE = 0.15  # even talk leaves a band quiet for this share of the time
BAND_MARGIN = 5.0  # a band that never gets this far over its noise holds only noise
RANGE = 1e-6  # power this far under the loudest cell is leakage
CAP = 100.0  # no cell is trusted beyond 20 dB, so that one click cannot outvote a phrase
EMPHASIS = 0.75  # 0 would be plain PHAT; results change little from 0.5 to 1

_WINDOW = np.sin(np.pi * (np.arange(FRAME, dtype=np.float32) + 0.5) / FRAME) ** 2
_BINS = TOP_HZ * FRAME // RATE_HZ


def direct_sound(samples: Singles) -> Singles:
    """Samples at `RATE_HZ`, whitened and with little left but the onsets. Nothing is delayed."""
    slopes = np.diff(samples[:-EDGE])  # no DC, and little hum to leak
    slopes /= np.abs(slopes).max() or 1
    cells = fft.rfft(sliding_window_view(slopes, FRAME)[::HOP] * _WINDOW)[:, :_BINS]
    cells *= _weights(cells.real**2 + cells.imag**2)
    pieces = (fft.irfft(cells, FRAME) * _WINDOW).reshape(len(cells), -1, HOP)
    whitened = np.zeros((len(samples) // HOP + 1, HOP), np.float32)
    for part in range(FRAME // HOP):
        whitened[part : part + len(pieces)] += pieces[:, part]
    return whitened.ravel()[: len(samples)]


def _weights(power: Singles) -> Singles:
    """The gain of each cell, from their powers, shaped (frames, bins)."""
    means = power / MEMORY
    for doubling in range(MEMORY.bit_length() - 1):  # exact where a running sum would lose quiet cells
        means = means[: -(2**doubling)] + means[2**doubling :]
    levels = np.sort(means[::MEMORY], axis=0)
    noise = levels[int(NOISE_QUANTILE * len(levels))] + RANGE * power.max() + 1e-20
    excess = np.maximum(power[MEMORY:] / (means[:-1] + noise / 2) - 1, 0)
    band_mask = 1 / (1 + (BAND_MARGIN * noise / (levels[-1] + noise)) ** 4)
    weights = np.zeros_like(power)
    weights[MEMORY:] = (excess / (1 + excess / CAP) + 1e-12) ** EMPHASIS / np.sqrt(power[MEMORY:] + noise)
    return weights * band_mask
