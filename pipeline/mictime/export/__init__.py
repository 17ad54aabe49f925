"""What users take away: aligned audio, labels, the report and its plots, and the test signal."""

from mictime.export.wav import write_wav

__all__ = ["write_wav"]
