"""Telling whether finished work is still up to date."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from mictime.version import __version__


def fingerprint(*values: Any) -> str:
    """A digest of plain values, dataclasses and arrays, and of mictime's version."""
    text = json.dumps([__version__, *values], default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def file_stamp(path: Path) -> list[int]:
    """What changes whenever a file is written, and is quick to get."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def file_digest(path: Path) -> str:
    """What changes only when a file's contents do."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return vars(value) if hasattr(value, "__dataclass_fields__") else repr(value)
