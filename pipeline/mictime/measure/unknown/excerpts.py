"""Cutting one sound out of every channel, at one true sample rate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import soxr

from mictime.clocks import Clock
from mictime.measure.streaming import file_groups, read_centred
from mictime.measure.unknown.direct import RATE_HZ, direct_sound
from mictime.measure.unknown.sounds import Span
from mictime.model import Floats, Ints, Recording
from mictime.numeric import Singles

LEAD_S = 0.08  # holds the nearest microphone's arrival, and some background before it
TAIL_S = 0.06
NEGLIGIBLE_S = 1e-6  # drift that adds up to less within an excerpt is not worth resampling for
SHARED_READ_S = 5.0  # channels of one file are read together if their excerpts lie this close


@dataclass(frozen=True)
class Excerpts:
    """The direct sound in each of the channels that were recording at the time."""

    rows: Ints
    samples: Singles  # (rows, samples)
    begin_s: Floats  # of each first sample, on the channel's own clock
    step_s: Floats  # from one sample to the next, on the channel's own clock


def cut(recording: Recording, maps: Mapping[int, Clock], drift: Floats, span: Span) -> Excerpts:
    """Excerpts from the rows in `maps`, each resampled to undo its `drift` (a fraction, not ppm)."""
    length_s = LEAD_S + span.end_s - span.begin_s + TAIL_S
    count = round(length_s * RATE_HZ)
    stretch = 1 + np.where(np.abs(drift) * length_s > NEGLIGIBLE_S, drift, 0)
    begin_s, whitened = np.zeros(len(drift)), {}
    for group in file_groups(recording):
        track = recording.channels[group[0]].track
        firsts = {
            row: round((float(maps[row].read_s(span.begin_s)) - LEAD_S) * track.rate_hz)
            for row in group
            if row in maps and 0 <= maps[row].read_s(span.begin_s) < track.frames / track.rate_hz - TAIL_S
        }
        for row, samples in _read(recording, firsts, round(length_s * track.rate_hz)).items():
            if (true_hz := track.rate_hz * stretch[row]) != RATE_HZ:
                samples = soxr.resample(samples, true_hz, RATE_HZ)
            samples = np.pad(samples, (0, max(count - len(samples), 0)), mode="reflect")[:count]
            begin_s[row], whitened[row] = firsts[row] / track.rate_hz, direct_sound(samples)
    rows = np.array(sorted(whitened), np.intp)
    stacked = np.array([whitened[row] for row in rows], np.float32).reshape(len(rows), count)
    return Excerpts(rows, stacked, begin_s[rows], stretch[rows] / RATE_HZ)


def _read(recording: Recording, firsts: Mapping[int, int], count: int) -> dict[int, Singles]:
    """`count` samples of rows of one file, each from its own first. The file's ends are mirrored."""
    if not firsts:
        return {}
    track = recording.channels[next(iter(firsts))].track
    low, high = min(firsts.values()), max(firsts.values())
    if high - low > SHARED_READ_S * track.rate_hz:
        return {row: _read(recording, {row: first}, count)[row] for row, first in firsts.items()}
    block = read_centred(recording, list(firsts), max(low, 0), min(high + count, track.frames))
    block = np.pad(block, ((0, 0), (max(-low, 0), max(high + count - track.frames, 0))), mode="reflect")
    return {
        row: line[first - low :][:count] for line, (row, first) in zip(block, firsts.items(), strict=True)
    }
