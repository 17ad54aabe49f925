"""From files and folders to a `Recording`: which files count, and each microphone's name and clock."""

import filecmp
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from mictime.errors import InputError
from mictime.io import limits
from mictime.io.audio import open_track
from mictime.io.files import natural_order, printable, require_file
from mictime.model import Channel, Recording

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

AUDIO_SUFFIX = re.compile(
    r"\.(wave?|bwf|rf64|w64|flac|aif[fc]?|caf|au|og[ga]|opus|mp3|m4a|aac|amr|wma|wv|ac3|mka"
    r"|mp4|m4v|mov|3gp|mkv|webm|avi|mts|m2ts|mxf)",
    re.IGNORECASE,
)


def read_recording(paths: Paths, *, clocks: str | None = None, exclude: Paths = ()) -> Recording:
    """Open audio files, or folders of them, as the microphones of one session.

    `clocks` is "channel" if every channel has its own clock, or "file" if the channels of a file share one.
    The default is "channel" for a single file and "file" for several. Files in `exclude` and copies of them,
    such as the reference chirp, are not microphones.
    """
    if clocks not in (None, "channel", "file"):
        raise InputError(f"clocks is {clocks!r}; use 'channel' or 'file'")
    files = find_audio(paths, exclude=exclude)
    shared = clocks == "file" or (clocks is None and len(files) > 1)
    channels: list[Channel] = []
    warnings: list[str] = []
    for number, (path, name) in enumerate(zip(files, _file_names(files), strict=True)):
        track, faults = open_track(path)
        warnings += faults
        for index in range(track.channels):
            label = _unused(f"{name}_ch{index + 1}" if track.channels > 1 else name, channels)
            channels.append(Channel(label, track, index, number if shared else len(channels)))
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


def find_audio(paths: Paths, *, exclude: Paths = ()) -> list[Path]:
    """The files named, with each folder replaced by its audio files in natural order."""
    given = _as_paths(paths)
    found = [file for path in given for file in (_list_folder(path) if path.is_dir() else [path])]
    if len(found) > limits.MAX_MICROPHONES + 1:  # one may be the reference chirp
        raise InputError(
            f"{len(found)} files is over the limit of {limits.MAX_MICROPHONES} channels; use fewer"
        )
    for file in found:
        require_file(file)
    others = [path for path in _as_paths(exclude) if path.is_file()]
    files = [file for file in found if not any(filecmp.cmp(file, other, shallow=False) for other in others)]
    if not files:
        raise InputError(f"no recordings among [{', '.join(map(str, given))}]; give audio files or a folder")
    for real, count in Counter(file.resolve() for file in files).items():
        if count > 1:
            raise InputError(f"{real}: is given {count} times; name each recording once")
    return files


def _as_paths(paths: Paths) -> list[Path]:
    try:
        return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    except TypeError:
        raise InputError(f"expected paths of audio files or folders, not {type(paths).__name__}") from None


def _list_folder(folder: Path) -> list[Path]:
    try:
        visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot list it ({error.strerror}); check its permissions") from error
    files = [path for path in visible if AUDIO_SUFFIX.fullmatch(path.suffix) and not path.is_dir()]
    if not files:
        raise InputError(
            f"{folder}: no audio files in this folder (subfolders are not searched); "
            "give the folder that holds the recordings"
        )
    return sorted(files, key=natural_order)


def _file_names(files: Sequence[Path]) -> list[str]:
    """For each file, the shortest of its stem, name, and stem after its folders that no other file has."""
    choices = [_name_choices(file) for file in files]
    counts = Counter(name for names in choices for name in set(names))
    return [printable(next((name for name in names if counts[name] == 1), names[0])) for names in choices]


def _name_choices(file: Path) -> list[str]:
    folders = Path(os.path.normpath(file.absolute())).parent.parts[1:]
    prefixes = ["", *("/".join(folders[-depth:]) + "/" for depth in range(1, len(folders) + 1))]
    return [prefix + name for prefix in prefixes for name in (file.stem, file.name)]


def _unused(name: str, channels: Sequence[Channel]) -> str:
    taken = {channel.name for channel in channels}
    return name if name not in taken else _unused(f"{name}_{len(channels) + 1}", channels)
