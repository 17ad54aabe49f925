"""Whitening that keeps the direct sound: PHAT, a band mask and the precedence effect in one weight.

Each cell of a short-time spectrum keeps its phase. Its size becomes a measure of how far it stands above
what the room and the noise would have left there anyway. Empty bands, hum and reverberation get little.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mictime.measure.unknown.envelopes import Singles

RATE_HZ = 48_000  # every excerpt is brought to this rate
FRAME = 128  # 2.7 ms: short enough to tell the direct sound from the first reflections
HOP = FRAME // 4
TOP_HZ = 18_000  # nearer to half the rate, a peak could hide between two samples
MEMORY = 16  # frames: the room rings with the sound of the last 10 ms
LAG = 2  # frames so recent that they hold the same sound, not its past
NOISE_QUANTILE = 0.15
RANGE = 1e-6  # power this far under the loudest cell is leakage
CAP = 100.0  # no cell is trusted beyond 20 dB, so that one click cannot outvote a phrase
EMPHASIS = 0.75  # 0 would be plain PHAT; results change little from 0.5 to 1

_WINDOW = np.sin(np.pi * (np.arange(FRAME, dtype=np.float32) + 0.5) / FRAME) ** 2
_BINS = TOP_HZ * FRAME // RATE_HZ


def direct_sound(samples: Singles) -> Singles:
    """One channel's samples at `RATE_HZ`, whitened and with little left but the onsets. Nothing is delayed."""
    slopes = np.pad(np.diff(samples), (0, FRAME), mode="reflect")  # no DC, and little hum to leak
    slopes /= np.abs(slopes).max() or 1
    cells = fft.rfft(sliding_window_view(slopes, FRAME)[::HOP] * _WINDOW)[:, :_BINS]
    cells *= _weights(cells.real**2 + cells.imag**2)
    pieces = (fft.irfft(cells, FRAME) * _WINDOW).reshape(len(cells), -1, HOP)
    whitened = np.zeros((len(pieces) + FRAME // HOP, HOP), np.float32)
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
    first = MEMORY - 1 + LAG
    excess = np.maximum(power[first:] / (means[:-LAG] + noise) - 1, 0)
    weights = np.zeros_like(power)
    weights[first:] = (excess / (1 + excess / CAP) + 1e-12) ** EMPHASIS / np.sqrt(power[first:] + noise)
    return weights
