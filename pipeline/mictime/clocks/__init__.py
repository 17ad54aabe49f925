"""Clocks, the links between them, and the graph that puts them all on one timeline."""

from mictime.clocks.clock import MAX_DRIFT, Clock, Curve, Gap

__all__ = ["MAX_DRIFT", "Clock", "Curve", "Gap"]
