"""The front door, for the Python functions and the commands alike: a session's inputs in, a `Result` out.

Nothing is written. Measuring is imported where it is used, since it is slow to import and tables do without.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mictime import io
from mictime.errors import InputError
from mictime.io.recording import find_audio
from mictime.io.results import RESULT_FILE
from mictime.model import Arrivals, Recording, Result
from mictime.progress import Progress, silent
from mictime.session import folder
from mictime.session.config import Known, Session
from mictime.solver import solve_arrivals

# Recorded in a result beside the solver's own settings.
AUDIO_SETTINGS = ("chirp", "clocks", "recorders", "temperature")
TABLE_SETTINGS = (
    "table",
    "variable",
    "unit",
    "transpose",
    "mask",
    "complete_columns",
    "clocks",
    "temperature",
)


def session_audio(session: Session) -> list[Path]:
    """The session's recordings: not the chirp, nor audio that an earlier run wrote among them."""
    if not session.audio_paths:
        raise InputError("no audio is given; name the files or their folder, or set `audio` in the config")
    files = find_audio(session.audio_paths, exclude=[session.chirp] if session.chirp else [])
    if session.out is None or not (session.out / RESULT_FILE).is_file():
        return files
    earlier = {file.resolve() for file in folder.output_files(session.out)}
    given = {path.resolve() for path in session.audio_paths}
    return [file for file in files if file.resolve() not in earlier or given & _named_by(file, session.out)]


def _named_by(file: Path, out: Path) -> set[Path]:
    """The paths by which a user asks for this output on purpose."""
    return {file.resolve(), file.parent.resolve()} - {out.resolve()}


def open_audio(session: Session, files: Sequence[Path]) -> Recording:
    """The microphones in these files, which are those of `session_audio`."""
    if isinstance(session.clocks, tuple):
        raise InputError(f"clocks is {list(session.clocks)}, but for audio it must be 'channel' or 'file'")
    return io.read_recording(files, clocks=session.clocks)


def open_table(session: Session) -> Arrivals:
    """The session's arrival table."""
    if session.table is None:
        raise InputError("no table is given; name it, or set `table` in the config")
    return io.read_table(
        session.table,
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
    session: Session, recording: Recording, known: Known | None = None, *, progress: Progress = silent
) -> tuple[Arrivals, Result]:
    """Measure a recording and solve it. `known` stands in for the session's files of known values."""
    from mictime.pipeline import locate

    chirp = io.read_signal(session.chirp) if session.chirp else None
    settings = session.settings(known or session.read_known(recording.names))
    arrivals, result = locate(recording, chirp, settings, progress=progress)
    return arrivals, _recorded(result, session, AUDIO_SETTINGS)


def from_table(
    session: Session, arrivals: Arrivals, known: Known | None = None, *, progress: Progress = silent
) -> Result:
    """Solve a table. `known` stands in for the session's files of known values."""
    settings = session.settings(known or session.read_known(arrivals.names, arrivals.times_s.shape[1]))
    return _recorded(solve_arrivals(arrivals, settings, progress=progress), session, TABLE_SETTINGS)


def _recorded(result: Result, session: Session, names: Sequence[str]) -> Result:
    return replace(result, settings={**result.settings, **session.describe(names)})
