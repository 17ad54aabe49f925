"""The output folder: what goes in it, and keeping inputs and an earlier run's files out of the way."""

import os
from collections.abc import Iterable
from pathlib import Path

from mictime.errors import InputError
from mictime.io.atomic import remove
from mictime.io.results import MICROPHONES_FILE, RESULT_FILE, SOURCES_FILE

REPORT_FILE, LABELS_FILE, ALIGNED_FOLDER = "report.html", "labels.txt", "aligned"
ALIGNED_FILES = ("aligned.wav", "aligned.flac")


def output_files(out: Path) -> list[Path]:
    """The files that a run may write, and those that an earlier one has, with result.json first."""
    names = (RESULT_FILE, MICROPHONES_FILE, SOURCES_FILE, REPORT_FILE, LABELS_FILE, *ALIGNED_FILES)
    earlier = sorted((out / ALIGNED_FOLDER).glob("*.*")) if (out / RESULT_FILE).is_file() else []
    return [*(out / name for name in names), *(path for path in earlier if path.suffix in (".wav", ".flac"))]


def check_writable(folder: Path, outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a folder that cannot be written or an output that is also an input."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: not a folder that can be written to; choose another output with -o")
    sources = [path for path in inputs if path.exists()]
    for output in filter(Path.exists, outputs):
        if output.is_dir():
            raise InputError(f"{output}: is a folder, where a file is to be written; choose another with -o")
        if any(map(output.samefile, sources)):
            raise InputError(
                f"{output}: is an input, and would be overwritten; choose another output with -o"
            )


def clear(out: Path) -> None:
    """Delete an earlier run's files, so that none can pass for this run's."""
    remove(out, output_files(out))
    recorders = out / ALIGNED_FOLDER
    remove(recorders, [])
    if recorders.is_dir() and not recorders.is_symlink() and not any(recorders.iterdir()):
        recorders.rmdir()
