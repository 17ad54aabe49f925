"""Clip against clip: the links from which `clocks.graph` places them all."""

from mictime.measure.link.audio import AudioLinker
from mictime.measure.link.events import EventLinker

__all__ = ["AudioLinker", "EventLinker"]
