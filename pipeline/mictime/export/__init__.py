"""What users take away: aligned audio, labels, editors' timelines, the report, and the test signal.

The report's plots are in `mictime.export.plots`, which is not imported here because matplotlib is slow.
"""

from mictime.export.aligned import Aligned, write_aligned
from mictime.export.editors import write_timeline
from mictime.export.playback import write_test_signal
from mictime.export.report import write_report
from mictime.export.timeline import write_labels
from mictime.export.wav import write_wav

__all__ = [
    "Aligned",
    "write_aligned",
    "write_labels",
    "write_report",
    "write_test_signal",
    "write_timeline",
    "write_wav",
]
