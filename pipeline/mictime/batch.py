"""Many sessions with the same settings: in parallel, each in its own folder, skipping what is up to date."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

from mictime import io
from mictime.errors import InputError
from mictime.io.atomic import remove, write_text
from mictime.io.csvfile import write_csv
from mictime.io.files import printable, require_file
from mictime.io.fingerprint import file_digest, file_stamp, fingerprint
from mictime.io.results import RESULT_FILE
from mictime.model import Result
from mictime.parallel import Crash, map_unordered
from mictime.progress import Progress, silent
from mictime.session import Session, folder, run_session
from mictime.session.work import session_audio

SUMMARY_FILE = "summary.csv"
RECEIPT_FILE = ".finished"


@dataclass(frozen=True)
class Outcome:
    """How one folder went: a row of the summary. The verdict is "error" if it gave no result."""

    folder: str
    verdict: str
    microphones: int | None = None
    sounds: int | None = None
    largest_start_error_s: float | None = None
    noise_s: float | None = None
    message: str = ""


def run_batch(
    folders: Sequence[Path],
    session: Session,
    out: Path,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> tuple[list[Outcome], int]:
    """Run `session` on each folder, into ``out/<its name>``, and write the summary.

    Returns an outcome for each folder, and how many of them were already up to date.
    """
    for path in session.side_files:
        require_file(path)
    sessions = _sessions(folders, session, out)
    folder.check_writable(out, [out / SUMMARY_FILE], session.side_files)
    remove(out, [out / SUMMARY_FILE])

    names, tasks = list(sessions), list(sessions.items())
    finished: dict[int, tuple[Outcome, bool]] = {}
    progress("Folders", 0, len(tasks))
    for index, value in map_unordered(_run_folder, tasks, workers=workers, scheduler=scheduler):
        crashed = isinstance(value, Crash)
        finished[index] = (Outcome(names[index], "error", message=value.message), False) if crashed else value
        progress("Folders", len(finished), len(tasks))

    outcomes = [finished[index][0] for index in range(len(tasks))]
    write_csv(out / SUMMARY_FILE, [field.name for field in fields(Outcome)], map(astuple, outcomes))
    return outcomes, sum(skipped for _, skipped in finished.values())


def _sessions(folders: Sequence[Path], session: Session, out: Path) -> dict[str, Session]:
    """Each folder's session, by name. Paths are absolute, since a cluster's workers start elsewhere."""
    paths: dict[str, Any] = {
        name: value.absolute() for name, value in vars(session).items() if isinstance(value, Path)
    }
    sessions: dict[str, Session] = {}
    for path in dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in folders):
        if path.resolve() == out.resolve():
            continue  # a wildcard caught the output of the last run
        if (name := printable(path.name)) in sessions:
            raise InputError(
                f"{sessions[name].audio} and {path} would both go to {out / name}; "
                "rename one, or run them with different outputs"
            )
        sessions[name] = replace(session, **{**paths, "audio": path, "out": out.absolute() / path.name})
    if not sessions:
        raise InputError(f"{out}: is both the only input and the output; choose another output with -o")
    return sessions


def _run_folder(name: str, session: Session) -> tuple[Outcome, bool]:
    """One folder's outcome, and whether it was up to date. Whatever goes wrong must not stop the others."""
    out = session.out
    assert out is not None
    try:
        inputs = [*session_audio(session), *session.side_files]
        if _is_up_to_date(session, out, inputs):
            return _outcome(name, io.read_result(out)), True
        remove(out, [out / RECEIPT_FILE])
        receipt = {"stamps": _stamps(session, inputs), "contents": _contents(session, inputs)}
        result = run_session(session)
        write_text(out / RECEIPT_FILE, json.dumps({**receipt, "outputs": _outputs(out)}))
        return _outcome(name, result), False
    except Exception as error:
        with suppress(InputError):
            remove(out, [out / RECEIPT_FILE, out / RESULT_FILE])  # it is not of these inputs
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Outcome(name, "error", message=printable(message)), False


def _is_up_to_date(session: Session, out: Path, inputs: list[Path]) -> bool:
    try:
        receipt = json.loads((out / RECEIPT_FILE).read_bytes())
        return receipt["outputs"] == _outputs(out) and (
            receipt["stamps"] == _stamps(session, inputs) or receipt["contents"] == _contents(session, inputs)
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _stamps(session: Session, inputs: list[Path]) -> str:
    return fingerprint(session, [(path, file_stamp(path)) for path in inputs])


def _contents(session: Session, inputs: list[Path]) -> str:
    return fingerprint(session, [(path, file_digest(path)) for path in inputs])


def _outputs(out: Path) -> str:
    return fingerprint([(path.name, file_stamp(path)) for path in folder.output_files(out) if path.exists()])


def _outcome(name: str, result: Result) -> Outcome:
    errors_s = [float(error_s) for error_s in result.start_error_s if error_s >= 0]
    return Outcome(
        folder=name,
        verdict=result.verdict,
        microphones=len(result.names),
        sounds=len(result.emission_s),
        largest_start_error_s=max(errors_s, default=None),
        noise_s=float(result.noise_s) if result.noise_s >= 0 else None,
        message=" | ".join(result.warnings),
    )
