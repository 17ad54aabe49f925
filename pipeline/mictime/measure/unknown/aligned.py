"""What the excerpts show once they are aligned: when the sound began, and whether it kept its place."""

from dataclasses import dataclass

import numpy as np

from mictime.measure.unknown.excerpts import Excerpts
from mictime.numeric import Floats, Ints, Singles

STEPS_HZ = 4000
ONSET_SHARE = 0.03  # of the power's early maximum
ONSET_MARGIN = 8.0  # over the power of the background
BACKGROUND = slice(20, 100)  # steps after the first sound: 5 to 25 ms
SOFT_S = 0.15  # a phrase may take this long to become clear


@dataclass(frozen=True)
class Course:
    """How a sound went. Times count from its span's beginning, at the median microphone."""

    onset_s: float
    middle_s: float  # the centre of the evidence for its lags
    width_s: float  # and its standard deviation
    agreement: float  # the mean correlation of two microphones
    unevenness: float  # the share of that evidence which would have to move, to lie wherever there is sound
    change_s: float  # and the instant that it would have to cross


def follow(excerpts: Excerpts, mics: Ints, lags: Ints, signs: Floats) -> Course:
    """The course of the sound that these excerpts hold at these lags."""
    step = excerpts.rate_hz // STEPS_HZ
    length = excerpts.samples.shape[1] // step * step
    aligned = np.zeros((len(mics), length), np.float32)
    for line, mic, sign, lag in zip(aligned, mics, signs, lags - int(np.median(lags)), strict=True):
        part = excerpts.samples[mic, max(lag, 0) :][: length + min(lag, 0)]
        line[max(-lag, 0) :][: len(part)] = part * float(sign / (np.linalg.norm(part) + 1e-20))

    def by_step(values: Singles) -> Singles:
        return values.reshape(len(mics), -1, step) @ np.ones(step, np.float32)

    power, shared = by_step(np.square(aligned)), by_step(aligned * (aligned.sum(axis=0) - aligned))
    times_s = (np.arange(power.shape[1]) + 0.5) / STEPS_HZ - excerpts.lead_s
    both = np.sqrt(power * (power.sum(axis=0) - power).clip(0))
    apart = np.abs(_cumulative_share(shared) - _cumulative_share(both)).mean(axis=0)
    agreed = int(np.argmax(np.cumsum(shared.sum(axis=0)) > ONSET_SHARE * shared.sum()))
    soft = round(SOFT_S * STEPS_HZ)
    first = max(agreed - 2 * soft, 0)
    evidence = shared.sum(axis=0) / shared.sum()
    middle_s = float(np.clip(evidence @ times_s, times_s[0], times_s[-1]))
    return Course(
        onset_s=float(times_s[first + _onset(power[:, first : agreed + soft])]),
        middle_s=middle_s,
        width_s=float(np.sqrt(max(evidence @ (times_s - middle_s) ** 2, 0))),
        agreement=float(shared.sum() / (len(mics) * (len(mics) - 1))),
        unevenness=float(apart.max()),
        change_s=float(times_s[apart.argmax()]),
    )


def _cumulative_share(values: Singles) -> Singles:
    sums = np.cumsum(values, axis=1)
    return sums / sums[:, -1:].clip(1e-20)


def _onset(powers: Singles) -> int:
    """The step at which the median microphone's power rises."""
    ranked = np.sort(powers, axis=0)  # several times as quick as `np.median`
    power = (ranked[(len(powers) - 1) // 2] + ranked[len(powers) // 2]) / 2
    background = power[np.argmax(power > 0) :][BACKGROUND].mean()
    threshold = max(ONSET_SHARE * power.max(), ONSET_MARGIN * background)
    return int(np.argmax(power >= min(threshold, power.max())))
