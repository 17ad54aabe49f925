"""Finding a clap's direct sound when something stands in its way.

It is then a faint copy of the clap, ahead of a loud echo. The whitened correlation shows it, but among false
peaks that the other microphones' echoes make. Those cannot arise in the quiet before the loud arrival, so
that stretch alone is compared with the clap's opening.
"""

import numpy as np
from scipy import fft, ndimage

from mictime.numeric import Floats, Ints, Singles

LONGEST_LEAD_S = 0.008  # a detour of nearly 3 m
HUM_HZ = 150  # hum and rumble are taken out by a filter that does not ring ahead of the clap
DEGREES_HZ = 12_000  # independent values a second, in the band that gets round an obstacle
ONSET_SHARE = 0.05  # of the greatest power; a codec's pre-echo stays under this
ONSET_S = 125e-6  # over which that power is taken, and by which the stretch stops short
LEVEL_S = 0.003  # pre-echo changes its level no faster
# The log odds for an earlier peak, against the highest: a constant, and so much for its likeness squared and
# for the log of its share of that height. From a logistic fit to 3,240 arrivals at simulated phones.
PRIOR, PER_LIKENESS, PER_SHARE = -2.6, 0.32, 2.3
HIDDEN = -3.5  # and for the direct sound having no peak at all
LOBE_S = 0.0003  # a peak this near the highest is part of it


def direct_chances(plain: Singles, lags: Ints, clarity: Floats, signs: Floats, rate_hz: int) -> Floats:
    """The chance that each of the (rows, peaks) is the direct sound. The best guess so far comes first."""
    loud = np.take_along_axis(lags, clarity.argmax(axis=1)[:, None], axis=1)
    leads, scores = loud - lags, np.zeros((len(lags), 1))
    if np.any((leads > LOBE_S * rate_hz) & (clarity > 0)):
        scores = _likeness(plain, lags[:, 0], loud[:, 0], signs, rate_hz)
    near = np.clip(leads[..., None] + [-1, 0, 1], 0, scores.shape[1] - 1).reshape(len(lags), -1)
    likeness = np.take_along_axis(scores, near, axis=1).reshape(*lags.shape, 3).max(axis=2).clip(0)
    shares = np.maximum(clarity, 1e-9) / np.maximum(clarity.max(axis=1, keepdims=True), 1e-9)
    odds = np.exp(np.minimum(PRIOR + PER_LIKENESS * likeness**2, 30)) * shares**PER_SHARE
    odds = np.where(leads > LOBE_S * rate_hz, odds * (clarity > 0), shares == 1)
    return odds / (odds.sum(axis=1, keepdims=True) + np.exp(HIDDEN))


def _likeness(plain: Singles, direct: Ints, loud: Ints, signs: Floats, rate_hz: int) -> Floats:
    """For each row and each lead in samples, how much like the clap its sound is from there to `loud`.

    The values are in standard deviations of chance. `direct` and `loud` are lags between the rows of `plain`:
    the best guess at each one's direct sound, and its highest peak.
    """
    longest, brief = round(LONGEST_LEAD_S * rate_hz), max(round(ONSET_S * rate_hz), 1)
    turns = 1j * fft.rfftfreq(size := fft.next_fast_len(plain.shape[1], real=True), 1 / rate_hz)
    plain = fft.irfft(fft.rfft(plain, size) * ((turns / (turns + HUM_HZ)) ** 4).astype(np.complex64), size)
    plain = plain * (signs / (np.linalg.norm(plain, axis=1) + 1e-20))[:, None]
    aligned = np.array([np.roll(row, direct.min() - lag) for row, lag in zip(plain, direct, strict=True)])
    ranked = np.sort(np.square(aligned.T, order="C"))  # several times as quick as `np.median`
    power = np.convolve(ranked[:, (len(plain) - 1) // 2] + ranked[:, len(plain) // 2], np.ones(brief), "same")
    onset = int(np.argmax(power > ONSET_SHARE * power.max())) - brief // 2
    openings = aligned.take(onset + np.arange(longest), axis=1, mode="clip")
    ends = onset - brief // 2 + loud - direct.min()
    smooth = np.hanning(2 * rate_hz // DEGREES_HZ + 2)
    level = np.ones(round(LEVEL_S * rate_hz) // 2 * 2 + 1)
    degrees = np.maximum(np.arange(1, longest + 1) * min(DEGREES_HZ / rate_hz, 1) - 1, 0)
    scores = np.zeros((len(plain), longest + brief // 2 + 2))
    for row, end in enumerate(ends):
        quiet = plain[row].take(np.arange(end - longest, end), mode="clip")
        quiet = np.convolve(quiet, smooth)[:longest]
        opening = np.convolve(openings.sum(axis=0) - openings[row], smooth)[:longest]
        weights = 1 / (ndimage.convolve1d(quiet**2, level / len(level), mode="mirror") + 1e-20)
        shared, theirs = (
            np.convolve(ours[::-1], other)[:longest]
            for ours, other in ((weights * quiet, opening), (weights, opening**2))
        )
        cosines = shared / np.sqrt(theirs * np.cumsum((weights * quiet**2)[::-1]) + 1e-30)
        sizes = np.sqrt(-degrees * np.log1p(-np.minimum(cosines**2, 0.99)))
        # A background with a narrow band has fewer independent values, and is alike at many leads.
        scores[row, -longest - 1 : -1] = np.sign(cosines) * sizes / max(sizes.mean(), 1)
    return scores
