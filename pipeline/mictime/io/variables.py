"""Which of a file's variables or worksheets is the arrival table."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mictime.errors import InputError
from mictime.io import arrays
from mictime.io.cells import worksheets
from mictime.io.workbook import is_workbook

TABLE_NAME = re.compile(r"(.*\.)?(t|z|tdoas?|toas?|times?|arrivals?|table)([_ ].*)?", re.IGNORECASE)


def choose_table(path: Path, variable: str | None) -> tuple[str | None, list[str]]:
    """The table's name, None for text; and, if the user gave none, the names that were passed over."""
    if arrays.is_array_file(path):
        if variable:
            return arrays.full_name(path, variable, arrays.read_arrays(path)), []
        found = arrays.read_variables(path)
        names, chosen = list(found), _evident_array(path, found)
    elif not is_workbook(path):
        if variable:
            raise InputError(f"{path}: a text table has no variable {variable!r}; leave --variable out")
        return None, []
    elif variable:
        return variable, []
    else:
        names = list(worksheets(path))
        chosen, *rivals = list(filter(TABLE_NAME.fullmatch, names)) or names
        if rivals:
            raise InputError(f"{path}: has the sheets {', '.join(names)}; name the table with --variable")
    return chosen, [name for name in names if name != chosen]


def _evident_array(path: Path, variables: dict[str, Any]) -> str:
    """The one variable that can be the table: not a vector, a mask or a list of positions."""
    found = {name: value for name, value in variables.items() if value is not None}
    names = list(found)
    for likely in (
        lambda name: found[name].ndim == 2 and min(found[name].shape) > 1,
        lambda name: not np.isin(np.asarray(found[name]), (0, 1)).all(),
        TABLE_NAME.fullmatch,
        lambda name: 3 not in found[name].shape,
    ):
        names = [name for name in names if likely(name)] or names
    if len(names) > 1:
        raise InputError(f"{path}: holds {arrays.describe(found)}; name the table with --variable")
    unread = [name for name in variables if name not in found]
    doubtful = 3 in found[names[0]].shape or any(map(TABLE_NAME.fullmatch, unread))
    if unread and doubtful and not TABLE_NAME.fullmatch(names[0]):
        raise InputError(
            f"{path}: cannot read {', '.join(unread)} as real numbers, and {names[0]} may not be the table; "
            "save the table as a plain numeric array, or name it with --variable"
        )
    return names[0]
