"""What is measured of each result, and how the scenes of a case are summed up.

Whatever a result lacks counts against it: as infinity where less is better, and as a miss in a share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from mictime.clocks import Gap
from mictime.model import Floats, Result
from mictime.simulate import Errors, evaluate, position_errors_m
from mictime.simulate.takes import Take

# A `solved` start is false if it is this many intervals off, and by more than a sample.
FALSE_INTERVALS, FALSE_S = 5.0, 20e-6
CLOSE_S = 50e-6
ROUNDING_S = 1e-9  # files that are joined exactly have intervals of 0
SAME_RIVAL_S = 0.1  # more than the flight time across a hall


@dataclass(frozen=True)
class Outcome:
    """A result, beside what it was found from."""

    take: Take
    result: Result
    errors: Errors
    elapsed_s: float

    @property
    def length_s(self) -> float:
        truth = self.take.truth
        return float(np.max(truth.start_s + truth.duration_s) - truth.start_s.min())

    def mean(self, kind: str) -> float:
        """One of `Errors.means`, if every file was placed."""
        return np.inf if self.errors.missing_mics else self.errors.means()[kind]

    def intervals_s(self) -> Floats:
        """Those of the starts that were found, the reference apart."""
        return self.result.start_error_s[np.isfinite(self.errors.start_s)]

    def misses(self) -> Floats:
        """How many intervals off each start is, in any group. No interval holds a file from another take."""
        misses: list[float] = []
        for group in (self.result, *self.result.other_groups):
            placed = np.isfinite(group.start_s) & (np.arange(len(group.names)) != group.reference)
            off_s = np.full(len(placed), np.inf)
            if group.names[group.reference] in self.take.truth.names:
                off_s = np.abs(evaluate(group, self.take.truth).start_s)
            misses += list(
                off_s[placed] / (group.start_error_s[placed] + self.take.truth_error_s + ROUNDING_S)
            )
        return np.where(np.isnan(misses), np.inf, misses)


@dataclass(frozen=True)
class Measure:
    """One kind of figure. `of` gives a scene's values, and `summary` makes one of all the scenes' values."""

    name: str
    of: Callable[[Outcome], Any]
    summary: Callable[[Floats], Any]
    unit: str = ""
    more_is_better: bool = False

    def value(self, values: Floats) -> float:
        """The figure, in its unit; NaN if there was nothing to measure."""
        return SCALES.get(self.unit, 1) * float(self.summary(values)) if len(values) else np.nan


def _share(name: str, of: Callable[[Outcome], Any]) -> Measure:
    return Measure(name, of, np.mean, "%", more_is_better=True)


def _mean_error(name: str, kind: str, unit: str) -> Measure:
    return Measure(f"mean {name} error", lambda outcome: outcome.mean(kind), np.mean, unit)


def _placed(outcome: Outcome) -> Sequence[bool]:
    return [row >= outcome.errors.missing_mics for row in range(len(outcome.take.truth.names))]


def _solved(outcome: Outcome) -> bool:
    return outcome.result.verdict == "solved" and not outcome.errors.missing_mics


def _falsely_solved(outcome: Outcome) -> bool:
    off_s = np.abs(outcome.errors.start_s[np.isfinite(outcome.errors.start_s)])
    allowed_s = np.maximum(FALSE_INTERVALS * outcome.intervals_s(), FALSE_S) + outcome.take.truth_error_s
    return outcome.result.verdict == "solved" and not np.all(off_s <= allowed_s)


def _clocks_s(outcome: Outcome) -> Floats:
    """The errors of every true clock but the reference."""
    rows = [name in outcome.take.truth.names for name in outcome.result.names]
    rows[outcome.result.reference] = False
    return outcome.errors.clock_s[rows]


def _clock_shape_s(outcome: Outcome) -> float:
    errors_s = _clocks_s(outcome)
    return float(np.abs(errors_s - errors_s.mean(axis=1, keepdims=True)).mean())


def _gap_pairs(outcome: Outcome) -> tuple[list[list[Gap]], list[Gap]]:
    """For each true gap, the found gaps that span its place; and all the found gaps."""
    result = outcome.result
    found = [gap for gap in result.gaps if not gap.restart]
    return [
        [
            gap
            for gap in found
            if gap.clock == result.clocks[true.clock] and gap.after_s <= true.at_s <= gap.before_s
        ]
        for true in outcome.errors.truth.gaps
    ], found


def _gaps_found(outcome: Outcome) -> list[bool]:
    """A gap is found if its place is spanned, and its length is within three intervals."""
    return [
        any(abs(gap.length_s - true.length_s) <= 3 * gap.length_error_s for gap in spanning)
        for true, spanning in zip(outcome.errors.truth.gaps, _gap_pairs(outcome)[0], strict=True)
    ]


def _gaps_invented(outcome: Outcome) -> int:
    spanning, found = _gap_pairs(outcome)
    return len(set(found).difference(*spanning))


def _tracks_apart_s(outcome: Outcome) -> list[float]:
    truth, start_s = outcome.errors.truth, outcome.result.start_s
    pairs = combinations(zip(zip(truth.recorders, truth.start_s, strict=True), start_s, strict=True), 2)
    return [abs(one_s - other_s) for (one, one_s), (other, other_s) in pairs if one == other]


def _left_open(outcome: Outcome) -> bool:
    """Whether the last file's rival starts are listed, the true one among them, and none is preferred."""
    result = outcome.result
    start_s, rivals_s = result.start_s[-1], np.array(result.rival_starts_s.get(int(result.clocks[-1]), ()))
    listed = np.any(np.abs(np.append(rivals_s, start_s) - outcome.errors.truth.start_s[-1]) <= SAME_RIVAL_S)
    spanned = np.isnan(start_s) or np.all(np.abs(rivals_s - start_s) <= result.start_error_s[-1])
    return bool(len(rivals_s) and listed and spanned)


def _track_error_m(outcome: Outcome) -> float:
    """The median distance of the sounds that were located from a source that never stops."""
    result, truth = outcome.result, outcome.take.truth
    since_s = truth.unbroken_clock(result.reference).reference_s(result.emission_s) - truth.emission_s[0]
    found_m = np.vstack([result.mic_positions_m, result.source_positions_m])
    true_m = np.vstack([truth.mic_positions_m, truth.source_m(0, since_s)])
    errors_m = position_errors_m(found_m, true_m)[len(result.names) :]
    return float(np.nanmedian(errors_m)) if np.isfinite(errors_m).any() else np.inf


def residual_s(result: Result) -> float:
    """The RMS residual of the arrivals that a geometry kept, or NaN."""
    kept_s = result.residuals_s[np.isfinite(result.residuals_s) & ~result.outliers]
    return float(np.sqrt(np.mean(kept_s**2))) if len(kept_s) else np.nan


def _over_flight(outcome: Outcome) -> float:
    off_s = np.delete(np.abs(outcome.errors.start_s), outcome.result.reference)
    return float(off_s.max() / outcome.take.truth.flight_s().max())


def _within_wakes_s(outcome: Outcome) -> float:
    """The mean error of each start against the first file of its wake."""
    truth, result = outcome.errors.truth, outcome.result
    off_s = np.where(np.arange(len(result.names)) == result.reference, 0, outcome.errors.start_s)
    firsts = (np.abs(truth.start_s[:, None] - truth.start_s) < min(truth.duration_s) / 2).argmax(axis=1)
    return float(np.abs(off_s - off_s[firsts])[firsts != np.arange(len(firsts))].mean())


SCALES = {"µs": 1e6, "ms": 1e3, "mm": 1e3, "%": 100.0}
MEASURES = {
    "start_s": _mean_error("start", "start_s", "µs"),
    "emission_s": _mean_error("emission", "emission_s", "µs"),
    "drift_ppm": _mean_error("drift", "drift_ppm", "ppm"),
    "mic_position_m": _mean_error("microphone", "mic_position_m", "mm"),
    "source_position_m": _mean_error("source", "source_position_m", "mm"),
    "median": Measure("median start error", lambda outcome: outcome.mean("start_s"), np.median, "µs"),
    "wake": Measure("median start error within a wake", _within_wakes_s, np.median, "µs"),
    "residual": Measure("median RMS residual", lambda outcome: residual_s(outcome.result), np.median, "µs"),
    "flight": Measure("worst start error over the flight time", _over_flight, np.max, "×"),
    "track": Measure("median track error", _track_error_m, np.median, "mm"),
    "apart": Measure("one recorder's tracks apart by", _tracks_apart_s, np.max, "µs"),
    "clock": Measure("mean clock error", lambda outcome: np.abs(_clocks_s(outcome)).mean(), np.mean, "µs"),
    "shape": Measure("mean clock error, less its mean", _clock_shape_s, np.mean, "µs"),
    "instants": _share("instants within their interval", lambda outcome: outcome.errors.clock_coverage()),
    "gaps": _share("gaps found", _gaps_found),
    "invented": Measure("gaps invented", _gaps_invented, np.sum),
    "open": _share("left open, with the rivals listed", _left_open),
    "placed": _share("files placed", _placed),
    "solved": _share("solved", _solved),
    "close": _share(
        "solved within 50 µs", lambda outcome: _solved(outcome) and outcome.mean("start_s") <= CLOSE_S
    ),
    "false": Measure("falsely solved", _falsely_solved, np.sum),
    "covered": _share("starts within their interval", lambda outcome: outcome.misses() <= 1),
    "miss": Measure("worst miss", lambda outcome: outcome.misses().max(initial=0), np.max, "intervals"),
    "interval": Measure("median interval", Outcome.intervals_s, np.median, "µs"),
    "widest": Measure("widest interval", Outcome.intervals_s, np.max, "ms"),
    "time": Measure("elapsed time over length", lambda each: each.elapsed_s / each.length_s, np.median, "%"),
}
