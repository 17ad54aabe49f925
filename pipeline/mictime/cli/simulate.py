"""``mictime simulate``: a room with known truth."""

import shlex
from dataclasses import replace
from pathlib import Path

import click

from mictime.cli import options
from mictime.cli.terminal import Terminal
from mictime.settings import SPEED_OF_SOUND


@click.command("simulate")
@click.argument("config", type=options.PATH, required=False)
@options.output_option
@click.option("--seed", type=int, metavar="N", help="Overrides the config's seed.")
@options.terminal_options
def command(terminal: Terminal, config: Path | None, out: Path, seed: int | None) -> None:
    """Render a room to WAV files, with their truth.

    Writes OUT/mics/*.wav, OUT/truth.json and, for chirps, OUT/reference.wav. CONFIG is a TOML file; without
    one, 10 microphones record 20 chirps in a room of 6 × 5 × 3 m.

    \b
    Example:
      mictime simulate --seed 3 -o room
      mictime run room/mics --chirp room/reference.wav -o out
      mictime evaluate out room
    """
    from mictime.io.config import load_config
    from mictime.session.folder import check_writable
    from mictime.simulate import RoomConfig, simulate
    from mictime.simulate.simulation import MICS, REFERENCE, TRUTH

    room = load_config(config, RoomConfig) if config else RoomConfig()
    check_writable(out, [out / TRUTH], [config] if config else [])
    truth = simulate(room if seed is None else replace(room, seed=seed), out, progress=terminal.progress)

    words = ["mictime", "run", str(out / MICS)]
    words += ["--chirp", str(out / REFERENCE)] if room.sounds.kind == "chirp" else []
    words += ["--speed-of-sound", str(room.speed_of_sound)] if room.speed_of_sound != SPEED_OF_SOUND else []
    words += ["--recorders", "folder"] if room.folders else []
    decay = f" The real RT60 is {truth.rt60_s:.2f} s." if truth.rt60_s else ""
    terminal.say(
        f"Wrote {len(truth.names)} channels and {len(truth.emission_s)} sounds to {out}.{decay} Next:"
    )
    terminal.say(f"  {shlex.join([*words, '-o', str(out / 'result')])}")
    terminal.say(f"  {shlex.join(['mictime', 'evaluate', str(out / 'result'), str(out)])}")
    if terminal.json:
        click.echo((out / TRUTH).read_text(encoding="utf-8"), nl=False)
