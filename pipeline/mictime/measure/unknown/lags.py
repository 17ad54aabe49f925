"""From the whitened excerpts of one sound to one lag for each microphone, agreed by all pairs.

The highest peak of one pair's correlation is often an echo. The direct paths are the only peaks that fit
together in every pair, so the search is for the lags with the largest sum over pairs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mictime.numeric import Bools, Floats, Ints, Singles

PARTNERS = 12  # each microphone is paired with at most this many, so work is linear in microphones
STARTS = 8  # partners from which a set of lags is grown, until the best is found twice
SAME_FIT = 0.98  # sums this close differ by rounding to whole samples
SWEEPS = 4
FAINT = 0.3  # of the second strongest excerpt; whitening leaves noise a sixth of the size of clear sound
TAPS = 8  # on each side, for interpolation between samples
PROBE = 0.25  # samples, for the slope and curvature of a peak
NEWTON_STEPS = 3


@dataclass(frozen=True)
class Pairs:
    """Correlations of each microphone with each partner. Lags are in samples, positive for later."""

    curves: Singles  # (M, P, 4 * reach + 1), centred, and zero beyond the reach
    partners: Ints  # (P,)
    reach: int

    def beam(self, mic: int, lags: Ints, signs: Floats) -> Singles:
        """One microphone's correlation with the sum of its aligned partners, from -reach to reach."""
        total = np.zeros(2 * self.reach + 1, np.float32)
        for column, partner in enumerate(self.partners):
            if signs[partner]:
                _accumulate(total, self.shifted(mic, column, lags[partner]), signs[partner])
        return total

    def shifted(self, mics: int | Ints, column: int, lag: int) -> Singles:
        """Correlations with one partner that is placed at `lag`, from -reach to reach."""
        return self.curves[mics, column, self.reach - lag : 3 * self.reach - lag + 1]


def _accumulate(total: Singles, part: Singles, sign: float) -> None:
    (np.add if sign > 0 else np.subtract)(total, part, out=total)


def audible(excerpts: Singles) -> Ints:
    """The whitened excerpts that hold more than background, strongest first."""
    sizes = np.linalg.norm(excerpts, axis=1)
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] >= FAINT * sizes[order[1]]]


def correlate(excerpts: Singles, partners: Ints, reach: int) -> Pairs:
    """Normalised correlations of the (M, samples) excerpts."""
    size = fft.next_fast_len(max(excerpts.shape[1] + reach, 2 * reach + 1), real=True)
    spectra = fft.rfft(excerpts / (np.linalg.norm(excerpts, axis=1, keepdims=True) + 1e-20), size)
    curves = np.zeros((len(excerpts), len(partners), 4 * reach + 1), np.float32)
    waiting = np.ones(len(excerpts), bool)
    for column, partner in enumerate(partners):
        waiting[partner] = False
        circular = fft.irfft(spectra[waiting] * spectra[partner].conj(), size)
        curves[waiting, column, reach : 2 * reach] = circular[:, -reach:]
        curves[waiting, column, 2 * reach : 3 * reach + 1] = circular[:, : reach + 1]
        curves[partners[:column], column] = curves[partner, :column, ::-1]
    return Pairs(curves, partners, reach)


def search(pairs: Pairs, polarity: Floats) -> tuple[Ints, Floats]:
    """The partners' lags and signs with the largest sum over pairs. A polarity of 0 is left to the search."""
    fits: list[tuple[float, Ints, Floats]] = []
    for first in range(min(STARTS, len(pairs.partners))):
        fits.append(_grow(pairs, first, polarity))
        fits.sort(key=lambda fit: -fit[0])
        if len(fits) > 1 and fits[1][0] > SAME_FIT * fits[0][0]:
            break
    return fits[0][1:]


def _grow(pairs: Pairs, first: int, polarity: Floats) -> tuple[float, Ints, Floats]:
    """Add the partner with the clearest peak until all are in, then let each choose again."""
    mics, reach = pairs.partners, pairs.reach
    lags, signs = np.zeros(len(polarity), np.intp), np.zeros(len(polarity))
    beams = np.zeros((len(mics), 2 * reach + 1), np.float32)

    def best(column: int) -> tuple[float, int, float]:
        high, low = int(beams[column].argmax()), int(beams[column].argmin())
        sign = polarity[mics[column]] or (1.0 if beams[column, high] >= -beams[column, low] else -1.0)
        place = high if sign > 0 else low
        return sign * float(beams[column, place]), place - reach, sign

    def add(column: int, lag: int, sign: float) -> None:
        _accumulate(beams, pairs.shifted(mics, column, lag), sign)

    def put(column: int, lag: int, sign: float) -> None:
        lags[mics[column]], signs[mics[column]] = lag, sign
        add(column, lag, sign)

    put(first, 0, polarity[mics[first]] or 1.0)
    for _ in mics[1:]:
        column = max(map(int, np.flatnonzero(signs[mics] == 0)), key=lambda column: best(column)[0])
        put(column, *best(column)[1:])
    for _ in range(SWEEPS):
        before = lags.copy()
        for column, mic in enumerate(mics):
            _, lag, sign = best(column)
            if (lag, sign) != (lags[mic], signs[mic]):
                add(column, lags[mic], -signs[mic])
                put(column, lag, sign)
        if np.array_equal(before, lags):
            break
    return sum(best(column)[0] for column in range(len(mics))), lags, signs


def refine(pairs: Pairs, lags: Ints, signs: Floats, heard: Bools) -> tuple[Floats, Floats]:
    """Newton's method between samples, on the sum over pairs. Also each peak's sharpness, in 1/samples.

    The chosen peaks move together. Each other candidate then moves alone, against the partners' choice.
    """
    fine = lags.astype(float)
    weights = signs[:, None] * (signs * heard)[pairs.partners]
    for _ in range(NEWTON_STEPS):
        _, slope, curvature = _shape(pairs, fine[:, :1], fine[pairs.partners, 0], weights)[:, :, 0]
        stiffness = np.zeros((len(lags), len(lags)))
        stiffness[:, pairs.partners] = np.maximum(curvature, 0)
        system = np.diag(stiffness.sum(axis=1) * 1.001 + 1e-12) - stiffness  # a common shift is free
        fine[:, 0] += np.clip(np.linalg.solve(system, slope.sum(axis=1)), -1, 1)
    height, slope, curvature = _shape(pairs, fine, fine[pairs.partners, 0], weights).sum(axis=-1)
    curvature = np.maximum(curvature, 1e-12)
    fine[:, 1:] += np.clip(slope / curvature, -1, 1)[:, 1:]
    return fine, np.sqrt(curvature / np.maximum(height, 1e-12))


def _shape(pairs: Pairs, lags: Floats, partner_lags: Floats, weights: Floats) -> Floats:
    """Height, slope and downward curvature of each pair's correlation, shaped (3, rows, candidates, P)."""
    at = (lags[..., None] - partner_lags + 2 * pairs.reach)[..., None]
    taps = np.floor(at).astype(np.intp) + np.arange(1 - TAPS, TAPS + 1)
    rows, _, columns, _ = np.ogrid[: len(lags), :1, : len(partner_lags), :1]
    near = pairs.curves[rows, columns, np.clip(taps, 0, 4 * pairs.reach)] * weights[:, None, :, None]
    apart = (at - taps).astype(np.float32) + np.array([-PROBE, 0, PROBE], np.float32).reshape(3, 1, 1, 1, 1)
    taper = np.square(np.square(np.cos(np.pi * apart / (2 * TAPS + 1))))
    early, middle, late = (near * np.sinc(apart) * taper).sum(axis=-1)
    return np.array([middle, (late - early) / (2 * PROBE), (2 * middle - early - late) / PROBE**2])
