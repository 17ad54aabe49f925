"""Choosing among the peaks that were measured, once the microphones' clocks and places are known.

Every candidate is a peak of the audio, found and timed without the geometry. So a wrong geometry finds
nothing to choose, and cannot make the table agree with it.
"""

from collections.abc import Sequence

import numpy as np

from mictime.measure.unknown.peaks import Peaks
from mictime.model import Floats, Ints, Result

AGREEMENT = 4.0  # a candidate must lie within this many standard deviations of the fit
TOLERANCE_S = (30e-6, 150e-6)  # but drift may still be off by the first, and chance fills the second
WITNESSES = 6  # first choices that must agree with a sound's place: any four would


def choose_peaks(columns: Sequence[Peaks], result: Result) -> Ints:
    """The (M, N) candidates that agree with the fit. Where none does, the first choice stands."""
    tolerance_s = float(np.clip(AGREEMENT * result.noise_s, *TOLERANCE_S))
    choices = [
        _choose(peaks.times_s - predicted_s[:, None], tolerance_s)
        for peaks, predicted_s in zip(columns, result.predicted_s().T, strict=True)
    ]
    return np.array(choices, np.intp).T


def _choose(misses_s: Floats, tolerance_s: float) -> Ints:
    """Each row's candidate, from how far they all lie from one sound's predicted arrivals."""
    firsts_s = misses_s[np.isfinite(misses_s[:, 0]), 0]
    agree = np.abs(firsts_s - firsts_s[:, None]) < tolerance_s  # a new onset shifts the whole column
    if agree.sum(axis=1).max(initial=0) < WITNESSES:
        return np.zeros(len(misses_s), np.intp)
    shift_s = np.median(firsts_s[agree[np.argmax(agree.sum(axis=1))]])
    return np.argmax(np.abs(misses_s - shift_s) < tolerance_s, axis=1)
