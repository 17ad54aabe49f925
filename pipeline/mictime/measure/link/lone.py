"""Checking a match that rests on one sound.

When each recorder has its own loud copy of a sound, such as a phone's beep, the loud copies match each other
best, although they were made at different times. Each recorder also heard the other's faintly. A matched
filter finds every copy in both clips, and the lag that pairs the most of them wins. Lags that pair equally
many are rivals.
"""

import numpy as np
from scipy import ndimage

from mictime.clocks.links import Match
from mictime.measure.link.waveform import correlation
from mictime.numeric import Floats, Singles

LONGEST_SOUND_S = 4.0
SILENCE_S = 1.2  # blocks that are found closer together than this may hold one sound and its decay
TEMPLATE_S = 1.0
LEAST_HEIGHT = 7.0  # in standard deviations of the correlation nearby
NEARBY_S = 0.5
SAME_LAG_S = 0.1  # two recorders that each make a sound see lags twice their flight time apart
MOST_COPIES = 12


def rests_on_one_sound(match: Match) -> bool:
    """Whether all that the match pairs could be one sound. In an unproven match the rest may be noise."""
    unbroken = (np.diff(match.second_s) < SILENCE_S).all()
    return bool(np.ptp(match.second_s) < LONGEST_SOUND_S and (unbroken or not match.proven))


def pairings(first: Singles, second: Singles, rate_hz: int, match: Match) -> tuple[Match, ...]:
    """The best ways to pair the copies of the match's sound in two whitened clips, or else the match."""
    begin, end = _loudest(second, rate_hz, match.second_s)
    lag = round(match.lag_s * rate_hz)
    templates = [second[begin:end]] + ([first[begin + lag : end + lag]] if begin + lag >= 0 else [])
    templates = [each for each in templates if len(each)]
    first_s, second_s = (_copies_s(clip, templates, rate_hz) for clip in (first, second))
    if len(first_s) * len(second_s) < 2:
        return (match,)
    lags_s = first_s[:, None] - second_s
    paired = [np.abs(lags_s - lag_s) < SAME_LAG_S for lag_s in lags_s.ravel()]
    most = max(int(each.sum()) for each in paired)
    if most > 1 and 2 * most < max(len(first_s), len(second_s)):  # among many copies, a few pair by chance
        return (match,)
    best: list[Match] = []
    for ones, others in (np.nonzero(each) for each in paired if each.sum() == most):
        new = Match(first_s[ones], second_s[others], match.evidence * most, proven=False)
        if all(abs(new.lag_s - each.lag_s) > SAME_LAG_S for each in best):
            best.append(new)
    if len(best) == 1 and most > 1:
        return (Match(best[0].first_s, best[0].second_s, best[0].evidence),)
    return tuple(sorted(best, key=lambda each: abs(each.lag_s - match.lag_s)))


def _loudest(samples: Singles, rate_hz: int, around_s: Floats) -> tuple[int, int]:
    """The first and last samples of the loudest sound near these times."""
    low, high = (np.array([around_s.min() - 0.3, around_s.max() + 0.3]).clip(0) * rate_hz).astype(np.intp)
    power = ndimage.uniform_filter1d(np.square(samples[low:high]), rate_hz // 100)
    loud = np.flatnonzero(power >= power.max() / 10)
    loud = loud[np.abs(loud - power.argmax()) < TEMPLATE_S * rate_hz]
    return int(low + loud[0]), int(low + loud[-1] + 1)


def _copies_s(samples: Singles, templates: list[Singles], rate_hz: int) -> Floats:
    """When any of the templates begins in a clip, however faintly."""
    cell, nearby = rate_hz // 100, round(100 * NEARBY_S)
    peaks = np.zeros((len(templates), 2, len(samples) // cell))
    for (sizes, heights), template in zip(peaks, templates, strict=True):
        curve = correlation(samples, template / (np.linalg.norm(template) + 1e-30))[len(template) - 1 :]
        cells = np.square(curve[: len(sizes) * cell]).reshape(-1, cell)
        # A loud copy has side lobes for as long as it lasts, and reverberation after that.
        around = ndimage.uniform_filter1d(cells.mean(axis=1, dtype=float), nearby)
        sizes[:] = cells.max(axis=1)
        heights[:] = np.sqrt(sizes / (np.abs(around) + 1e-9 * sizes.max() + 1e-30))
    sizes, heights = peaks.max(axis=0)
    reach = nearby + max(map(len, templates)) // cell
    found = np.flatnonzero(
        (heights > LEAST_HEIGHT) & (sizes == ndimage.maximum_filter1d(sizes, 2 * reach + 1))
    )
    return np.sort(found[np.argsort(-heights[found])[:MOST_COPIES]] + 0.5) * cell / rate_hz
