"""Rooms and tables with known truth, and the errors of a result against it."""

from mictime.simulate.config import Drop, Recorders, RoomConfig, Sounds
from mictime.simulate.files import read_truth, simulate
from mictime.simulate.room import Rendering, render
from mictime.simulate.scoring import Errors, evaluate, position_errors_m
from mictime.simulate.truth import Truth

__all__ = [
    "Drop",
    "Errors",
    "Recorders",
    "Rendering",
    "RoomConfig",
    "Sounds",
    "Truth",
    "evaluate",
    "position_errors_m",
    "read_truth",
    "render",
    "simulate",
]
