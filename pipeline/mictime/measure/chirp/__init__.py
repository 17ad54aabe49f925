"""Arrival times of a known sound, usually a chirp."""

from mictime.measure.chirp.rounds import ChirpEvidence, measure_chirps, remeasure_chirps

__all__ = ["ChirpEvidence", "measure_chirps", "remeasure_chirps"]
