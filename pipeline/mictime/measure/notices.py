"""What to tell the user about channels that could not be matched."""

from dataclasses import replace

import numpy as np

from mictime.errors import InputError
from mictime.model import Arrivals, Bools, Channel, Recording

AMBIGUOUS = "ambiguous match"


def label(channel: Channel) -> str:
    """A channel as the user knows it: its file, and its number if the file has several."""
    name = channel.track.path.name
    return name if channel.track.channels == 1 else f"{name} channel {channel.index + 1}"


def require_two_channels(recording: Recording) -> None:
    """Refuse a recording that has nothing to compare."""
    if len(recording.channels) < 2:
        names = ", ".join(label(channel) for channel in recording.channels) or "the input"
        raise InputError(f"{names}: a single channel; give recordings from at least two microphones")


def match_warnings(
    recording: Recording, left_out: Bools, audible: Bools, ambiguous: Bools, sounds: str = "sounds"
) -> tuple[str, ...]:
    """A warning for each channel that was left out, and one for all that could be paired in another way."""
    labels = [label(channel) for channel in recording.channels]
    warnings = [
        f"{labels[row]}: its {sounds} match no other recording, left out; check that it is from the same take"
        if audible[row]
        else f"{labels[row]}: silent, or no {sounds} found in it, left out; check its microphone and level"
        for row in np.flatnonzero(left_out)
    ]
    if ambiguous.any():
        warnings.append(
            f"{', '.join(labels[row] for row in np.flatnonzero(ambiguous))}: {AMBIGUOUS}, because the "
            f"{sounds} are alike and evenly spaced or few, so the start may be off by whole gaps; record "
            "again with irregular gaps, as `mictime chirp` makes"
        )
    return tuple(warnings)


def without_ambiguity(arrivals: Arrivals) -> Arrivals:
    """The arrivals, with their pairing taken to be the right one."""
    warnings = tuple(warning for warning in arrivals.warnings if f": {AMBIGUOUS}," not in warning)
    return replace(arrivals, ambiguous=False, warnings=warnings)
