"""Audio, tables, configs and results, in and out."""

from mictime.io.audio import read_signal
from mictime.io.recording import read_recording
from mictime.io.results import read_result, write_result
from mictime.io.tables import read_table, write_table

__all__ = ["read_recording", "read_result", "read_signal", "read_table", "write_result", "write_table"]
