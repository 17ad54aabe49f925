"""``mictime align``: a saved result applied to audio."""

import json
from pathlib import Path
from typing import Any

import click

from mictime.cli import options
from mictime.cli.terminal import Terminal


@click.command("align")
@click.argument("result", type=options.PATH)
@click.argument("audio", nargs=-1, type=options.PATH)
@options.output_option
@options.recorders_option
@options.alignment_options
@options.terminal_options
def command(terminal: Terminal, result: Path, **flags: Any) -> None:
    """Write aligned audio and labels from a saved result.

    RESULT is a result.json or its folder. AUDIO defaults to the files that gave it. Other files must begin
    at the same samples, as when the result came from the first minute of a long take.

    \b
    Example:
      mictime align calibration/ long-take/ --split -o aligned
    """
    from mictime.io import read_result
    from mictime.session import Session, align_session

    files, labels, warnings = align_session(
        Session.from_flags(**flags), read_result(result), progress=terminal.progress
    )
    terminal.say("\n".join(f"Wrote {file}" for file in (*files, labels)))
    for warning in warnings:
        terminal.warn(warning)
    if terminal.json:
        click.echo(json.dumps({"files": list(map(str, files)), "labels": str(labels), "warnings": warnings}))
