"""What the commands add to `answer`: checking the output folder, and filling it.

Exporting is imported where it is used, since it is slow to import and not always needed.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mictime import io
from mictime.errors import InputError
from mictime.io.arrays import split_variable
from mictime.io.tables import table_variable
from mictime.model import Arrivals, Recording, Result
from mictime.progress import Progress, silent
from mictime.session import folder
from mictime.session.answer import from_audio, from_table, open_audio, open_table
from mictime.session.answer import session_audio as session_audio
from mictime.session.config import Session

if TYPE_CHECKING:
    from mictime.export import Aligned


def run_session(session: Session, *, progress: Progress = silent) -> Result:
    """Measure and solve the session's audio, and fill its output folder."""
    out = _require_out(session)
    files = session_audio(session)
    folder.check_writable(out, folder.output_files(out), [*files, *session.side_files])
    recording = open_audio(session)
    _, result = from_audio(session, recording, progress=progress)
    return _write_outputs(session, result, recording, progress)


def solve_session(session: Session, *, progress: Progress = silent) -> Result:
    """Solve the session's arrival table, and fill its output folder."""
    if session.table is None:
        raise InputError("no table is given; name it, or set `table` in the config")
    out = _require_out(session)
    tables = [split_variable(path)[0] for path in (session.table, session.mask) if path]
    folder.check_writable(out, folder.output_files(out), [*tables, *session.side_files])
    arrivals = open_table(session, session.table)
    session = replace(session, variable=table_variable(session.table, session.variable))
    result = from_table(session, arrivals, progress=progress)
    return _write_outputs(session, result, None, progress)


def measure_session(session: Session, table: Path, *, progress: Progress = silent) -> Arrivals:
    """Write the arrival table that `run_session` would solve last."""
    files = session_audio(session)
    folder.check_writable(table.parent, [table], [*files, *session.side_files])
    arrivals, _ = from_audio(replace(session, method="auto"), open_audio(session), progress=progress)
    io.write_table(arrivals, table)
    return arrivals


def align_session(
    session: Session, result: Result, *, progress: Progress = silent
) -> tuple[tuple[Path, ...], Path, tuple[str, ...]]:
    """Align the session's audio, or else the audio that gave `result`.

    Returns the audio files, the file of labels, and any warnings.
    """
    out = _require_out(session)
    if out.suffix.lower() in (".wav", ".flac"):
        raise InputError(f"{out}: -o names a folder, in which aligned{out.suffix.lower()} is written")
    folder.check_writable(out, [out / folder.LABELS_FILE], [])
    recording = _reopen(session, result)
    aligned = _write_audio(session, result, recording, progress)
    return aligned.files, _write_labels(session, result), (*recording.warnings, *aligned.warnings)


def timeline_session(
    session: Session, result: Result, path: Path, frame_rate: float | None
) -> tuple[str, ...]:
    """Place the session's files for an editor, or else those that gave `result`. Returns any warnings."""
    from mictime import export
    from mictime.export.placing import applied_to

    warnings: tuple[str, ...] = ()
    folder.check_writable(path.parent, [path], [Path(origin.file) for origin in result.origins])
    if session.audio_paths:
        result, warnings = applied_to(_reopen(session, result), result)
    return (*warnings, *export.write_timeline(result, path, frame_rate=frame_rate))


def _reopen(session: Session, result: Result) -> Recording:
    """The audio to apply a saved result to, found as it was for that result."""
    if not session.audio_paths:
        if not result.origins:
            raise InputError("this result came from a table, so it names no audio; give the files to align")
        session = replace(session, audio=tuple(dict.fromkeys(Path(origin.file) for origin in result.origins)))
    elif result.settings.get("recorders") == "folder":
        session = replace(session, recorders="folder")
    if isinstance(chirp := result.settings.get("chirp"), str):
        session = replace(session, chirp=Path(chirp))  # it may lie among the recordings
    return open_audio(session)


def _write_audio(session: Session, result: Result, recording: Recording, progress: Progress) -> "Aligned":
    from mictime.export import write_aligned

    return write_aligned(
        recording,
        result,
        _require_out(session),
        split=session.split,
        source=session.source,
        rate=session.rate,
        format=session.format or "float",
        progress=progress,
    )


def _write_labels(session: Session, result: Result) -> Path:
    from mictime.export import write_labels

    write_labels(result, path := _require_out(session) / folder.LABELS_FILE, source=session.source)
    return path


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
            if session.aligning:
                aligned = _write_audio(session, result, recording, progress)
                result = replace(result, warnings=(*result.warnings, *aligned.warnings))
            _write_labels(session, result)
        if session.report:
            export.write_report(result, out / folder.REPORT_FILE, recording=recording)
    except InputError:
        io.write_result(result, out)  # `mictime align` can take it from here
        raise
    io.write_result(result, out)
    return result
