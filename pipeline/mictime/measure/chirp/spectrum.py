"""A short piece of compressed audio as a spectrum, in which it is tapered, refocused and interpolated.

Widths are counted in *cells* of 1 / bandwidth, the pulse's resolution. A piece is looked at in three ways. A
smooth pulse, nearly free of sidelobes, shows which arrivals there are, and a sharp one times them. A dull
one, with little treble, best shows a sound that had to bend around something.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from mictime.measure.chirp.reference import Complexes, Pulse, Reference
from mictime.model import Floats, Ints

FADE = 24  # values at each end of a piece
DULL_HZ = 1800.0  # a shadow loses about 5 dB with each kilohertz
NEAR_CELLS = 80  # with this much around it, an arrival is timed to a thousandth of a cell


class Spectrum:
    """The spectrum of a piece. Times count from its first value, and frequencies from the pulse's lowest."""

    def __init__(self, pulse: Pulse, reference: Reference, dull: bool) -> None:
        self.pulse = pulse
        window, self.offset_hz, self.taper, self.bend = _tables(
            reference, len(pulse.values), pulse.step_s, pulse.low_hz, pulse.band_hz, dull
        )
        self.values = fft.fft(pulse.values * window, norm="forward")

    @classmethod
    def around(cls, pulse: Pulse, time_s: float, reference: Reference, dull: bool) -> "Spectrum":
        """The spectrum of just enough of a pulse to time an arrival at about `time_s`."""
        reach_s = near_s(reference, pulse.band_hz)
        return cls(pulse.cut(time_s, reach_s, reach_s), reference, dull)

    def focused(self, stretch: ArrayLike) -> Complexes:
        """The values without the blur that each stretch of the sound gives. No arrival moves."""
        return self.values * phasor(np.multiply.outer(stretch, self.bend)) if np.any(stretch) else self.values


def near_s(reference: Reference, band_hz: float) -> float:
    """How much of the pulse is needed on either side of an arrival, however blurred."""
    return NEAR_CELLS / 2 / band_hz + reference.max_stretch * reference.duration_s


def interpolated(values: Complexes, upsampling: int) -> Complexes:
    """The pulses that have these spectra, with so many values for each of theirs."""
    return np.asarray(fft.ifft(values, upsampling * values.shape[-1], norm="forward"))


def phasor(radians: Floats) -> Complexes:
    """``exp(i radians)`` in single precision, which is ten times as quick."""
    single = radians.astype(np.float32)
    return np.asarray(np.cos(single) + 1j * np.sin(single))


def summits(heights: Floats, least: float) -> Ints:
    """Where the heights have a top that is over `least`."""
    middle = heights[1:-1]
    return 1 + np.flatnonzero((middle > least) & (middle > heights[:-2]) & (middle >= heights[2:]))


@lru_cache(maxsize=32)
def _tables(
    reference: Reference, size: int, step_s: float, low_hz: float, band_hz: float, dull: bool
) -> tuple[Complexes, Floats, Floats, Floats]:
    """The window, which also shifts the band to the middle of the bins, and what belongs to each bin."""
    steps, spare = np.arange(size), int(size * (1 - band_hz * step_s) / 2)
    fade = np.sin(np.pi / 2 * np.minimum(np.minimum(steps, size - steps) / FADE, 1)) ** 2
    offset_hz = (steps - spare) / (size * step_s)
    taper = np.sin(np.pi * np.clip(offset_hz / band_hz, 0, 1)) ** 2 * np.exp(-dull * offset_hz / DULL_HZ)
    return (
        (fade * np.exp(2j * np.pi * spare * steps / size)).astype(np.complex64),
        offset_hz,
        (taper * size * band_hz * step_s / taper.sum()).astype(np.float32),
        np.interp(low_hz + offset_hz, reference.frequency_hz, reference.bend),
    )
