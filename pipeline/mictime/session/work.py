"""What the commands add to `answer`: checking the output folder, and filling it.

Exporting is imported where it is used, since it is slow to import and not always needed.
"""

from dataclasses import replace
from pathlib import Path

from mictime import io
from mictime.errors import InputError
from mictime.io.arrays import split_variable
from mictime.model import Arrivals, Recording, Result
from mictime.progress import Progress, silent
from mictime.session import folder
from mictime.session.answer import from_audio, from_table, open_audio, open_table
from mictime.session.answer import session_audio as session_audio
from mictime.session.config import Session


def run_session(session: Session, *, progress: Progress = silent) -> Result:
    """Measure and solve the session's audio, and fill its output folder."""
    out = _require_out(session)
    files = session_audio(session)
    folder.check_writable(out, folder.output_files(out), [*files, *session.side_files])
    recording = open_audio(session, files)
    _, result = from_audio(session, recording, progress=progress)
    return _write_outputs(session, result, recording, progress)


def solve_session(session: Session, *, progress: Progress = silent) -> Result:
    """Solve the session's arrival table, and fill its output folder."""
    out = _require_out(session)
    tables = [split_variable(path)[0] for path in (session.table, session.mask) if path]
    folder.check_writable(out, folder.output_files(out), [*tables, *session.side_files])
    result = from_table(session, open_table(session), progress=progress)
    return _write_outputs(session, result, None, progress)


def measure_session(session: Session, table: Path, *, progress: Progress = silent) -> Arrivals:
    """Write the arrival table that `run_session` would solve last."""
    files = session_audio(session)
    folder.check_writable(table.parent, [table], [*files, *session.side_files])
    arrivals, _ = from_audio(replace(session, method="auto"), open_audio(session, files), progress=progress)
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
    recording = open_audio(session, session_audio(session))
    source = None if session.align_to is None else session.align_to - 1
    aligned = export.write_aligned(
        recording, result, out, split=session.split, source=source, progress=progress
    )
    return aligned.files, (*recording.warnings, *aligned.warnings)


def _require_out(session: Session) -> Path:
    if session.out is None:
        raise InputError("no output folder is given; add -o OUT, or set `out` in the config")
    return session.out


def _write_outputs(
    session: Session, result: Result, recording: Recording | None, progress: Progress
) -> Result:
    """result.json is deleted first and written last, so whenever it is there the rest belongs to it."""
    from mictime import export

    out = _require_out(session)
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
