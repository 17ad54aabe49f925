"""Finding input files, and saying why one cannot be opened."""

import os
import re
from pathlib import Path

from mictime.errors import InputError


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable file with something in it."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a pipe or a device; save its contents to a file first")
        with path.open("rb") as file:
            empty = not file.read(1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file or folder; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); check the path and permissions") from error
    if empty:
        raise InputError(f"{path}: the file is empty (0 bytes); copy or save it again")


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """A sort key that puts ``mic2`` before ``Mic10``, and ``mic`` before ``mic 2``."""
    pieces = re.split(r"(\d+)", path.stem.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path.name


def printable(name: str | Path) -> str:
    """A file name as text that can be written anywhere, even if its bytes are not valid UTF-8."""
    return os.fsencode(name).decode("utf-8", "backslashreplace")
