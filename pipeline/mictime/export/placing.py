"""Deciding which of a result's clocks each channel of a recording follows, and what to warn of."""

from dataclasses import dataclass

import numpy as np

from mictime.errors import InputError
from mictime.export.timeline import Stretch, advances_s, origin_s, stretches
from mictime.model import PPM, Channel, Recording, Result

SAME_LENGTH_S = 1.0  # files closer in length than this are taken for the same take


@dataclass(frozen=True)
class Placed:
    """A channel, and where its stretches lie on the aligned time line."""

    channel: Channel
    stretches: list[Stretch]

    @property
    def end_s(self) -> float:
        """Where the file ends on the time line."""
        duration_s = self.channel.track.frames / self.channel.track.rate_hz
        return [part for part in self.stretches if part.from_s < duration_s][-1].place_s(duration_s)


def place(recording: Recording, result: Result, source: int | None) -> tuple[list[Placed], int, list[str]]:
    """Every channel's place on the time line, the reference sample rate, and warnings."""
    zero_s = origin_s(result, source)
    advance_s = advances_s(result, source)
    rows, warnings = _match_names(recording, result)
    placed = []
    for channel, row in zip(recording.channels, rows, strict=True):
        timed = _timed_row(result, row)
        if timed is None:
            warnings.append(
                f"{channel.name}: has no start time in the result, so it is kept but not aligned: "
                "it begins with the reference microphone"
            )
            placed.append(Placed(channel, [Stretch(max(-zero_s, 0))]))
            continue
        if np.isnan(advance_s[timed]):
            warnings.append(f"{channel.name}: did not hear the chosen sound, so only its clock is corrected")
        first_s = result.start_s[timed] - np.nan_to_num(advance_s[timed]) - zero_s
        placed.append(Placed(channel, stretches(result, timed, float(first_s))))
    return placed, _rate_hz(recording, result, rows), warnings + _other_take(recording, result, rows)


def _match_names(recording: Recording, result: Result) -> tuple[list[int | None], list[str]]:
    names = [channel.name for channel in recording.channels]
    if any(name in result.names for name in names):
        return [result.names.index(name) if name in result.names else None for name in names], []
    if len(names) != len(result.names):
        raise InputError(
            f"the audio has {len(names)} channels ({names[0]}, ...) and the result {len(result.names)} "
            f"microphones ({result.names[0]}, ...), with no name in common; "
            "give the same recorders' files, in the same order or under the same names"
        )
    return list(range(len(names))), [
        f"the files' names are not the result's, so they were matched in order: {names[0]} is taken for "
        f"{result.names[0]}, {names[-1]} for {result.names[-1]}"
    ]


def _timed_row(result: Result, row: int | None) -> int | None:
    """The row itself if it has a start time, or else another on its clock that has."""
    if row is None or np.isfinite(result.start_s[row]):
        return row
    timed = np.flatnonzero((result.clocks == result.clocks[row]) & np.isfinite(result.start_s))
    return int(timed[0]) if len(timed) else None


def _rate_hz(recording: Recording, result: Result, rows: list[int | None]) -> int:
    if result.reference in rows:
        return recording.channels[rows.index(result.reference)].track.rate_hz
    if result.origins:
        return result.origins[result.reference].rate_hz
    return max(channel.track.rate_hz for channel in recording.channels)


def _other_take(recording: Recording, result: Result, rows: list[int | None]) -> list[str]:
    """Say what is assumed, and what it may cost, when the files are not those that were solved."""
    lengths_s = {
        row: channel.track.frames / channel.track.rate_hz
        for channel, row in zip(recording.channels, rows, strict=True)
        if row is not None and result.origins
    }
    if all(
        abs(length_s - result.origins[row].duration_s) < SAME_LENGTH_S for row, length_s in lengths_s.items()
    ):
        return []
    longest_s = max(lengths_s.values())
    slip_s = np.nan_to_num(result.drift_error_ppm).max() * PPM * longest_s
    cost = (
        f"By the end, uncertain drift may add ±{slip_s * 1e6:.0f} µs"
        if result.drift_fitted
        else "Drift was not estimated, so the channels may slide apart by milliseconds a minute"
    )
    return [
        "the files' lengths differ from those that were solved. The result holds only if each file begins "
        f"at the same sample as before, with no recorder restarted. {cost}"
    ]
