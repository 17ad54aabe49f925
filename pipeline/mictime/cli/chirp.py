"""``mictime chirp``: the signal to play while recording."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

from mictime.cli import options
from mictime.cli.terminal import Terminal


@click.command("chirp")
@options.output_option
@click.option("--count", type=int, metavar="N", help="Number of chirps.  [default: 30]")
@click.option("--gap", "gap_s", type=float, metavar="SECONDS", help="Least time to move on.  [default: 3]")
@click.option("--duration", "duration_s", type=float, metavar="SECONDS", help="Of one chirp.  [default: 0.5]")
@click.option(
    "--band", "band_hz", type=(float, float), metavar="LOW HIGH", help="In Hz.  [default: 700 12000]"
)
@click.option("--seed", type=int, metavar="N", help="For the order of the gaps.  [default: 0]")
@options.terminal_options
def command(terminal: Terminal, out: Path, **flags: Any) -> None:
    """Write a test signal to play, and its reference chirp.

    Start every recorder, then play OUT/play.wav from a phone. Hold the phone still during each chirp, and
    move it to a new place and height before the next. Give OUT/reference.wav to `mictime run --chirp`.

    \b
    Example:
      mictime chirp --count 40 --gap 4 -o signal
    """
    from mictime.export.playback import PLAY_FILE, REFERENCE_FILE, write_test_signal

    begins_s = write_test_signal(out, **{name: value for name, value in flags.items() if value is not None})
    play, reference = str(out / PLAY_FILE), str(out / REFERENCE_FILE)
    terminal.say(
        f"Wrote {play}: {len(begins_s)} chirps, the last after {begins_s[-1]:.0f} s.\n"
        "Start every recorder and play it. Move to a new place and height after each chirp. Then:\n"
        f"  mictime run RECORDINGS --chirp {shlex.quote(reference)} -o OUT"
    )
    if terminal.json:
        click.echo(json.dumps({"play": play, "reference": reference, "begins_s": begins_s.tolist()}))
