"""Numeric arrays from NumPy and MATLAB files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mictime.errors import InputError
from mictime.io.config import suggest
from mictime.io.files import require_file
from mictime.model import Floats

SUFFIXES = (".npy", ".npz", ".mat")
MAX_UNPACKED_BYTES = 2_000_000_000


def is_array_file(path: Path) -> bool:
    """Whether the name is that of a NumPy or MATLAB file."""
    return path.suffix.lower() in SUFFIXES


def split_variable(path: Path) -> tuple[Path, str | None]:
    """Take ``data.npz:name`` apart. Any other path comes back whole."""
    file, _, variable = str(path).rpartition(":")
    return (Path(file), variable) if is_array_file(Path(file)) else (path, None)


def holds_arrays(path: Path) -> bool:
    """Whether a path is a NumPy or MATLAB file, or a variable of one."""
    return is_array_file(split_variable(path)[0])


def read_arrays(path: Path) -> dict[str, Any]:
    """The real numeric arrays in a file, by name. Nothing is unpickled."""
    require_file(path)
    try:
        found = _read_matlab(path) if path.suffix.lower() == ".mat" else _read_numpy(path)
    except InputError:
        raise
    except Exception as error:  # these readers raise a dozen types for a damaged file
        raise InputError(
            f"{path}: not a readable {path.suffix} file of numbers; save it again, or as CSV"
        ) from error
    arrays = {
        name: value
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    }
    if not arrays:
        raise InputError(f"{path}: holds no array of real numbers; save the table as a plain numeric array")
    return arrays


def pick(path: Path, arrays: Mapping[str, Any], variable: str) -> Floats:
    """One of a file's arrays."""
    if variable not in arrays:
        raise InputError(f"{path}: has no numeric variable {variable!r}; {suggest(variable, arrays)}")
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
        if sum(member.file_size for member in archive.zip.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**9} GB; save the table alone"
            )
        found = {}
        for name in archive.files:
            try:
                found[name] = archive[name]
            except ValueError:
                continue  # pickled objects beside the table
        return found


def _read_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    except NotImplementedError:
        raise InputError(f"{path}: MATLAB's v7.3 format is not supported; save it with -v7") from None
