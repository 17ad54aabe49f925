"""The time for each start: the fast step against the paper's dense one, in the same run."""

import time
from itertools import product, repeat

import numpy as np

from mictime.benchmark.harness import Bench, Figure
from mictime.benchmark.paper import plots
from mictime.benchmark.paper.dense import least_squares_step, normal_equations_step
from mictime.benchmark.paper.presets import TALL, WIDE, Preset
from mictime.io.csvfile import write_csv
from mictime.lowrank import common_form
from mictime.lowrank.descent import Stepper, iterate
from mictime.lowrank.estimate import batch_size
from mictime.lowrank.properties import join_unknowns, method_weights
from mictime.lowrank.starts import feasible_start
from mictime.lowrank.step import State, fitted_state, gauss_newton_step
from mictime.settings import PaperSettings
from mictime.simulate.tables import paper_scene

TARGETS = {TALL: 10, WIDE: 10, (15, 15): 20}  # how many times faster `clra` is to be
FORMS = ("fast", "dense formula", "dense least squares")
# Every start takes this many steps in every form, so that luck in stopping does not enter the ratio.
STEPS = 20
NEVER_STOP = PaperSettings(step_tolerance=0.0, divergence=np.inf)


def timing(bench: Bench, size: Preset) -> list[Figure]:
    """Processor time for a start of `STEPS` steps, as the median of some rounds."""
    cases = list(product(TARGETS, ("stls", "clra1", "clra")))
    tasks = [
        (*shape, method, bench.seed, turn) for shape, method in cases for turn in range(size.timing_rounds)
    ]
    rounds_ms = np.reshape(
        bench.map("timing", _time_forms, tasks), (len(cases), size.timing_rounds, len(FORMS))
    )
    names = [f"{mics}x{sounds} {method}" for (mics, sounds), method in cases]
    start_ms, ratios = np.median(rounds_ms, axis=1), np.median(rounds_ms / rounds_ms[:, :, :1], axis=1)
    write_csv(
        bench.out / "paper-timing.csv",
        ["case", "form", "steps", "rounds", "cpu_ms", "times_slower"],
        [
            [name, form, STEPS, size.timing_rounds, start_ms[case, index], ratios[case, index]]
            for (case, name), (index, form) in product(enumerate(names), enumerate(FORMS))
        ],
    )
    plots.amounts(bench.out / "paper-timing.png", names, FORMS, start_ms, f"ms for a start of {STEPS} steps")
    return [
        Figure(f"timing {name}", f"faster than {form}", float(ratio), "×", size.timing_rounds, TARGETS[shape])
        for name, (shape, method), row in zip(names, cases, ratios, strict=True)
        for form, ratio in zip(FORMS[1:], row[1:], strict=True)
        if method == "clra"
    ]


def _time_forms(mics: int, sounds: int, method: str, seed: int, turn: int) -> list[float]:
    """Milliseconds for each start in each of `FORMS`. The dense forms take the first start of the batch."""
    rng = np.random.default_rng([seed, turn])
    turns = np.arange(batch_size(mics, sounds))
    tables_s = np.array([common_form(paper_scene(mics, sounds, rng).times_s()).times_s] * len(turns))
    unknowns = join_unknowns(feasible_start(tables_s, turns, rng))
    state = fitted_state(tables_s, unknowns, method_weights(method, mics, sounds, {}))
    dense_ms = [
        _start_ms(state.take(turns[:1]), step) for step in (normal_equations_step, least_squares_step)
    ]
    return [_start_ms(state, gauss_newton_step), *dense_ms]


def _start_ms(state: State, stepper: Stepper) -> float:
    stepper(state)  # the first call pays for memory
    began_s = time.process_time()
    with np.errstate(all="ignore"):
        iterate(state, repeat(stepper, STEPS), NEVER_STOP)
    return 1e3 * (time.process_time() - began_s) / len(state.unknowns)
