"""One recording session from its files to its output folder: what functions and commands share."""

from mictime.session.config import Session
from mictime.session.work import align_session, measure_session, run_session, solve_session, timeline_session

__all__ = ["Session", "align_session", "measure_session", "run_session", "solve_session", "timeline_session"]
