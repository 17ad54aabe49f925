"""From files and folders to a `Recording`: each microphone's name, clock and recorder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mictime.errors import InputError
from mictime.findings.files import Audio
from mictime.io import limits
from mictime.io.audio import open_track
from mictime.io.files import printable
from mictime.io.folders import Paths, find_clips, whole
from mictime.io.folders import find_audio as find_audio
from mictime.io.hints import read_hints
from mictime.model import Channel, Recording


def read_recording(
    paths: Paths, *, clocks: str | None = None, exclude: Paths = (), recorders: str | None = None
) -> Recording:
    """Open audio files, or folders of them, as the microphones of one session.

    `clocks` is "channel" if every channel has its own clock, or "file" if the channels of a file share one.
    The default is "channel" for a single file and "file" for several. Files in `exclude` and copies of them,
    such as the reference chirp, are not microphones. If `recorders` is "folder", each subfolder holds the
    clips of one recorder, at any depth.
    """
    if clocks not in (None, "channel", "file"):
        raise InputError(f"clocks is {clocks!r}; use 'channel' or 'file'")
    clips = find_clips(paths, exclude=exclude, recorders=recorders)
    files, folders = list(clips), list(dict.fromkeys(filter(None, clips.values())))
    devices: dict[Path | None, str] = dict(zip(folders, _unique_names(folders), strict=True))
    shared = clocks == "file" or (clocks is None and len(files) > 1)
    channels: list[Channel] = []
    warnings: list[str] = [Audio.NO_SUBFOLDERS()] if recorders and not folders else []
    for number, (path, name) in enumerate(zip(files, _unique_names(files), strict=True)):
        track, faults = open_track(path)
        warnings += faults
        hints = read_hints(track)
        for index in range(track.channels):
            label = _unused(f"{name}_ch{index + 1}" if track.channels > 1 else name, channels)
            clock = number if shared else len(channels)
            channels.append(Channel(label, track, index, clock, devices.get(clips[path]), hints))
        if len(channels) > limits.MAX_MICROPHONES:
            raise InputError(
                f"{path}: takes the channels over the limit of {limits.MAX_MICROPHONES}; use fewer"
            )
    if len(channels) < 2:
        raise InputError(
            f"{files[0]}: only one channel, and at least two microphones are needed; "
            "give the other recorders' files too, or their folder"
        )
    return Recording(tuple(channels), tuple(warnings))


def _unique_names(files: Sequence[Path]) -> list[str]:
    """For each file, the shortest of its stem, name, and stem after its folders that no other file has."""
    choices = [_name_choices(file) for file in files]
    counts = Counter(name for names in choices for name in set(names))
    return [printable(next((name for name in names if counts[name] == 1), names[0])) for names in choices]


def _name_choices(file: Path) -> list[str]:
    folders = whole(file).parent.parts[1:]
    own = [file.name] if file.is_dir() else [file.stem, file.name]
    prefixes = ["", *("/".join(folders[-depth:]) + "/" for depth in range(1, len(folders) + 1))]
    return [prefix + name for prefix in prefixes for name in own]


def _unused(name: str, channels: Sequence[Channel]) -> str:
    taken = {channel.name for channel in channels}
    return name if name not in taken else _unused(f"{name}_{len(channels) + 1}", channels)
