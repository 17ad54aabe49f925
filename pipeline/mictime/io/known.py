"""Files of what the user already knows: positions, and the gaps between emissions."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mictime.errors import InputError
from mictime.io import arrays, limits
from mictime.io.cells import Row, is_word, plain, read_rows
from mictime.io.config import suggest
from mictime.io.recording import AUDIO_SUFFIX
from mictime.io.sheet import BROKEN_NUMBER, Sheet, read_sheet
from mictime.io.tables import default_names
from mictime.model import Floats

METRES = {
    "": 1.0,
    "m": 1.0,
    "metres": 1.0,
    "meters": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "in": 0.0254,
}
SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 0.001}
UNIT = r"(?:[ _/(\[]+(?P<unit>[a-zµμ]+)[)\]]?)?"
AXES = [re.compile(rf"(?:pos(?:ition)?[ _]?)?{axis}{UNIT}", re.IGNORECASE) for axis in "xyz"]
WHOLE_FLOAT = re.compile(r"\d+\.0+|\d\.\d+e\+0\d")  # row numbers as pandas and numpy.savetxt write them
GAP_LABEL = re.compile(rf"(?:emission[ _])?(?:gap|interval|dt)s?{UNIT}", re.IGNORECASE)


def read_mic_positions(path: Path, names: Sequence[str]) -> Floats:
    """(M, 3) metres in the order of `names`, NaN for a microphone that the file leaves out.

    Rows are matched by name, or by number from 1. A file without names lists every microphone in order.
    """
    labels, positions_m = _read_positions(path)
    places = [_find_microphone(label, names) for label in labels]
    table_has_no_names = tuple(names) == default_names(len(names)) and set(places) == {None}
    if (
        not labels
        or table_has_no_names
        or labels == [str(index) for index in range(len(names))] != list(names)
    ):
        if len(positions_m) != len(names):
            raise InputError(
                f"{path}: {len(positions_m)} positions for {len(names)} microphones, and no names that match "
                f"({', '.join(labels[:3]) or 'none'}); begin each row with a name such as {names[0]!r}"
            )
        return positions_m
    for label, place in zip(labels, places, strict=True):
        if place is None:
            raise InputError(f"{path}: no microphone is named {label!r}; {suggest(label, names)}")
    return _placed(path, positions_m, labels, [place or 0 for place in places], len(names))


def read_source_positions(path: Path, count: int | None = None) -> Floats:
    """(N, 3) metres, NaN where not known. Rows are in the sounds' order, or numbered from 1."""
    labels, positions_m = _read_positions(path)
    numbers = [re.fullmatch(r"[^\d-]*(\d{1,9})", label) for label in labels]
    places = [int(number[1]) - 1 for number in numbers if number]
    if len(places) < len(positions_m) or sorted(places) == list(range(-1, len(places) - 1)):
        places = list(range(len(positions_m)))
        if count not in (None, len(places)):
            raise InputError(
                f"{path}: {len(places)} positions for {count} sounds; to give only some, number rows from 1"
            )
    last = count or limits.MAX_SOUNDS
    for place in places:
        if not 0 <= place < last:
            raise InputError(f"{path}: there is no sound {place + 1}; number them from 1 to {last}")
    return _placed(path, positions_m, labels, places, count or max(places) + 1)


def read_emission_gaps(path: Path, count: int | None = None) -> Floats:
    """(N - 1,) seconds from each sound to the next, NaN where not known. A leading 0 is passed over."""
    values = arrays.read_array(path) if _holds_arrays(path) else _read_text_gaps(path)
    if values.size != max(values.shape, default=1):
        raise InputError(
            f"{path}: holds {values.shape[0]} rows of {values.shape[1]} numbers; "
            "give one gap on each line, in seconds, with a decimal point"
        )
    gaps_s = values.ravel()
    if gaps_s.size and gaps_s[0] == 0 and count in (None, len(gaps_s)):
        gaps_s = gaps_s[1:]
    if count not in (None, len(gaps_s) + 1):
        raise InputError(
            f"{path}: {len(gaps_s)} gaps for {count} sounds; give one fewer than the sounds, NaN if not known"
        )
    return gaps_s


def _holds_arrays(path: Path) -> bool:
    return arrays.is_array_file(arrays.split_variable(path)[0])


def _read_text_gaps(path: Path) -> Floats:
    rows = [Row(line, cells) for line, cells in read_rows(path) if any(cells)]
    if rows and not any(any(row.cells[1:]) for row in rows):  # one column: any words on top are its header
        top = next((i for i, (_, cells) in enumerate(rows) if not _is_label(cells[0])), len(rows))
        above = [row.cells[0] for row in rows[:top]]
        label = next((text for text in above[::-1] if GAP_LABEL.fullmatch(plain(text))), "")
        sheet = Sheet(path, [label], [above[-1] if above and above[-1] in SECONDS else ""], rows[top:])
    else:
        sheet = read_sheet(path)
    labelled = sheet.find(GAP_LABEL)
    if labelled is not None:
        return sheet.numbers([labelled]) * _scale(sheet, labelled, GAP_LABEL, SECONDS)
    name = sheet.name_column() if len(sheet.labels) > 1 else None
    return sheet.numbers([index for index in range(len(sheet.labels)) if index != name])


def _is_label(cell: str) -> bool:
    return is_word(cell) and not BROKEN_NUMBER.match(cell)


def _read_positions(path: Path) -> tuple[list[str], Floats]:
    """The rows' names, if they have any, and their coordinates."""
    if _holds_arrays(path):
        labels: list[str] = []
        positions_m = np.atleast_2d(arrays.read_array(path))
        positions_m = positions_m if positions_m.shape[-1] == 3 else positions_m.T
        if positions_m.shape[1:] != (3,):
            raise InputError(f"{path}: has shape {positions_m.T.shape}; positions need three coordinates")
    else:
        labels, positions_m = _read_text_positions(read_sheet(path, numbered_header=False))
        labels = [f"{float(label):.0f}" if WHOLE_FLOAT.fullmatch(label) else label for label in labels]
    missing = np.isnan(positions_m)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        which = repr(labels[row]) if labels else f"row {row + 1}"
        raise InputError(f"{path}: {which} lacks a coordinate; give x, y and z, or leave all three empty")
    return labels, positions_m


def _read_text_positions(sheet: Sheet) -> tuple[list[str], Floats]:
    labelled = [index for axis in AXES if (index := sheet.find(axis)) is not None]
    filled = [index for index in range(len(sheet.labels)) if any(sheet.column(index))]
    numeric = [index for index in filled if not sheet.holds_words(index)]
    name = sheet.name_column()
    if name in labelled or (not any(sheet.labels) and len(numeric) == 3 and name in numeric):
        name = None  # a row of microphones at x = 0, 1, 2 is not a column of numbers
    if name is None:
        name = next((index for index in filled if index not in numeric + labelled), None)
    if name is None and not labelled and len(numeric) == 4:
        name = numeric[0] if not (sheet.numbers(numeric[:1]) % 1).any() else None
    columns = labelled or [index for index in numeric if index != name]
    if len(columns) != 3:
        raise InputError(
            f"{sheet.path}: found {len(columns)} columns of coordinates; each row must be name, x, y, z "
            "in metres (decimal commas need semicolons between the columns)"
        )
    if name is not None:
        sheet = sheet.without_spacers()
    scales = [_scale(sheet, column, axis, METRES) for column, axis in zip(columns, AXES, strict=True)]
    names = [] if name is None or not any(sheet.column(name)) else sheet.names(name)
    return names, sheet.numbers(columns) * scales


def _scale(sheet: Sheet, column: int, label: re.Pattern[str], units: dict[str, float]) -> float:
    """The size of the unit that a column's label, or the cell below it, gives."""
    match = label.fullmatch(plain(sheet.labels[column]))
    unit = ((match and match["unit"]) or sheet.units[column].strip("()[]-")).lower()
    if unit not in units:
        known = ", ".join(filter(None, units))
        raise InputError(f"{sheet.path}: unknown unit {unit!r} for {sheet.labels[column]!r}; use {known}")
    return units[unit]


def _find_microphone(label: str, names: Sequence[str]) -> int | None:
    if label in names:
        return names.index(label)
    alike = [index for index, name in enumerate(names) if _loosely(name) == _loosely(label)]
    if not alike and label.isdecimal() and 1 <= int(label) <= len(names):
        return None if any(name.isdecimal() for name in names) else int(label) - 1
    return alike[0] if len(alike) == 1 else None


def _loosely(name: str) -> str:
    """A name without what people vary: case, accents' encoding, spaces, leading zeros, an extension."""
    text = re.sub(f"{AUDIO_SUFFIX.pattern}$", "", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"(?<!\d)0+(?=\d)|\s", "", text)


def _placed(path: Path, positions_m: Floats, labels: list[str], places: list[int], count: int) -> Floats:
    for row, place in enumerate(places):
        if labels and place in places[:row]:
            raise InputError(f"{path}: {labels[row]!r} is listed twice; keep one row")
    placed_m = np.full((count, 3), np.nan)
    placed_m[places] = positions_m
    return placed_m
