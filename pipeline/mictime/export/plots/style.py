"""What the plots share. Places on the page are given, as matplotlib is slow to find them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, PALE_BLUE, ORANGE, RED, GREY, BLACK = "#1f5fa8", "#d5e4f5", "#d9822b", "#c0262d", "#c9ccd1", "#111111"
WIDTH_IN = 5.0  # narrow enough for its text to be read on a phone
ROW_IN = 0.24
LETTER_IN = 0.075
MAX_NAMES = 24  # more microphones than this are named at intervals
MAX_NAME_LETTERS = 16
MAX_VECTOR_MARKS = 3000  # more are drawn as pixels, which keeps the file small
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold $ or \


def round_ticks(count: int, **options: Any) -> MaxNLocator:
    """At most about so many ticks, on round numbers."""
    return MaxNLocator(count, steps=(1, 2, 5, 10), **options)


def placed_axes(figure: Figure, left_in: float, below_in: float, width_in: float, height_in: float) -> Axes:
    """Axes at a place given in inches."""
    across_in, up_in = figure.get_size_inches()
    axes = figure.add_axes((left_in / across_in, below_in / up_in, width_in / across_in, height_in / up_in))
    axes.xaxis.set_label_coords(0.5, -0.3 / height_in)
    axes.yaxis.set_label_coords(-0.5 / width_in, 0.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return axes


def rows_figure(names: Sequence[str], below_in: float, right_in: float = 0.2) -> tuple[Figure, Axes]:
    """Axes with a named row for each of these, from the top down."""
    rows = named_rows(len(names))
    labels = [short(names[row]) for row in rows]
    left_in = 0.25 + LETTER_IN * max(map(len, labels), default=0)
    rows_in = ROW_IN * float(np.clip(len(names), 5, MAX_NAMES))
    figure = Figure((WIDTH_IN, below_in + rows_in + 0.4))
    axes = placed_axes(figure, left_in, below_in, WIDTH_IN - left_in - right_in, rows_in)
    axes.set_yticks(rows, labels, size=9, **PLAIN_TEXT)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return figure, axes


def add_legend(figure: Figure, handles: Sequence[Any]) -> None:
    """A line of keys along the top."""
    if handles:
        figure.legend(
            handles=handles, loc="upper center", ncols=4, frameon=False, fontsize=9, columnspacing=1
        )


def named_rows(count: int) -> range:
    """The rows that have room for a name."""
    return range(0, count, max(-(-count // MAX_NAMES), 1))


def short(name: str) -> str:
    """Keep both ends of a long name, where files tend to differ, and nothing that SVG cannot hold."""
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    half = MAX_NAME_LETTERS // 2
    return name if len(name) <= MAX_NAME_LETTERS else f"{name[: half - 1]}…{name[-half:]}"
