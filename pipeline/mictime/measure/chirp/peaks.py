"""Timing one arrival to a small part of a sample."""

from typing import NamedTuple

import numpy as np

from mictime.measure.chirp.direct import MAIN_LOBE_CELLS, RINGING_CELLS, Onset
from mictime.measure.chirp.reference import Pulse, Reference
from mictime.measure.chirp.spectrum import Spectrum, interpolated, phasor, summits
from mictime.model import Floats

FLANK_SHARE = 0.4  # the smooth pulse falls to this just short of the sharp one's first sidelobe
BLURRED_SHARE = 0.75  # the two are equally high, until a stretch flattens the sharp one's top into ripples
UPSAMPLING = 8  # then a parabola finds the top to a thousandth of a cell


class Peak(NamedTuple):
    """One arrival, with the evidence of its quality."""

    time_s: float  # top of the envelope
    phase: float  # of the carrier at that time, in radians
    carrier_hz: float
    band_hz: float
    noise: float  # the level before it, as a share of its height
    centre_s: float  # top of the smooth pulse; a close echo moves it away from `time_s`
    tilt: float  # centre of the smooth pulse's spectrum, as a share of the band; a close echo moves that too
    skirt: float  # the level just ahead of it, as a share of its height; blur raises that, and echoes cannot


def time_peak(pulse: Pulse, onset: Onset, reference: Reference, stretch: float) -> Peak:
    """When the reference's first sample arrived, if the sound lasted ``1 + stretch`` times its length."""
    spectrum = Spectrum.around(pulse, pulse.first_s + onset.delay_s, reference, onset.dull)
    values, first_s, step_s = spectrum.focused(stretch), spectrum.pulse.first_s, pulse.step_s / UPSAMPLING
    sharp, smooth = interpolated(np.array([values, values * spectrum.taper]), UPSAMPLING)
    envelope, cell = np.abs(smooth), 1 / (pulse.band_hz * step_s)
    at = _climb(envelope, round((pulse.first_s + onset.delay_s - first_s) / step_s))
    top = centre = at + _vertex(envelope[at - 1 : at + 2])
    ahead = envelope[max(at - round(RINGING_CELLS * cell), 0) : at + 1]

    # The first top of the sharp pulse is least moved by close echoes, but a faint one drowns in sidelobes.
    rise = np.flatnonzero(ahead < FLANK_SHARE * envelope[at])
    first = at + 1 - len(ahead) + (int(rise[-1]) if len(rise) else 0)
    near = np.abs(sharp[first : at + round(cell)])
    tops = summits(near, near.max() / 2)
    if onset.clear and len(tops) and near.max() > BLURRED_SHARE * envelope[at]:
        top = first + int(tops[0]) + _vertex(near[tops[0] - 1 : tops[0] + 2])

    # High frequencies time best, so they count most for the carrier.
    frequency_hz = pulse.low_hz + spectrum.offset_hz
    terms = values * np.sqrt(spectrum.taper) * frequency_hz * phasor(2 * np.pi * top * step_s * frequency_hz)
    total, first_s = terms.sum(), first_s - stretch * reference.lever_s
    return Peak(
        time_s=first_s + top * step_s,
        phase=float(np.angle(total)) + stretch * reference.twist,
        carrier_hz=float(np.real(terms @ frequency_hz / total)),
        band_hz=pulse.band_hz,
        noise=onset.floor / float(envelope[at]),
        centre_s=first_s + centre * step_s,
        tilt=float(np.angle(smooth[at + 1] * smooth[at - 1].conjugate())) / (4 * np.pi) * cell,
        skirt=float(ahead[: -round(MAIN_LOBE_CELLS * cell)].max(initial=0) / envelope[at]),
    )


def _climb(heights: Floats, at: int) -> int:
    """The top of the slope that `at` is on."""
    way = 1 if heights[at + 1] > heights[at] else -1
    while 1 < at < len(heights) - 2 and heights[at + way] > heights[at]:
        at += way
    return at


def _vertex(heights: Floats) -> float:
    """Where the parabola through three heights peaks, in steps from the middle one."""
    left, middle, right = map(float, heights)
    return (left - right) / (2 * (left - 2 * middle + right))
