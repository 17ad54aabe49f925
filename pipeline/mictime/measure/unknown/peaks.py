"""One sound's arrival at each microphone, to a fraction of a sample, and the other peaks that it could be.

Once the partners are aligned, their sum is nearly the dry sound. A microphone's correlation with that sum
is then nearly its room response, in which the direct sound is the first strong peak.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mictime.measure.unknown.direct import RATE_HZ
from mictime.measure.unknown.excerpts import Excerpts
from mictime.measure.unknown.lags import PARTNERS, Pairs, correlate, search
from mictime.model import Floats, Ints
from mictime.numeric import Singles

REACH = round(0.06 * RATE_HZ)  # 20 m of flight, less any error of the timeline
FOCUS = round(0.03 * RATE_HZ)  # holds all of a clap's direct sound, a third of the way in
FOCUS_SHARE = 0.7  # of every microphone's energy
CANDIDATES = 8
FIRST_SHARE = 0.6  # of the highest peak; echoes that coincide can be stronger than the direct sound
LOOK_BACK = round(0.015 * RATE_HZ)  # an echo later than this is too weak to be the highest peak
LOBE = round(0.0004 * RATE_HZ)  # a lower peak this near is the ringing of a narrow band
CLARITY = 4.5  # in standard deviations of the correlation; the highest peak of noise reaches about 4
SOUND_CLARITY = (5.5, 6.5)  # of the median microphone, among 2 and 4 or more: a wider search lifts noise
EARLY_CLARITY = 3.5  # an earlier peak that is this clear casts doubt on the highest
CANDIDATE_CLARITY = 3.0  # enough where the geometry says where to look
ONSET_SHARE = 0.03  # of the aligned power's early maximum
ONSET_MARGIN = 8.0  # over the aligned power of the background
ONSET_STEP = RATE_HZ // 4000
BACKGROUND = slice(60, 140)  # steps of an excerpt: 15 to 35 ms
ONSET_SAMPLES = round(0.25 * RATE_HZ)
TAPS = 8  # on each side, for interpolation between samples
PROBE = 0.25  # samples, for the slope and curvature of a peak
NEWTON_STEPS = 3


@dataclass(frozen=True)
class Peaks:
    """What one sound gave in each of the M rows. NaN where there is no such peak."""

    times_s: Floats  # (M, CANDIDATES) on the row's own clock: the chosen peak, then the highest others
    spread_s: Floats  # (M, CANDIDATES) in proportion to the error to expect
    signs: Floats  # (M,) polarity, up to one common sign; 0 where the sound was not found


def find_peaks(excerpts: Excerpts, polarity: Floats) -> Peaks:
    """Measure one sound. `polarity` has ±1 for each of the M rows, or 0 where it is not yet known."""
    shape = (len(polarity), CANDIDATES)
    peaks = Peaks(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(len(polarity)))
    if len(excerpts.rows) < 2:
        return peaks
    strongest = np.argsort(-np.linalg.norm(excerpts.samples, axis=1), kind="stable")
    samples, firsts, reach = _focus(excerpts.samples)
    pairs = correlate(samples, strongest[:PARTNERS], reach)
    lags, signs, clarity = _first_arrivals(pairs, polarity[excerpts.rows])
    heard = clarity[:, 0] >= CLARITY
    needed = np.interp(len(pairs.partners), (2, 4), SOUND_CLARITY)
    if heard.sum() < 2 or np.median(clarity[pairs.partners, 0]) < needed:
        return peaks

    fine, sharpness = _refine(pairs, lags, signs, heard)
    onset = _onset(excerpts.samples, firsts + lags[:, 0], pairs.partners[heard[pairs.partners]])
    real = np.column_stack([heard, clarity[:, 1:] > 0])
    times_s = excerpts.begin_s[:, None] + (onset + firsts[:, None] + fine) * excerpts.step_s[:, None]
    peaks.times_s[excerpts.rows] = np.where(real, times_s, np.nan)
    over_all_lags = np.maximum(clarity, 1) * np.sqrt(REACH / reach)  # a clap's correlation is 0 further out
    peaks.spread_s[excerpts.rows] = np.where(real, 1 / (RATE_HZ * sharpness * over_all_lags), np.nan)
    peaks.signs[excerpts.rows] = signs * heard
    return peaks


def _focus(samples: Singles) -> tuple[Singles, Ints, int]:
    """The part to correlate, where it begins in each row, and the largest lag. A clap needs little."""
    energy = np.cumsum(np.square(samples), axis=1)
    rises = np.argmax(energy > (1 - FOCUS_SHARE) * energy[:, -1:], axis=1)
    firsts = np.clip(rises - FOCUS // 3, 0, samples.shape[1] - FOCUS)
    parts = np.take_along_axis(samples, firsts[:, None] + np.arange(FOCUS), axis=1)
    if np.all(np.square(parts).sum(axis=1) > FOCUS_SHARE * energy[:, -1]):
        return parts, firsts, FOCUS // 2
    return samples, np.zeros_like(firsts), REACH


def _first_arrivals(pairs: Pairs, polarity: Floats) -> tuple[Ints, Floats, Floats]:
    """Whole-sample lags (rows, CANDIDATES), each row's sign, and the clarity of each peak."""
    first, signs = search(pairs, polarity)
    # A partner's echo makes an early peak, which only the sum over several partners dilutes.
    share = min(max(FIRST_SHARE, 1.5 / (len(pairs.partners) - 1)), 1)
    lags, clarity = np.zeros((len(first), CANDIDATES), np.intp), np.zeros((len(first), CANDIDATES))
    for mic in pairs.partners:
        first[mic] = _first_peak(signs[mic] * pairs.beam(mic, first, signs), share) - pairs.reach
    for mic in range(len(first)):
        beam = pairs.beam(mic, first, signs)
        signs[mic] = signs[mic] or polarity[mic] or (1 if beam.max() >= -beam.min() else -1)
        beam *= signs[mic] / (beam.std() + 1e-20)
        place = _first_peak(beam, share)
        tops = 1 + np.flatnonzero((beam[1:-1] > beam[:-2]) & (beam[1:-1] >= beam[2:]))
        tops = tops[(tops != place) & (beam[tops] >= CANDIDATE_CLARITY)]
        places = np.append(place, tops[np.argsort(-beam[tops])[: CANDIDATES - 1]])
        first[mic], lags[mic, : len(places)] = place - pairs.reach, places - pairs.reach
        clarity[mic, : len(places)] = beam[places]
    return lags, signs, clarity


def _first_peak(beam: Singles, share: float) -> int:
    highest = int(beam.argmax())
    low = max(highest - LOOK_BACK, 0)
    before = beam[low : highest + 1]
    tops = before == ndimage.maximum_filter1d(before, 2 * LOBE + 1)
    least = min(max(share * beam[highest], EARLY_CLARITY * beam.std()), beam[highest])
    return low + int(np.argmax(tops & (before >= least)))


def _refine(pairs: Pairs, lags: Ints, signs: Floats, heard: np.ndarray) -> tuple[Floats, Floats]:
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


def _onset(samples: Singles, lags: Ints, mics: Ints) -> int:
    """The sample at which the sound begins, for a microphone with lag 0."""
    middle = int(np.median(lags[mics]))
    aligned = np.array([np.roll(samples[mic], middle - lags[mic])[:ONSET_SAMPLES] for mic in mics])
    powers = np.add.reduceat(np.square(aligned), np.arange(0, aligned.shape[1], ONSET_STEP), axis=1)
    power = np.sort(powers, axis=0)[(len(mics) - 1) // 2]
    threshold = max(ONSET_SHARE * power.max(), ONSET_MARGIN * power[BACKGROUND].mean())
    return int(np.argmax(power >= min(threshold, power.max()))) * ONSET_STEP + ONSET_STEP // 2 - middle
