"""How well the arrivals fit."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mictime.export.plots.style import BLACK, GREY, add_legend, round_ticks, rows_figure
from mictime.export.tables import named_microphones
from mictime.model import Result
from mictime.units import time_unit

COLOURS = ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 65)))  # never near black
COLOUR_RANGE = 3  # standard deviations of the residuals
SMALLEST_RANGE_S = 1e-9
MAX_CELLS = 100_000  # of more, every so many sounds are shown


def residuals(result: Result) -> Figure:
    """Measured minus fitted arrival for each microphone and sound, with outliers and missing entries."""
    names, lanes = named_microphones(result)
    figure, axes = rows_figure(names, below_in=1.15)
    sounds = result.residuals_s.shape[1]
    shown = slice(None, None, 1 + len(lanes) * sounds // MAX_CELLS)
    residuals_s = np.array([np.fmax.reduce(result.residuals_s[rows, shown]) for rows in lanes])
    outliers = np.array([result.outliers[rows, shown].any(axis=0) for rows in lanes])
    known = np.isfinite(residuals_s)
    kept_s = residuals_s[known & ~outliers]
    range_s = max(COLOUR_RANGE * float(np.sqrt(np.mean(kept_s**2))) if len(kept_s) else 0, SMALLEST_RANGE_S)
    unit, unit_s = time_unit(range_s)
    scale = ScalarMappable(Normalize(-range_s / unit_s, range_s / unit_s), COLOURS)
    colours = scale.to_rgba(np.nan_to_num(residuals_s) / unit_s)
    colours[~known] = to_rgba(GREY)
    colours[outliers] = to_rgba(BLACK)
    if sounds:
        extent = (0.5, sounds + 0.5, len(lanes) - 0.5, -0.5)
        axes.imshow(colours, extent=extent, aspect="auto", interpolation="none")
    axes.xaxis.set_major_locator(round_ticks(6, integer=True))
    axes.set_xlabel("Sound")

    box, height_in = axes.get_position(), figure.get_figheight()
    bar = figure.add_axes((box.x0, 0.48 / height_in, box.width, 0.12 / height_in))
    label = f"Measured minus fitted ({unit})"
    figure.colorbar(scale, cax=bar, orientation="horizontal", ticks=round_ticks(5), label=label)
    add_legend(
        figure, [Patch(color=BLACK, label="set aside"), Patch(color=GREY, label="not measured or fitted")]
    )
    return figure
