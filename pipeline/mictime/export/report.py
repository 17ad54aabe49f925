"""One HTML page that holds everything about a result, and needs no network and no script."""

import base64
import io
import json
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from mictime.io.atomic import write_text
from mictime.model import Floats, Result
from mictime.units import UNKNOWN, format_metres, format_number, format_seconds

MAX_SOUND_ROWS = 500
MAX_SETTING_LETTERS = 200


def write_report(result: Result, path: str | Path) -> None:
    """Write the verdict, warnings, tables and plots of a result as one self-contained page."""
    import jinja2

    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = template.render(
        result=result,
        facts=_facts(result),
        mics=[_mic_row(result, mic) for mic in range(len(result.names))],
        sounds=[_sound_row(result, sound) for sound in range(len(result.emission_s))[:MAX_SOUND_ROWS]],
        pictures=_pictures(result),
        settings={key: _setting(value) for key, value in result.settings.items()},
    )
    write_text(Path(path), page.encode("utf-8", "backslashreplace").decode())


def _pictures(result: Result) -> dict[str, str]:
    """Each plot that has something to show, as base64 SVG. Inside an image, no name can act as markup."""
    import matplotlib

    from mictime.export import plots

    shown = {
        plots.timeline: True,
        plots.layout: np.isfinite(result.mic_positions_m).any(),
        plots.residuals: np.isfinite(result.residuals_s).any(),
    }
    pictures = {}
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rc("svg", fonttype="none", hashsalt="mictime")  # text as text; the same bytes each time
        matplotlib.rc("axes", titley=1)  # saves measuring every label to place a title that is empty
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for plot in filter(shown.get, shown):
            buffer = io.BytesIO()
            plot(result).savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
            pictures[plot.__name__] = base64.b64encode(buffer.getvalue()).decode()
    return pictures


def _facts(result: Result) -> dict[str, str]:
    intervals_s = np.delete(result.start_error_s, result.reference)
    measured = int(np.isfinite(result.times_s).sum())
    return {
        "Microphones timed": f"{np.isfinite(result.start_s).sum()} of {len(result.names)}",
        "Sounds timed": f"{np.isfinite(result.emission_s).sum()} of {len(result.emission_s)}",
        "Widest start interval": _plus_minus(np.fmax.reduce(intervals_s, initial=np.nan), format_seconds),
        "Arrival noise": format_seconds(result.noise_s),
        "Arrivals set aside": f"{result.outliers.sum():,} of {measured:,}",
    }


def _mic_row(result: Result, mic: int) -> list[str]:
    fitted = result.drift_fitted
    return [
        result.names[mic],
        format_number(result.start_s[mic], 7),
        "reference"
        if mic == result.reference and np.isfinite(result.start_s[mic])
        else _plus_minus(result.start_error_s[mic], format_seconds),
        format_number(result.drift_ppm[mic], 3) if fitted else UNKNOWN,
        _plus_minus(result.drift_error_ppm[mic], "{:.3f}".format) if fitted else UNKNOWN,
        *_position(result.mic_positions_m[mic], result.mic_position_errors_m[mic]),
        str(np.sum(np.isfinite(result.times_s[mic]) & ~result.outliers[mic])),
    ]


def _sound_row(result: Result, sound: int) -> list[str]:
    return [
        str(sound + 1),
        format_number(result.emission_s[sound], 7),
        _plus_minus(result.emission_error_s[sound], format_seconds),
        *_position(result.source_positions_m[sound], result.source_position_errors_m[sound]),
        str(np.sum(np.isfinite(result.times_s[:, sound]) & ~result.outliers[:, sound])),
    ]


def _position(point_m: Floats, errors_m: Floats) -> list[str]:
    return [
        *(format_number(value, 3) for value in point_m),
        _plus_minus(np.fmax.reduce(errors_m), format_metres),
    ]


def _plus_minus(value: float, words: Callable[[float], str]) -> str:
    return f"± {words(value)}" if np.isfinite(value) else UNKNOWN


def _setting(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= MAX_SETTING_LETTERS else text[:MAX_SETTING_LETTERS] + "…"
