"""Writing CSV files in which users' text cannot act as a spreadsheet formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mictime.io.atomic import write_text

# What a spreadsheet would run, or a reader would trim. Leading apostrophes count too, so that the one
# which `inert` adds can always be told from the text's own.
ACTIVE = re.compile(r"'*[=+\-@\s＝＋－＠]")
# Where the list separator is a semicolon or a tab, a spreadsheet would begin a new cell at a bare one.
# A bare "#" would begin a comment.
NEEDS_QUOTES = re.compile(r"[;\t\r]|^#")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically. Floats keep every digit; None and NaN become empty cells."""
    lines = [_line(row) for row in (header, *rows)]
    write_text(path, "".join(lines))


def inert(text: str) -> str:
    """Text that a spreadsheet shows as it is: an apostrophe goes before anything like a formula."""
    return f"'{text}" if ACTIVE.match(text) else text


def restore(cell: str) -> str:
    """Undo `inert`."""
    return cell[1:] if cell.startswith("'") and ACTIVE.match(cell) else cell


def _line(row: Iterable[object]) -> str:
    cells = [_cell(value) for value in row]
    risky = any(NEEDS_QUOTES.search(cell) for cell in cells)
    line = io.StringIO()
    csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(
        cells
    )
    return line.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else ""
    if isinstance(value, int):
        return str(value).lower()
    return "" if value is None else inert(str(value))
