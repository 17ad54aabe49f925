"""Clock drift from within long sounds, before any geometry is known.

At 300 ppm a lag moves by 300 µs in a one-second phrase, which would smear its peak away. But the room stays
the same meanwhile, so the cross-spectrum of two channels only turns, at a rate that is their drift.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mictime.clocks import MAX_DRIFT
from mictime.measure.unknown.direct import RATE_HZ
from mictime.measure.unknown.excerpts import Excerpts
from mictime.model import PPM, Floats, Ints

BLOCK = 8192  # 0.17 s: long against a flight time, short enough that drift moves little within it
HOP = BLOCK // 2
DISTANCES = range(2, 10)  # in hops, between the blocks compared; overlapping ones would favour no drift
BINS = BLOCK * 8000 // RATE_HZ  # above 8 kHz, drift blurs a single block
OVERSAMPLING = 4
HUBS = 3  # channels that all the others are compared with


def estimate_drift(sounds: Iterable[Excerpts], clocks: Ints) -> Floats:
    """Each row's drift as a fraction, about their median."""
    hubs: list[int] = []
    turns = np.zeros((HUBS, clocks.max() + 1, len(DISTANCES), BINS), np.complex64)
    window = np.hanning(BLOCK).astype(np.float32)
    for excerpts in sounds:
        hubs += [row for row in excerpts.rows if row not in hubs][: HUBS - len(hubs)]
        spectra = {}
        for row, samples in zip(excerpts.rows, excerpts.samples, strict=True):
            blocks = fft.rfft(sliding_window_view(samples, BLOCK)[::HOP] * window)[:, :BINS]
            spectra[row] = blocks / np.sqrt(np.abs(blocks) * np.abs(blocks).mean() + 1e-20)
        for place, hub in enumerate(hubs):
            for row in spectra.keys() - {hub} if hub in spectra else ():
                cross = spectra[row] * spectra[hub].conj()
                for index, distance in enumerate(DISTANCES):
                    turns[place, clocks[row], index] += (cross[distance:] * cross[:-distance].conj()).sum(0)
    against_hubs = np.array([[_rate(turn) for turn in of_hub] for of_hub in turns[: len(hubs) or 1]])
    # Hubs differ by their own drift. The median then outvotes one that found a false peak.
    against_hubs -= np.median(against_hubs - against_hubs[0], axis=1, keepdims=True)
    drift = np.median(against_hubs, axis=0)[clocks]
    return drift - np.median(drift)


def _rate(turns: np.ndarray) -> float:
    """The drift that best explains how far the cross-spectrum turned over each distance."""
    if not turns.any():
        return 0.0
    drifts = np.arange(-MAX_DRIFT, MAX_DRIFT, PPM)
    curves = fft.fftshift(fft.irfft(turns, OVERSAMPLING * BLOCK), axes=-1)
    shifts = np.arange(curves.shape[1]) / OVERSAMPLING - BLOCK / 2
    scores = [
        np.interp(drifts * hops * HOP, shifts, curve) for hops, curve in zip(DISTANCES, curves, strict=True)
    ]
    return float(drifts[np.argmax(np.sum(scores, axis=0))])
