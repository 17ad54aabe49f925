"""The experiments of the CLRA paper (arXiv 2307.07096). Each writes ``paper-NAME.csv`` and its plots."""

from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.paper import measured, share, simulated, timing
from mictime.benchmark.paper.presets import PRESETS

__all__ = ["run"]

EXPERIMENTS = {
    "one-start": simulated.one_start,
    "timing": timing.timing,
    "readings": simulated.readings,
    "convergence": simulated.convergence,
    "grid": simulated.grid,
    "sweeps": simulated.sweeps,
    "ono": simulated.ono,
    "noise": simulated.noise,
    "room": measured.room,
    "office": measured.office,
    "share": share.share,
}


def run(bench: Bench) -> list[Figure]:
    """Run the experiments that were asked for, and return their headline figures."""
    wanted = [experiment for name, experiment in EXPERIMENTS.items() if bench.wants(name)]
    return [figure for experiment in wanted for figure in experiment(bench, PRESETS[bench.preset])]
