"""The common form: one table for TOA and TDOA, with times the size of a flight time.

Every function here also takes a stack of tables, along leading axes.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mictime.model import Floats


class Times(NamedTuple):
    """The paper's δ and η."""

    start_s: Floats  # (..., M)
    emission_s: Floats  # (..., N)

    def flight_s(self, times_s: Floats) -> Floats:
        """The (..., M, N) flight times that they imply for this table."""
        return times_s + self.start_s[..., :, None] - self.emission_s[..., None, :]


@dataclass(frozen=True)
class CommonForm:
    """A table with its first row taken from every row, and then each row's mean from that row.

    It obeys the model of the original, ``flight + emission - start``, with pseudo start and emission
    times. The paper only cites such a step; this definition is ours.
    """

    times_s: Floats  # (..., M, N)
    row_s: Floats  # (..., M) what was taken from each row
    column_s: Floats  # (..., N) and from each column

    def restore(self, start_s: Floats, emission_s: Floats) -> Times:
        """Pseudo times on the original's time base, with the first start at 0."""
        first_s = start_s[..., :1]
        return Times(start_s - first_s - self.row_s, emission_s - first_s + self.column_s)


def common_form(times_s: Floats) -> CommonForm:
    """Transform a complete (M, N) table. A TOA table and its TDOA table give the same `times_s`."""
    lags_s = times_s - times_s[..., :1, :]
    row_s = lags_s.mean(axis=-1)
    return CommonForm(lags_s - row_s[..., None], row_s, times_s[..., 0, :].copy())


def double_centre(table: Floats) -> Floats:
    """Remove every row constant and column constant."""
    table = table - table.mean(axis=-1, keepdims=True)
    return table - table.mean(axis=-2, keepdims=True)


def spread_s(times_s: Floats) -> Floats:
    """How much the flight times vary, as far as the table shows: the scale of the scene."""
    return double_centre(times_s).std(axis=(-2, -1))


def times_for(times_s: Floats, flight_s: Floats) -> Times:
    """The times that bring a table closest to these flight times, in the least-squares sense."""
    offsets_s = flight_s - times_s
    start_s = offsets_s.mean(axis=-1)
    return Times(start_s, start_s.mean(axis=-1, keepdims=True) - offsets_s.mean(axis=-2))
