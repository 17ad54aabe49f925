"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from mictime.errors import InputError
from mictime.io.files import needs_extra, require_file
from mictime.io.limits import MAX_MICROPHONES, MAX_SOUNDS, check_unpacked

SUFFIXES = (".xlsx", ".xlsm")
MAX_CELLS = 2 * MAX_MICROPHONES * MAX_SOUNDS

Cells = list[list[str]]


def is_workbook(path: Path) -> bool:
    """Whether the name is that of an Excel workbook."""
    return path.suffix.lower() in SUFFIXES


def read_sheets(path: Path) -> dict[str, Cells]:
    """Each worksheet that has anything in it, by name. A formula gives the value that was saved with it."""
    require_file(path)
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise needs_extra(path, "an Excel workbook") from None
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles that it lacks
            check_unpacked(path, sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
            with (
                closing(load_workbook(file, read_only=True, data_only=True)) as values,
                closing(load_workbook(file, read_only=True)) as formulas,
            ):
                sheets = {
                    sheet.title: _cells(path, sheet, formulas[sheet.title]) for sheet in values.worksheets
                }
    except InputError:
        raise
    except Exception as error:  # a damaged archive or XML raises a dozen types
        raise InputError(f"{path}: not a readable Excel workbook; save it again, or as CSV") from error
    return {name: cells for name, cells in sheets.items() if cells}


def _cells(path: Path, values: Any, formulas: Any) -> Cells:
    values.reset_dimensions(), formulas.reset_dimensions()  # writers often state them wrongly
    rows = [
        [_text(*cell) for cell in zip(*row, strict=True)]
        for row in zip(values.rows, formulas.values, strict=True)
    ]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{path}: sheet {values.title!r} is too large; delete what lies far from the table")
    return [row + [""] * (width - len(row)) for row in rows]


def _text(cell: Any, formula: Any) -> str:
    if cell.value is None:  # a formula that was never calculated must not pass for a missing value
        return "#FORMULA?" if formula is not None and cell.data_type == "n" else ""
    return str(int(cell.value) if isinstance(cell.value, bool) else cell.value).strip()
