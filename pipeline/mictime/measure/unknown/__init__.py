"""Arrivals of unknown sounds (claps, bursts, speech), measured between microphones by GCC-PHAT."""

from mictime.measure.unknown.rounds import Evidence, measure_unknown, remeasure

__all__ = ["Evidence", "measure_unknown", "remeasure"]
