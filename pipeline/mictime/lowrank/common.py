"""The common form: one table for TOA and TDOA, with times the size of a flight time."""

from dataclasses import dataclass

from mictime.model import Floats


@dataclass(frozen=True)
class CommonForm:
    """A table with its first row taken from every row, and then each row's mean from that row.

    It obeys the model of the original, ``flight + emission - start``, with pseudo start and emission
    times. The paper only cites such a step; this definition is ours.
    """

    times_s: Floats  # (M, N)
    row_s: Floats  # (M,) what was taken from each row
    column_s: Floats  # (N,) and from each column

    def restore(self, start_s: Floats, emission_s: Floats) -> tuple[Floats, Floats]:
        """Pseudo times, (..., M) and (..., N), on the original's time base with the first start at 0."""
        first_s = start_s[..., :1]
        return start_s - first_s - self.row_s, emission_s - first_s + self.column_s


def common_form(times_s: Floats) -> CommonForm:
    """Transform a complete (M, N) table. A TOA table and its TDOA table give the same `times_s`."""
    lags_s = times_s - times_s[0]
    row_s = lags_s.mean(axis=1)
    return CommonForm(lags_s - row_s[:, None], row_s, times_s[0].copy())


def flight_times(times_s: Floats, start_s: Floats, emission_s: Floats) -> Floats:
    """The (..., M, N) flight times that these start and emission times imply."""
    return times_s + start_s[..., :, None] - emission_s[..., None, :]


def double_centre(table: Floats) -> Floats:
    """Remove every row constant and column constant from (..., M, N) tables."""
    table = table - table.mean(axis=-1, keepdims=True)
    return table - table.mean(axis=-2, keepdims=True)
