"""Reading a session's inputs, calling the stages, and writing what they give.

Measuring and exporting are imported where they are used, since they are slow to import and not always needed.
"""

from dataclasses import replace
from pathlib import Path

from mictime import io
from mictime.errors import InputError
from mictime.io.arrays import split_variable
from mictime.io.recording import find_audio
from mictime.io.results import RESULT_FILE
from mictime.model import Arrivals, Recording, Result
from mictime.progress import Progress, silent
from mictime.session import folder
from mictime.session.config import Session
from mictime.solver import solve_arrivals

# Recorded in a result beside the solver's own settings.
AUDIO_SETTINGS = ("chirp", "clocks", "temperature")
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


def run_session(session: Session, *, progress: Progress = silent) -> Result:
    """Measure and solve the session's audio, and fill its output folder."""
    out = _require_out(session)
    files = session_audio(session)
    folder.check_writable(out, folder.output_files(out), [*files, *session.side_files])
    recording = _open(session, files)
    _, result = _locate(session, recording, progress)
    return _write_outputs(session, result, recording, progress)


def solve_session(session: Session, *, progress: Progress = silent) -> Result:
    """Solve the session's arrival table, and fill its output folder."""
    if session.table is None:
        raise InputError("no table is given; name it, or set `table` in the config")
    out = _require_out(session)
    tables = [split_variable(path)[0] for path in (session.table, session.mask) if path]
    folder.check_writable(out, folder.output_files(out), [*tables, *session.side_files])
    arrivals = io.read_table(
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
    settings = session.settings(arrivals.names, arrivals.times_s.shape[1])
    return _write_outputs(session, solve_arrivals(arrivals, settings, progress=progress), None, progress)


def measure_session(session: Session, table: Path, *, progress: Progress = silent) -> Arrivals:
    """Write the arrival table that `run_session` would solve last."""
    files = session_audio(session)
    folder.check_writable(table.parent, [table], [*files, *session.side_files])
    arrivals, _ = _locate(replace(session, method="auto"), _open(session, files), progress)
    io.write_table(arrivals, table)
    return arrivals


def align_session(
    session: Session, result: Result, *, progress: Progress = silent
) -> tuple[tuple[Path, ...], tuple[str, ...]]:
    """Align the session's audio, or else the audio that gave `result`. Returns the files and any warnings."""
    from mictime import export

    out = _require_out(session)
    if not session.audio_paths:
        if not result.origins:
            raise InputError("this result came from a table, so it names no audio; give the files to align")
        files = tuple(dict.fromkeys(Path(origin.file) for origin in result.origins))
        session = replace(session, audio=files)
    if out.suffix.lower() == ".wav":
        raise InputError(f"{out}: -o names a folder, in which {folder.ALIGNED_FILE} is written")
    folder.check_writable(out, [], [])
    if isinstance(chirp := result.settings.get("chirp"), str):
        session = replace(session, chirp=Path(chirp))  # it may lie among the recordings
    recording = _open(session, session_audio(session))
    source = None if session.align_to is None else session.align_to - 1
    aligned = export.write_aligned(
        recording, result, out, split=session.split, source=source, progress=progress
    )
    return aligned.files, (*recording.warnings, *aligned.warnings)


def session_audio(session: Session) -> list[Path]:
    """The session's recordings: not the chirp, nor audio that an earlier run wrote among them."""
    if not session.audio_paths:
        raise InputError("no audio is given; name the files or their folder, or set `audio` in the config")
    files = find_audio(session.audio_paths, exclude=[session.chirp] if session.chirp else [])
    if session.out is None or not (session.out / RESULT_FILE).is_file():
        return files
    earlier = (session.out / folder.ALIGNED_FILE).resolve()
    return [file for file in files if file in session.audio_paths or file.resolve() != earlier]


def _require_out(session: Session) -> Path:
    if session.out is None:
        raise InputError("no output folder is given; add -o OUT, or set `out` in the config")
    return session.out


def _open(session: Session, files: list[Path]) -> Recording:
    if isinstance(session.clocks, tuple):
        raise InputError(f"clocks is {list(session.clocks)}, but for audio it must be 'channel' or 'file'")
    return io.read_recording(files, clocks=session.clocks)


def _locate(session: Session, recording: Recording, progress: Progress) -> tuple[Arrivals, Result]:
    from mictime.pipeline import locate

    chirp = io.read_signal(session.chirp) if session.chirp else None
    settings = session.settings(tuple(channel.name for channel in recording.channels))
    return locate(recording, chirp, settings, progress=progress)


def _write_outputs(
    session: Session, result: Result, recording: Recording | None, progress: Progress
) -> Result:
    """result.json is deleted first and written last, so whenever it is there the rest belongs to it."""
    from mictime import export

    out = _require_out(session)
    recorded = session.describe(TABLE_SETTINGS if recording is None else AUDIO_SETTINGS)
    result = replace(result, settings={**result.settings, **recorded})
    folder.clear(out)
    try:
        if recording is not None and result.verdict != "failed":
            source = None if session.align_to is None else session.align_to - 1
            if session.aligned or session.split or source is not None:
                aligned = export.write_aligned(
                    recording, result, out, split=session.split, source=source, progress=progress
                )
                result = replace(result, warnings=(*result.warnings, *aligned.warnings))
            export.write_labels(result, out / folder.LABELS_FILE, source=source)
        if session.report:
            export.write_report(result, out / folder.REPORT_FILE)
    except InputError:
        io.write_result(result, out)  # `mictime align` can take it from here
        raise
    io.write_result(result, out)
    return result
