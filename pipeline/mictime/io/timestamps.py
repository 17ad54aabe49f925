"""Where a stream's decoded samples lie in a player's time, by the timestamps of its packets.

Timestamps are rounded, and some jitter, while samples are evenly spaced. So samples follow one another
except where the timestamps step away from their count, and stay away.
"""

import numpy as np

from mictime.numeric import Floats, Ints

STAYS = 15  # packets; a step must hold for most of these
SMALLEST_STEP_S = 0.002  # over Matroska's rounding to milliseconds, and under Opus's shortest packet
JITTERS = 4  # a step is this many times what nine in ten packets move by


def steps(late: Floats, sizes: Ints, rate_hz: int, tick_s: float) -> tuple[float, dict[int, int]]:
    """The first sample's time, and for each packet that follows a step, its length. All are in samples.

    `late` is each packet's timestamp less the samples before it, and `sizes` the samples in each.

    >>> late = np.repeat([480.0, 2520.0], 20) + np.resize([0, -16, 16], 40)
    >>> steps(late, np.full(40, 1024), 48_000, 0.001)
    (480.0, {20: 2048})
    """
    moves = np.abs(np.diff(late))
    smallest = SMALLEST_STEP_S * rate_hz
    if not (moves > smallest).any():
        return float(late[0]), {}
    from scipy.ndimage import median_filter

    if len(moves) > STAYS:
        smallest = max(smallest, JITTERS * float(np.quantile(moves, 0.9)))
    level = median_filter(late, STAYS, mode="mirror")
    places = (np.flatnonzero(np.abs(np.diff(level)) > smallest) + 1).tolist()
    parts = np.split(late, places)
    packet = int(np.gcd.reduce(sizes[1:-1])) or 1  # the first and the last may be trimmed
    found = {}
    for place, before, after in zip(places, parts, parts[1:], strict=False):
        step = float(np.median(after[:STAYS]) - np.median(before[-STAYS:]))
        whole = round(step / packet) * packet  # what is lost is whole packets, if the rounding allows
        if abs(step) > smallest:
            found[place] = whole if abs(whole - step) < 0.75 * tick_s * rate_hz else round(step)
    return float(late[0] if abs(late[0] - level[0]) <= smallest else level[0]), found
