"""Numeric arrays from NumPy and MATLAB files."""

import io
import math
import subprocess
import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mictime.errors import InputError
from mictime.io import limits, matlab
from mictime.io.config import suggest
from mictime.io.files import needs_extra, require_file
from mictime.io.fingerprint import file_stamp
from mictime.io.workbook import is_workbook
from mictime.model import Floats

SUFFIXES = (".npy", ".npz", ".mat")


def is_array_file(path: Path) -> bool:
    """Whether the name is that of a NumPy or MATLAB file."""
    return path.suffix.lower() in SUFFIXES


def split_variable(path: Path) -> tuple[Path, str | None]:
    """Take ``data.npz:name`` or ``book.xlsx:sheet`` apart. Any other path comes back whole."""
    file, _, variable = str(path).rpartition(":")
    return (Path(file), variable) if is_array_file(Path(file)) or is_workbook(Path(file)) else (path, None)


def holds_arrays(path: Path) -> bool:
    """Whether a path is a NumPy or MATLAB file, or a variable of one."""
    return is_array_file(split_variable(path)[0])


def read_arrays(path: Path) -> dict[str, Any]:
    """The real numeric arrays in a file, by name."""
    return {name: value for name, value in read_variables(path).items() if value is not None}


def read_variables(path: Path) -> dict[str, Any]:
    """A file's variables but for text, with None for those that are not real numbers. Nothing is unpickled.

    What a sparse matrix does not store is a masked zero.
    """
    require_file(path)
    try:
        if path.suffix.lower() == ".mat":
            found = _read_matlab(path.absolute(), *file_stamp(path))
        else:
            found = _read_numpy(path)
    except InputError:
        raise
    except Exception as error:  # these readers raise a dozen types for a damaged file
        raise InputError(
            f"{path}: not a readable {path.suffix} file of numbers; save it again, or as CSV"
        ) from error
    kinds = {
        name: value.dtype.kind if isinstance(value, np.ndarray) else "O" for name, value in found.items()
    }
    arrays = {
        name: found[name] if kind in "biuf" else None for name, kind in kinds.items() if kind not in "US"
    }
    if all(value is None for value in arrays.values()):
        raise InputError(f"{path}: holds no array of real numbers; save the table as a plain numeric array")
    return arrays


def full_name(path: Path, variable: str, names: Iterable[str]) -> str:
    """The array that the user means. A field or its struct will do, where that leaves only one."""
    names = list(names)
    alike = [name for name in names if name.endswith(f".{variable}") or name.startswith(f"{variable}.")]
    if variable not in names and len(alike) != 1:
        raise InputError(f"{path}: has no numeric variable {variable!r}; {suggest(variable, alike or names)}")
    return variable if variable in names else alike[0]


def pick(path: Path, arrays: Mapping[str, Any], variable: str) -> Floats:
    """One of a file's arrays."""
    variable = full_name(path, variable, arrays)
    values = np.array(arrays[variable], np.float64)
    if np.isinf(values).any():
        place = np.argwhere(np.isinf(values))[0].tolist()
        raise InputError(f"{path}: {variable}{place} is infinite; use NaN for what was not measured")
    return values


def read_array(path: Path) -> Floats:
    """The only array in a file, or the one named as in ``data.npz:name``."""
    file, variable = split_variable(path)
    arrays = read_arrays(file)
    if variable is None and len(arrays) > 1:
        raise InputError(
            f"{file}: holds {describe(arrays)}; name one, as in {file.name}:{next(iter(arrays))}"
        )
    return pick(file, arrays, variable or next(iter(arrays)))


def describe(arrays: Mapping[str, Any]) -> str:
    """Names and shapes, for a message."""
    return ", ".join(f"{name} ({'x'.join(map(str, value.shape)) or 1})" for name, value in arrays.items())


def _read_numpy(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".npy":
        return {path.stem: np.load(path, mmap_mode="r")}
    with path.open("rb") as file, np.load(file) as archive:
        limits.check_unpacked(path, sum(member.file_size for member in archive.zip.infolist()))
        found = {}
        for name in archive.files:
            try:
                found[name] = archive[name]
            except ValueError:
                found[name] = None  # pickled objects beside the table
        return found


@lru_cache(maxsize=1)  # a table, its mask and its positions often share a file
def _read_matlab(path: Path, *stamp: int) -> dict[str, Any]:
    child = subprocess.run([sys.executable, "-P", matlab.__file__, path], capture_output=True, check=False)
    if child.returncode == matlab.NEEDS_H5PY:
        raise needs_extra(path, "MATLAB's v7.3 format")
    limits.check_unpacked(path, math.inf if child.returncode == matlab.TOO_LARGE else 0)
    child.check_returncode()
    with np.load(io.BytesIO(child.stdout)) as archive:
        parts = list(archive.values())
    found = {}
    for name, kind, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if kind != "text":
            found[str(name)] = (
                None
                if kind == "other"
                else np.ma.array(value, mask=value == 0)
                if kind == "sparse"
                else value
            )
    return found
