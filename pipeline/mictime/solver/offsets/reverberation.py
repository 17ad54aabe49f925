"""How likely the reverberation that two microphones share is, for each offset and distance.

Reverberation is a sum of standing waves, which reach two points in phase or in opposition. So its
cross-spectrum is real, but for the factor ``exp(-2πi f offset)``, and its square loses the signs and keeps
the offset. Its mean is that of a diffuse field, ``sinc(2 f distance / c)``, which gives the distance too.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import i0e, logsumexp

from mictime.numeric import Floats, Singles
from mictime.room import LAGS, RATE_HZ, SharedSounds

Spectra = NDArray[np.complex64]

BANDS_HZ = (50, 160, 320, 640, 1280, 2560)
CONCENTRATIONS = np.array([0.0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])  # of a band's phases, as von Mises's κ
NO_WAVES = (0.15, 0.25, 0.4, 0.6, 0.75)  # each band's chance that κ is 0: shorter waves leave less
SHORT = 512  # lags that hold the diffuse field's mean, for microphones up to 6 m apart
DIFFUSE = 0.6  # the share of the decays that is taken to be diffuse
NOT_DIFFUSE = -2.5  # the log odds that the decays are not diffuse at all
INVERTED = -2.0  # the log odds that one microphone has the other polarity
DIRECT = 0.25  # decays that correlate better at one lag are the source's own, and not the room's
TEMPER = 0.8  # neighbouring frequencies are not quite independent
TINY = 1e-12
PEAK, PEAKS = 7.0, 0.45
SPIKE = 50.0
COSINES = np.linspace(-1, 1, 201)

FREQUENCY_HZ = fft.rfftfreq(LAGS, 1 / RATE_HZ)
TAPER = np.sin(np.pi / 2 * np.minimum(8 - 16 * np.abs(fft.fftfreq(LAGS)), 1)).astype(np.float32) ** 2


def turn(cycles: Floats) -> Spectra:
    """``exp(2πi cycles)``. Sines in single precision are many times quicker."""
    angle = (2 * np.pi * cycles).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


def low_cut(cutoff_hz: Floats) -> Spectra:
    """The phase of a recorder's second-order high-pass filter, for each cut-off."""
    cutoff_hz = cutoff_hz[:, None]
    return turn(
        np.arctan2(np.sqrt(2) * cutoff_hz * FREQUENCY_HZ, FREQUENCY_HZ**2 - cutoff_hz**2) / (2 * np.pi)
    )


def _room_shares(shared: SharedSounds) -> Singles:
    direct = np.abs(shared.tails).max(axis=1) / (shared.weights.mean(axis=1) + TINY)
    return 1 / (1 + (direct / DIRECT) ** 4)


def room_share(shared: SharedSounds) -> float:
    """How much of a pair's decays is the room's, and not the sounds' own."""
    return float(np.average(_room_shares(shared), weights=shared.weights.mean(axis=1) + TINY))


class Reverberation:
    """One pair's decays, with lags counted from `centre_s` and times from `middle_s`."""

    def __init__(self, shared: SharedSounds, centre_s: float, middle_s: float, trust: float = 1.0) -> None:
        share, self.trust, self.share = _room_shares(shared), trust, room_share(shared)
        self.since_s = shared.at_s - middle_s
        self.spectra = fft.rfft(shared.tails * TAPER * share[:, None]) * turn(FREQUENCY_HZ * centre_s)
        self.weights = share @ shared.weights

    def pooled(self, rates: Floats) -> Spectra:
        """The cross-spectrum of all the sounds, for each rate at which the offset may have grown."""
        return np.array(
            [(self.spectra * turn(np.outer(rate * self.since_s, FREQUENCY_HZ))).sum(0) for rate in rates]
        )

    def standing(self, pooled: Spectra, offsets_s: Floats) -> Floats:
        """The log likelihood ratio that each cross-spectrum is real at each offset."""
        total = np.zeros((len(pooled), len(offsets_s)))
        pooled = pooled / np.sqrt(uniform_filter1d(np.mean(np.abs(pooled) ** 2, axis=0), 33).clip(TINY))
        for (low, high), none in zip(
            pairwise(np.searchsorted(FREQUENCY_HZ, BANDS_HZ)), NO_WAVES, strict=True
        ):
            spectra, looks, peaks = _without_peaks(pooled[:, low:high])
            power = np.abs(spectra) ** 2
            squares = spectra**2 / (power + uniform_filter1d(power, 17) + TINY)  # no single mode may decide
            size = np.abs(squares) + TINY
            looks *= np.mean(size.mean(axis=1) ** 2 / (size**2).mean(axis=1))
            cosines = (squares @ turn(2 * np.outer(FREQUENCY_HZ[low:high], offsets_s))).real
            cosines *= (1 / (1 + (peaks / PEAKS) ** 6) / size.sum(axis=1))[:, None]
            each = np.outer(COSINES - 1, CONCENTRATIONS) - np.log(i0e(CONCENTRATIONS))
            total += np.interp(
                cosines,
                COSINES,
                logsumexp(
                    looks * each,
                    axis=1,
                    b=np.where(CONCENTRATIONS, (1 - none) / (len(CONCENTRATIONS) - 1), none),
                ),
            )
        return np.logaddexp(TEMPER * self.trust * total, 0) - np.log(2)

    def diffuse(self, pooled: Spectra, offsets_s: Floats, flights_s: Floats) -> Singles:
        """The likelihood ratio's log for a diffuse field, shaped (cross-spectra, offsets, flight times)."""
        lags = fft.irfft(pooled)
        spectra = fft.rfft(_without_spikes(np.hstack([lags[:, : SHORT // 2], lags[:, -SHORT // 2 :]])))
        frequency_hz = fft.rfftfreq(SHORT, 1 / RATE_HZ)
        used = (frequency_hz > BANDS_HZ[0]) & (frequency_hz < 0.45 * RATE_HZ)
        noise = uniform_filter1d(np.mean(np.abs(spectra) ** 2, axis=0), 9)[used] * 0.7 + TINY
        height = np.interp(frequency_hz[used], np.linspace(0, RATE_HZ / 2, len(self.weights)), self.weights)
        mean = DIFFUSE * height[:, None] * np.sinc(2 * np.outer(frequency_hz[used], flights_s))
        turned = (spectra[:, None, used] * turn(np.outer(offsets_s, frequency_hz[used]))).real
        match = turned.reshape(-1, used.sum()) @ (mean / noise[:, None]).astype(np.float32)
        cost = ((mean**2).T @ (0.5 / noise)).astype(np.float32)
        log_ratio = np.clip(np.maximum(match, INVERTED - match) - cost, NOT_DIFFUSE, 80) * (
            self.trust * self.share**2
        )
        return log_ratio.reshape(len(pooled), len(offsets_s), len(flights_s))


def _without_spikes(lags: Singles) -> Singles:
    """Cross-correlations less their single paths. A running median keeps the edges of the diffuse field."""
    smooth = median_filter(lags, (1, 9), mode="wrap")
    rough = (lags - smooth) ** 2
    spikes = maximum_filter1d(rough > SPIKE * np.median(rough, axis=1, keepdims=True), 5, mode="wrap")
    return np.where(spikes, smooth, lags)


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
    return (
        fft.fft(lags * kept * np.sqrt(gain)),
        looks,
        1 - (energy * kept).sum(axis=1) / (energy.sum(axis=1) + TINY),
    )
