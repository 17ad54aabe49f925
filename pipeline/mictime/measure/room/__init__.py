"""Evidence for start times beyond the direct lags: reverberation, and who is near which sound."""

from mictime.measure.room.compare import measure_room

__all__ = ["measure_room"]
