"""Clips whose header gives a wrong sample rate, so that they play too slow and low, or too fast and high."""

from collections.abc import Mapping, Sequence

import numpy as np

from mictime.measure.envelopes import EDGES_HZ, Envelope
from mictime.measure.link.audio import AudioLinker
from mictime.progress import silent

USUAL_RATES_HZ = (8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000)
WORST_RATIO = 2.2
MOST_TRIED = 2  # of the rates and partners that look best
MOST_FRAMES = 30_000  # ten minutes of a clip are enough


def true_rate_hz(envelope: Envelope, rate_hz: int, others: Sequence[Envelope]) -> int | None:
    """Another usual rate at which a clip matches one of the others, if there is one."""
    rates_hz = [each for each in USUAL_RATES_HZ if 1e-3 < abs(np.log(each / rate_hz)) < np.log(WORST_RATIO)]
    played: Mapping[int, int] = dict(enumerate(rates_hz, len(others)))
    linker = AudioLinker([*others, *(_played(envelope, each / rate_hz) for each in rates_hz)], silent, played)
    for pair in linker.proposals()[:MOST_TRIED]:
        if any(match.proven for match in linker.link(*pair).matches):
            return played[max(pair)]
    return None


def _played(envelope: Envelope, speed: float) -> Envelope:
    """The outline of the same samples, played so many times faster."""
    frames = (np.arange(min(len(envelope.timbre) // speed, MOST_FRAMES)) * speed).astype(np.intp)
    centres_hz = (EDGES_HZ[1:] + EDGES_HZ[:-1]) / 2
    mix = np.array(
        [np.interp(centres_hz / speed, centres_hz, band, 0, 0) for band in np.eye(len(centres_hz))]
    )
    finer = np.add.outer(2 * frames, [0, 1]).ravel()
    timbre = np.rint(envelope.timbre[frames] @ mix).astype(np.int8)
    return Envelope(envelope.level_db[finer], envelope.onset[finer], timbre)
