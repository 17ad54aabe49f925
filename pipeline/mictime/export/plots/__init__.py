"""The report's plots, as matplotlib figures. They need no display, and leave pyplot's state alone."""

from mictime.export.plots.fit import residuals
from mictime.export.plots.space import layout
from mictime.export.plots.time import clocks, timeline, wander

__all__ = ["clocks", "layout", "residuals", "timeline", "wander"]
