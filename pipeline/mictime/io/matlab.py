"""A program that turns a MATLAB file into a NumPy archive on its standard output.

It runs in a process of its own, since a damaged file can crash SciPy's reader or HDF5's outright. To start
quickly, it imports nothing of mictime. Fields and cells are named as in MATLAB: ``s.T``, ``runs(2).T``,
``c{1}``. Each variable has three entries: its name, its kind, and its values.
"""

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

Variables = Iterator[tuple[str, str, Any]]  # the kind is "dense", "sparse", "text" or "other"

NEEDS_H5PY, TOO_LARGE = 3, 4  # exit statuses
MAX_VALUES = 250_000_000
MAX_ITEMS = 100  # of a cell or struct array; more are a list of something else
NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


def main(path: str) -> None:
    from scipy.io import loadmat

    try:
        with open(path, "rb") as file:  # noqa: PTH123
            top = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
        found = [each for name, value in top.items() for each in _flatten(name, value)]
    except NotImplementedError:  # v7.3
        try:
            import h5py
        except ImportError:
            sys.exit(NEEDS_H5PY)
        with h5py.File(path, "r") as root:
            found = [each for name, node in _members(root) for each in _flatten_hdf5(name, node)]
    archive = io.BytesIO()
    np.savez(archive, *(part for variable in found for part in variable))
    sys.stdout.buffer.write(archive.getbuffer())


def _flatten(name: str, value: Any) -> Variables:
    if hasattr(value, "toarray"):
        _check_size(value.shape)
        yield name, "sparse", value.toarray()
    elif type(value) is not np.ndarray or (value.dtype.hasobject and value.size > MAX_ITEMS):
        yield name, "other", 0
    elif value.dtype.names:
        for number, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _flatten(
                    f"{name}({number}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
                )
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            yield from _flatten(f"{name}{{{number}}}", item)
    else:
        yield name, "text" if value.dtype.kind in "US" else "dense", value


def _flatten_hdf5(name: str, node: Any) -> Variables:
    kind = node.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind == "char" or node.attrs.get("MATLAB_empty"):
        yield name, "text", 0
    elif "MATLAB_sparse" in node.attrs:
        from scipy.sparse import csc_array

        parts: list[Any] = [node[key][()] if key in node else [] for key in ("data", "ir", "jc")]
        matrix = csc_array(tuple(parts), shape=(int(node.attrs["MATLAB_sparse"]), len(parts[2]) - 1))
        matrix.check_format()
        yield from _flatten(name, matrix)
    elif not hasattr(node, "shape"):
        for field, member in _members(node):
            if _holds_references(member) and "MATLAB_class" not in member.attrs:  # a struct array's field
                yield from _items(member, f"{name}(%d).{field}")
            else:
                yield from _flatten_hdf5(f"{name}.{field}", member)
    elif _holds_references(node):
        yield from _items(node, f"{name}{{%d}}")
    elif kind in NUMERIC and not node.external and not node.is_virtual:  # those two would read other files
        _check_size(node.shape)
        yield name, "dense", np.asarray(node).T
    else:
        yield name, "other", 0


def _members(group: Any) -> list[tuple[str, Any]]:
    import h5py

    own = [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]
    return [(key, group[key]) for key in own if not key.startswith("#")]


def _holds_references(node: Any) -> bool:
    return hasattr(node, "dtype") and node.dtype.hasobject


def _items(node: Any, name: str) -> Variables:
    if node.size > MAX_ITEMS:
        yield name % 1, "other", 0
        return
    for number, reference in enumerate(node[()].ravel(), 1):
        yield from _flatten_hdf5(name % number, node.file[reference])


def _check_size(shape: tuple[int, ...]) -> None:
    if np.prod(shape, dtype=float) > MAX_VALUES:
        sys.exit(TOO_LARGE)


if __name__ == "__main__":
    main(sys.argv[1])
