"""``mictime evaluate``: a result's errors against a simulation's truth."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mictime.cli import options
from mictime.cli.columns import format_table
from mictime.cli.terminal import FAILED, Terminal
from mictime.units import format_metres, format_number, format_seconds

if TYPE_CHECKING:
    from mictime.model import Result
    from mictime.simulate import Errors

MIC_HEADER = (
    "Microphone",
    "Found start (s)",
    "True start (s)",
    "Error",
    "Drift (ppm)",
    "True",
    "Position error",
)
SOUND_HEADER = ("Sound", "Found emission (s)", "True emission (s)", "Error", "Position error")
MAX_SOUND_ROWS = 20


@click.command("evaluate")
@click.argument("out", type=options.PATH)
@click.argument("truth", type=options.PATH)
@click.option(
    "--free-scale", is_flag=True, help="Let positions be scaled too, as for an unknown temperature."
)
@options.terminal_options
def command(terminal: Terminal, out: Path, truth: Path, free_scale: bool) -> None:
    """Compare a result with a simulation's truth.

    OUT is a result.json or its folder, and TRUTH a truth.json or its folder. Positions are compared after
    the best rotation, reflection and shift.

    \b
    Example:
      mictime evaluate out room/truth.json
    """
    from mictime.io import read_result
    from mictime.simulate import evaluate, read_truth

    result = read_result(out)
    errors = evaluate(result, read_truth(truth), free_scale=free_scale)
    terminal.say(compare(result, errors))
    if terminal.json:
        click.echo(json.dumps(_as_json(result, errors), indent=2))
    if result.verdict == "failed":
        raise click.exceptions.Exit(FAILED)


def compare(result: Result, errors: Errors) -> str:
    """Tables of found against true times, then the mean errors."""
    truth, means = errors.truth, errors.means()
    mics = [
        [
            name,
            format_number(result.start_s[mic], 7),
            format_number(truth.start_s[mic], 7),
            "reference" if mic == result.reference else format_seconds(errors.start_s[mic]),
            format_number(result.drift_ppm[mic], 2),
            format_number(truth.drift_ppm[mic], 2),
            format_metres(errors.mic_position_m[mic]),
        ]
        for mic, name in enumerate(result.names)
    ]
    sounds = [
        [
            str(sound + 1),
            format_number(emission_s, 7),
            format_number(truth.emission_s[sound], 7),
            format_seconds(errors.emission_s[sound]),
            format_metres(errors.source_position_m[sound]),
        ]
        for sound, emission_s in enumerate(result.emission_s[:MAX_SOUND_ROWS])
    ]
    summary = [
        ["start", format_seconds(means["start_s"])],
        ["clock, over the take", format_seconds(errors.clock_error_s())],
        ["emission", format_seconds(means["emission_s"])],
        ["drift", f"{format_number(means['drift_ppm'], 3)} ppm"],
        ["microphone position", format_metres(means["mic_position_m"])],
        ["source position", format_metres(means["source_position_m"])],
        ["the paper's er", format_seconds(errors.er_s)],
    ]
    more = len(result.emission_s) - len(sounds)
    return "\n\n".join(
        [
            format_table(MIC_HEADER, mics),
            format_table(SOUND_HEADER, sounds) + (f"\n... and {more} more" if more else ""),
            format_table(["Mean error", ""], summary),
            f"Verdict: {result.verdict}. Microphones missing: {errors.missing_mics}. "
            f"Sounds missing: {errors.missing_sounds}, extra: {errors.extra_sounds}. "
            f"Instants within their clock's interval: {format_number(100 * errors.clock_coverage(), 0)}%.",
        ]
    )


def _as_json(result: Result, errors: Errors) -> dict[str, object]:
    means = {"_error_".join(kind.rsplit("_", 1)): mean for kind, mean in errors.means().items()}
    clocks = {"clock_error_s": errors.clock_error_s(), "clock_coverage": errors.clock_coverage()}
    figures = {"er_s": errors.er_s} | means | clocks
    return {
        "verdict": result.verdict,
        **{name: value if math.isfinite(value) else None for name, value in figures.items()},
        "missing_microphones": errors.missing_mics,
        "missing_sounds": errors.missing_sounds,
        "extra_sounds": errors.extra_sounds,
    }
