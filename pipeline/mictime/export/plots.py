"""The report's plots, as matplotlib figures. They need no display, and leave pyplot's state alone."""

from functools import partial
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from mictime.export.timeline import heard_s, to_reference_s
from mictime.model import Bools, Floats, Result
from mictime.units import time_unit

__all__ = ["layout", "residuals", "timeline"]

BLUE, PALE_BLUE, ORANGE, RED, GREY, BLACK = "#1f5fa8", "#d5e4f5", "#d9822b", "#c0262d", "#c9ccd1", "#111111"
RESIDUAL_COLOURS = ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 65)))  # never near black
WIDTH_IN = 5.0  # narrow enough for its text to be read on a phone
ROW_IN = 0.24
LETTER_IN = 0.08
MAX_NAMES = 24  # more microphones than this are named at intervals
MAX_NAME_LETTERS = 16
MAX_VECTOR_MARKS = 3000  # more are drawn as pixels, which keeps the file small
COLOUR_RANGE = 3  # standard deviations of the residuals
SMALLEST_RANGE_S = 1e-9
SMALLEST_SIDE = 0.25  # of the longest, so that a flat scene still has a box
ROUND_STEPS = (1, 2, 5, 10)
VIEWS_DEG = list(product((20, 30, 40), np.r_[-70:-19:5, 110:161:5]))  # in which every axis can be read
NAME_SHAPE = 5  # a name is about this much wider than tall
PLAIN_TEXT = {"parse_math": False, "usetex": False}  # a name may hold $ or \


def timeline(result: Result) -> Figure:
    """Each recording as a bar on the reference clock, with the sounds that it heard and its gaps."""
    figure, axes = _rows_figure(result, below_in=0.5)
    timed = np.isfinite(result.start_s)
    times_s = np.where(timed[:, None], heard_s(result), result.times_s)
    rows = np.broadcast_to(np.arange(len(timed))[:, None], times_s.shape)
    _draw_bars(axes, result, times_s, timed)
    for chosen, marker, colour, label in (
        (np.isfinite(times_s) & ~result.outliers, "|", BLUE, "sound"),
        (np.isfinite(times_s) & result.outliers, "x", RED, "set aside"),
    ):
        if chosen.any():
            many = bool(chosen.sum() > MAX_VECTOR_MARKS)
            size = 8 * min(MAX_NAMES / len(timed), 1) * (0.6 if marker == "x" else 1)
            axes.plot(times_s[chosen], rows[chosen], marker, c=colour, ms=size, label=label, rasterized=many)
    gaps = [
        (to_reference_s(result, int(mic), np.array([gap.at_s]))[0], mic)
        for gap in result.gaps
        for mic in np.flatnonzero(result.clocks == gap.clock)
    ]
    if gaps:
        axes.plot(*np.transpose(gaps), "v", color=ORANGE, label="gap")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=ROUND_STEPS))
    axes.set_xlabel(f"Time on {'the reference' if timed.any() else 'each recorder’s own'} clock (s)")
    untimed = [] if timed.all() else [Patch(color=GREY, label="no start time")]
    _add_legend(figure, [*axes.lines, *untimed])
    return figure


def layout(result: Result) -> Figure:
    """The microphones and sources in 3D, to scale."""
    figure = Figure((WIDTH_IN, 3.9))
    mics, sources = (
        np.isfinite(points_m).all(axis=1) for points_m in (result.mic_positions_m, result.source_positions_m)
    )
    points_m = np.vstack([result.mic_positions_m[mics], result.source_positions_m[sources]])
    if not len(points_m):
        figure.text(0.5, 0.5, "No positions were found", ha="center")
        return figure
    axes: Axes3D = figure.add_axes((0.02, 0.04, 0.9, 0.95), projection="3d")
    centre_m, sides_m = (points_m.max(axis=0) + points_m.min(axis=0)) / 2, np.ptp(points_m, axis=0)
    sides_m = 1.1 * np.maximum(sides_m, SMALLEST_SIDE * sides_m.max() or 1)
    low_m, high_m = centre_m - sides_m / 2, centre_m + sides_m / 2

    many = bool(sources.sum() > MAX_VECTOR_MARKS)
    axes.plot(*result.source_positions_m[sources].T, ".", color=ORANGE, label="source", rasterized=many)
    stems_m = np.repeat(result.mic_positions_m[mics], 3, axis=0)  # from each microphone down to the floor
    stems_m[1::3, 2], stems_m[2::3] = low_m[2], np.nan
    axes.plot(*stems_m.T, color=BLUE, linewidth=0.6, alpha=0.4)
    axes.plot(*result.mic_positions_m[mics].T, "o", color=BLUE, markersize=5, label="microphone")
    named = np.intersect1d(_named_rows(result), np.flatnonzero(mics))
    axes.view_init(*max(VIEWS_DEG, key=partial(_room_for_names, result.mic_positions_m[named])))
    for mic in named:
        axes.text(*result.mic_positions_m[mic], f"\xa0 {_short(result.names[mic])}", size=8, **PLAIN_TEXT)

    for name, low, high in zip("xyz", low_m, high_m, strict=True):
        axes.set(**{f"{name}lim": (low, high), f"{name}label": f"{name} (m)"})
        getattr(axes, f"{name}axis").set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
    axes.set_box_aspect(sides_m, zoom=0.9)
    _add_legend(figure, [axes.lines[2], axes.lines[0]])
    return figure


def residuals(result: Result) -> Figure:
    """Measured minus fitted arrival for each microphone and sound, with outliers and missing entries."""
    figure, axes = _rows_figure(result, below_in=1.15)
    known = np.isfinite(result.residuals_s)
    kept_s = result.residuals_s[known & ~result.outliers]
    range_s = max(COLOUR_RANGE * float(np.sqrt(np.mean(kept_s**2))) if len(kept_s) else 0, SMALLEST_RANGE_S)
    unit, unit_s = time_unit(range_s)
    scale = ScalarMappable(Normalize(-range_s / unit_s, range_s / unit_s), RESIDUAL_COLOURS)
    colours = scale.to_rgba(np.nan_to_num(result.residuals_s) / unit_s)
    colours[~known] = to_rgba(GREY)
    colours[result.outliers] = to_rgba(BLACK)
    mics, sounds = known.shape
    if sounds:
        extent = (0.5, sounds + 0.5, mics - 0.5, -0.5)
        axes.imshow(colours, extent=extent, aspect="auto", interpolation="none")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS, integer=True))
    axes.set_xlabel("Sound")

    box, height_in = axes.get_position(), figure.get_figheight()
    bar = figure.add_axes((box.x0, 0.48 / height_in, box.width, 0.12 / height_in))
    label = f"Measured minus fitted ({unit})"
    figure.colorbar(
        scale, cax=bar, orientation="horizontal", ticks=MaxNLocator(5, steps=ROUND_STEPS), label=label
    )
    _add_legend(
        figure, [Patch(color=BLACK, label="set aside"), Patch(color=GREY, label="not measured or fitted")]
    )
    return figure


def _room_for_names(points_m: Floats, view_deg: tuple[float, float]) -> float:
    """How far apart the two closest names are, seen from this elevation and azimuth."""
    tilt, turn = np.radians(view_deg)
    across = np.array([-np.sin(turn), np.cos(turn), 0]) / NAME_SHAPE
    up = np.array([-np.sin(tilt) * np.cos(turn), -np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    apart_m = (points_m[:, None] - points_m)[np.triu_indices(len(points_m), 1)]
    return float(np.maximum(np.abs(apart_m @ across), np.abs(apart_m @ up)).min(initial=np.inf))


def _draw_bars(axes: Axes, result: Result, times_s: Floats, timed: Bools) -> None:
    """A table has no files, so its bars end at the last arrival."""
    begin_s = np.nan_to_num(result.start_s)
    end_s = np.fmax(begin_s, np.fmax.reduce(times_s, axis=1, initial=-np.inf))
    if result.origins:
        end_s = begin_s + [origin.duration_s for origin in result.origins]
    bars = [
        [(begin, row - 0.36), (end, row - 0.36), (end, row + 0.36), (begin, row + 0.36)]
        for row, (begin, end) in enumerate(zip(begin_s, end_s, strict=True))
    ]
    axes.add_collection(PolyCollection(bars, facecolors=[PALE_BLUE if known else GREY for known in timed]))
    axes.autoscale(axis="x")


def _rows_figure(result: Result, below_in: float) -> tuple[Figure, Axes]:
    """Axes with a named row for each microphone. Places are given, as matplotlib is slow to find them."""
    rows = _named_rows(result)
    names = [_short(result.names[row]) for row in rows]
    left_in = 0.25 + LETTER_IN * max(map(len, names))
    rows_in = ROW_IN * np.clip(len(result.names), 5, MAX_NAMES)
    height_in = below_in + rows_in + 0.4
    figure = Figure((WIDTH_IN, height_in))
    width = 1 - (left_in + 0.2) / WIDTH_IN
    axes = figure.add_axes((left_in / WIDTH_IN, below_in / height_in, width, rows_in / height_in))
    axes.set_yticks(rows, names, size=9, **PLAIN_TEXT)
    axes.set_ylim(len(result.names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_label_coords(0.5, -0.3 / rows_in)
    axes.yaxis.set_label_coords(0, 0.5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    return figure, axes


def _add_legend(figure: Figure, handles: list) -> None:
    if handles:
        figure.legend(
            handles=handles, loc="upper center", ncols=4, frameon=False, fontsize=9, columnspacing=1
        )


def _named_rows(result: Result) -> range:
    return range(0, len(result.names), -(-len(result.names) // MAX_NAMES))


def _short(name: str) -> str:
    """Keep both ends of a long name, where files tend to differ, and nothing that SVG cannot hold."""
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    half = MAX_NAME_LETTERS // 2
    return name if len(name) <= MAX_NAME_LETTERS else f"{name[: half - 1]}…{name[-half:]}"
