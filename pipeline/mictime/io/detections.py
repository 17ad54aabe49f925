"""The sounds that a user has picked out: a Raven selection table, Audacity's labels, or BirdNET's results.

Raven and BirdNET name their columns in a header. Audacity has none: each line is a beginning, an end and a
label, and may be followed by a line with a backslash and the label's two frequencies.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mictime.errors import InputError
from mictime.findings import listed
from mictime.findings.files import Given
from mictime.io import limits
from mictime.io.cells import MISSING, Row, is_number, plain, read_rows
from mictime.io.csvfile import restore
from mictime.io.files import printable
from mictime.io.names import Label, rows_of_file
from mictime.io.sheet import BROKEN_NUMBER, not_a_number
from mictime.settings import Detection

# The headings of each column, the best first, in lower case and without spaces, punctuation or unit.
HEADINGS = {
    "begin": ("begintime", "start", "starttime", "begin", "onset", "offset"),
    "end": ("endtime", "end", "stop", "stoptime"),
    "duration": ("deltatime", "duration"),
    "file_offset": ("fileoffset",),
    "low": ("lowfreq", "lowfrequency", "minfreq"),
    "high": ("highfreq", "highfrequency", "maxfreq"),
    "file": ("beginpath", "beginfile", "filepath", "file", "filename", "infile", "input", "path"),
    "channel": ("channel",),
    "selection": ("selection",),
    "view": ("view",),
    "label": (
        *("commonname", "annotation", "label", "species", "speciesname", "scientificname", "speciescode"),
        *("calltype", "class", "tags", "notes", "comment"),
    ),
}
UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "hz": 1.0, "khz": 1e3}
HEADING = re.compile(r"(?P<words>.*?)(?:[\W_]+(?P<unit>s|sec|ms|hz|khz))?[\W_]*", re.DOTALL)
CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<mark>[., '’])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?", re.ASCII
)
NO_CALL = "nocall"  # BirdNET's row for a file in which it found nothing
FORMS = "give a Raven selection table, Audacity labels or BirdNET's CSV"

Columns = Mapping[str, tuple[int, float]]  # each heading's column, and the size of its unit


@dataclass(frozen=True)
class Selection:
    """A detection as its file has it, before it is matched to a recording."""

    line: int
    detection: Detection
    file: str = ""
    channel: int = 1


def read_detections(
    path: Path, labels: Sequence[Label], durations_s: Sequence[float] = ()
) -> tuple[tuple[Detection, ...], tuple[str, ...]]:
    """The detections of a file in its order, and any warnings.

    Args:
        labels: the recording's microphones, among whose files a row may name one.
        durations_s: of each of those, to catch times that lie past the end.
    """
    rows, warnings = read_rows(path)
    rows = [row for row in rows if set(map(str.lower, row.cells)) - MISSING]
    header = next((index for index, row in enumerate(rows) if _is_header(_columns(row))), None)
    selections = _audacity(path, rows) if header is None else _headed(path, rows[header], rows[header + 1 :])
    if not selections:
        raise InputError(f"{path}: lists no sounds; {FORMS}")
    if len(selections) > limits.MAX_SOUNDS:
        raise InputError(f"{path}: {len(selections)} sounds is over the limit of {limits.MAX_SOUNDS}")

    files = {
        file: rows_of_file(file, labels) for file in dict.fromkeys(one.file for one in selections) if file
    }
    strangers = [file for file, found in files.items() if not found]
    detections = tuple(
        _placed(path, one, files.get(one.file, []), labels, durations_s)
        for one in selections
        if one.file not in strangers
    )
    if not detections:
        raise InputError(
            f"{path}: its sounds are in {listed(strangers)}, and no recording has that name; give that file "
            "too, or delete the column of files to count the times in the reference's"
        )
    if strangers:
        values = {"count": len(selections) - len(detections), "files": listed(strangers)}
        warnings += (Given.DETECTIONS_ELSEWHERE(name=printable(path.name), **values),)
    return detections, warnings


def _placed(
    path: Path, selection: Selection, rows: list[int], labels: Sequence[Label], durations_s: Sequence[float]
) -> Detection:
    """The detection with the row of the file and channel that it names."""
    where = f"{path}, line {selection.line}"
    if len({labels[row].file for row in rows}) > 1:
        raise InputError(
            f"{where}: several recordings are called {selection.file!r}; put the folder before the name "
            "(in Raven, add the measurement Begin Path)"
        )
    if not rows and len({label.file for label in labels}) == 1 and selection.channel > 1:
        rows = list(range(len(labels)))
    row = None if not rows else rows[selection.channel - 1 if 1 <= selection.channel <= len(rows) else 0]
    if durations_s:
        length_s = max(durations_s) if row is None else durations_s[row]
        if selection.detection.begin_s >= length_s:
            raise InputError(
                f"{where}: the sound begins at {selection.detection.begin_s:g} s, but the recording ends at "
                f"{length_s:.1f} s; times count in seconds from the beginning of one file"
            )
    return replace(selection.detection, row=row)


def _columns(header: Row) -> Columns:
    found: dict[str, tuple[int, float]] = {}
    for index, cell in enumerate(header.cells):
        if match := HEADING.fullmatch(plain(cell[:100]).lower()):
            found.setdefault(re.sub(r"[\W_]", "", match["words"]), (index, UNITS.get(match["unit"], 1.0)))
    best = {key: next((each for each in names if each in found), None) for key, names in HEADINGS.items()}
    return {key: found[name] for key, name in best.items() if name}


def _is_header(columns: Columns) -> bool:
    return "begin" in columns and ("end" in columns or "duration" in columns)


def _headed(path: Path, header: Row, rows: list[Row]) -> list[Selection]:
    columns = _columns(header)
    selections: list[Selection] = []
    places: dict[tuple[str, str, float], int] = {}
    for row in rows:
        if row.cells == header.cells:  # tables that were joined end to end
            continue
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{path}, line {row.line}: has more cells than the header; "
                "decimal commas need semicolons or tabs between the columns"
            )
        selection = _selection(path, Row(row.line, row.cells + [""] * len(header.cells)), columns)
        if selection.detection.label == NO_CALL:
            continue
        # Raven repeats a selection for each view and channel in which it shows.
        number = _text(row, columns, "selection")
        place = places.setdefault((number, selection.file, selection.detection.begin_s), len(selections))
        if not number or place == len(selections):
            selections.append(selection)
        elif _text(row, columns, "view").lower().startswith("spectrogram") and (
            selection.channel == selections[place].channel
        ):
            selections[place] = selection
    return selections


def _selection(path: Path, row: Row, columns: Columns) -> Selection:
    def number(key: str) -> float:
        return _number(path, row, columns[key][0]) * columns[key][1] if key in columns else math.nan

    begin_s = number("begin")
    end_s = number("end") if "end" in columns else begin_s + number("duration")
    file, channel = _text(row, columns, "file"), number("channel")
    if file and math.isfinite(offset_s := number("file_offset")):  # Raven's times run on through its files
        begin_s, end_s = offset_s, offset_s + (end_s - begin_s)
    detection = _detection(path, row, begin_s, end_s, _text(row, columns, "label"))
    detection = replace(detection, band_hz=_band(path, row, number("low"), number("high")))
    return Selection(row.line, detection, file, int(channel) if channel >= 1 else 1)


def _text(row: Row, columns: Columns, key: str) -> str:
    cell = row.cells[columns[key][0]] if key in columns and columns[key][0] < len(row.cells) else ""
    return "" if cell.lower() in MISSING else restore(cell)


def _audacity(path: Path, rows: list[Row]) -> list[Selection]:
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    selections: list[Selection] = []
    for line, cells in rows:
        row = Row(line, [*cells, "", ""])
        first, second, *rest = row.cells[margin:]
        if selections and first == "\\":
            band_hz = _band(path, row, _number(path, row, margin + 1), _number(path, row, margin + 2))
            last = selections.pop()
            selections.append(replace(last, detection=replace(last.detection, band_hz=band_hz)))
        elif selections or is_number(first) or (BROKEN_NUMBER.match(first) and BROKEN_NUMBER.match(second)):
            begin_s = _number(path, row, margin)
            if second and not BROKEN_NUMBER.match(plain(second)):  # a label at one instant may lack its end
                end_s, label = begin_s, second
            else:
                end_s, label = _number(path, row, margin + 1) if second else begin_s, rest[0]
            selections.append(Selection(line, _detection(path, row, begin_s, end_s, restore(label))))
    return selections


def _detection(path: Path, row: Row, begin_s: float, end_s: float, label: str) -> Detection:
    if not 0 <= begin_s <= end_s:
        raise InputError(
            f"{path}, line {row.line}: a sound from {begin_s:g} s to {end_s:g} s; each row needs a beginning "
            "of 0 or more, and an end that is no earlier"
        )
    return Detection(begin_s, end_s, label=label or None)


def _band(path: Path, row: Row, low_hz: float, high_hz: float) -> tuple[float, float] | None:
    """Audacity writes -1 for a frequency that is not set."""
    if not high_hz > 0 or low_hz == high_hz:
        return None
    if low_hz > high_hz:
        raise InputError(f"{path}, line {row.line}: the low frequency is above the high one; swap them")
    return low_hz if low_hz > 0 else 0.0, high_hz


def _ungrouped(cell: str, row: Row) -> str:
    """The cell without a spreadsheet's thousands separators.

    ``8,000`` is eight thousand only if another number in its row has a decimal point, and so for ``8.000``.
    """
    if not (grouped := GROUPED.fullmatch(cell)):
        return cell
    mark = grouped["mark"]
    if is_number(cell):
        other = "." if mark == "," else ","
        if not any(other in each and is_number(each) and not GROUPED.fullmatch(each) for each in row.cells):
            return cell
    return cell.replace(mark, "")


def _number(path: Path, row: Row, column: int) -> float:
    """A number with either decimal mark, or a time such as ``0:01:02.5`` in seconds. NaN if there is none."""
    cell = _ungrouped(plain(row.cells[column]), row)
    if cell.lower() in MISSING:
        return math.nan
    if clock := CLOCK_TIME.fullmatch(cell):
        return int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    if not is_number(cell) or math.isinf(value := float(cell.replace(",", "."))):
        raise not_a_number(path, row, column)
    return value
