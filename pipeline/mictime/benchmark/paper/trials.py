"""Running a method on many scenes, in tasks that can be shared out and resumed, and scoring it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from mictime.benchmark.harness import Bench
from mictime.benchmark.paper.readings import run_reading
from mictime.io.tables import default_names
from mictime.lowrank import Candidates
from mictime.lowrank.estimate import run_starts
from mictime.model import Arrivals, Floats
from mictime.settings import PaperSettings, Settings
from mictime.simulate.tables import paper_error_s, paper_scene
from mictime.simulate.truth import Truth
from mictime.solver import solve_arrivals

SUCCESS_S, NEAR_S = 1e-4, 1e-2  # the paper's two error bands
STARTS_IN_A_TASK = 256  # so that an interruption loses seconds
NORMAL_95 = 1.96


@dataclass(frozen=True)
class Given:
    """A measured table and its truth, which stand in for the paper's random scenes."""

    times_s: Floats
    truth: Truth


@dataclass(frozen=True)
class Trial:
    """One method on `scenes` scenes, from `starts` starts each. Trials of one shape see the same scenes."""

    method: str
    init: str  # empty for `auto`, which chooses its own starts
    mics: int
    sounds: int
    scenes: int
    starts: int = 1
    noise_s: float = 0.0
    weights: Mapping[str, float] = field(default_factory=dict)
    max_iterations: int | None = None
    reading: str = ""
    given: Given | None = None

    @property
    def shape(self) -> str:
        """As in ``15x8``."""
        return f"{self.mics}x{self.sounds}"

    @property
    def label(self) -> str:
        """The method, with its kind of start."""
        return f"{self.method}, {self.init}" if self.init else self.method


class Rate(NamedTuple):
    """A percentage and its 95% interval."""

    percent: float
    low: float
    high: float


@dataclass(frozen=True)
class Outcome:
    """How a trial went, scene by scene."""

    trial: Trial
    successes: Floats  # the share of starts with er < SUCCESS_S
    near: Floats  # and with SUCCESS_S <= er < NEAR_S
    chosen_error_s: Floats  # er of the start with the least misfit
    cpu_s: float

    @property
    def recovery(self) -> Rate:
        """The paper's recovery rate: starts that succeed."""
        return rate(self.successes, self.trial.starts)

    @property
    def near_rate(self) -> Rate:
        """Starts that end in the paper's second error band."""
        return rate(self.near, self.trial.starts)

    @property
    def convergence(self) -> Rate:
        """The paper's convergence rate: scenes where any start succeeds."""
        return rate(np.ceil(self.successes), 1)

    @property
    def error_s(self) -> float:
        """The median error of the answer that a user would get."""
        return float(np.median(self.chosen_error_s))

    @property
    def start_ms(self) -> float:
        """Processor time for each start; for `auto`, each table."""
        return 1e3 * self.cpu_s / (self.trial.scenes * self.trial.starts)


def rate(shares: Floats, starts: int) -> Rate:
    """The mean of each scene's share of its starts, with a Wilson interval.

    Starts on one scene are not independent, so the sample size is the one that explains how much the
    scenes differ, and lies between the number of scenes and the number of starts.
    """
    mean, scenes = float(shares.mean()), len(shares)
    count = scenes * float(np.clip(mean * (1 - mean) / max(shares.var(), 1e-12), 1, starts))
    pull = NORMAL_95**2 / count
    middle = (mean + pull / 2) / (1 + pull)
    half = np.sqrt(pull * mean * (1 - mean) + pull**2 / 4) / (1 + pull)
    return Rate(100 * mean, 100 * max(middle - half, 0), 100 * min(middle + half, 1))


def run_trials(bench: Bench, label: str, trials: Sequence[Trial]) -> list[Outcome]:
    """The outcome of each trial, in order."""
    shares = [_share_out(trial) for trial in trials]
    tasks = [
        (trial, bench.seed, *scenes) for trial, each in zip(trials, shares, strict=True) for scenes in each
    ]
    values = iter(bench.map(label, _run_scenes, tasks))
    outcomes = []
    for trial, each in zip(trials, shares, strict=True):
        scores, cpu_s = zip(*islice(values, len(each)), strict=True)
        successes, near, chosen_error_s = np.concatenate(scores).T
        outcomes.append(Outcome(trial, successes, near, chosen_error_s, sum(cpu_s)))
    return outcomes


def scene_table(trial: Trial, seed: int, index: int) -> Given:
    """A trial's scene of this index, with its noise added."""
    rng = np.random.default_rng([seed, trial.mics, trial.sounds, index])
    truth = trial.given.truth if trial.given else paper_scene(trial.mics, trial.sounds, rng)
    times_s = trial.given.times_s if trial.given else truth.times_s()
    return Given(times_s + rng.normal(0, trial.noise_s, times_s.shape), truth)


def as_arrivals(times_s: Floats) -> Arrivals:
    """A table in which every microphone has its own clock."""
    return Arrivals(times_s, default_names(len(times_s)), np.arange(len(times_s)))


def _share_out(trial: Trial) -> list[tuple[int, int]]:
    size = max(STARTS_IN_A_TASK // trial.starts, 1)
    return [(first, min(first + size, trial.scenes)) for first in range(0, trial.scenes, size)]


def _run_scenes(trial: Trial, seed: int, first: int, stop: int) -> tuple[Floats, float]:
    """A row of scores for each of these scenes, and the processor time that the method took."""
    scenes = [scene_table(trial, seed, index) for index in range(first, stop)]
    tables_s, rng = np.array([scene.times_s for scene in scenes]), np.random.default_rng([seed, first])
    began_s = time.process_time()
    found = _estimate(trial, tables_s, scenes[0].truth.speed_of_sound, rng)
    cpu_s = time.process_time() - began_s
    scores = []
    for scene, own in zip(scenes, np.arange(found.misfit.size).reshape(len(scenes), -1), strict=True):
        error_s = paper_error_s(found.start_s[own], found.emission_s[own], scene.truth)
        error_s[np.isnan(error_s)] = np.inf
        near = (error_s >= SUCCESS_S) & (error_s < NEAR_S)
        scores.append([np.mean(error_s < SUCCESS_S), near.mean(), error_s[found.misfit[own].argmin()]])
    return np.array(scores), cpu_s


def _estimate(trial: Trial, tables_s: Floats, speed_of_sound: float, rng: np.random.Generator) -> Candidates:
    if trial.reading:
        return run_reading(tables_s.repeat(trial.starts, axis=0), trial.method, trial.reading, rng)
    if trial.method == "auto":
        settings = Settings(speed_of_sound=speed_of_sound)
        results = [solve_arrivals(as_arrivals(times_s), settings) for times_s in tables_s]
        start_s, emission_s = (
            np.array([r.start_s for r in results]),
            np.array([r.emission_s for r in results]),
        )
        return Candidates(start_s, emission_s, np.zeros(len(results)))
    paper = PaperSettings(trial.init, trial.weights, trial.max_iterations)
    return run_starts(tables_s, trial.method, trial.starts, rng, speed_of_sound, paper)
