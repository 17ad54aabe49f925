"""Where the microphones and the sources are."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mictime.export.plots import style
from mictime.export.tables import named_microphones
from mictime.model import Floats, Result

LEFT_IN, RIGHT_IN, BELOW_IN, BETWEEN_IN, ABOVE_IN = 0.7, 0.15, 0.5, 0.3, 0.55
TALLEST_IN = 5.0  # of both views together
SMALLEST_SIDE = 0.2  # of the longest, so that a flat scene still has a side view
FAR_OFF = 100  # map coordinates this many scenes from their zero are counted from a round number nearby
SHORT_STEP = 0.75  # of the usual distance between two sounds: one step in three, were their order random
PATH_SHARE = 0.8  # of the steps are short, where a source walks
NAME_IN = (0.065, 0.13)  # the width of a letter, and the height of a line


def layout(result: Result) -> Figure:
    """A plan and a side view of the microphones and sources, to one scale, with the source's track."""
    names, lanes = named_microphones(result)
    mics_m = np.array([np.fmax.reduce(result.mic_positions_m[rows]) for rows in lanes])
    sources_m = result.source_positions_m[np.argsort(result.emission_s * (not result.tdoa), kind="stable")]
    sources_m = sources_m[np.isfinite(sources_m).all(axis=1)]
    points_m = np.vstack([mics_m[np.isfinite(mics_m[:, :2]).all(axis=1)], sources_m])
    if not len(points_m):
        figure = Figure((style.WIDTH_IN, 1))
        figure.text(0.5, 0.5, "No positions were found", ha="center")
        return figure
    points_m = np.nan_to_num(points_m)
    centre_m, sides_m = (points_m.max(axis=0) + points_m.min(axis=0)) / 2, np.ptp(points_m, axis=0)
    sides_m = np.maximum(sides_m, SMALLEST_SIDE * sides_m.max() or 1) + 0.15 * sides_m.max()
    zero_m = np.where(np.abs(centre_m) > FAR_OFF * sides_m.max(), centre_m.round(-2), 0)
    width_in = style.WIDTH_IN - LEFT_IN - RIGHT_IN
    metre_in = min(width_in / sides_m[0], TALLEST_IN / sides_m[1:].sum())
    sides_m[0] = width_in / metre_in
    limits_m = (centre_m - zero_m)[:, None] + np.outer(sides_m, [-0.5, 0.5])
    plan_in, side_in = sides_m[1:] * metre_in
    figure = Figure((style.WIDTH_IN, BELOW_IN + side_in + BETWEEN_IN + plan_in + ABOVE_IN))
    labels = [
        f"{name} (m{f' from {zero:.0f}' if zero else ''})" for name, zero in zip("xyz", zero_m, strict=True)
    ]
    ticks_m = style.round_ticks(7).tick_values(*limits_m[0])
    step_m = ticks_m[1] - ticks_m[0]

    track_m, dot = _track_m(sources_m) - zero_m, 5 if len(sources_m) < 100 else 2.5
    for title, up, below_in in (("Plan", 1, BELOW_IN + side_in + BETWEEN_IN), ("Side view", 2, BELOW_IN)):
        axes = style.placed_axes(figure, LEFT_IN, below_in, width_in, sides_m[up] * metre_in)
        view, many = [0, up], len(sources_m) > style.MAX_VECTOR_MARKS
        if len(track_m):
            axes.plot(*track_m[:, view].T, c=style.ORANGE, lw=1, alpha=0.6, label="track", rasterized=many)
        axes.plot(
            *(sources_m - zero_m)[:, view].T, ".", c=style.ORANGE, ms=dot, label="source", rasterized=many
        )
        axes.plot(*(mics_m - zero_m)[:, view].T, "o", c=style.BLUE, ms=5, label="microphone")
        for axis, (low_m, high_m) in zip((axes.xaxis, axes.yaxis), limits_m[view], strict=True):
            axis.set_ticks(step_m * np.arange(np.ceil(low_m / step_m), high_m / step_m))
        axes.set(xlim=limits_m[0], ylim=limits_m[up], ylabel=labels[up])
        axes.grid(color="#e9ebee")
        axes.annotate(title, (0, 1), (0, 3), "axes fraction", "offset points", size=9, weight="bold")
        _name(axes, names, ((mics_m - zero_m)[:, view] - limits_m[view, 0]) * metre_in)
    axes.set_xlabel(labels[0])
    _add_scale(figure.axes[0], step_m, step_m / sides_m[0])
    figure.axes[0].tick_params(labelbottom=False)
    style.add_legend(figure, axes.lines[::-1])
    return figure


def _track_m(sources_m: Floats) -> Floats:
    """The sources in time order with NaN at each jump; or nothing, if their order makes no path."""
    if len(sources_m) < 5:
        return sources_m[:0]
    steps_m = np.linalg.norm(np.diff(sources_m, axis=0), axis=1)
    short = steps_m < SHORT_STEP * np.sqrt(2 * sources_m.var(axis=0).sum())
    if short.mean() < PATH_SHARE:
        return sources_m[:0]
    return np.insert(sources_m, np.flatnonzero(~short) + 1, np.nan, axis=0)


def _name(axes: Axes, names: list[str], places_in: Floats) -> None:
    """Put each name on the first side of its microphone where it covers no other, or else leave it out."""
    size_in = np.divide(axes.bbox.size, axes.figure.dpi)
    taken = [(place_in - 0.04, place_in + 0.04) for place_in in places_in]
    for row in style.named_rows(len(names)):
        text = style.short(names[row])
        box_in = np.multiply(NAME_IN, (len(text), 1))
        for side in np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]):
            middle_in = places_in[row] + side * (box_in / 2 + 0.05)
            low, high = middle_in - box_in / 2, middle_in + box_in / 2
            inside = (low > 0).all() and (high < size_in + 0.1).all()
            if inside and not any((low < top).all() and (high > bottom).all() for bottom, top in taken):
                taken.append((low, high))
                x, y = middle_in / size_in
                axes.text(
                    x, y, text, size=8, ha="center", va="center", transform=axes.transAxes, **style.PLAIN_TEXT
                )
                break


def _add_scale(axes: Axes, length_m: float, share: float) -> None:
    """A bar as long as the side of a square of the grid."""
    bar = {"arrowstyle": "|-|,widthA=0.25,widthB=0.25", "shrinkA": 0, "shrinkB": 0, "linewidth": 1}
    above = 1 + 0.09 / (axes.bbox.height / axes.figure.dpi)
    axes.annotate("", (1, above), (1 - share, above), "axes fraction", arrowprops=bar)
    axes.text(
        0.985 - share, above, f"{length_m:.3g} m", transform=axes.transAxes, ha="right", va="center", size=9
    )
