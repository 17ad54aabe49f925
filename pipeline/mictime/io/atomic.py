"""Writing files so that a crash never leaves half of one."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mictime.errors import InputError

DRAFT_PATTERN = f".{'[0-9a-f]' * 8}.part*"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden temporary path that takes the place of `path` once the block has succeeded."""
    draft = path.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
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
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot replace ({error.strerror}); choose another output") from error
