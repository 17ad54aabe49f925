"""The front door, for the Python functions and the commands alike: a session's inputs in, a `Result` out.

Nothing is written. Measuring is imported where it is used, since it is slow to import and tables do without.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mictime import io
from mictime.errors import InputError
from mictime.io.recording import find_audio
from mictime.model import Arrivals, Recording, Result, Signal
from mictime.progress import Progress, silent
from mictime.session import knowledge
from mictime.session.config import Known, Session
from mictime.settings import Settings
from mictime.solver import solve_arrivals
from mictime.threads import one_blas_thread

# Recorded in a result beside the solver's own settings.
AUDIO_SETTINGS = ("chirp", "clocks", "recorders", "temperature", "calibration", "detections", "arrivals")
TABLE_SETTINGS = (
    "table",
    "variable",
    "unit",
    "transpose",
    "mask",
    "complete_columns",
    "clocks",
    "temperature",
    "calibration",
)


def session_audio(session: Session) -> list[Path]:
    """The files of the session's recordings."""
    return find_audio(session.audio_paths, exclude=_not_recordings(session), recorders=session.recorders)


def open_audio(session: Session) -> Recording:
    """The session's microphones."""
    if isinstance(session.clocks, tuple):
        raise InputError(f"clocks is {list(session.clocks)}, but for audio it must be 'channel' or 'file'")
    others = _not_recordings(session)
    return io.read_recording(
        session.audio_paths, clocks=session.clocks, exclude=others, recorders=session.recorders
    )


def _not_recordings(session: Session) -> list[Path]:
    """The chirp, which may lie among the recordings."""
    if not session.audio_paths:
        raise InputError("no audio is given; name the files or their folder, or set `audio` in the config")
    return [session.chirp] if session.chirp else []


def open_table(session: Session, path: Path) -> Arrivals:
    """An arrival table, read as the session says."""
    return io.read_table(
        path,
        variable=session.variable,
        unit=session.unit,
        speed_of_sound=session.speed,
        tdoa=session.tdoa,
        transpose=session.transpose,
        mask=session.mask,
        complete_columns=session.complete_columns,
        clocks=session.clocks,
    )


def from_audio(
    session: Session,
    recording: Recording,
    known: Known | None = None,
    *,
    chirp: Signal | None = None,
    progress: Progress = silent,
) -> tuple[Arrivals, Result]:
    """Measure a recording and solve it. `known` and `chirp` hold what is in memory and not in files."""
    from mictime.pipeline import locate

    chirp = io.read_signal(session.chirp) if session.chirp else chirp
    known = knowledge.of_recording(session, recording, known)
    recording = replace(recording, warnings=(*known.warnings, *recording.warnings))
    with one_blas_thread():
        return locate(recording, chirp, _settings(session, known, AUDIO_SETTINGS), progress=progress)


def from_table(
    session: Session, arrivals: Arrivals, known: Known | None = None, *, progress: Progress = silent
) -> Result:
    """Solve a table. `known` holds what is in memory and not in the session's files."""
    known = knowledge.of_table(session, arrivals, known)
    if arrivals.times_s.size:  # a warning would make an empty table pass for one that was measured
        arrivals = replace(arrivals, warnings=(*known.warnings, *arrivals.warnings))
    with one_blas_thread():
        return solve_arrivals(arrivals, _settings(session, known, TABLE_SETTINGS), progress=progress)


def _settings(session: Session, known: Known, names: Sequence[str]) -> Settings:
    """What the solver is told, and what it is to record of where that came from."""
    described = session.describe(names)
    if known.origin:
        described["origin"] = dict(zip(knowledge.ORIGIN_KEYS, known.origin, strict=True))
    if known.temperature is not None:
        described["temperature"] = known.temperature
    if known.time_expansion != 1:
        described["time_expansion"] = known.time_expansion
    return replace(session.settings(known), described=described)
