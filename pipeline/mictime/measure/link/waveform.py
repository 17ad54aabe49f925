"""Linking two clips by their waveforms, where their outlines cannot.

Cross-correlation is dearer than comparing outlines, and bears neither gaps nor much drift. But it finds a
shared sound far under louder ones, such as the music under two different voices. Each clip is whitened by its
own mean spectrum first, which is the smoothed coherence transform (SCOT; Knapp and Carter, 1976).
"""

from collections.abc import Iterator

import numpy as np
import soxr
from scipy import fft, ndimage

from mictime.clocks import MAX_DRIFT
from mictime.clocks.links import Match
from mictime.model import Channel
from mictime.numeric import Floats, Singles

TOP_RATE_HZ, LEAST_RATE_HZ = 16_000, 500
MOST_SAMPLES = 2**21  # of one clip; a longer one is read at a lower rate
READ_S = 20
WHITENING = 512  # samples in the filter
PARTS, LONGEST_PART_S = 8, 15.0
TOGETHER = 4  # the FFT does this many in one go with vector instructions
POOL_S = 0.02  # drift moves the parts' peaks apart by up to this
APART_S = 0.15  # a peak that is nearer to the highest is its echo
LEAST_HEIGHT = 7.0  # in standard deviations; chance reaches 5.5 among ten million lags
LEAD = 1.4  # of the highest peak over the next
FAINT_PART = 0.25  # of the highest part
OWN_BEST = 0.8  # of the highest peak that a part has at any lag


def working_rate_hz(*channels: Channel) -> int:
    """The rate at which to compare these channels."""
    affordable_hz = MOST_SAMPLES / max(*(each.duration_s for each in channels), 1)
    rate_hz = min(
        TOP_RATE_HZ, max(LEAST_RATE_HZ * 2 ** int(np.log2(affordable_hz / LEAST_RATE_HZ)), LEAST_RATE_HZ)
    )
    return int(min(rate_hz, *(each.track.rate_hz for each in channels)))


def whitened(channel: Channel, rate_hz: int) -> Singles:
    """A whole channel at this rate, filtered so that its mean spectrum is flat. It is not delayed."""
    from scipy.signal import oaconvolve  # slow to import, and tidy scenes do without

    track, step = channel.track, READ_S * channel.track.rate_hz
    stream = soxr.ResampleStream(track.rate_hz, rate_hz, 1, quality="MQ")
    samples = np.concatenate(
        [
            stream.resample_chunk(
                np.ascontiguousarray(channel.read(first, min(first + step, track.frames)), np.float32),
                last=first + step >= track.frames,
            )
            for first in range(0, max(track.frames, 1), step)
        ]
    )
    samples = np.pad(samples - samples.sum() / max(len(samples), 1), (0, max(WHITENING - len(samples), 0)))
    power = _mean_spectrum(samples)
    gains = 1 / np.sqrt(power + 1e-2 * np.median(power) + 1e-6 * power.max() + 1e-30)
    taps = np.roll(fft.irfft(gains / gains.max()), WHITENING // 2)[1:] * np.hanning(WHITENING + 1)[1:-1]
    return np.asarray(oaconvolve(samples, taps.astype(np.float32), "same"))


def _mean_spectrum(samples: Singles) -> Singles:
    """Welch's estimate with no overlap, in any unit. `scipy.signal.welch` loops over the frames in Python."""
    frames = samples[: len(samples) // WHITENING * WHITENING].reshape(-1, WHITENING)
    frames = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(WHITENING + 1)[:-1].astype(np.float32)
    return np.asarray(np.square(np.abs(fft.rfft(frames))).mean(axis=0))


def _correlations(samples: Singles, templates: Singles) -> Iterator[Singles]:
    """The `correlation` with each of the (count, length) templates. The samples are transformed once."""
    lags = len(samples) + templates.shape[1] - 1
    size = fft.next_fast_len(lags, real=True)
    spectrum = fft.rfft(samples, size)
    for first in range(0, len(templates), TOGETHER):
        spectra = fft.rfft(templates[first : first + TOGETHER, ::-1], size)
        spectra *= spectrum
        yield from fft.irfft(spectra, size)[:, :lags]


def correlation(samples: Singles, template: Singles) -> Singles:
    """Entry ``k`` lays the template's first sample on sample ``k - len(template) + 1``."""
    from scipy.signal import oaconvolve

    return np.asarray(oaconvolve(samples, template[::-1]))


def cross_correlate(first: Singles, second: Singles, rate_hz: int, everywhere: bool) -> Match | None:
    """The one lag at which two whitened clips clearly share a sound, if there is one.

    Parts of the second clip are correlated with all of the first. The curves are summed as they are, which
    finds the faintest sound, and also as energies, which bears drift. The sound must be in half of the parts
    that overlap, or in all of them if it has to be `everywhere`.
    """
    length = min(len(second) // PARTS, round(LONGEST_PART_S * rate_hz))
    if length < WHITENING:
        return None
    begins = np.linspace(0, len(second) - length, PARTS).astype(np.intp)
    pool = max(round(POOL_S * rate_hz), 1)
    lags = -(-(len(first) + len(second)) // pool) * pool  # entry k is the lag k - len(second)
    coherent, heights, places = np.zeros(lags, np.float32), [], []
    parts = np.array([second[begin : begin + length] for begin in begins])
    for begin, part in zip(begins, _correlations(first, parts), strict=True):
        curve = np.zeros(lags, np.float32)
        curve[len(second) - begin - length + 1 :][: len(part)] = part / (part.std() + 1e-30)
        coherent += curve
        pooled = np.abs(curve).reshape(-1, pool)
        heights.append(pooled.max(axis=1))
        places.append(pooled.argmax(axis=1))
    reach = 1 + int(MAX_DRIFT * len(second) / 8 / pool)  # most crystals are far closer than the limit
    energy = ndimage.maximum_filter1d(np.square(heights), 2 * reach + 1).sum(axis=0)
    summed = np.abs(coherent).reshape(-1, pool).max(axis=1) / np.sqrt(PARTS)
    apart = round(APART_S / POOL_S) + 2 * reach
    height, cell = max(_lone_peak(curve, apart) for curve in (summed, np.sqrt(energy / PARTS)))
    if height < LEAST_HEIGHT:
        return None

    low = max(cell - 2 * reach, 0)
    cells = low + np.array(heights)[:, low : cell + 2 * reach + 1].argmax(axis=1)
    found, within = (np.array(each)[np.arange(PARTS), cells] for each in (heights, places))
    usual = cell * pool + np.abs(coherent[cell * pool :][:pool]).argmax()
    lags_s = (np.where(found > LEAST_HEIGHT, cells * pool + within, usual) - len(second)) / rate_hz
    second_s = (begins + length / 2) / rate_hz
    inside = (second_s + lags_s > 0) & (second_s + lags_s < len(first) / rate_hz)
    if inside.sum() < 3:
        return None
    # Elsewhere in the same piece of music a part is faintly alike too, but it then fits other lags better.
    present = inside & (
        found > (OWN_BEST * np.max(heights, axis=1) if everywhere else FAINT_PART * found.max())
    )
    if present.sum() < (inside.sum() if everywhere else max(inside.sum() / 2, 3)):
        return None
    if np.median(found[inside]) < FAINT_PART**2 * found.max():
        return None
    return Match((second_s + lags_s)[present], second_s[present], min(height, 10.0 * present.sum()))


def _lone_peak(curve: Floats | Singles, apart: int) -> tuple[float, int]:
    """The height and place of the highest peak. The height is 0 if another comes close to it."""
    place = int(curve.argmax())
    rest = max(curve[: max(place - apart, 0)].max(initial=0), curve[place + apart :].max(initial=0))
    return (float(curve[place]) if curve[place] > LEAD * rest else 0.0), place
