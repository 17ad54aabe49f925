"""``mictime benchmark``: the measured figures in the docs."""

from __future__ import annotations

import importlib
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mictime.cli import options
from mictime.cli.columns import format_table
from mictime.cli.terminal import Terminal
from mictime.units import UNKNOWN

if TYPE_CHECKING:
    from mictime.benchmark.harness import Figure

NAMES = (
    "paper",
    "tables",
    "rooms",
    "speed",
    "peers",
    "recordings",
    "piles",
    "scenes",
    "few",
    "phones",
    "field",
)
MISSED = 1  # the exit status
COLUMNS = ("case", "measure", "value", "unit", "samples", "at_least", "at_most", "met")


@click.command("benchmark")
@click.argument("name", type=click.Choice(NAMES))
@options.output_option
@click.option(
    "--preset", type=click.Choice(["quick", "full"]), default="quick", show_default=True, help="Size."
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Seed for the scenes.  [default: 0]"
)
@click.option(
    "--scenes",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Scenes for each case.  [default: the preset's]",
)
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path, resolve_path=True),
    envvar="MICTIME_DATA",
    help="The folder of public data sets.  [default: $MICTIME_DATA]",
)
@click.option(
    "--only", multiple=True, metavar="WORD", help="Run just the cases with this in their name. Repeatable."
)
@options.worker_options
@options.terminal_options
def command(terminal: Terminal, name: str, out: Path, **flags: Any) -> None:
    """Measure accuracy or speed against the targets.

    The figures go to OUT/NAME.csv. After an interruption, the same command resumes. The exit status is 1
    if a figure misses its limit or could not be measured.

    \b
    Example:
      mictime benchmark tables --only office --data datasets/ -o figures
    """
    from mictime.benchmark.harness import Bench
    from mictime.errors import InputError
    from mictime.io.csvfile import write_csv
    from mictime.io.outputs import Outputs

    table = out / f"{name}.csv"
    outputs = Outputs(out, [table.name], recognise=_is_figures)
    bench = Bench(out.absolute(), progress=terminal.progress, note=terminal.warn, **flags)
    figures: list[Figure] = importlib.import_module(f"mictime.benchmark.{name}").run(bench)
    if bench.only and not figures:
        raise InputError(f"no case of {name} that can run here matches --only {' '.join(bench.only)}")
    if not figures:
        raise InputError(f"no case of {name} can run here; give the folder of public data sets with --data")
    with outputs.drafting() as draft:
        write_csv(draft / table.name, COLUMNS, ([getattr(one, key) for key in COLUMNS] for one in figures))
    bench.finish()

    header = ("case", "measure", "value", "samples", "target", "")
    terminal.say(format_table(header, map(_row, figures), text_columns=2) + f"\n\nWrote {table}")
    if terminal.json:
        click.echo(json.dumps([_record(figure) for figure in figures], default=lambda number: number.item()))
    if any(figure.met is False for figure in figures):
        raise click.exceptions.Exit(MISSED)


def _is_figures(path: Path) -> bool:
    """Whether a table is one of these, from a release that kept no list of its files."""
    with path.open("rb") as file:
        return file.readline(1000) == f"{','.join(COLUMNS)}\n".encode()


def _row(figure: Figure) -> tuple[str, ...]:
    bounds = ((">=", figure.at_least), ("<=", figure.at_most))
    target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    value = UNKNOWN if math.isnan(figure.value) else f"{figure.value:.4g} {figure.unit}".strip()
    met = "" if figure.met is None else "met" if figure.met else "MISSED"
    return figure.case, figure.measure, value, str(figure.samples), target, met


def _record(figure: Figure) -> dict[str, Any]:
    return {
        **asdict(figure),
        "value": figure.value if math.isfinite(figure.value) else None,
        "met": figure.met,
    }
