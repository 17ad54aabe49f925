"""The two rounds of measuring chirps: with nothing known, and again in the light of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mictime.measure.chirp.direct import (
    EXPECTED_CELLS,
    LEAST_CHANCE,
    LOOK_BACK_S,
    Response,
    Table,
    find_expected,
    in_company,
)
from mictime.measure.chirp.focus import MILD_BLUR, Stretches, find_stretches, refocused, time_onset
from mictime.measure.chirp.found import FoundChirps
from mictime.measure.chirp.peaks import Peak
from mictime.measure.chirp.precision import best_times_s
from mictime.measure.chirp.reference import Reference
from mictime.measure.chirp.scan import Scanner
from mictime.measure.streaming import map_threads
from mictime.model import PPM, Arrivals, Candidates, Estimate, Floats, Ints, Recording
from mictime.progress import Progress, silent

AGREEMENT = 3.0  # median deviations by which the channels must agree that the player drifts
WORST_CRYSTAL = 250 * PPM  # between a player and a recorder
LOUDSPEAKER_BLUR = 6.0  # radians across the band; measured studio monitors give about 4
NEGLIGIBLE_S = 1e-7  # not worth solving again for


@dataclass(frozen=True)
class ChirpEvidence:
    """The arrivals of a known sound, with what is needed to measure them again."""

    arrivals: Arrivals
    reference: Reference
    responses: Table
    stretches: Stretches
    peaks: Floats  # (fields of Peak, M, N) the chosen ones
    doppler: Floats  # (M, N) the stretch that motion gave each of those


def time_chirps(recording: Recording, found: FoundChirps, events: Ints) -> ChirpEvidence:
    """The table in which sound j is chirp ``events[i, j]`` of channel i, or was not heard if that is -1."""
    reference = found.reference
    table = [
        [row[at].response if at >= 0 else None for at in ats]
        for row, ats in zip(found.detections, events, strict=True)
    ]
    stretches = find_stretches(table, reference)
    table = in_company(
        [
            [each and refocused(each, reference, stretches, row) for each in table[row]]
            for row in range(len(table))
        ]
    )
    return _timed(
        Arrivals(np.full(events.shape, np.nan), recording.names, recording.clocks),
        reference,
        table,
        stretches,
    )


def remeasure_chirps(
    recording: Recording, evidence: ChirpEvidence, fit: Estimate, *, progress: Progress = silent
) -> ChirpEvidence:
    """Time again with the fitted drift, and seek missing and outlying arrivals where the fit puts them.

    Returns `evidence` itself if that changes nothing. The rows and columns stay the same.
    """
    if not (fit.trusted and fit.geometry):
        return evidence
    reference, stretches = evidence.reference, replace(evidence.stretches, rows=_drifts(evidence, fit))
    table = [list(row) for row in evidence.responses]
    found = _seek(recording, evidence, fit, progress) | _confirmed_faint(evidence, fit)
    if not found and np.array_equal(stretches.rows, evidence.stretches.rows):
        return evidence
    for (row, column), response in found.items():
        table[row][column] = response
    again = _timed(evidence.arrivals, reference, table, stretches, guided=list(found))
    same = np.allclose(again.peaks[0], evidence.peaks[0], rtol=0, atol=NEGLIGIBLE_S, equal_nan=True)
    return evidence if same else again


def _timed(
    arrivals: Arrivals,
    reference: Reference,
    table: Table,
    stretches: Stretches,
    guided: Sequence[tuple[int, int]] = (),
) -> ChirpEvidence:
    """The evidence, with every peak of the table timed. A fit chose the entries that are `guided`."""
    heard = [
        (row, column, each)
        for row, responses in enumerate(table)
        for column, each in enumerate(responses)
        if each
    ]
    shape = (*arrivals.times_s.shape, max((len(each.onsets) for *_, each in heard), default=1))
    peaks = np.full((len(Peak._fields), *shape), np.nan)
    doppler, doubt_s, chance = np.full((3, *shape), np.nan)
    for row, column, response in heard:
        for rank, onset in enumerate(response.onsets):
            at = row, column, rank
            peaks[:, *at], doppler[at], doubt_s[at] = time_onset(response, onset, reference, stretches, row)
            chance[at] = onset.chance
    times_s, spread_s, own_delay_s = best_times_s(peaks, doubt_s)
    earlier = None if arrivals.candidates is None else arrivals.candidates.guided
    by_fit = np.zeros(shape[:2], bool) if earlier is None else earlier.copy()
    for entry in guided:
        by_fit[entry] = True
    blocked = np.maximum(1 - chance[..., 0], LEAST_CHANCE)
    candidates = Candidates(times_s, spread_s, blocked, by_fit, chance[..., 1] if shape[2] > 1 else None)
    arrivals = replace(arrivals, times_s=times_s[..., 0], spread_s=spread_s[..., 0], candidates=candidates)
    arrivals = replace(arrivals, own_delay_s=own_delay_s)
    return ChirpEvidence(arrivals, reference, table, stretches, peaks[..., 0], doppler[..., 0])


def _drifts(evidence: ChirpEvidence, fit: Estimate) -> Floats:
    """How much longer the chirp lasts in each channel: its drift, and that of the player."""
    drift, stretches = fit.drift + _player_drift(evidence, fit), evidence.stretches
    matters = np.abs((drift - stretches.rows) * evidence.reference.lever_s) > NEGLIGIBLE_S
    return np.where(matters, drift, stretches.rows)


def _player_drift(evidence: ChirpEvidence, fit: Estimate) -> float:
    """How much longer the player makes everything, against the reference clock; 0 if that does not show.

    Its schedule gives that exactly. The stretch that sharpens the pulses most is the next best, but a
    loudspeaker delays its bass, and so blurs a sweep much as a stretch does.
    """
    scheduled_s = evidence.arrivals.scheduled_gaps_s
    if scheduled_s is not None and fit.emissions:
        ratios = np.diff(fit.emissions.time_s) / scheduled_s
        if np.isfinite(ratios).any():
            return float(np.nanmedian(ratios)) - 1
    players = evidence.stretches.sharpest - fit.drift
    if not len(players := players[np.isfinite(players)]):
        return 0.0
    player, bend = float(np.median(players)), np.ptp(evidence.reference.bend)
    blur = MILD_BLUR if abs(player) < WORST_CRYSTAL else LOUDSPEAKER_BLUR
    return player if abs(player) > AGREEMENT * np.median(np.abs(players - player)) + blur / bend else 0.0


def _confirmed_faint(evidence: ChirpEvidence, fit: Estimate) -> dict[tuple[int, int], Response]:
    """The responses, by row and column, in which the fit puts the direct sound on a faint peak."""
    assert evidence.arrivals.candidates
    misses_s = np.abs(evidence.arrivals.candidates.times_s - fit.predicted_s()[..., None])
    ranks = np.nan_to_num(misses_s, nan=np.inf).argmin(axis=2)
    return {
        (row, column): response.preferring(ranks[row, column])
        for row, column in np.argwhere(ranks > 0).tolist()
        if (response := evidence.responses[row][column])
        and misses_s[row, column, ranks[row, column]] * response.pulse.band_hz < EXPECTED_CELLS
    }


def _seek(
    recording: Recording, evidence: ChirpEvidence, fit: Estimate, progress: Progress
) -> dict[tuple[int, int], Response]:
    """The missing and outlying arrivals, by row and column, that really are where the fit puts them."""
    assert fit.geometry
    assert fit.residuals
    reference, stretches, predicted_s = evidence.reference, evidence.stretches, fit.predicted_s()
    geometry = fit.geometry
    trusted = np.isfinite(evidence.arrivals.times_s) & ~fit.residuals.outliers
    entries = [(row, column) for row, column in np.argwhere(~trusted & np.isfinite(predicted_s)).tolist()]
    if not entries:
        return {}
    scanner = Scanner(recording, reference)

    def seek(entry: tuple[int, int]) -> Response | None:
        row, column = entry
        # One velocity gives the Doppler stretch of the whole column.
        rays = geometry.mics_m - geometry.sources_m[column]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True).clip(np.finfo(float).tiny)
        known = trusted[:, column] & np.isfinite(rays).all(axis=1)
        doppler = rays[row] @ np.linalg.lstsq(rays[known], evidence.doppler[known, column], rcond=0.1)[0]
        stretch = stretches.rows[row] + doppler
        expected_s = predicted_s[entry] + stretch * reference.lever_s - doppler * reference.middle_s
        pulse = scanner.read(row, expected_s + LOOK_BACK_S / 2)  # with its echoes, which may ring that early
        found = find_expected(pulse, expected_s, reference, stretch) if pulse else None
        old = evidence.responses[row][column]
        return None if found and old and abs(found.time_s - old.time_s) * old.pulse.band_hz < 1 else found

    found = map_threads("Seeking faint chirps", seek, entries, progress)
    return {entry: response for entry, response in zip(entries, found, strict=True) if response}
