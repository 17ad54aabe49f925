"""What to tell the user about channels that could not be matched."""

import numpy as np

from mictime.errors import InputError
from mictime.measure.matching import Matching
from mictime.model import Channel, Recording


def label(channel: Channel) -> str:
    """A channel as the user knows it: its file, and its number if the file has several."""
    name = channel.track.path.name
    return name if channel.track.channels == 1 else f"{name} channel {channel.index + 1}"


def require_two_channels(recording: Recording) -> None:
    """Refuse a recording that has nothing to compare."""
    if len(recording.channels) < 2:
        names = ", ".join(label(channel) for channel in recording.channels) or "the input"
        raise InputError(f"{names}: a single channel; give recordings from at least two microphones")


def matching_warnings(recording: Recording, matching: Matching, sounds: str = "sounds") -> tuple[str, ...]:
    """A warning for each channel that was left out, and one for all that could be paired in another way."""
    warnings = []
    for row in np.flatnonzero(matching.left_out):
        name, count = label(recording.channels[row]), matching.counts[row]
        warnings.append(
            f"{name}: its {sounds} ({count} found) match no other recording, left out; "
            "check that it is from the same take"
            if count
            else f"{name}: silent, or no {sounds} found in it, left out; check its microphone and level"
        )
    if matching.ambiguous.any():
        names = ", ".join(label(recording.channels[row]) for row in np.flatnonzero(matching.ambiguous))
        warnings.append(
            f"{names}: ambiguous match, because the {sounds} are evenly spaced or few and some were "
            "missed, so the start may be off by whole gaps; record again with irregular gaps, as "
            "`mictime chirp` makes"
        )
    return tuple(warnings)
