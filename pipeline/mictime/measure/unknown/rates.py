"""How fast the lags change within one sound, because clocks drift or because the source moves.

At 300 ppm, or 0.1 m/s, a lag moves by 300 µs in a second, which smears its peak away. So the correlations
of short blocks are summed along a line of lag against time, for each of many rates: the ambiguity function.
Drift moves the whole correlation, echoes and all. Motion moves each path at a rate of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from mictime.clocks import MAX_DRIFT
from mictime.measure.unknown.direct import TOP
from mictime.measure.unknown.excerpts import Excerpts
from mictime.measure.unknown.lags import Pairs, audible, search
from mictime.numeric import PPM, Floats, Ints

Spectra = NDArray[np.complex64]

PARTNERS = 4
TOP_HZ = 7500  # higher frequencies blur within one block
CLARITY = 4.0  # in standard deviations


@dataclass(frozen=True)
class Trials:
    """The rates to try, in blocks short enough that the fastest moves a lag by about 80 µs."""

    fastest: float
    step: float
    block_s: float

    @property
    def rates(self) -> Floats:
        return np.linspace(-self.fastest, self.fastest, 2 * round(self.fastest / self.step) + 1, dtype=float)


DRIFT = Trials(MAX_DRIFT + 20 * PPM, 20 * PPM, 0.17)
MOTION = Trials(4000 * PPM, 200 * PPM, 0.02)  # 0.7 m/s towards one microphone and away from another


def drift_pairs(excerpts: Excerpts) -> Floats:
    """Pairs of rows that show their drift clearly, as lines of: row, partner, rate between them."""
    found, heard = [], audible(excerpts.samples)
    for mic, partner, cross, summed in _ambiguity(excerpts, DRIFT, 0):
        power = np.square(np.abs(cross))
        scores = np.square(np.abs(summed)).sum(axis=0) - power.sum()
        chance = np.sqrt(np.sum(np.square(power.sum(axis=1)) - np.square(power).sum(axis=1)).clip(0))
        best = int(scores.argmax())
        if mic in heard and 0 < best < len(scores) - 1 and scores[best] > CLARITY * chance:
            early, middle, late = scores[best - 1 : best + 2]
            rate = DRIFT.rates[best] + DRIFT.step * (late - early) / (2 * (2 * middle - early - late))
            found.append((excerpts.rows[mic], excerpts.rows[partner], rate))
    return np.reshape(found, (-1, 3))


def motion(excerpts: Excerpts) -> Floats:
    """The rate at which the direct path to each excerpt grows, about their mean."""
    partners, reach = audible(excerpts.samples)[:PARTNERS], excerpts.reach
    column = {partner: index for index, partner in enumerate(partners)}
    curves = np.zeros((len(excerpts.rows), len(partners), 4 * reach + 1), np.float32)
    best = {}
    for mic, partner, _, summed in _ambiguity(excerpts, MOTION, reach):
        heights = np.abs(fft.irfft(summed.T, _size(excerpts, MOTION, reach))[:, : 2 * reach + 1])
        curve, best[mic, partner] = heights.max(axis=0), heights.argmax(axis=0)
        curve = np.maximum(curve / (np.median(curve) + 1e-20) - 1, 0)
        curves[mic, column[partner], reach : 3 * reach + 1] = ndimage.maximum_filter1d(curve, 3)
        if mic in column:
            curves[partner, column[mic]] = curves[mic, column[partner], ::-1]
    pairs = Pairs(curves, partners, reach)
    lags, signs = search(pairs, np.ones(len(curves)))
    lags = np.array([pairs.beam(mic, lags, signs).argmax() - reach for mic in range(len(curves))])
    found = [
        (mic, partner, MOTION.rates[rates[reach + lags[mic] - lags[partner]]])
        for (mic, partner), rates in best.items()
        if abs(lags[mic] - lags[partner]) <= reach
    ]
    return agreed_rates(np.reshape(found, (-1, 3)), np.arange(len(curves)), MOTION)


def agreed_rates(pairs: Floats, clocks: Ints, trials: Trials) -> Floats:
    """One rate for each clock that most pairs agree with, spread over the rows. 0 where nothing is known."""
    first, second = clocks[pairs[:, :2].astype(np.intp)].T
    rates, weights = np.zeros(clocks.max() + 1), np.ones(len(pairs))
    for scale in np.geomspace(trials.fastest, trials.step / 2, 12):
        links = np.zeros((len(rates), len(rates)))
        np.add.at(links, (first, second), weights)
        links += links.T
        pulls = np.bincount(np.r_[first, second], np.outer([1, -1], weights * pairs[:, 2]).flat, len(rates))
        rates = np.linalg.solve(np.diag(links.sum(axis=1) + 1e-6) - links, pulls)
        weights = 1 / (1 + np.square((rates[first] - rates[second] - pairs[:, 2]) / scale))
    return rates[clocks]


def _size(excerpts: Excerpts, trials: Trials, reach: int) -> int:
    return fft.next_fast_len(round(trials.block_s * excerpts.rate_hz) + 2 * reach, real=True)


def _ambiguity(excerpts: Excerpts, trials: Trials, reach: int) -> Iterator[tuple[int, int, Spectra, Spectra]]:
    """Each pair of excerpts, its cross-spectra (bins, blocks), and their sums (bins, rates).

    Lags from -`reach` to `reach` come first in their transforms, and are those of the excerpts' middle.
    """
    block, size = round(trials.block_s * excerpts.rate_hz), _size(excerpts, trials, reach)
    count = excerpts.samples.shape[1] // block
    bins = round(size * min(TOP, TOP_HZ / excerpts.rate_hz))
    padded = np.pad(excerpts.samples, ((0, 0), (reach, size)))
    wide = fft.rfft(sliding_window_view(padded, size, axis=1)[:, : count * block : block])[..., :bins]
    wide = np.ascontiguousarray(wide.swapaxes(1, 2))
    turns = _turns(trials, count, bins, block / size)
    waiting = list(range(len(wide)))
    for partner in audible(excerpts.samples)[:PARTNERS].tolist():
        waiting.remove(partner)
        narrow = fft.rfft(excerpts.samples[partner, : count * block].reshape(count, block), size)[:, :bins]
        cross = wide[waiting] * narrow.T.conj()
        summed = cross.swapaxes(0, 1) @ turns
        for index, mic in enumerate(waiting):
            yield mic, partner, cross[index], summed[:, index]


def _turns(trials: Trials, count: int, bins: int, cycles: float) -> Spectra:
    """What undoes each rate, shaped (bins, blocks, rates). Bin 1 has so many cycles in a block."""
    middles = np.arange(count) - (count - 1) / 2
    angles = np.multiply.outer(
        np.arange(bins), 2 * np.pi * cycles * np.outer(middles, trials.rates), dtype=np.float32
    )
    turns = np.empty(angles.shape, np.complex64)
    turns.real, turns.imag = np.cos(angles), np.sin(angles)
    return turns
