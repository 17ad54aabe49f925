"""How much a chirp was stretched on its way: by drift, alike in a whole row, or by a moving loudspeaker.

Doppler stretches the sweep by another amount for each microphone, which blurs its pulse. The stretch that
focuses it again also says how the flight time changed during the sweep. A whole column can then be timed at
the middle of the sweep, and the loudspeaker's place at that instant explains it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.measure.chirp.direct import (
    EXPECTED_CELLS,
    EXPECTED_CONTRAST,
    MAIN_LOBE_CELLS,
    Onset,
    Response,
    Table,
    find_direct,
)
from mictime.measure.chirp.peaks import Peak, time_peak
from mictime.measure.chirp.precision import MIN_CHIRPS, STEADY
from mictime.measure.chirp.reference import Pulse, Reference
from mictime.measure.chirp.spectrum import Spectrum, interpolated, phasor
from mictime.model import Floats
from mictime.numeric import median

MILD_BLUR = 1.0  # radians across the band; less leaves the pulse alone, and a loudspeaker adds as much
FOCUS_GAIN = 1.7  # a stretch can heighten a real loudspeaker's pulse by up to 1.4 just by merging its echoes
SEARCH_STEP = 2.5  # radians of blur between the stretches that are tried
UPSAMPLING = 2
AHEAD = 6.0  # what energy ahead of an arrival counts against it; less lets real loudspeakers mislead
NEWTON_STEPS = 3
SAMPLED = 100  # entries that decide whether the loudspeaker moved
BETTER = 0.5  # focusing each on its own must cut the pulses' faults to this share


class Focus(NamedTuple):
    """The stretch that suits one arrival best."""

    stretch: float
    error: float
    gain: float  # in height, over the stretch that was expected
    onset: Onset  # where the arrival then lies


@dataclass(frozen=True)
class Stretches:
    """By how much longer than the reference the chirps last."""

    rows: Floats  # (M,) what is taken to be each channel's drift against the player
    sharpest: Floats  # (M,) what the audio itself suggests for that; NaN if the chirp cannot tell
    motion: float = 0.0  # standard deviation of the Doppler stretch; 0 for a loudspeaker that stands still


def focus(pulse: Pulse, onset: Onset, reference: Reference, expected: float, deviation: float) -> Focus:
    """The likeliest stretch of an arrival, if it has this standard deviation about the expected one."""
    spectrum = Spectrum.around(pulse, pulse.first_s + onset.delay_s, reference, onset.dull)
    before_s, step_s = spectrum.pulse.first_s - pulse.first_s, pulse.step_s / UPSAMPLING
    steps = int(np.ceil(reference.max_stretch * np.ptp(reference.bend) / SEARCH_STEP))
    more = np.linspace(-1, 1, 2 * steps + 1)[:, None] * reference.max_stretch
    heights = np.abs(interpolated(spectrum.focused(expected + more[:, 0]) * spectrum.taper, UPSAMPLING))
    away_s = np.abs(before_s + np.arange(heights.shape[1]) * step_s - onset.delay_s)
    noise_power = onset.floor**2 / np.log(2)
    # A first arrival is high and has nothing ahead of it. Height alone would merge it with its echoes.
    excess = np.maximum(heights**2 - (EXPECTED_CONTRAST * onset.floor) ** 2, 0)
    ahead = np.roll(np.cumsum(excess, axis=1), round(MAIN_LOBE_CELLS / pulse.band_hz / step_s), axis=1)
    merit = heights**2 - AHEAD * ahead * pulse.band_hz * step_s - noise_power * (more / deviation) ** 2 / 2
    merit[away_s > EXPECTED_CELLS / pulse.band_hz + np.abs(more) * reference.duration_s / 2] = -np.inf
    best, at = np.unravel_index(merit.argmax(), merit.shape)

    # Newton's method on the phase, the time and the stretch; the last two in radians across the band.
    units = np.array([1, 1 / pulse.band_hz, 1 / np.ptp(reference.bend)])
    slopes = np.array([np.ones(len(spectrum.bend)), 2 * np.pi * spectrum.offset_hz, spectrum.bend]).T * units
    prior = np.diag([0, 0, noise_power / heights[best, at] / 2 * (units[2] / deviation) ** 2])
    values = spectrum.focused(expected) * spectrum.taper
    found = start = np.array([0, at * step_s, more[best, 0]]) / units
    for _ in range(NEWTON_STEPS):
        terms = values * phasor(slopes @ found)
        terms *= np.exp(-1j * np.angle(terms.sum()))
        inverse = np.linalg.pinv((slopes.T * terms.real) @ slopes + prior, hermitian=True)
        found = found - inverse @ (slopes.T @ terms.imag + prior @ found)
    error = units[2] * np.sqrt(abs(inverse[2, 2]) * noise_power / heights[best, at] / 2)
    if abs(found[2] - start[2]) > SEARCH_STEP or abs(found[1] - start[1]) > 1:  # it left this peak
        found, error = start, SEARCH_STEP * units[2]
    _, delay_s, extra = found * units
    gain = float(heights[best, at] / heights[steps].max())
    return Focus(expected + extra, error, gain, onset._replace(delay_s=before_s + delay_s))


def find_stretches(table: Table, reference: Reference) -> Stretches:
    """Judge from a sample of the clear peaks whether drift blurs them, and whether the loudspeaker moved."""
    unknown = Stretches(np.zeros(len(table)), np.full(len(table), np.nan))
    if np.ptp(reference.bend) * reference.max_stretch < 2 * MILD_BLUR:
        return unknown
    count = max(SAMPLED // len(table), MIN_CHIRPS)
    sample = {
        (at, row): each for row in range(len(table)) for at, each in enumerate(_spaced(table[row], count))
    }
    stretch, gain = np.full((2, count, len(table)), np.nan)
    alike, apart = np.full((2, len(Peak._fields), count, len(table)), np.nan)
    for entry, response in sample.items():
        stretch[entry], _, gain[entry], onset = focus(
            response.pulse, response.onsets[0], reference, 0, np.inf
        )
        apart[:, *entry] = time_peak(response.pulse, onset, reference, stretch[entry])

    telling = (np.abs(median(stretch)) < MAX_DRIFT) & (np.ptp(reference.bend) * MAX_DRIFT > 2 * MILD_BLUR)
    sharpest = np.where(telling, median(stretch), np.nan)
    still = Stretches(np.where(telling & (median(gain) > FOCUS_GAIN), sharpest, 0), sharpest)
    for (at, row), response in sample.items():
        onset = refocused(response, reference, still, row).without_faint().onsets[0]
        alike[:, at, row] = time_peak(response.pulse, onset, reference, np.nan_to_num(sharpest[row]))

    (skirt, unsteady), (own_skirt, own_unsteady) = _faults(Peak(*alike)), _faults(Peak(*apart))
    if own_skirt < BETTER * skirt or own_unsteady < min(BETTER * unsteady, 1 - STEADY):
        return replace(unknown, motion=float(np.sqrt(np.nanmean(stretch**2))))
    return still


def refocused(response: Response, reference: Reference, stretches: Stretches, row: int) -> Response:
    """The response with its peaks chosen afresh, if blur may have misled the first choice."""
    stretch = stretches.rows[row]
    if stretches.motion:
        own = focus(response.pulse, response.without_faint().onsets[0], reference, stretch, stretches.motion)
        stretch = own.stretch if own.gain > FOCUS_GAIN else 0
    return (find_direct(response.pulse, reference, stretch) if stretch else None) or response


def time_onset(
    response: Response, onset: Onset, reference: Reference, stretches: Stretches, row: int
) -> tuple[Peak, float, float]:
    """An arrival, its Doppler stretch, and how far the doubt about that may move its envelope."""
    drift = stretches.rows[row]
    if not stretches.motion:
        return time_peak(response.pulse, onset, reference, drift), 0.0, 0.0
    own = focus(response.pulse, onset, reference, drift, stretches.motion)
    peak = time_peak(response.pulse, own.onset, reference, own.stretch)
    later_s = (own.stretch - drift) * reference.middle_s
    peak = peak._replace(time_s=peak.time_s + later_s, centre_s=peak.centre_s + later_s)
    return peak, own.stretch - drift, own.error * abs(reference.lever_s - reference.middle_s)


def _spaced(row: list[Response | None], count: int) -> list[Response]:
    """At most so many of a row's responses, from all over the take, with their clear peaks alone."""
    heard = [each for each in row if each]
    places = np.linspace(0, len(heard) - 1, min(count, len(heard)))
    return [heard[round(at)].without_faint() for at in places]


def _faults(peaks: Peak) -> tuple[float, float]:
    """Of a (chirps, M) sample: the mean skirt, and how far phase strays in a row; NaN if too few can tell."""
    counts = np.isfinite(peaks.phase).sum(axis=0)
    if not counts.any():
        return np.nan, np.nan
    sums = np.abs(np.nansum(np.exp(1j * np.asarray(peaks.phase)), axis=0))
    enough = counts >= MIN_CHIRPS
    unsteady = 1 - sums[enough].sum() / counts[enough].sum() if enough.any() else np.nan
    return float(np.nanmean(peaks.skirt)), float(unsteady)
