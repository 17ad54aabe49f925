"""Clips as parts of recorders: joined for measuring, and parted again for the result."""

from mictime.recorders.clips import Clip, Recorder, clips_of, confirm_recorders, successors
from mictime.recorders.lineup import Lineup

__all__ = ["Clip", "Lineup", "Recorder", "clips_of", "confirm_recorders", "successors"]
