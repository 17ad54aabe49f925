"""Audio, tables, configs and results, in and out."""

from mictime.io.audio import read_signal
from mictime.io.recording import read_recording

__all__ = ["read_recording", "read_signal"]
