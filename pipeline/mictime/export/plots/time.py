"""The clips and their clocks, against reference time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mictime.clocks import Clock
from mictime.export.plots import style
from mictime.export.plots.style import BLUE, GREY, ORANGE, PALE_BLUE, RED
from mictime.export.tables import named_microphones
from mictime.export.timeline import heard_s
from mictime.model import Floats, Result
from mictime.units import format_seconds, time_unit

POINTS = 2000  # shared among all the curves of a plot
MAX_MARKS = 30_000  # of more arrivals, every so many sounds are shown
MAX_CLOCKS = 64  # of more, every so many are drawn
HALF_ROW = 0.38
CLOCKS_IN = 2.4


def timeline(result: Result) -> Figure:
    """Each microphone's clips as bars on the reference clock, with the sounds that it heard and its gaps."""
    names, lanes = named_microphones(result)
    figure, axes = style.rows_figure(names, below_in=0.5)
    level = np.full(len(result.names), np.nan)
    for index, rows in enumerate(lanes):
        level[rows] = index
    timed, extents_s = np.isfinite(result.start_s), _extents_s(result)
    drawn = np.flatnonzero(np.isfinite(level)).tolist()
    bars = [_band(extents_s[row], np.full(2, level[row]), HALF_ROW) for row in drawn]
    edges = [BLUE if known else "#8b939e" for known in timed[drawn]]
    fills = [PALE_BLUE if known else GREY for known in timed[drawn]]
    axes.add_collection(PolyCollection(bars, facecolors=fills, edgecolors=edges, linewidths=0.4))

    shown = slice(None, None, 1 + int(np.isfinite(result.times_s).sum()) // MAX_MARKS)
    times_s = np.where(timed[:, None], heard_s(result), result.times_s)[:, shown]
    levels, outliers = np.broadcast_to(level[:, None], times_s.shape), result.outliers[:, shown]
    heard = np.isfinite(times_s + levels)
    size = 7 * min(style.MAX_NAMES / len(lanes), 1)
    width = float(np.clip(60 / max(times_s.shape[1], 1), 0.2, 1))
    for chosen, marker, colour, points, edge, label in (
        (heard & ~outliers, "|", BLUE, size, width, "sound"),
        (heard & outliers, "x", RED, 0.6 * size, 1, "set aside"),
    ):
        if chosen.any():
            many = bool(chosen.sum() > style.MAX_VECTOR_MARKS)
            where = times_s[chosen], levels[chosen]
            axes.plot(*where, marker, c=colour, ms=points, mew=edge, label=label, rasterized=many)
    gaps = [(at_s, level[row]) for row in drawn for at_s in _gaps_s(result, row)[:, 1]]
    rivals = [
        (at_s, level[row]) for row in drawn for at_s in result.rival_starts_s.get(result.clocks[row], ())
    ]
    for marks, marker, colour, label in ((gaps, "v", ORANGE, "gap"), (rivals, ">", RED, "rival start")):
        if marks:
            axes.plot(*np.transpose(marks), marker, color=colour, label=label)
    _time_axis(axes, "the reference" if timed.any() else "each recorder’s own")
    untimed = [] if timed[drawn].all() else [Patch(color=GREY, label="no start time")]
    style.add_legend(figure, [*axes.lines, *untimed])
    return figure


def clocks(result: Result) -> Figure:
    """How far each clock has run ahead of the reference since its recorder began, within its 95% band."""
    names, lanes = _recorders(result)
    right_in = 0.15 + style.LETTER_IN * max((len(style.short(name)) for name in names), default=0)
    figure = Figure((style.WIDTH_IN, CLOCKS_IN + 0.6))
    axes = style.placed_axes(figure, 0.7, 0.5, style.WIDTH_IN - 0.7 - right_in, CLOCKS_IN)
    curves = []
    for index, rows in enumerate(lanes):
        for at_s, ahead_s, clock in _gains_s(result, rows, sum(map(len, lanes))):
            curves.append((index, at_s, ahead_s, clock.error_s(at_s)))
    reach_s = max((np.fmax.reduce(np.abs(ahead_s) + error_s) for *_, ahead_s, error_s in curves), default=0)
    unit, unit_s = time_unit(reach_s)
    colours = [colormaps["tab10"](index % 10) for index, *_ in curves]
    bands = [_band(at_s, ahead_s / unit_s, error_s / unit_s) for _, at_s, ahead_s, error_s in curves]
    lines = [np.c_[at_s, ahead_s / unit_s] for _, at_s, ahead_s, _ in curves]
    axes.add_collection(PolyCollection(bands, facecolors=colours, alpha=0.15, linewidths=0))
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.2))
    axes.autoscale()
    axes.yaxis.set_major_locator(style.round_ticks(6))
    axes.set_ylabel(f"Ahead of the reference ({unit})")
    _time_axis(axes)

    low, high = axes.get_ylim()
    ends = {index: (ahead_s[-1] / unit_s - low) / (high - low) for index, _, ahead_s, _ in curves}
    named = sorted(list(ends)[:: 1 + len(ends) // 17], key=lambda index: ends[index])
    lines_apart = 0.135 / CLOCKS_IN * np.arange(len(named))  # no name may cover the one below
    heights = np.minimum(
        np.maximum.accumulate([ends[index] for index in named] - lines_apart), 1 - lines_apart[-1:]
    )
    for index, height in zip(named, heights + lines_apart, strict=True):
        look = {"color": colormaps["tab10"](index % 10), "size": 8, "va": "center", **style.PLAIN_TEXT}
        axes.text(1.01, height, style.short(names[index]), transform=axes.transAxes, **look)
    return figure


def wander(result: Result) -> Figure:
    """Each clock less its steady drift, in its 95% band, with its gaps. Each row has a scale of its own."""
    names, lanes = _recorders(result)
    figure, axes = style.rows_figure(names, below_in=0.5, right_in=0.8)
    bands, lines, windows, gaps = [], [], [], []
    for index, rows in enumerate(lanes):
        curves = []
        for at_s, off_s, clock in _gains_s(result, rows, sum(map(len, lanes)), wander_only=True):
            curves.append((at_s, off_s, clock.error_s(at_s)))
        for gap_s in np.concatenate([_gaps_s(result, row) for row in rows]):
            windows.append(_band(gap_s, np.full(3, index), HALF_ROW))
            gaps.append((gap_s[1], index))
        reach_s = np.fmax.reduce(np.concatenate([np.abs(off_s) + error_s for _, off_s, error_s in curves]))
        scale = HALF_ROW / reach_s if reach_s > 1e-9 else 0
        bands += [_band(at_s, index - scale * off_s, scale * error_s) for at_s, off_s, error_s in curves]
        lines += [np.c_[at_s, index - scale * off_s] for at_s, off_s, _ in curves]
        if index in style.named_rows(len(lanes)):
            text = (
                "reference"
                if result.reference in rows and not reach_s > 1e-9
                else f"± {format_seconds(reach_s)}"
            )
            axes.text(1.02, index, text, transform=axes.get_yaxis_transform(), va="center", size=8)
    axes.add_collection(PolyCollection(bands, facecolors=PALE_BLUE, linewidths=0))
    axes.add_collection(PolyCollection(windows, facecolors=ORANGE, alpha=0.3, linewidths=0))
    axes.add_collection(LineCollection(lines, colors=BLUE, linewidths=1))
    if gaps:
        axes.plot(*np.transpose(gaps), "v", color=ORANGE, label="gap")
    _time_axis(axes)
    keys = [Line2D([], [], color=BLUE, label="wander"), Patch(color=PALE_BLUE, label="95% band")]
    style.add_legend(figure, [*keys, *axes.lines])
    return figure


def _recorders(result: Result) -> tuple[list[str], list[list[int]]]:
    """The microphones that have a start time, less those that repeat another's clock."""
    found: dict[int, tuple[str, list[int]]] = {}
    for name, rows in zip(*named_microphones(result), strict=True):
        if np.isfinite(result.start_s[rows[0]]):
            found.setdefault(int(result.clocks[rows[0]]), (name, rows))
    shown = list(found.values())[:: 1 + len(found) // (MAX_CLOCKS + 1)]
    return [name for name, _ in shown], [rows for _, rows in shown]


def _length_s(result: Result, row: int) -> float:
    """A table has no files, so its rows end at their last arrival."""
    return (
        result.origins[row].duration_s if result.origins else np.fmax.reduce(result.times_s[row], initial=0)
    )


def _extents_s(result: Result) -> Floats:
    """(M, 2): where each clip begins and ends."""
    lengths_s = [_length_s(result, row) for row in range(len(result.names))]
    extents_s = np.array(
        [result.clock(row).reference_s([0, length_s]) for row, length_s in enumerate(lengths_s)]
    )
    return np.where(np.isfinite(extents_s), extents_s, np.outer(lengths_s, [0, 1]))


def _gaps_s(result: Result, row: int) -> Floats:
    """(gaps, 3): the earliest, the likeliest and the latest reference time of each gap in a clip."""
    clock = result.clock(row)
    return clock.reference_s([(gap.after_s, gap.at_s, gap.before_s) for gap in clock.gaps]).reshape(-1, 3)


def _gains_s(
    result: Result, rows: list[int], curves: int, *, wander_only: bool = False
) -> Iterator[tuple[Floats, Floats, Clock]]:
    """For each of a recorder's clips: reference times, what it has gained by then, and its gapless clock.

    A crystal runs on between clips, so each takes up where the last would have been.
    """
    last, carried_s = None, 0.0
    for row in sorted(rows, key=lambda row: result.start_s[row]):
        clock = result.clock(row)
        own_s = np.linspace(0, _length_s(result, row), max(POINTS // curves, 12))
        sides_s = [gap.at_s + side_s for gap in clock.gaps for side_s in (-1e-6, 1e-6)]
        at_s = np.sort(clock.reference_s([*own_s, *sides_s]))
        drawn = replace(clock, drift=0, gaps=()) if wander_only else clock
        if last is not None:
            carried_s += float(last.read_s(clock.start_s)) - (clock.start_s - last.start_s)
        yield at_s, carried_s + drawn.read_s(at_s) - (at_s - clock.start_s), replace(clock, gaps=())
        last = drawn


def _band(at_s: Floats, middle: Floats, half: Floats | float) -> Floats:
    """The outline of a band about a curve."""
    half = np.nan_to_num(half)
    return np.r_[np.c_[at_s, middle - half], np.c_[at_s, middle + half][::-1]]


def _time_axis(axes: Axes, whose: str = "the reference") -> None:
    axes.autoscale(axis="x")
    axes.xaxis.set_major_locator(style.round_ticks(6))
    axes.set_xlabel(f"Time on {whose} clock (s)")
