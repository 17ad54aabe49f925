"""Arrivals of unknown sounds (claps, bursts, speech), measured between microphones by GCC-PHAT."""

from mictime.measure.unknown.rounds import Evidence, remeasure, time_sounds

__all__ = ["Evidence", "remeasure", "time_sounds"]
