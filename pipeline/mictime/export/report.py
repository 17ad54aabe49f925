"""One HTML page that holds everything about a result, and needs no network and no script."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from mictime.export import tables
from mictime.export.placing import usable_groups
from mictime.export.preview import preview
from mictime.io.atomic import write_text
from mictime.model import Recording, Result
from mictime.units import UNKNOWN, format_number, format_seconds

MAX_ROWS = 500  # of sounds, of distances and of warnings
MAX_SETTING_LETTERS = 200
MAX_GROUP_PICTURES = 3
RECORDED = {"mic_positions_m": "microphones", "source_positions_m": "sounds", "emission_gaps_s": "gaps"}


def write_report(result: Result, path: str | Path, *, recording: Recording | None = None) -> None:
    """Write the verdict, warnings, tables and plots of a result as one self-contained page.

    With the `recording` that gave the result, the page also plays the mix before and after alignment.
    """
    import jinja2

    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    groups = usable_groups(result)
    page = environment.from_string(source).render(
        result=result,
        groups=groups,
        tables=tables,
        most=MAX_ROWS,
        facts=_facts(result),
        sounds=_sound_columns(result),
        gaps=_gap_columns(result),
        pictures=_pictures(result, groups),
        mix=preview(recording, result) if recording and result.verdict != "failed" else None,
        settings=dict(_settings(result)),
    )
    write_text(Path(path), page.encode("utf-8", "backslashreplace").decode())


def _pictures(result: Result, groups: list[Result]) -> dict[str, bytes]:
    """Each plot that has something to show, as SVG. Inside an image, no name can act as markup."""
    import matplotlib

    from mictime.export import plots

    timed = np.isfinite(result.start_s).sum() > 1 and not result.tdoa
    shown = {
        plots.timeline: True,
        plots.clocks: timed and (result.drift_fitted or result.gaps or result.wander),
        plots.wander: timed,
        plots.layout: np.isfinite(result.mic_positions_m).any(),
        plots.residuals: np.isfinite(result.residuals_s).any(),
    }
    wanted = {plot.__name__: (plot, result) for plot in filter(shown.get, shown)}
    wanted |= {f"group{n}": (plots.timeline, group) for n, group in enumerate(groups[:MAX_GROUP_PICTURES], 2)}
    pictures = {}
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rc("svg", fonttype="none", hashsalt="mictime")  # text as text; the same bytes each time
        matplotlib.rc("axes", titley=1)  # saves measuring every label to place a title that is empty
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for name, (plot, subject) in wanted.items():
            buffer = io.BytesIO()
            plot(subject).savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
            pictures[name] = buffer.getvalue()
    return pictures


def _facts(result: Result) -> dict[str, str]:
    widest_s = np.fmax.reduce(np.delete(result.start_error_s, result.reference), initial=np.nan)
    clips = len(tables.named_microphones(result)[0]) < len(tables.own_rows(result))
    facts = {
        "Clips timed"
        if clips
        else "Microphones timed": f"{np.isfinite(result.start_s).sum()} of {len(result.names)}",
        "Widest start interval": f"± {format_seconds(widest_s)}" if np.isfinite(widest_s) else UNKNOWN,
        "Sounds heard": f"{np.isfinite(result.times_s).any(axis=0).sum():,}",
    }
    if np.isfinite(result.noise_s):
        facts["Arrival noise"] = format_seconds(result.noise_s)
        facts["Arrivals set aside"] = f"{result.outliers.sum():,} of {np.isfinite(result.times_s).sum():,}"
    return facts


def _sound_columns(result: Result) -> tables.Columns:
    first = slice(MAX_ROWS)
    used = (np.isfinite(result.times_s) & ~result.outliers).sum(axis=0)[first]
    return {
        "sound": [str(number + 1) for number in range(len(used))],
        "emission (s)": [format_number(value, 7) for value in result.emission_s[first]],
        "± emission": [format_seconds(value) for value in result.emission_error_s[first]],
        **tables.position_columns(result.source_positions_m[first], result.source_position_errors_m[first]),
        "microphones used": list(map(str, used)),
    }


def _gap_columns(result: Result) -> tables.Columns:
    gaps = result.gaps[:MAX_ROWS]
    return {
        "microphone": [result.names[int(np.argmax(result.clocks == gap.clock))] for gap in gaps],
        "after (s)": [format_number(gap.after_s, 2) for gap in gaps],
        "before (s)": [format_number(gap.before_s, 2) for gap in gaps],
        "lost (ms)": [format_number(gap.length_s * 1e3, 3) for gap in gaps],
        "± lost": [format_seconds(gap.length_error_s) for gap in gaps],
    }


def _settings(result: Result) -> Iterator[tuple[str, str]]:
    """The settings that had a say, in words."""
    settings = {**result.settings, "speed_of_sound": f"{result.speed_of_sound:g} m/s"}
    paper = settings.pop("paper", None)
    if isinstance(paper, Mapping) and settings.get("method") != "auto":
        settings |= paper
    for key, value in {"mictime": result.version, **settings, "best fit from": result.winner}.items():
        if key in RECORDED and isinstance(value, list):
            given = (
                np.isfinite(np.array(value, float).reshape(len(value), -1 if value else 0)).any(axis=1).sum()
            )
            key, value = key.rpartition("_")[0], f"given for {given} of {len(value)} {RECORDED[key]}"
        if text := _words(value):
            yield key.replace("_", " "), text[:MAX_SETTING_LETTERS] + "…" * (len(text) > MAX_SETTING_LETTERS)


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_words, value))
    if value is None or isinstance(value, bool):
        return "yes" if value else ""
    return f"{value:.9g}" if isinstance(value, float) else str(value)
