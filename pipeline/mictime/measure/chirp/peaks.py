"""Finding chirps in compressed audio, and timing the first arrival of each.

Widths are counted in *cells* of 1 / bandwidth, the pulse's resolution. Each response is looked at in two
ways: a smooth pulse, nearly free of sidelobes, picks the first arrival, and a sharp one times it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from mictime.measure.chirp.reference import Pulse, Reference
from mictime.model import Floats, Ints

LOOK_BACK_S = 0.06  # the direct sound may lead the loudest echo by a detour of 20 m
MIN_LOOK_BACK_CELLS = 24
FLOOR_CELLS = 64  # the level before a peak is the median of this many
FRAME = 16  # values pooled for the coarse search
DETECTION_POWER = 25.0  # over the noise before it: chance does this about once in two months of audio
ROUNDING_POWER = 1e-9  # of a block's loudest value; anything weaker may be rounding in digital silence
FIRST_SHARE = 0.1  # of the loudest echo. The smooth pulse's sidelobes reach 0.03, real pre-ringing 0.05
FIRST_CONTRAST = 5.0  # over the median level before it, which noise reaches in one cell of 30 million
EXPECTED_CONTRAST = 4.0  # one cell of 65,000: enough where only a few are searched
EXPECTED_SHARE = 0.02  # of the loudest echo, for a peak where the geometry expects one
EXPECTED_CELLS = 1.5  # how far from the prediction that peak may be
MAIN_LOBE_CELLS = 2.5
SIDELOBE_CELLS = 6  # this near a peak, one under `FIRST_SHARE` of it is its sidelobe
FLANK_SHARE = 0.4  # the smooth pulse falls to this just short of the sharp one's first sidelobe
BLURRED_SHARE = 0.75  # the two are equally high, until drift flattens the sharp one's top into ripples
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
    loudest: float  # height of the loudest echo of the same chirp


def context_s(reference: Reference, band_hz: float) -> float:
    """How much of the pulse is needed on either side of a chirp to find and time it."""
    return 2 * _look_back_s(band_hz) + reference.blur_s + 2 * FLOOR_CELLS / band_hz


def _look_back_s(band_hz: float) -> float:
    return max(LOOK_BACK_S, MIN_LOOK_BACK_CELLS / band_hz)


def find_loudest(pulse: Pulse, from_s: float, to_s: float) -> Floats:
    """Rough times of the peaks that are the loudest nearby and stand well above the noise before them."""
    power = np.abs(pulse.values[: len(pulse.values) // FRAME * FRAME]).reshape(-1, FRAME) ** 2
    level = power @ np.full(FRAME, 1 / FRAME, power.dtype)
    reach = int(_look_back_s(pulse.band_hz) / pulse.step_s / FRAME)
    top = power.T.copy().max(axis=0)
    frames = reach + np.flatnonzero((top == ndimage.maximum_filter1d(top, 2 * reach + 1))[reach:-reach])
    times_s = pulse.first_s + (frames * FRAME + power[frames].argmax(axis=1)) * pulse.step_s
    noise = np.median(level[frames[:, None] - np.arange(reach, 2 * reach + FLOOR_CELLS // FRAME)], axis=1)
    loud = top[frames] > np.maximum(DETECTION_POWER * noise, ROUNDING_POWER * top.max())
    return times_s[loud & (times_s >= from_s) & (times_s < to_s)]


class Response:
    """The room's response to one chirp, finely sampled around a time."""

    def __init__(self, pulse: Pulse, around_s: float, reference: Reference) -> None:
        look_back_s = _look_back_s(pulse.band_hz)
        before_s = look_back_s + reference.blur_s + 1.5 * FLOOR_CELLS / pulse.band_hz
        size = fft.next_fast_len(int((before_s + look_back_s) / pulse.step_s))
        first = round((around_s - before_s - pulse.first_s) / pulse.step_s)
        self._spectrum = fft.fft(
            pulse.values.take(np.arange(first, first + size), mode="wrap"), norm="forward"
        )
        self._offset_hz = np.arange(size) / (size * pulse.step_s)
        self._taper = np.sin(np.pi * np.minimum(self._offset_hz / pulse.band_hz, 1)) ** 2
        self._pulse, self._reference = pulse, reference
        self._first_s, self._step_s = pulse.first_s + first * pulse.step_s, pulse.step_s / UPSAMPLING
        self._cell = 1 / (pulse.band_hz * self._step_s)
        self._from = self._index(around_s - look_back_s)
        views = self._spectrum * np.array([np.ones(size), 2 * self._taper], np.float32)
        self._sharp, self._smooth = fft.ifft(views, UPSAMPLING * size, norm="forward")
        self._height = np.abs(self._smooth)
        self._loudest = self._from + int(
            self._height[self._from : -self._cells(MAIN_LOBE_CELLS * 4)].argmax()
        )

    def first_arrival(self) -> Peak | None:
        """The earliest peak that is neither noise, a sidelobe nor distortion."""
        at = self._first()
        return None if at is None else self._time(at)

    def expected_arrival(self, expected_s: float) -> Peak | None:
        """A true peak near the expected time, unless a stronger first arrival precedes it; else the first."""
        middle, reach = self._index(expected_s), self._cells(EXPECTED_CELLS)
        first = self._first()
        least = EXPECTED_SHARE * self._height[self._loudest]
        for at in self._clear_peaks(middle - reach, middle + reach, least, EXPECTED_CONTRAST):
            if first is None or at <= first or self._height[at] > self._height[first]:
                return self._time(at)
        return None if first is None else self._time(first)

    def sharpness(self, stretches: Floats) -> Floats:
        """The height that the loudest echo would have with the filter stretched by each amount more."""
        frequency_hz = self._pulse.low_hz + self._offset_hz
        bend = np.interp(frequency_hz, self._reference.frequency_hz, self._reference.bend)
        spectra = (self._spectrum * self._taper * np.exp(1j * stretch * bend) for stretch in stretches)
        return np.array([np.abs(fft.ifft(spectrum, 4 * len(spectrum))).max() for spectrum in spectra])

    def _index(self, time_s: float) -> int:
        return round((time_s - self._first_s) / self._step_s)

    def _cells(self, cells: float) -> int:
        return round(cells * self._cell)

    def _first(self) -> int | None:
        least = FIRST_SHARE * self._height[self._loudest]
        peaks = self._clear_peaks(self._from, self._loudest, least, FIRST_CONTRAST)
        return next((int(at) for at in peaks if not self._is_ghost(at)), None)

    def _clear_peaks(self, first: int, last: int, least: float, contrast: float) -> Ints:
        """The peaks in a range that stand out from what precedes them, and are no sidelobes."""
        first = max(first, self._from)
        peaks = first - 1 + _summits(self._height[first - 1 : last + 2], least)
        heights = self._height[peaks]
        following = self._height.take(peaks[:, None] + np.arange(self._cells(SIDELOBE_CELLS)), mode="clip")
        return peaks[
            (heights > contrast * self._floor(peaks)) & (heights > FIRST_SHARE * following.max(axis=1))
        ]

    def _floor(self, peaks: Ints) -> Floats:
        """The median height before each peak."""
        guard = self._cells(MAIN_LOBE_CELLS) + round(self._reference.blur_s / self._step_s)
        before = self._height[peaks[:, None] - guard - int(self._cell) * np.arange(FLOOR_CELLS)]
        return np.sort(before, axis=1)[:, FLOOR_CELLS // 2]

    def _is_ghost(self, at: int) -> bool:
        """Whether a peak lies where a harmonic of a louder, later one would."""
        reach = self._cells(MAIN_LOBE_CELLS)
        sources = (at + round(lead_s / self._step_s) for lead_s in self._reference.ghost_leads_s)
        later = (self._height[max(source - reach, at + reach) : source + reach] for source in sources)
        return any(heights.max(initial=0) > self._height[at] for heights in later)

    def _time(self, smooth_at: int) -> Peak:
        """Time an arrival by the first top of the sharp pulse within the smooth one, unless it is blurred."""
        height, reach = self._height[smooth_at], self._cells(SIDELOBE_CELLS)
        rise = np.flatnonzero(self._height[smooth_at - reach : smooth_at] < FLANK_SHARE * height)
        first = smooth_at - reach + (int(rise[-1]) if len(rise) else 0)
        near = np.abs(self._sharp[first : smooth_at + self._cells(1)])
        tops = _summits(near, near.max() / 2)
        smooth_top = smooth_at + _vertex(self._height[smooth_at - 1 : smooth_at + 2])
        top = smooth_top
        if len(tops) and near.max() > BLURRED_SHARE * height:
            top = first + int(tops[0]) + _vertex(near[tops[0] - 1 : tops[0] + 2])
        time_s, centre_s = self._first_s + top * self._step_s, self._first_s + smooth_top * self._step_s
        turn = np.angle(self._smooth[smooth_at + 1] * self._smooth[smooth_at - 1].conjugate())
        tilt = float(turn) / (4 * np.pi) * self._cell
        noise = float(self._floor(np.array([smooth_at]))[0] / height)
        loudest = float(self._height[self._loudest])
        return Peak(time_s, *self._carrier(time_s), self._pulse.band_hz, noise, centre_s, tilt, loudest)

    def _carrier(self, time_s: float) -> tuple[float, float]:
        """The carrier's phase and frequency at a time. High frequencies time best, so they count most."""
        low_hz = self._pulse.low_hz
        weights = np.sqrt(self._taper) * (low_hz + self._offset_hz)
        turns = (2 * np.pi * (time_s - self._first_s) * self._offset_hz).astype(np.float32)
        terms = self._spectrum * weights * (np.cos(turns) + 1j * np.sin(turns))
        total = terms.sum()
        phase = np.angle(total) + 2 * np.pi * low_hz * (time_s - self._pulse.first_s)
        return float(phase), low_hz + float(np.real(terms @ self._offset_hz / total))


def _summits(heights: Floats, least: float) -> Ints:
    middle = heights[1:-1]
    return 1 + np.flatnonzero((middle > least) & (middle > heights[:-2]) & (middle >= heights[2:]))


def _vertex(heights: Floats) -> float:
    """Where the parabola through three heights peaks, in steps from the middle one."""
    left, middle, right = map(float, heights)
    return (left - right) / (2 * (left - 2 * middle + right))
