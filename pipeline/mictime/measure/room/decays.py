"""One sound as one microphone heard it, on the reference clock, parted into its onsets and its decays."""

from dataclasses import dataclass

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter

from mictime.clocks import Clock
from mictime.model import Channel
from mictime.numeric import Singles
from mictime.room import RATE_HZ

FRAME = 256
HOP = FRAME // 2
WINDOW = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME).astype(np.float32)
SMOOTHING = (3, 3)  # frames and bins over which a cell's expected power is taken
HOLD_S = 0.15  # the recent peak falls by 1/e in this time, as a room of RT60 2 s does
DEPTH = 0.12  # a cell under this share of the recent peak is in a decay
QUIET, NOISE_OVER_QUIET = 0.1, 1.5  # the quantile of a band's power that shows its noise, and their ratio
TINY = 1e-20


@dataclass(frozen=True)
class Heard:
    """A spectrogram, shaped (frames, bins), and how much each cell counts."""

    cells: NDArray[np.complex64]
    power: Singles  # smoothed
    noise: Singles  # (bins,)
    clear: Singles  # the share of the power that is not noise
    level: Singles  # the power, as a share of its recent peak
    decay: Singles  # the weight of each cell as reverberation
    tail: Singles  # the samples of the whitened decays


def hear(channel: Channel, clock: Clock, begin_s: float, frames: int) -> Heard:
    """So many frames of a channel, from `begin_s` on the reference clock."""
    samples, late = _read(channel, clock, begin_s, (frames + 1) * HOP)
    cells = fft.rfft(sliding_window_view(samples, FRAME)[::HOP] * WINDOW)
    cells *= np.exp(2j * np.pi * fft.rfftfreq(FRAME) * late).astype(np.complex64)
    power = np.maximum(uniform_filter(np.abs(cells) ** 2, SMOOTHING), TINY)
    noise = NOISE_OVER_QUIET * np.quantile(power, QUIET, axis=0).astype(np.float32)
    fading = np.exp(np.arange(frames, dtype=np.float32) * (HOP / RATE_HZ / HOLD_S))[:, None]
    level = power * fading / np.maximum.accumulate(power * fading)
    clear = np.maximum(1 - noise / power, 0)
    decay = clear / np.sqrt(1 + (level / DEPTH) ** 2)
    pieces = fft.irfft(cells * (decay / np.sqrt(power))) * WINDOW
    return Heard(cells, power, noise, clear, level, decay, (pieces[1:, :HOP] + pieces[:-1, HOP:]).ravel())


def _read(channel: Channel, clock: Clock, begin_s: float, count: int) -> tuple[Singles, float]:
    """Samples at `RATE_HZ` of the reference clock, and the fraction of one by which they begin too early."""
    first, last = clock.read_s(begin_s + np.array([0, count / RATE_HZ])) * channel.track.rate_hz
    step = (last - first) / count
    samples = channel.read(int(first), int(last + 2 * step) + 2)
    samples = soxr.resample(samples - samples.mean(), step, 1)
    return samples[:count], (first - int(first)) / step
