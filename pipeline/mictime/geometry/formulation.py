"""A `Table` as a geometric `Problem` in metres, and that problem's parameters as times again."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mictime.clocks import Gap
from mictime.clocks.timeline import SHORTEST_S
from mictime.geometry.clock_terms import OFFSET, RATE, ClockTerms, Step
from mictime.geometry.fit import Fit
from mictime.geometry.problem import EMISSION, Problem, Scene
from mictime.numeric import Floats
from mictime.places import SAME_PLACE_M, Places
from mictime.table import Table

FINEST_S = 1e-11  # no table is taken to be more precise
FINEST_AUDIO_S = 5e-8  # nor any time from audio: interpolating between samples leaves errors of this size
LOG_WEIGHT = 3.0  # a known emission gap counts as this many times more precise than an arrival
WEIGHT_RANGE = (0.02, 3.0)  # so that no entry's own claim of precision can dominate the fit
MOST_BLOCKED = 0.9  # nor its own doubt remove it from the search


@dataclass(frozen=True)
class Formulation:
    """The problem, with the constants that were taken out of it."""

    table: Table
    problem: Problem
    centre_m: Floats  # (3,) of the known positions
    zero_s: Floats  # (M,) the own time at which each row's reading is 0
    held_pauses: tuple[Gap, ...] = ()  # whose lengths no sound bears on

    @property
    def speed(self) -> float:
        return self.table.settings.speed_of_sound

    def readings_m(self, own_s: Floats) -> Floats:
        """The (m, G) own times of the microphones as readings, with any further rows at 0."""
        own_s = np.pad(own_s, ((0, len(self.zero_s) - len(own_s)), (0, 0)))
        return (own_s - self.zero_s[:, None]) * self.speed

    def reference_s(self, clocks: ClockTerms, scene: Scene, own_s: Floats) -> Floats:
        """The reference times at which the microphones' clocks have these (m, G) readings."""
        unbroken_m, basis = clocks.at(self.readings_m(own_s))
        terms_m = np.einsum("km,kmg->mg", scene.mics[OFFSET : OFFSET + len(basis)], basis)
        return self.table.rough.middle_s + (unbroken_m + terms_m)[: len(own_s)] / self.speed

    def start_s(self, problem: Problem, scene: Scene) -> Floats:
        first_s = np.zeros((len(self.table.rows), 1))
        return self.reference_s(replace(problem.clocks, steps=()), scene, first_s)[:, 0]

    def drift(self, scene: Scene) -> Floats:
        """Each microphone's drift, as a ratio."""
        return 1 / (1 + scene.mics[RATE, self.problem.ranged] / self.problem.clocks.span_m) - 1

    def emission_s(self, fit: Fit) -> Floats:
        if self.table.arrivals.tdoa:
            return -fit.scene.separations()[1][0] / self.speed
        return self.table.rough.moment_s + fit.scene.sources[EMISSION] / self.speed


def formulate(table: Table) -> Formulation:
    """The problem that holds everything known about the table."""
    settings, rough = table.settings, table.rough
    speed, logs_s = settings.speed_of_sound, _emission_logs(table)
    logs = len(logs_s)
    times_s = np.vstack([table.times_s, logs_s])
    expected_s = [*(clock.read_s(rough.moment_s) for clock in rough.clocks), *[rough.moment_s] * logs]
    zero_s = np.pad(rough.offset_s, (0, logs)) + rough.middle_s
    span_s = max(float(np.ptp(rough.moment_s)), 1e-3)
    finest_s = FINEST_S if table.arrivals.spread_s is None else FINEST_AUDIO_S
    floor_m = speed * max(finest_s, 2 * float(np.spacing(np.nanmax(np.abs(table.times_s)))))
    lags_m = _rough_lags_s(table) * speed
    size_m = max(_size_m(lags_m), floor_m)

    held = tuple(_unbridged_pauses(table))

    def steps(gaps: Iterable[Gap]) -> Iterable[Step]:
        for gap in gaps:
            at_m = (gap.at_s - zero_s[np.argmax(table.clocks == gap.clock)]) * speed
            tolerance_m = 0.0 if gap in held else max(gap.length_error_s * speed / 2, size_m)
            yield Step(gap.clock, at_m, gap.length_s * speed, tolerance_m, gap.restart)

    # Each stretch of known gaps has an offset of its own, and all run on the player's one clock.
    player = table.clocks.max() + 1
    clocks = ClockTerms(
        readings_m=(np.where(np.isnan(times_s), expected_s, times_s) - zero_s[:, None]) * speed,
        moments_m=(rough.moment_s - rough.middle_s) * speed,
        numbers=np.append(table.clocks, player + np.arange(logs)),
        crystals=np.append(table.clocks, np.full(logs, player)),
        reference=int(table.clocks[0]),
        rough_rates=np.pad(-rough.slope / (1 + rough.slope) * span_s * speed, (0, logs)),
        first_m=(rough.moment_s.min() - rough.middle_s) * speed,
        span_m=span_s * speed,
        steps=tuple(steps(dict.fromkeys(gap for clock in rough.clocks for gap in clock.gaps))),
    )
    known_mics, known_sources = _known_positions(table, len(times_s))
    known = np.hstack([known_mics, known_sources])
    centre_m = np.nansum(known, axis=1) / np.maximum(np.isfinite(known).sum(axis=1), 1)
    others_s, blocked = _candidates(table)
    problem = Problem(
        clocks=clocks,
        weights=np.where(
            np.isnan(times_s), 0, np.vstack([_weights(table), np.full(logs_s.shape, LOG_WEIGHT)])
        ),
        others_m=np.pad(others_s * speed, ((0, logs), (0, 0), (0, 0)), constant_values=np.nan),
        blocked=np.pad(blocked, ((0, logs), (0, 0))),
        ranged=np.arange(len(times_s)) < len(table.rows),
        known_mics=known_mics - centre_m[:, None],
        known_sources=known_sources - centre_m[:, None],
        places=Places.of(lags_m, SAME_PLACE_M),
        tolerance_m=settings.position_tolerance_m / 1.96 if np.isfinite(known).any() else 0.0,
        size_m=size_m,
        floor_m=floor_m,
        timed=table.timed and span_s > SHORTEST_S,
        from_audio=table.arrivals.spread_s is not None,
    )
    return Formulation(table, problem, centre_m, zero_s, held)


def _unbridged_pauses(table: Table) -> Iterator[Gap]:
    """For each time that all the recorders paused together, the pause of the first.

    No sound says how long that was, so one pause must be held at the length that the time stamps gave it.
    """
    clocks, held_s = table.rough.clocks, np.empty((0, 2))
    restarts = [[gap for gap in clock.gaps if gap.restart] for clock in clocks]
    pauses_s = [
        np.reshape([clock.span_s(gap) for gap in gaps], (-1, 2))
        for clock, gaps in zip(clocks, restarts, strict=True)
    ]
    heard_s = [
        clock.reference_s([np.nanmin(row_s), np.nanmax(row_s)])
        for clock, row_s in zip(clocks, table.times_s, strict=True)
    ]

    def within(spans_s: Floats, at_s: float) -> bool:
        return bool(((spans_s[..., 0] < at_s) & (at_s < spans_s[..., 1])).any())

    for gaps, spans_s in zip(restarts, pauses_s, strict=True):
        for gap, span_s in zip(gaps, spans_s, strict=True):
            at_s = float(span_s.mean())
            running = (
                within(a, at_s) and not within(b, at_s) for a, b in zip(heard_s, pauses_s, strict=True)
            )
            if not within(held_s, at_s) and not any(running):
                held_s = np.vstack([held_s, span_s])
                yield gap


def _rough_lags_s(table: Table) -> Floats:
    """The (m, n) arrivals on the rough clocks, less the moment of each sound."""
    rows = zip(table.rough.clocks, table.times_s, strict=True)
    return np.array([clock.reference_s(row_s) for clock, row_s in rows]) - table.rough.moment_s


def _size_m(lags_m: Floats) -> float:
    """A robust standard deviation of the lags, passing over those that each sound's median has made zero."""
    departures_m = np.sort(np.abs(lags_m[~np.isnan(lags_m)]))
    return float(np.quantile(departures_m[lags_m.shape[1] // 2 :], 0.68))


def _weights(table: Table) -> Floats:
    if table.arrivals.spread_s is None:
        return np.ones(table.times_s.shape)
    spread_s = table.arrivals.spread_s[np.ix_(table.rows, table.columns)]
    usable = (spread_s > 0) & ~np.isnan(table.times_s)
    typical_s = np.median(spread_s[usable]) if usable.any() else 1.0
    return np.clip(typical_s / np.where(usable, spread_s, typical_s), *WEIGHT_RANGE)


def _candidates(table: Table) -> tuple[Floats, Floats]:
    """How much later each entry's other peaks are, and the chance that the entry is not the direct sound."""
    candidates, block = table.arrivals.candidates, np.ix_(table.rows, table.columns)
    if candidates is None:
        return np.empty((*table.times_s.shape, 0)), np.zeros(table.times_s.shape)
    later_s = candidates.times_s[block][..., 1:] - table.arrivals.times_s[block][..., None]
    blocked = np.minimum(np.nan_to_num(candidates.blocked[block]), MOST_BLOCKED)
    return later_s / (1 + table.rough.slope[:, None, None]), blocked


def _emission_logs(table: Table) -> Floats:
    """One row for each stretch of sounds that known gaps join, shifted to lie near their arrivals."""
    gaps_s, moment_s = table.settings.emission_gaps_s, table.rough.moment_s
    if gaps_s is None:
        gaps_s = table.arrivals.scheduled_gaps_s
    if gaps_s is None or table.arrivals.tdoa:
        return np.empty((0, len(moment_s)))
    log_s = np.append(0, np.nancumsum(gaps_s))[table.columns]
    stretch = np.append(0, np.cumsum(np.isnan(gaps_s)))[table.columns]
    inside = [stretch == number for number in np.flatnonzero(np.bincount(stretch) > 1)]
    rows = [np.where(some, log_s + np.median((moment_s - log_s)[some]), np.nan) for some in inside]
    return np.reshape(rows, (-1, len(moment_s)))


def _known_positions(table: Table, rows: int) -> tuple[Floats, Floats]:
    """(3, rows) and (3, n) positions. Microphones that share one signal stand at their centre."""
    mics, sources = np.full((3, rows), np.nan), np.full((3, len(table.columns)), np.nan)
    if (given_m := table.settings.mic_positions_m) is not None:
        for row in range(len(table.rows)):
            if (known := (table.stand_in == row) & ~np.isnan(given_m[:, 0])).any():
                mics[:, row] = given_m[known].mean(axis=0)
    if (given_m := table.settings.source_positions_m) is not None:
        sources = given_m[table.columns].T
    return mics, sources
