"""A `Table` posed as a geometric `Problem` in metres, and that problem's parameters as times again."""

from dataclasses import dataclass

import numpy as np

from mictime.geometry import EMISSION, FIXED, OFFSET, RATE, Problem, Scene
from mictime.model import PPM, Floats, Result
from mictime.solver.table import Table

FINEST_S = 1e-11  # no table is taken to be more precise
GAP_WEIGHT = 3.0  # a known emission gap counts as this many times more precise than an arrival
WEIGHT_RANGE = (0.02, 3.0)  # so that no entry's own claim of precision can dominate the fit


@dataclass(frozen=True)
class Posed:
    """The problem, with the constants that were taken out of it."""

    table: Table
    problem: Problem
    centre_m: Floats  # (3,) of the known positions

    @property
    def speed(self) -> float:
        return self.table.settings.speed_of_sound

    def clocks(self, scene: Scene) -> tuple[Floats, Floats]:
        """The start time and drift, as a ratio, of each microphone."""
        mics = scene.mics[:, self.problem.ranged]
        slowing = mics[RATE] / self.problem.span_m
        start_s = mics[OFFSET] / self.speed - self.table.rough.offset_s + self.lever_s() * slowing
        return start_s, -slowing / (1 + slowing)

    def lever_s(self) -> Floats:
        """Each clock's reading at its first sample, counted from the middle of the sounds."""
        return -self.table.rough.offset_s - self.table.rough.middle_s

    def emission_s(self, scene: Scene) -> Floats:
        return self.table.rough.moment_s + scene.sources[EMISSION] / self.speed

    def scene(self, result: Result) -> Scene | None:
        """The scene of an earlier result for the same microphones and sounds, if it has one."""
        table, rough = self.table, self.table.rough
        if result.times_s.shape != table.arrivals.times_s.shape or result.reference != table.rows[0]:
            return None
        if result.verdict != "solved" or result.tdoa or result.gaps or not self.problem.ranged.all():
            return None
        slowing = 1 / (1 + result.drift_ppm[table.rows] * PPM) - 1
        offset_s = result.start_s[table.rows] + rough.offset_s - self.lever_s() * slowing
        clocks = np.array([offset_s * self.speed, slowing * self.problem.span_m])
        emissions = (result.emission_s[table.columns] - rough.moment_s) * self.speed
        mics = np.vstack([(result.mic_positions_m[table.rows] - self.centre_m).T, clocks])
        sources = np.vstack([(result.source_positions_m[table.columns] - self.centre_m).T, emissions])
        return Scene(np.nan_to_num(mics), np.nan_to_num(sources))


def pose(table: Table) -> Posed:
    """The problem that holds everything known about the table."""
    speed, rough = table.settings.speed_of_sound, table.rough
    mics, sounds = table.times_s.shape
    logs_s = _emission_logs(table)
    ranged = np.arange(mics + len(logs_s)) < mics
    local_s = np.vstack([table.times_s - rough.offset_s[:, None], logs_s])
    measured = ~np.isnan(local_s)
    local_s = np.where(measured, local_s, rough.moment_s)

    span_s = max(float(np.ptp(rough.moment_s)), 1e-3)
    moments = (rough.moment_s - rough.middle_s) / span_s
    ranges = (local_s - rough.moment_s) * speed
    rough_rates = np.append(-rough.slope * span_s * speed, np.zeros(len(logs_s)))
    floor_m = speed * max(FINEST_S, 2 * float(np.spacing(np.nanmax(np.abs(table.times_s)))))

    # Each stretch of known gaps has an offset of its own, and all run on the player's one clock.
    first_log = table.clocks.max() + 1
    groups = np.array([np.append(table.clocks, first_log + step * np.arange(len(logs_s))) for step in (1, 0)])
    known_mics, known_sources = _known_positions(table, len(ranged))
    known = np.hstack([known_mics, known_sources])
    centre_m = np.nansum(known, axis=1) / max(np.isfinite(known[0]).sum(), 1)
    problem = Problem(
        ranges=ranges,
        weights=measured * np.vstack([_weights(table), np.full(logs_s.shape, GAP_WEIGHT)]),
        basis=np.array([np.ones_like(ranges), (local_s - rough.middle_s) / span_s]),
        groups=np.where(groups == table.clocks[0], FIXED, groups),
        ranged=ranged,
        known_mics=known_mics - centre_m[:, None],
        known_sources=known_sources - centre_m[:, None],
        rough_rates=rough_rates,
        moments=moments if table.timed else np.linspace(-0.5, 0.5, sounds),
        size_m=max(
            _size(np.abs(ranges + rough_rates[:, None] * moments)[:mics][measured[:mics]], sounds), floor_m
        ),
        span_m=span_s * speed,
        floor_m=floor_m,
    )
    return Posed(table, problem, centre_m)


def _size(departures_m: Floats, sounds: int) -> float:
    """A robust standard deviation, passing over the entries that each sound's median has made zero."""
    return float(np.quantile(np.sort(departures_m)[sounds // 2 :], 0.68))


def _weights(table: Table) -> Floats:
    if table.arrivals.spread_s is None:
        return np.ones(table.times_s.shape)
    spread_s = table.arrivals.spread_s[np.ix_(table.rows, table.columns)]
    usable = (spread_s > 0) & ~np.isnan(table.times_s)
    typical_s = np.median(spread_s[usable]) if usable.any() else 1.0
    return np.clip(typical_s / np.where(usable, spread_s, typical_s), *WEIGHT_RANGE)


def _emission_logs(table: Table) -> Floats:
    """One row for each stretch of sounds that known gaps join, shifted to lie near their arrivals."""
    gaps_s, moment_s = table.settings.emission_gaps_s, table.rough.moment_s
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
