"""How likely the reverberation that two microphones share is, for each offset and distance.

Reverberation is a sum of standing waves, which reach two points in phase or in opposition. So its
cross-spectrum is real, but for the factor ``exp(-2πi f offset)``, and its square loses the signs and keeps
the offset. Its mean is that of a diffuse field, ``sinc(2 f distance / c)``, which gives the distance too.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import i0e, logsumexp

from mictime.acoustic.direct import Direct
from mictime.numeric import Floats, Singles
from mictime.room import LAGS, RATE_HZ, SharedSounds

Spectra = NDArray[np.complex64]

DIRECT = 0.25  # decays that correlate better at one lag are the source's own, and not the room's
FLAT_HZ = 1000  # above this a diffuse field has faded, so what lies at the direct lag is the direct sound
TINY = 1e-12

# Two sounds' decays correlate by about 0.1 if they came from different places, and 0.5 if from one.
SAME_ECHOES, COMPARED, SHIFT_S = 0.3, 16, 2e-3

# Standing waves
BANDS_HZ = (50, 160, 320, 640, 1280, 2560)
NO_WAVES = (0.15, 0.25, 0.4, 0.6, 0.75)  # each band's chance of showing none: short waves leave less trace
CONCENTRATIONS = np.array([0.0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])  # of a band's phases, as von Mises's κ
TEMPER = 0.9  # neighbouring frequencies are not quite independent
PEAK = 12.0  # a lag with this many times the usual energy is a single path
PEAKS = 0.35  # a band with more of its energy in such paths says nothing of the room

# The diffuse field
SHORT = 512  # lags that hold its correlation, for microphones up to 6 m apart
DIFFUSE = 0.4  # its share of the whitened decays
NOT_DIFFUSE, INVERTED = -2.5, -2.0  # the log odds that there is none, and that one polarity is inverted

FREQUENCY_HZ = fft.rfftfreq(LAGS, 1 / RATE_HZ)
TAPER = np.sin(np.pi / 2 * np.minimum(8 - 16 * np.abs(fft.fftfreq(LAGS)), 1)).astype(np.float32) ** 2


def turn(cycles: Floats) -> Spectra:
    """``exp(2πi cycles)``. Sines in single precision are many times quicker."""
    angle = (2 * np.pi * cycles).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


def low_cut(cutoff_hz: Floats) -> Spectra:
    """The phase of a recorder's second-order high-pass filter, for each cut-off."""
    angle = np.arctan2(
        np.outer(np.sqrt(2) * cutoff_hz, FREQUENCY_HZ), FREQUENCY_HZ**2 - cutoff_hz[:, None] ** 2
    )
    return turn(angle / (2 * np.pi))


def _room_shares(shared: SharedSounds) -> Singles:
    direct = np.abs(shared.tails).max(axis=1) / (shared.weights.mean(axis=1) + TINY)
    return 1 / (1 + (direct / DIRECT) ** 4)


def room_share(shared: SharedSounds) -> float:
    """How much of a pair's decays is the room's, and not the sounds' own."""
    return float(np.average(_room_shares(shared), weights=shared.weights.mean(axis=1) + TINY))


def from_one_place(shared: SharedSounds) -> bool:
    """Whether most sounds leave the same echoes. Their lags then differ by errors, and not by place."""
    some = np.unique(np.linspace(0, len(shared.tails) - 1, COMPARED).astype(np.intp))
    spectra = fft.rfft(shared.tails[some]) * ((BANDS_HZ[0] < FREQUENCY_HZ) & (BANDS_HZ[-2] > FREQUENCY_HZ))
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + TINY
    first, second = np.triu_indices(len(some), 1)
    shifts = turn(np.outer(FREQUENCY_HZ, np.linspace(-SHIFT_S, SHIFT_S, 33)))
    correlations = np.abs(((spectra[first] * spectra[second].conj()) @ shifts).real).max(axis=1)
    return len(correlations) > 0 and bool(np.median(correlations) > SAME_ECHOES)


class Reverberation:
    """One pair's decays, with lags counted from `centre_s` and times from `middle_s`."""

    def __init__(
        self, shared: SharedSounds, direct: Direct, centre_s: float, middle_s: float, ringing: float
    ) -> None:
        shares = _room_shares(shared)[:, None]
        spectra = fft.rfft(shared.tails * TAPER * shares) * turn(FREQUENCY_HZ * centre_s)
        bins_hz = np.linspace(0, RATE_HZ / 2, shared.weights.shape[1])
        weights = np.array([np.interp(FREQUENCY_HZ, bins_hz, each) for each in shared.weights * shares])
        # A direct sound's remains would pass for a diffuse field's edge, as they are beside a microphone.
        lags_s = direct.lags_s[np.unique(shared.sounds, return_inverse=True)[1]]
        paths, high = weights * turn(-np.outer(lags_s, FREQUENCY_HZ)), FREQUENCY_HZ > FLAT_HZ
        left = (spectra * paths.conj()).real @ high / (weights**2 @ high + TINY)
        self.spectra = (spectra - (1 - direct.beside()[0] / 2) * left[:, None] * paths).astype(np.complex64)
        self.weights, self.since_s = weights.sum(axis=0), shared.at_s - middle_s
        # Beside a microphone the offset is known roughly, so that even a dry room cannot mislead by much.
        self.trust, self.share = direct.variety * max(ringing, direct.beside()[0]), room_share(shared)

    def pooled(self, rates: Floats) -> Spectra:
        """The cross-spectrum of all the sounds, for each rate at which the offset may have grown."""
        return np.array(
            [(self.spectra * turn(np.outer(rate * self.since_s, FREQUENCY_HZ))).sum(0) for rate in rates]
        )

    def standing(self, pooled: Spectra, offsets_s: Floats) -> Floats:
        """The log likelihood ratio that each cross-spectrum is real at each offset."""
        total = np.zeros((len(pooled), len(offsets_s)))
        pooled = pooled / np.sqrt(uniform_filter1d(np.mean(np.abs(pooled) ** 2, axis=0), 33).clip(TINY))
        bands = pairwise(np.searchsorted(FREQUENCY_HZ, BANDS_HZ))
        for (low, high), no_waves in zip(bands, NO_WAVES, strict=True):
            spectra, looks, peaks = _without_peaks(pooled[:, low:high])
            power = np.abs(spectra) ** 2
            squares = spectra**2 / (power + uniform_filter1d(power, 17) + TINY)  # no single mode may decide
            size = np.abs(squares) + TINY
            looks *= np.mean(size.mean(axis=1) ** 2 / (size**2).mean(axis=1))
            cosines = (squares @ turn(2 * np.outer(FREQUENCY_HZ[low:high], offsets_s))).real
            cosines *= (1 / (1 + (peaks / PEAKS) ** 6) / size.sum(axis=1))[:, None]
            total += _log_ratios(cosines, looks, no_waves)
        return np.logaddexp(TEMPER * self.trust * total, 0) - np.log(2)

    def diffuse(self, pooled: Spectra, offsets_s: Floats, flights_s: Floats) -> Singles:
        """The likelihood ratio's log for a diffuse field, shaped (cross-spectra, offsets, flight times)."""
        lags = fft.irfft(pooled)
        spectra = fft.rfft(np.hstack([lags[:, : SHORT // 2], lags[:, -SHORT // 2 :]]))
        frequency_hz = fft.rfftfreq(SHORT, 1 / RATE_HZ)
        used = (frequency_hz > BANDS_HZ[0]) & (frequency_hz < 0.45 * RATE_HZ)
        noise = uniform_filter1d(np.mean(np.abs(spectra) ** 2, axis=0), 9)[used] / 2 + TINY
        height = self.weights[:: LAGS // SHORT][used]
        mean = DIFFUSE * height[:, None] * np.sinc(2 * np.outer(frequency_hz[used], flights_s))
        turns, cells = turn(np.outer(offsets_s, frequency_hz[used])), spectra[:, None, used]
        turned = cells.real * turns.real.copy() - cells.imag * turns.imag.copy()
        match = turned.reshape(-1, used.sum()) @ (mean / noise[:, None]).astype(np.float32)
        cost = ((mean**2).T @ (0.5 / noise)).astype(np.float32)
        log_ratio = np.clip(np.maximum(match, INVERTED - match) - cost, NOT_DIFFUSE, 80)
        log_ratio *= self.trust * self.share**2
        return log_ratio.reshape(len(pooled), len(offsets_s), len(flights_s))


def _log_ratios(cosines: Floats, looks: float, no_waves: float) -> Floats:
    """How much likelier these mean cosines of so many phases are in a room than by chance."""
    grid = np.linspace(-1, 1, 201)
    each = np.outer(grid - 1, CONCENTRATIONS) - np.log(i0e(CONCENTRATIONS))
    chances = np.where(CONCENTRATIONS, (1 - no_waves) / (len(CONCENTRATIONS) - 1), no_waves)
    return np.interp(cosines, grid, logsumexp(looks * each, axis=1, b=chances))


def _without_peaks(band: Spectra) -> tuple[Spectra, float, Floats]:
    """A band's cross-spectra with every lag counting alike, their independent looks, and what peaks they had.

    A path from a source that rings on is real about its own lag. It shows as a peak; echoes are spread out.
    """
    lags = fft.ifft(band)
    energy, bins = np.abs(lags) ** 2, band.shape[1]
    smooth = uniform_filter1d(energy.mean(axis=0), max(bins // 6, 9), mode="wrap")
    usual = np.median(energy[:, np.abs(fft.fftfreq(bins)) < 0.2]) / np.log(2) + TINY
    kept = 1 / (1 + (energy / (PEAK * usual)) ** 4)
    gain = 1 / (np.minimum(smooth, usual) + 0.3 * usual)
    level = np.minimum(smooth, usual) * gain
    looks = level.sum() ** 2 / (level**2).sum()
    peaks = 1 - (energy * kept).sum(axis=1) / (energy.sum(axis=1) + TINY)
    return fft.fft(lags * kept * np.sqrt(gain)), looks, peaks
