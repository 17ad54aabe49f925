"""Writing files so that a crash never leaves half of one."""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mictime.errors import InputError

DRAFT_PATTERN = f".{'[0-9a-f]' * 8}.part*"


# Where each file that `remove` deleted really lay, and its mode, for the file that is to take its place.
_removed: dict[Path, tuple[str | None, int | None]] = {}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden temporary path that takes the place of `path` once the block has succeeded.

    As with a plain write, a link stays and its target is written, and a file keeps its permissions.
    """
    try:
        link, mode = _removed.pop(path.absolute(), (None, None))
        if os.path.lexists(path):
            link, mode = None, _mode(path)
        target = Path(os.path.realpath(path.parent / link if link else path))
        if target.exists() and not target.is_file():
            raise OSError("not a plain file")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
        try:
            if mode is not None:
                draft.touch(mode | stat.S_IRUSR | stat.S_IWUSR)  # private from its first byte
            yield draft
            if mode is not None:
                with suppress(OSError):  # a memory card has no modes
                    draft.chmod(mode)
            draft.replace(target)
            if link:
                path.symlink_to(link)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write ({error.strerror or error}); choose another output"
        ) from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def remove(folder: Path, files: Iterable[Path]) -> None:
    """Delete these files, and any drafts that a killed run left in `folder`."""
    for path in (*files, *folder.glob(DRAFT_PATTERN)):
        try:
            if os.path.lexists(path):
                _removed[path.absolute()] = str(path.readlink()) if path.is_symlink() else None, _mode(path)
                path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot replace ({error.strerror}); choose another output") from error


def _mode(path: Path) -> int | None:
    return stat.S_IMODE(path.stat().st_mode) if path.exists() else None
