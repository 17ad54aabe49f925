"""Where each recording and each sound lies on the time line of the aligned audio, which begins at 0."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mictime.errors import InputError
from mictime.io.atomic import write_text
from mictime.model import PPM, Floats, Result


@dataclass(frozen=True)
class Stretch:
    """A part of a file with no gap in it. File time u lies at ``zero_s + u / pace`` on the time line."""

    zero_s: float
    pace: float = 1.0
    from_s: float = -np.inf  # in file time
    to_s: float = np.inf

    def place_s(self, file_s: float) -> float:
        """Where a time in the file lies on the time line."""
        return self.zero_s + file_s / self.pace


def stretches(result: Result, mic: int, zero_s: float) -> list[Stretch]:
    """The inverse of `Result.clock_time_s`, for a microphone whose first sample is put at `zero_s`."""
    pace = 1 + float(np.nan_to_num(result.drift_ppm[mic])) * PPM
    gaps = sorted((gap for gap in result.gaps if gap.clock == result.clocks[mic]), key=lambda gap: gap.at_s)
    edges_s = [-np.inf, *(gap.at_s for gap in gaps), np.inf]
    lost_s = np.cumsum([0, *(gap.length_s for gap in gaps)])
    return [
        Stretch(zero_s + float(lost) / pace, pace, *edges_s[index : index + 2])
        for index, lost in enumerate(lost_s)
    ]


def heard_s(result: Result) -> Floats:
    """The (M, N) measured arrivals on the reference clock."""
    return np.array([to_reference_s(result, mic, row) for mic, row in enumerate(result.times_s)])


def to_reference_s(result: Result, mic: int, file_s: Floats) -> Floats:
    """What the reference clock reads at the given times in a microphone's file."""
    reference_s = np.full(len(file_s), np.nan)
    for stretch in stretches(result, mic, result.start_s[mic]):
        inside = file_s >= stretch.from_s
        reference_s[inside] = stretch.zero_s + file_s[inside] / stretch.pace
    return reference_s


def advances_s(result: Result, source: int | None) -> Floats:
    """How much earlier each microphone must be put for `source` to reach all at once; NaN if unknown."""
    if source is None:
        return np.zeros(len(result.names))
    if not 0 <= source < len(result.emission_s):
        raise InputError(
            f"cannot align to sound {source + 1}: the result has sounds 1 to {len(result.emission_s)}"
        )
    measured_s = np.where(result.outliers[:, source], np.nan, heard_s(result)[:, source])
    flight_s = np.linalg.norm(result.mic_positions_m - result.source_positions_m[source], axis=1)
    fitted_s = result.emission_s[source] + flight_s / result.speed_of_sound
    if np.isfinite(measured_s - fitted_s).any():  # a TDOA table's column has a constant of its own
        fitted_s += np.nanmedian(measured_s - fitted_s)
    arrival_s = np.where(np.isfinite(measured_s), measured_s, fitted_s)
    if np.isfinite(arrival_s).sum() < 2:
        raise InputError(f"cannot align to sound {source + 1}: too few microphones heard it; choose another")
    return arrival_s - np.nanmin(arrival_s)


def origin_s(result: Result, source: int | None) -> float:
    """The reference clock's reading at the first aligned sample: the earliest start."""
    if result.verdict == "failed" or not np.isfinite(result.start_s).any():
        raise InputError("the result's verdict is failed, so there is nothing to align by; see its warnings")
    return float(np.nanmin(result.start_s - np.nan_to_num(advances_s(result, source))))


def write_labels(result: Result, path: str | Path, *, source: int | None = None) -> None:
    """Write the sounds as an Audacity label track for the aligned audio. Give `source` as it was given there.

    A label marks when a sound left its source or, if that is not known, when it was first heard.
    """
    first_heard_s = np.fmin.reduce(np.where(result.outliers, np.nan, heard_s(result)), axis=0)
    emitted = np.isfinite(result.emission_s) & (not result.tdoa)
    times_s = np.where(emitted, result.emission_s, first_heard_s) - origin_s(result, source)
    lines = [
        f"{time_s:.6f}\t{time_s:.6f}\tsound {index + 1}\n"
        for index, time_s in enumerate(times_s)
        if np.isfinite(time_s)
    ]
    write_text(Path(path), "".join(lines))
