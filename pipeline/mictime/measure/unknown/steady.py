"""The timeline for sound that never rises or falls, such as running water or a dense crowd.

Such sound has no pattern of onsets, so short probes of one channel's waveform are sought in the others.
"""

import numpy as np
import soxr
from scipy import fft

from mictime.measure.streaming import read_centred
from mictime.measure.unknown.timeline import MAX_DRIFT, ClockMap
from mictime.model import Recording
from mictime.numeric import Singles

RATE_HZ = 6000  # drift would blur higher frequencies within a probe
SEARCH_S = 300  # only this much of the start of each file is used, which bounds the memory
READ_S = 10
PROBE_S = 1  # also the length of a window
PROBES = 12
HUBS = 2  # the second serves if the first is silent or from another take
CLARITY = 6.5  # in standard deviations; the highest of a million chance peaks reaches about 5
FLIGHT_S = 0.05  # probes from different places disagree by up to this


def link_waveforms(recording: Recording) -> dict[int, ClockMap]:
    """A map for each row that shares its waveform with one of the first rows."""
    rows = range(len(recording.channels))
    best: dict[int, ClockMap] = {}
    for hub in rows[:HUBS]:
        if hub in best:
            break
        samples = _whitened(recording, hub)
        firsts = np.unique(np.linspace(0, max(len(samples) // (PROBE_S * RATE_HZ) - 1, 0), PROBES).round())
        probes = {
            first * PROBE_S: samples[int(first * PROBE_S * RATE_HZ) :][: PROBE_S * RATE_HZ]
            for first in firsts
        }
        found = {row: _place(probes, _whitened(recording, row)) for row in rows if row != hub}
        maps = {row: clock for row, clock in found.items() if clock}
        if len(maps) >= max(len(best), 1):
            best = {hub: ClockMap(np.zeros(1), np.zeros(1)), **maps}
    return best


def _whitened(recording: Recording, row: int) -> Singles:
    """The start of a channel at `RATE_HZ`, with equal power at every frequency and in every second."""
    track = recording.channels[row].track
    pieces = [np.zeros(RATE_HZ * PROBE_S, np.float32)] if not track.frames else []
    for first in range(0, min(track.frames, SEARCH_S * track.rate_hz), READ_S * track.rate_hz):
        samples = read_centred(recording, [row], first, min(first + READ_S * track.rate_hz, track.frames))[0]
        samples = soxr.resample(samples, track.rate_hz, RATE_HZ)
        blocks = np.pad(samples, (0, -len(samples) % RATE_HZ)).reshape(-1, RATE_HZ)
        spectra = fft.rfft(blocks * np.hanning(RATE_HZ).astype(np.float32) ** 0.25)
        pieces.append(fft.irfft(spectra / (np.abs(spectra) + 1e-20)).ravel())
    return np.concatenate(pieces)


def _place(probes: dict[float, Singles], samples: Singles) -> ClockMap | None:
    """The offsets at which most probes are found, if at least two agree."""
    size = fft.next_fast_len(len(samples) + PROBE_S * RATE_HZ, real=True)
    spectrum = fft.rfft(samples, size)
    hits = []
    for at_s, probe in probes.items():
        curve = np.abs(fft.irfft(spectrum * fft.rfft(probe, size).conj(), size)[: len(samples)])
        place = int(curve.argmax())
        nearby = curve[max(place - RATE_HZ // 2, 0) : place + RATE_HZ // 2]
        if curve[place] > CLARITY * np.sqrt(np.mean(nearby**2)):
            hits.append((at_s, place / RATE_HZ - at_s))
    if len(hits) < 2:
        return None
    knots_s, offsets_s = np.array(hits).T
    agree = np.abs(offsets_s - offsets_s[:, None]) < FLIGHT_S + MAX_DRIFT * np.abs(knots_s - knots_s[:, None])
    kept = agree[np.argmax(agree.sum(axis=1))]
    return ClockMap(knots_s[kept], offsets_s[kept]) if kept.sum() > len(hits) / 2 else None
