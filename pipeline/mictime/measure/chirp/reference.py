"""The filter that compresses a known sound into one short pulse.

It is a matched filter with the reference's own spectrum divided out, so that a linear sweep, an exponential
one and a noise burst over the same band all give the same pulse, with known sidelobes.
"""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft, ndimage

from mictime.clocks import MAX_DRIFT
from mictime.errors import InputError
from mictime.model import Floats, Signal

Complexes = NDArray[np.complex64]

SILENT_SHARE = 1e-5  # of the energy, at each end: trimmed as silence
PAUSE_S = 0.3  # several silences this long inside a reference mean that it holds many chirps
MIN_BAND_HZ = 100.0  # a narrower pulse lasts longer than sound takes to cross a room
BAND_FLOOR = 0.03  # power, relative to the top, at which the band ends
SPECTRUM_CELLS = 256  # the band is smoothed into about this many levels
USABLE_BAND = 0.455  # of a sample rate; converters and resamplers fade what lies above
EDGE_SHARE = 0.05  # of the band, faded at each end. More blurs the close echoes of real loudspeakers
OVERSAMPLING = 1.2  # samples of the pulse for each 1 / bandwidth
MAX_DOPPLER = 0.005  # the stretch from a brisk walk
MAX_BLUR = 60.0  # radians across the band; a sweep long enough for more also shows every change of pace
HARMONICS = (1, 2, 3, 4, 5)
FAR_VALUES = 50  # of the pulse; a sweep's sidelobes have died away by then
GHOST_LEVEL = 0.2  # a harmonic that compresses to less than this cannot pass for an arrival
TONE_CELL_HZ = 12.0  # fine enough to leave clear cells between the harmonics of mains hum
TONE_NEIGHBOURS = 17
TONE_RATIO = 20.0  # a room's own peaks exceed the median of their neighbours by this once in a million


@dataclass(frozen=True)
class Pulse:
    """A stretch of compressed audio: the complex envelope of the room's response to each chirp in it."""

    values: Complexes  # shifted down by `low_hz`, counting from the first
    first_s: float  # a peak in the first value is a reference whose first sample arrived then
    step_s: float
    low_hz: float
    band_hz: float

    def cut(self, time_s: float, before_s: float, after_s: float) -> "Pulse":
        """A copy of the part around a time, of a size that is quick to transform."""
        first = round((time_s - before_s - self.first_s) / self.step_s)
        size = fft.next_fast_len(int((before_s + after_s) / self.step_s))
        values = self.values.take(np.arange(first, first + size), mode="clip")
        values *= cmath.exp(2j * np.pi * self.low_hz * first * self.step_s)
        return replace(self, values=values, first_s=self.first_s + first * self.step_s)


@dataclass(frozen=True)
class Compressor:
    """The filter for blocks of one size from one recorder."""

    response: Complexes
    low_bin: int
    size: int
    rate_hz: int
    lead_s: float

    def __call__(self, blocks: NDArray[np.floating], starts: Sequence[int]) -> list[Pulse]:
        """Compress blocks that begin at the given samples. The last chirp's length of each wraps around."""
        bin_hz, bins = self.rate_hz / self.size, len(self.response)
        spectra = fft.rfft(blocks, self.size)[:, self.low_bin : self.low_bin + bins] * self.response
        for spectrum in spectra:
            _notch_tones(spectrum, max(round(TONE_CELL_HZ / bin_hz), 1))
        pulses = fft.ifft(spectra, fft.next_fast_len(int(OVERSAMPLING * bins), real=True), norm="forward")
        step_s = 1 / bin_hz / pulses.shape[1]
        return [
            Pulse(values, start / self.rate_hz - self.lead_s, step_s, self.low_bin * bin_hz, bins * bin_hz)
            for values, start in zip(pulses, starts, strict=True)
        ]


class Reference:
    """A reference sound, and what follows from its shape."""

    def __init__(self, signal: Signal) -> None:
        self.rate_hz = signal.rate_hz
        first, self.samples = _trim(signal)
        self.lead_s = first / signal.rate_hz
        self.duration_s = len(self.samples) / signal.rate_hz
        self.frequency_hz, self.power, self.delay_s = _spectrum(self.samples, signal.rate_hz)
        self.low_hz, self.high_hz = self.frequency_hz[[0, -1]]
        if not self.suits(signal.rate_hz):
            raise InputError(
                f"the chirp reference covers only {self.low_hz:.0f} to {self.high_hz:.0f} Hz, too little to "
                "time; give a sweep, such as the one that `mictime chirp` writes"
            )
        # Stretching the sound by a small ε turns its spectrum by 2π ε f × delay(f). The straight part of that
        # moves the pulse by ε × lever and its phase by ε × twist, and the bend blurs it.
        turn = self.frequency_hz * self.delay_s
        line = np.polyfit(self.frequency_hz, turn, 1)
        self.lever_s = float(line[0]) + self.lead_s
        self.twist = 2 * np.pi * float(line[1])
        self.bend = 2 * np.pi * (turn - np.polyval(line, self.frequency_hz))
        # Phase tells the flight time at this instant of the sound, even if its stretch is a little wrong.
        self.middle_s = float(np.average(self.delay_s, weights=self.frequency_hz)) + self.lead_s
        self.max_stretch = float(np.clip(MAX_BLUR / max(np.ptp(self.bend), 1), MAX_DRIFT, MAX_DOPPLER))
        self.blur_s = 2 * MAX_DRIFT * self.duration_s
        self.sidelobe, self.ghost_leads_s = self._false_pulses()

    def suits(self, rate_hz: int) -> bool:
        """Whether audio at this rate holds enough of the band."""
        return self.band_hz(rate_hz) >= MIN_BAND_HZ

    def band_hz(self, rate_hz: int) -> float:
        """The bandwidth that audio at this rate holds."""
        return float(min(self.high_hz, USABLE_BAND * rate_hz) - self.low_hz)

    def compressor(self, rate_hz: int, size: int) -> Compressor:
        """The filter for blocks of this size, from a recorder of this rate."""
        samples = soxr.resample(self.samples, self.rate_hz, rate_hz, "VHQ")
        low_bin = int(np.ceil(self.low_hz * size / rate_hz))
        bins = np.arange(low_bin, low_bin + int(self.band_hz(rate_hz) * size / rate_hz))
        from_edge = np.minimum(bins - bins[0], bins[-1] - bins) / (EDGE_SHARE * len(bins))
        weights = np.sin(np.pi / 2 * np.minimum(from_edge, 1)) ** 2
        power = (
            np.interp(bins * rate_hz / size, self.frequency_hz, self.power) * (rate_hz / self.rate_hz) ** 2
        )
        response = fft.rfft(samples, size)[bins].conj() * weights / (power * weights.sum())
        return Compressor(response.astype(np.complex64), low_bin, size, rate_hz, self.lead_s)

    def _false_pulses(self) -> tuple[float, Floats]:
        """What comes ahead of a true pulse: the share that far sidelobes reach, as they do for noise, and
        how early the pulses are that distortion gives, as it does for an exponential sweep."""
        size = fft.next_fast_len(2 * len(self.samples), real=True)
        compress = self.compressor(self.rate_hz, size)
        analytic = fft.ifft(2 * fft.rfft(self.samples, size), size)
        harmonics = np.abs(analytic) * np.cos(np.outer(HARMONICS, np.angle(analytic)))
        pulses = compress(harmonics, [0] * len(HARMONICS))
        earlier = np.abs([pulse.values[: len(pulse.values) // 2 : -1] for pulse in pulses])
        sidelobe = earlier[0, FAR_VALUES:].max(initial=0) / abs(pulses[0].values[0])
        ghosts = earlier[1:][earlier[1:].max(axis=1) > GHOST_LEVEL]
        return float(sidelobe), (ghosts.argmax(axis=1) + 1) * pulses[0].step_s


def _trim(signal: Signal) -> tuple[int, Floats]:
    """Where the sound begins in its file, and the sound without the silence around it."""
    samples = np.asarray(signal.samples, float)
    if not np.isfinite(samples).all() or not len(samples) or not np.ptp(samples):
        raise InputError("the chirp reference is silent or damaged; give the chirp that was played")
    energy = np.cumsum((samples - np.median(samples)) ** 2)
    first, last = np.searchsorted(energy, energy[-1] * np.array([SILENT_SHARE, 1 - SILENT_SHARE]))
    pause = round(PAUSE_S * signal.rate_hz)
    quiet = np.diff(energy[first:last:pause]) < SILENT_SHARE * energy[-1]
    if np.sum(quiet[:-1] & ~quiet[1:]) > 1:
        raise InputError(
            f"the chirp reference lasts {(last - first) / signal.rate_hz:.1f} s and seems to hold many "
            "sounds; give the file with one chirp, not the one that was played or recorded"
        )
    margin = 64  # samples of silence for the resampler to ring into
    return int(first) - margin, np.pad(samples[first : last + 1] / np.ptp(samples), margin)


def _spectrum(samples: Floats, rate_hz: int) -> tuple[Floats, Floats, Floats]:
    """Frequencies across the sound's band, with its smoothed power and its delay at each."""
    size = fft.next_fast_len(max(2 * len(samples), rate_hz // 4), real=True)
    spectrum = fft.rfft(samples, size)
    power = np.abs(spectrum) ** 2
    timed = (fft.rfft(samples * np.arange(len(samples)) / rate_hz, size) * spectrum.conj()).real
    low, high = np.searchsorted(np.cumsum(power), power.sum() * np.array([0.005, 0.995]))
    width = max((high - low) // SPECTRUM_CELLS, 1)
    frequency_hz, power, timed = (
        values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
        for values in (fft.rfftfreq(size, 1 / rate_hz), power, timed)
    )
    # An exponential sweep is flat per octave, a linear one per hertz; either may reach to the band's end.
    level = np.maximum(power / power.max(), power * frequency_hz / np.max(power * frequency_hz))
    first, last = np.flatnonzero(level > BAND_FLOOR)[[0, -1]]
    power = np.maximum(power, power * BAND_FLOOR / np.maximum(level, 1e-30))  # do not boost holes in the band
    band = slice(first, max(last, first + 1) + 1)
    return frequency_hz[band], power[band], timed[band] / power[band]


def _notch_tones(spectrum: Complexes, width: int) -> None:
    """Remove, in place, the narrow peaks that hum and whistles make."""
    cells = spectrum[: len(spectrum) // width * width].reshape(-1, width)
    if len(cells) < TONE_NEIGHBOURS:
        return
    parts = cells.view(cells.real.dtype)
    power = np.einsum("ij,ij->i", parts, parts)
    tones = power > TONE_RATIO * ndimage.median_filter(power, TONE_NEIGHBOURS, mode="mirror")
    if tones.any():  # sloping sides keep the notch from ringing on for seconds after the file's ends
        clear = np.convolve(tones, np.ones(3), "same") == 0
        touched = np.flatnonzero(np.convolve(tones, np.ones(5), "same"))
        places = touched[:, None] + (np.arange(width) + 0.5) / width - 0.5
        cells[touched] *= np.interp(places, np.arange(len(clear)), clear)
        spectrum[cells.size :] *= clear[-1]
