"""Recorders on a duty cycle: they wake together for a while, sleep, and name each file by their own clock.

Within a wake the audio places the clips. Across the silence only the time stamps can. A recorder's stamps are
its clock's readings, so for clip ``c`` of recorder ``r`` in wake ``w``::

    stamp[c] = (wake_start[w] + start_in_wake[c]) * (1 + drift[r]) + offset[r] + jitter

which is solved for all wakes at once by linear least squares. The first recorder's clock is the reference.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from mictime.clocks.clock import MAX_DRIFT, Clock
from mictime.numeric import Floats, Ints

LEAST_SLEEP_S = 5.0  # with no recorder running
PUNCTUAL_S = 0.015  # the least standard deviation of the delay from a timer's tick to the first sample
WHOLE_SECONDS_S = 0.3  # and that of a stamp which was cut to whole seconds, if no timer started the file
WORST_JITTER_S = 2.0  # stamps that disagree by more are not those of steady clocks
PRIOR_COUNT = 3


@dataclass(frozen=True)
class Stamp:
    """What a clip's name or header says."""

    recorder: Hashable
    begin_s: float  # the date and time of its first sample, by its recorder's clock
    length_s: float


@dataclass(frozen=True)
class Campaign:
    """Every wake on one timeline."""

    clocks: Mapping[int, Clock]  # for each clip that the audio placed
    # For each other clip: the nearest of those from its recorder, and its clock against that one's.
    unheard: Mapping[int, tuple[int, Clock]]
    stamp_error_s: float  # the half-width of a 95% interval for the time between two wakes


def wakes_of(stamps: Sequence[Stamp]) -> list[list[int]]:
    """The clips of each wake, in time order; empty unless several recorders woke together several times."""
    wakes: list[list[int]] = []
    end_s = -np.inf
    for clip in sorted(range(len(stamps)), key=lambda clip: stamps[clip].begin_s):
        if stamps[clip].begin_s > end_s + LEAST_SLEEP_S:
            wakes.append([])
        wakes[-1].append(clip)
        end_s = max(end_s, stamps[clip].begin_s + stamps[clip].length_s)
    together = [1 < len({stamps[clip].recorder for clip in wake}) == len(wake) for wake in wakes]
    return [sorted(wake) for wake in wakes] if sum(together) >= max(2, 0.7 * len(wakes)) else []


def join_wakes(stamps: Sequence[Stamp], groups: Sequence[Mapping[int, Clock]]) -> Campaign | None:
    """Put the groups that the audio placed, and the other clips of their recorders, on one timeline.

    Returns None if the stamps do not bear the groups out.
    """
    groups = [
        {clip: _unbroken(clock, stamps[clip].length_s) for clip, clock in group.items()}
        for group in _connected(stamps, groups)
    ]
    recorders = list(dict.fromkeys(stamps[clip].recorder for clip in sorted(c for g in groups for c in g)))
    first = next(clip for clip, stamp in enumerate(stamps) if stamp.recorder == recorders[0])
    clips = [clip for clip, stamp in enumerate(stamps) if stamp.recorder in recorders]
    owners = {clip: recorders.index(stamps[clip].recorder) for clip in clips}
    stamped_s = np.array([stamp.begin_s - stamps[first].begin_s for stamp in stamps])

    heard = [(number, clip) for number, group in enumerate(groups) for clip in group]
    design = np.zeros((len(heard), len(groups) + 2 * len(recorders)))
    for row, (number, clip) in zip(design, heard, strict=True):
        row[number] = 1
        row[len(groups) :] = _terms(owners[clip], len(recorders), stamped_s[clip])
    late_s = np.array([stamped_s[clip] - groups[number][clip].start_s for number, clip in heard])
    least_s = PUNCTUAL_S if _on_a_timer(stamps, clips) else WHOLE_SECONDS_S
    fitted, covariance, jitter_s = _least_squares(design, late_s, len(groups), least_s)
    if jitter_s > WORST_JITTER_S:
        return None

    # The others' stamps say when a wake began only by way of flight times. The reference's own need none.
    for (number, clip), stamp_late_s in zip(heard, late_s, strict=True):
        if not owners[clip]:
            fitted[number] = stamp_late_s
    clocks = {clip: groups[number][clip].later(fitted[number]) for number, clip in heard}
    # The stamps give each recorder's drift over hours, which one short wake cannot.
    for clip, clock in clocks.items():
        at = len(groups) + 2 * owners[clip] + 1
        error = 2 * MAX_DRIFT * float(np.sqrt(covariance[at, at])) * (1 if owners[clip] else 0)
        drift = float(fitted[at]) * MAX_DRIFT
        middle_s = stamps[clip].length_s / 2
        steady = replace(clock, drift=drift, drift_error=error)
        clocks[clip] = steady.later(float(clock.reference_s(middle_s) - steady.reference_s(middle_s)))
    error_s = 2 * 2**0.5 * jitter_s
    unheard = {}
    for clip in set(clips).difference(clocks):
        own = (other for other in clocks if owners[other] == owners[clip])
        nearest = min(own, key=lambda other: abs(stamped_s[other] - stamped_s[clip]))
        unheard[clip] = nearest, Clock().later(float(stamped_s[clip] - stamped_s[nearest])).widened(error_s)
    return Campaign(clocks, unheard, error_s)


def _unbroken(clock: Clock, length_s: float) -> Clock:
    """The clock with a wider interval in place of its gaps.

    Within one short wake, a step in the lags is nearly always a call from another side. As a gap, it would
    shorten the sleep that follows. The arrivals of the whole campaign still show a true one.
    """
    lost_s = clock.lost_s(np.linspace(0, length_s, 100))
    middle_s = float(lost_s.min() + lost_s.max()) / 2
    return replace(clock, gaps=()).later(middle_s).widened(float(np.ptp(lost_s)) / 2)


def _connected(stamps: Sequence[Stamp], groups: Sequence[Mapping[int, Clock]]) -> list[Mapping[int, Clock]]:
    """The most groups that are joined through the recorders that they share."""
    numbers = {recorder: number for number, recorder in enumerate({stamp.recorder: 0 for stamp in stamps})}
    members = np.zeros((len(groups), len(numbers)))
    for row, group in zip(members, groups, strict=True):
        row[[numbers[stamps[clip].recorder] for clip in group]] = 1
    labels: Ints = connected_components(members @ members.T)[1]
    return [
        group for group, label in zip(groups, labels, strict=True) if label == np.bincount(labels).argmax()
    ]


def _terms(recorder: int, count: int, stamped_s: float) -> Floats:
    """What each recorder's offset and drift add to a stamp. Drifts are in units of `MAX_DRIFT`."""
    terms = np.zeros((count, 2))
    if recorder:
        terms[recorder] = 1, stamped_s * MAX_DRIFT
    return terms.ravel()


def _on_a_timer(stamps: Sequence[Stamp], clips: Sequence[int]) -> bool:
    """Whether most files begin on a round time, or as long after the one before as others do."""
    begins_s: dict[Hashable, list[float]] = {}
    for clip in clips:
        begins_s.setdefault(stamps[clip].recorder, []).append(stamps[clip].begin_s)
    periods_s = np.concatenate([np.diff(np.sort(each)) for each in begins_s.values()])
    regular = min(map(len, begins_s.values())) > 2 and np.mean(periods_s == np.median(periods_s)) > 0.7
    return bool(regular or np.mean([stamps[clip].begin_s % 30 == 0 for clip in clips]) > 0.9)


def _least_squares(
    design: Floats, late_s: Floats, wakes: int, least_s: float
) -> tuple[Floats, Floats, float]:
    """The terms, their covariance, and the standard deviation of the jitter."""
    precision = np.zeros(design.shape[1])
    precision[wakes:] = np.tile([1e-6, 16], (design.shape[1] - wakes) // 2)  # a drift's prior is ±200 ppm
    centred = design[:, :wakes].T @ late_s / design[:, :wakes].sum(axis=0)
    late_s, jitter_s = late_s - design[:, :wakes] @ centred, least_s
    degrees_of_freedom = len(late_s) - np.linalg.matrix_rank(design)
    for _ in range(2):
        covariance = np.linalg.inv(design.T @ design / jitter_s**2 + np.diag(precision))
        fitted = covariance @ design.T @ late_s / jitter_s**2
        squares = np.square(late_s - design @ fitted).sum() + PRIOR_COUNT * (3 * least_s) ** 2
        jitter_s = max(float(np.sqrt(squares / (degrees_of_freedom + PRIOR_COUNT))), least_s)
    fitted[:wakes] += centred
    return fitted, covariance.astype(float), jitter_s
