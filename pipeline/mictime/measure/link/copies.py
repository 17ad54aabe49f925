"""Files that hold the same microphone's signal: shifted, resampled, re-encoded, or sent through a call.

Two microphones never share their noise, and two copies do. So a copy is known by its coherence where the
signal is quietest, and by a lag that keeps to a line within microseconds. A copy that came through a call has
new noise, and a jitter buffer moves each phrase. It is known by phrases that are coherent and keep one gain,
while their lag jumps further than a source could move without a change of level.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import soxr
from scipy import fft, ndimage

from mictime.clocks import Clock
from mictime.clocks.ties import Tie, stepped_line
from mictime.model import Channel
from mictime.numeric import Floats, Singles

RATE_HZ, BAND_HZ = 16_000, (200.0, 3600.0)  # which a telephone and a thrifty codec both keep
WINDOW, MARGIN = 4000, 1600  # samples: what is compared, and how far a rough clock may be off
SIZE = 8192
SMOOTHING = 33  # bins over which a spectrum is averaged before it is flattened
COHERENT = 0.65  # low bit rates leave 0.75 or more; microphones 10 cm apart reach 0.5
WINDOWS, SCREENED = 32, 8
COVERED = 0.9  # of a copy's sound, which its original must hold
SHORTEST_S = 2.0  # a shorter file may hold one sound and no background
EXACT = 0.9  # a lossless copy is at least this coherent
SIDE_BY_SIDE_S = 2e-4  # the flight time between two microphones that are close enough to pass for copies
LEAST_STEP_S = 2.5e-4
LEAST_ERROR_S, MOST_ERROR_S = 2e-6, 25e-6
JITTER_S = 0.01  # a stream whose lag varies by less is left to the solver
SAME_GAIN_DB = 1.0
LOSSLESS = (".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".caf")


class Row(NamedTuple):
    """One channel of a placed clip."""

    number: int
    clip: int
    channel: Channel
    sounds_s: Floats  # instants at which it holds sound, on its own time and in order
    clock: Clock

    @property
    def span_s(self) -> Floats:
        return self.clock.reference_s([0, self.channel.duration_s])

    @property
    def audible_s(self) -> Floats:
        """The same instants in reference time."""
        return self.clock.reference_s(self.sounds_s)


class _Window(NamedTuple):
    spectrum: np.ndarray  # flattened
    begin_s: float
    level_db: float


def find_copies(rows: Sequence[Row]) -> dict[int, Tie]:
    """A tie for each of these rows that is a copy of another, in another clip.

    The original is the one in a lossless file, then in the file with fewer channels, and then the first.
    """
    rows = [row for row in rows if row.channel.duration_s > SHORTEST_S]
    rows = sorted(rows, key=lambda row: (_lossy(row), row.channel.track.channels, row.number))
    pairs = sorted(set(_coherent_pairs(rows)))
    partners = np.bincount(np.ravel(pairs).astype(np.intp), minlength=len(rows))
    ties: dict[int, Tie] = {}
    for one, other in pairs:
        for leader, copy in ((rows[one], rows[other]), (rows[other], rows[one])):
            taken = {*ties, *(tie.leader for tie in ties.values())}
            if leader.number in ties or copy.number in taken or not _covers(leader, copy):
                continue
            # Where many rows are coherent, the scene has no echoes, and the jumps are flight times.
            alone = min(partners[one], partners[other]) == 1
            if tie := _as_copy(leader, copy) or (_as_stream(leader, copy) if alone else None):
                ties[copy.number] = tie
            break
    return ties


def _lossy(row: Row) -> bool:
    return row.channel.track.path.suffix.lower() not in LOSSLESS


def _covers(leader: Row, copy: Row) -> bool:
    audible_s, (begin_s, end_s) = copy.audible_s, leader.span_s
    return bool(len(audible_s) and np.mean((audible_s > begin_s - 0.1) & (audible_s < end_s + 0.1)) > COVERED)


def _coherent_pairs(rows: Sequence[Row]) -> Iterator[tuple[int, int]]:
    """The places in `rows` of those that are coherent at a loud instant. Each row is probed at least once."""
    spans_s = np.array([row.span_s for row in rows]).reshape(-1, 2)
    probed, heard_s = np.zeros(len(rows), bool), [row.audible_s for row in rows]
    for place in np.argsort(np.ptp(spans_s, axis=1), kind="stable").tolist():
        if probed[place] or not len(heard_s[place]):
            continue
        at_s = float(heard_s[place][len(heard_s[place]) // 2])
        running = np.flatnonzero((spans_s[:, 0] < at_s) & (at_s < spans_s[:, 1])).tolist()
        probed[running] |= [bool((np.abs(heard_s[each] - at_s) < 0.3).any()) for each in running]
        if len({rows[each].clip for each in running}) < 2:
            continue
        wide, narrow = (
            {each: _window(rows[each], at_s, margin) for each in running} for margin in (MARGIN, 0)
        )
        for one, other in combinations(running, 2):
            if rows[one].clip != rows[other].clip and _compare(wide[one], narrow[other])[1] > COHERENT:
                yield one, other


def _as_copy(leader: Row, copy: Row) -> Tie | None:
    """The tie of a row that shares another's noise."""
    begin_s, end_s = max(leader.span_s[0], copy.span_s[0]) + 0.3, min(leader.span_s[1], copy.span_s[1]) - 0.3
    for count in (SCREENED, WINDOWS):
        leader_s, own_s, coherence, level_db, _ = _readings(leader, copy, np.linspace(begin_s, end_s, count))
        quietest = np.argsort(level_db)[: len(level_db) // 4]
        if not len(quietest) or np.median(coherence[quietest]) < COHERENT:
            return None
    good = coherence > COHERENT
    clock = stepped_line(leader_s[good], own_s[good], LEAST_STEP_S, LEAST_ERROR_S)
    if good.mean() < 0.75 or len(clock.gaps) > good.sum() // 4:
        return None
    # Aligned audio has had the wander of its clock taken out, which is slow. Flight times are not.
    rest_s = own_s[good] - clock.read_s(leader_s[good])
    if np.quantile(np.abs(np.diff(rest_s)), 0.8) > MOST_ERROR_S:
        return None
    doubtful = np.median(coherence[quietest]) < EXACT and not (_lossy(leader) or _lossy(copy))
    return Tie(leader.number, clock.widened(SIDE_BY_SIDE_S) if doubtful else clock, "copy")


def _as_stream(leader: Row, copy: Row) -> Tie | None:
    """The tie of a row that holds another's phrases, each with a lag of its own."""
    loud_s = copy.audible_s
    loud_s = loud_s[(loud_s > leader.span_s[0]) & (loud_s < leader.span_s[1])]
    for at_s in (loud_s[:: len(loud_s) // WINDOWS + 1], loud_s):
        leader_s, own_s, coherence, _, gain_db = _readings(leader, copy, at_s)
        good = coherence > COHERENT
        if good.sum() < max(0.7 * len(good), SCREENED):
            return None
        leader_s, own_s, lags_s = leader_s[good], own_s[good], (own_s - leader_s)[good]
        scatter_s = np.ptp(lags_s - np.polyval(np.polyfit(leader_s, lags_s, 1), leader_s))
        if scatter_s < JITTER_S or np.ptp(np.quantile(gain_db[good], [0.1, 0.9])) > 2 * SAME_GAIN_DB:
            return None
    clock = stepped_line(leader_s, own_s, LEAST_STEP_S, 10 * LEAST_ERROR_S)
    # The buffer had a delay of its own when the first phrase came, which no audio can show.
    return Tie(leader.number, clock.widened(float(scatter_s) / 2), "stream")


def _readings(leader: Row, copy: Row, at_s: Floats) -> Floats:
    """For each instant that is not silent: both rows' times, their coherence, the level and the gain."""
    found = []
    for each_s in at_s.tolist():
        wide, narrow = _window(leader, each_s, MARGIN), _window(copy, each_s, 0)
        if np.isfinite(wide.level_db + narrow.level_db):
            lag, coherence = _compare(wide, narrow)
            middle_s = WINDOW / 2 / RATE_HZ
            same = _window(leader, each_s + (lag - MARGIN) / RATE_HZ, 0) if coherence > COHERENT else wide
            times_s = wide.begin_s + lag / RATE_HZ + middle_s, narrow.begin_s + middle_s
            found.append((*times_s, coherence, narrow.level_db, narrow.level_db - same.level_db))
    return np.reshape(found, (-1, 5)).T


def _window(row: Row, at_s: float, margin: int) -> _Window:
    """The samples around a reference time, with a margin on each side."""
    rate_hz, length = row.channel.track.rate_hz, WINDOW + 2 * margin
    first = round((float(row.clock.read_s(at_s)) - length / 2 / RATE_HZ) * rate_hz)
    stop, frames = first + length * rate_hz // RATE_HZ + 1, row.channel.track.frames
    read: Singles = np.zeros(stop - first, np.float32)
    if (low := max(first, 0)) < (high := min(stop, frames)):
        read[low - first : high - first] = row.channel.read(low, high)
    samples = (read if rate_hz == RATE_HZ else soxr.resample(read, rate_hz, RATE_HZ, "MQ"))[:length]
    from_edge = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    spectrum = fft.rfft(
        (samples - samples.mean()) * np.sin(np.pi / 2 * np.minimum(from_edge / 160, 1)) ** 2, SIZE
    )
    hz = fft.rfftfreq(SIZE, 1 / RATE_HZ)
    spectrum[(hz < BAND_HZ[0]) | (hz > min(BAND_HZ[1], 0.45 * rate_hz))] = 0
    power = np.abs(spectrum) ** 2
    if not power.any():
        return _Window(spectrum, first / rate_hz, -np.inf)
    smooth = np.abs(ndimage.uniform_filter1d(power, SMOOTHING)) + 1e-6 * power.mean()
    return _Window(spectrum / np.sqrt(smooth), first / rate_hz, float(10 * np.log10(power.sum())))


def _compare(wide: _Window, narrow: _Window) -> tuple[float, float]:
    """Where the narrow window lies in the wide one, in samples, and their normalised correlation there.

    Each lag is normalised by its own part of the wide window, or a clap in the margin would win by chance.
    """
    curve = np.abs(fft.irfft(wide.spectrum * narrow.spectrum.conj(), 2 * SIZE)[: 4 * MARGIN]) * 2
    summed = np.cumsum(np.square(np.append(0, fft.irfft(wide.spectrum, SIZE))), dtype=float)
    parts = np.repeat(summed[WINDOW:][: 2 * MARGIN] - summed[: 2 * MARGIN], 2)
    sizes = np.sqrt(parts * 2 * np.vdot(narrow.spectrum, narrow.spectrum).real / SIZE + 1e-30)
    top = int((curve / sizes)[1:-1].argmax()) + 1
    left, height, right = curve[top - 1 : top + 2]
    lag = (top + np.clip((right - left) / (2 * max(2 * height - left - right, 1e-30)), -1, 1)) / 2
    return float(lag), float(height / sizes[top])
