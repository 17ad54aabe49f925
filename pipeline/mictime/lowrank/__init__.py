"""Start and emission times from a complete table, by the low-rank methods of the CLRA paper."""

from mictime.lowrank.common import CommonForm, common_form
from mictime.lowrank.estimate import Candidates, estimate_times

__all__ = ["Candidates", "CommonForm", "common_form", "estimate_times"]
