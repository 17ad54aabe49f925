"""The clocks of a table as linear terms, with all times turned into metres.

A row's reading, once the samples that it lost are put back, becomes reference time by adding::

    offset + rate * x + sum(wave[k] * sin(k π x)) + sum(step[g] for the gaps before it)

where ``x`` counts in spans of the table. If a crystal's rate is a random walk, the waves are independent and
fall as 1 / k², so one number sets the prior on all of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mictime.clocks import MAX_DRIFT
from mictime.numeric import Bools, Floats, Ints

OFFSET, RATE, FIRST_WAVE = 3, 4, 5  # rows of `Scene.mics` after x, y and z; the steps follow the waves
FIXED = -1


class Step(NamedTuple):
    """Samples that a clock lost. Its term is a correction to `length_m`."""

    clock: int
    at_m: float  # on the scale of `ClockTerms.readings_m`
    length_m: float
    tolerance_m: float = np.inf  # a standard deviation; 0 holds the length
    restart: bool = False  # its place is known, so it is never moved or doubted


@dataclass(frozen=True)
class ClockTerms:
    """Which terms the clocks have. There are K of them for each of the M rows."""

    readings_m: Floats  # (M, N) less a rough offset; where nothing was measured, what was expected
    moments_m: Floats  # (N,) roughly when the sounds came
    numbers: Ints  # (M,) rows with equal numbers share an offset and steps
    crystals: Ints  # (M,) and with equal values here, a rate and waves
    reference: int  # the number of the clock that has no offset, rate or waves
    rough_rates: Floats  # (M,) from a fit that ignores flight time
    first_m: float  # the table's first moment
    span_m: float  # and its duration: a rate of this size is a drift of 100%
    waves: int = 0
    wander_m: float = 0.0  # the first wave's standard deviation
    steps: tuple[Step, ...] = ()

    @property
    def first_step(self) -> int:
        return FIRST_WAVE + self.waves

    @cached_property
    def step_terms(self) -> list[int]:
        """The row of `Scene.mics` for each step. Steps of different clocks share one."""
        clocks = [step.clock for step in self.steps]
        return [self.first_step + clocks[:index].count(clock) for index, clock in enumerate(clocks)]

    @cached_property
    def _step_grid(self) -> Floats:
        """The place, length and tolerance of each row's steps, as (3, S, M)."""
        count = max(self.step_terms, default=self.first_step - 1) + 1 - self.first_step
        grid = np.zeros((3, count, len(self.numbers)))
        grid[0] = np.inf
        for step, term in zip(self.steps, self.step_terms, strict=True):
            grid[:, term - self.first_step].T[self.numbers == step.clock] = step[1:4]
        return grid

    def at(self, readings_m: Floats) -> tuple[Floats, Floats]:
        """For (M, G) readings: their values with the lost samples put back, and their (K, M, G) basis."""
        later = readings_m > self._step_grid[0, ..., None]
        unbroken_m = readings_m + np.einsum("sm,smg->mg", self._step_grid[1], later)
        time = unbroken_m / self.span_m
        phase = time - self.first_m / self.span_m
        inside, angles = np.clip(phase, 0, 1), np.pi * np.arange(1, self.waves + 1)[:, None, None]
        waves = np.sin(angles * inside) + angles * np.cos(angles * inside) * (phase - inside)
        return unbroken_m, np.concatenate([[np.ones_like(time), time], waves, later])

    @cached_property
    def linear(self) -> tuple[Floats, Floats]:
        """The table's (M, N) ranges, which are of the size of the scene, and their basis."""
        unbroken_m, basis = self.at(self.readings_m)
        return unbroken_m - self.moments_m, basis

    @cached_property
    def groups(self) -> Ints:
        """(K, M): rows with equal numbers share that term, and FIXED holds it."""
        shared = np.array([self.numbers, *[self.crystals] * (1 + self.waves)])
        steps = np.where(self._step_grid[2] > 0, self.numbers, FIXED)
        return np.vstack([np.where(self.numbers == self.reference, FIXED, shared), steps])

    @cached_property
    def tolerances_m(self) -> Floats:
        """(K, M): the prior standard deviation of each term."""
        shared = [np.inf, MAX_DRIFT * self.span_m, *self.wander_m / np.arange(1, self.waves + 1) ** 2]
        return np.vstack([np.outer(shared, np.ones(len(self.numbers))), self._step_grid[2]])

    def unseen_wander_m(self, unbroken_m: Floats) -> Floats:
        """The standard deviation of what the waves leave out: fast wander, and any beyond the sounds."""
        beyond = np.maximum(np.abs((unbroken_m - self.first_m) / self.span_m - 0.5) - 0.5, 0)
        return self.wander_m * np.sqrt((np.pi**4 * beyond**3 + max(self.waves, 1) ** -3.0) / 6)

    def fitted_steps(self, mics: Floats) -> tuple[Step, ...]:
        """The steps with the lengths that a scene gives them."""
        rows = [np.argmax(self.numbers == step.clock) for step in self.steps]
        return tuple(
            step._replace(length_m=step.length_m + mics[term, row] / (1 + mics[RATE, row] / self.span_m))
            for step, term, row in zip(self.steps, self.step_terms, rows, strict=True)
        )

    def sides(self, step: Step, entries: Bools) -> tuple[Bools, Bools]:
        """Those of the entries that the step's clock has before it, and after it."""
        own = entries & (self.numbers == step.clock)[:, None]
        later = self.readings_m > step.at_m
        return own & ~later, own & later

    def part(self, rows: Ints, columns: Ints, measured: Bools) -> "ClockTerms":
        """The terms of some rows and sounds. A step that the measured entries do not straddle is held."""
        numbers = self.numbers[rows]
        part = replace(
            self,
            readings_m=self.readings_m[np.ix_(rows, columns)],
            moments_m=self.moments_m[columns],
            numbers=numbers,
            reference=self.reference if self.reference in numbers else numbers[0],
            crystals=self.crystals[rows],
            rough_rates=self.rough_rates[rows],
        )
        steps = (
            step if all(side.any() for side in part.sides(step, measured)) else step._replace(tolerance_m=0.0)
            for step in self.steps
        )
        return replace(part, steps=tuple(steps))
