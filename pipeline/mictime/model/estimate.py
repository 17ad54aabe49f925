"""What one kind of evidence says of the clocks. `mictime.decide` compares these, and makes the `Result`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mictime.clocks.clock import Clock, Curve
from mictime.findings import Finding
from mictime.model.budget import ErrorBudget, ErrorTerm
from mictime.model.result import Basis, Distance
from mictime.numeric import Bools, Floats

SEPARATED_S = 6e-4  # an interval of 20 cm no longer holds the flight time between two recorders


class Evidence(Enum):
    """The kinds of evidence, from the coarsest to the finest."""

    LINKS = "the files' overlap"  # they hold the same sounds, give or take any flight time
    BRACKET = "the extreme lags"  # which lie on either side of the offset
    REVERBERATION = "the room's reverberation"  # which reaches two microphones at once, on average
    TWO_WAY = "two-way ranging"  # a sound at each of two recorders
    GEOMETRY = "the fitted geometry"  # positions and clocks fitted together
    METHOD = "the chosen method"  # one of the paper's, or the user's own, whose times stand as they are


@dataclass(frozen=True)
class Timing:
    """One microphone's clock, with the reasons for its interval."""

    course: Clock  # its start, drift, wander and gaps; the `error` of this is not used
    budget: ErrorBudget
    basis: Basis

    @cached_property
    def clock(self) -> Clock:
        """The clock with its interval."""
        return replace(self.course, error=Curve.of(self.budget.at_s, self.budget.total_s))

    @property
    def start_s(self) -> float:
        return self.course.start_s

    @cached_property
    def start_error_s(self) -> float:
        return float(self.budget_at(self.start_s).total_s[0])

    def budget_at(self, at_s: ArrayLike) -> ErrorBudget:
        """The budget at these reference times. Beyond its knots, the doubt about the drift adds to it."""
        budget = self.budget.on(at_s)
        beyond_s = np.abs(budget.at_s - np.clip(budget.at_s, self.budget.at_s[0], self.budget.at_s[-1]))
        return budget.widened("drift", self.course.drift_error * beyond_s)

    def plus(self, term: ErrorTerm, width_s: float) -> "Timing":
        """With one more independent error."""
        return replace(self, budget=self.budget.plus(term, width_s))

    def widened(self, term: ErrorTerm, by_s: float) -> "Timing":
        """With an interval that is so much wider."""
        return replace(self, budget=self.budget.widened(term, by_s))

    def moved_to(self, course: Clock, term: ErrorTerm) -> "Timing":
        """Another course, with an interval that holds the whole of this one's."""
        at_s = np.union1d(self.budget.at_s, [course.start_s, *course.error.at_s])
        apart_s = np.abs(course.read_s(at_s) - self.course.read_s(at_s))
        drift_error = self.course.drift_error + abs(course.drift - self.course.drift)
        budget = self.budget_at(at_s).widened(term, apart_s)
        return Timing(replace(course, drift_error=drift_error), budget, self.basis)

    def later(self, by_s: float) -> "Timing":
        """The timing of the same recording, had it started so much later."""
        return Timing(self.course.later(by_s), self.budget.later(by_s), self.basis)


class Emissions(NamedTuple):
    """When the N sounds left their sources, on the reference clock. NaN where that is not known."""

    time_s: Floats
    error_s: Floats


@dataclass(frozen=True)
class Residuals:
    """How well a fit explains the table."""

    values_s: Floats  # (M, N) measured minus fitted
    outliers: Bools  # (M, N) measured, but set aside
    noise_s: float  # the standard deviation of the entries that were kept
    winner: str | None = None  # the kind of initialisation that led to the fit


@dataclass(frozen=True)
class Geometry:
    """Positions in metres, NaN where not known. Errors are 95% half-widths along each axis."""

    mics_m: Floats  # (M, 3)
    mic_errors_m: Floats
    sources_m: Floats  # (N, 3)
    source_errors_m: Floats
    speed_of_sound: float
    mic_covariance_m2: Floats | None = None  # (3M, 3M), so that a later take can use these as a prior
    source_covariances_m2: Floats | None = None  # (N, 3, 3)
    source_mirrors_m: Floats | None = None  # (N, 3) a second place that fits as well, such as a mirror image
    # (N, 3) for a sound whose distance is unknown: its azimuth from the array's centre (clockwise from +y),
    # its elevation, and the half-angle of their 95% cone.
    source_bearings_deg: Floats | None = None

    @property
    def span_m(self) -> float:
        """The greatest distance from a microphone to another, or to any but the furthest tenth of the sounds.

        A sound counts only as far as it surely is, since a small array hardly knows its distance.
        """
        to_mics_m, to_sounds_m = (
            np.fmax.reduce(np.linalg.norm(self.mics_m[:, None] - points_m, axis=-1), initial=0)
            for points_m in (self.mics_m, self.sources_m)
        )
        sure_m = to_sounds_m - np.linalg.norm(self.source_errors_m, axis=1)
        sure_m = sure_m[np.isfinite(sure_m)]
        return float(max(to_mics_m.max(), np.quantile(sure_m, 0.9, method="lower") if len(sure_m) else 0))


class Rivals(NamedTuple):
    """How much later a recording could as well have started, and the warning that says so."""

    shifts_s: tuple[float, ...]
    finding: Finding


@dataclass(frozen=True)
class Estimate:
    """What one kind of evidence says. Rows and sounds are those of the `Arrivals`."""

    evidence: Evidence
    reference: int  # the row whose clock the others are given against
    timings: tuple[Timing | None, ...]  # (M,) None where it says nothing

    doubts: tuple[Finding, ...] = ()  # why its intervals cannot be trusted; its times are then only a guess
    objections: tuple[Finding, ...] = ()  # why no estimate from these arrivals may be called solved
    findings: tuple[Finding, ...] = ()  # what the user should know if it is used
    unproven: frozenset[int] = frozenset()  # rows whose timing may check another, but not stand alone
    rivals: Mapping[int, Rivals] = field(default_factory=dict)  # by row

    emissions: Emissions | None = None
    residuals: Residuals | None = None
    geometry: Geometry | None = None
    distances: tuple[Distance, ...] = ()
    outdoors: bool | None = None  # None where the evidence does not show it

    @classmethod
    def nothing(cls, evidence: Evidence, mics: int, reason: Finding, reference: int = 0) -> "Estimate":
        """The estimate of evidence that gives no times, with the reason."""
        return cls(evidence, reference, (None,) * mics, doubts=(reason,))

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def timed(self) -> dict[int, Timing]:
        """The timings that there are, by row."""
        return {row: timing for row, timing in enumerate(self.timings) if timing}

    @property
    def start_s(self) -> Floats:
        return np.array([timing.start_s if timing else np.nan for timing in self.timings])

    @property
    def start_error_s(self) -> Floats:
        return np.array([timing.start_error_s if timing else np.nan for timing in self.timings])

    @property
    def drift(self) -> Floats:
        """(M,) as ratios."""
        return np.array([timing.course.drift if timing else np.nan for timing in self.timings])

    def clock(self, row: int) -> Clock:
        """A row's clock. Without a timing, it reads NaN."""
        timing = self.timings[row]
        return timing.clock if timing else Clock(np.nan)

    def predicted_s(self) -> Floats:
        """The (M, N) arrivals that its geometry predicts, measured or not; NaN without both positions."""
        assert self.geometry and self.emissions  # noqa: PT018
        geometry = self.geometry
        distance_m = np.linalg.norm(geometry.mics_m[:, None] - geometry.sources_m, axis=-1)
        heard_s = self.emissions.time_s + distance_m / geometry.speed_of_sound
        return np.array([self.clock(row).read_s(each) for row, each in enumerate(heard_s)])
