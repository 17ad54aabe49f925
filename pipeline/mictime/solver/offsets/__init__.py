"""Clock offsets where no geometry fixes them: from direct lags, near sounds and reverberation together."""

from mictime.solver.offsets.narrow import narrow

__all__ = ["narrow"]
