"""One recording session from its files to its output folder: what the commands and batches share."""

from mictime.session.config import Session
from mictime.session.work import align_session, measure_session, run_session, solve_session

__all__ = ["Session", "align_session", "measure_session", "run_session", "solve_session"]
