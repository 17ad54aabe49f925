"""A recorder's time against reference time. At reference time ``t`` a clock reads::

    (t - start_s) * (1 + drift) + wander(t) - wander(start_s)

less the samples that it has lost by then.

>>> clock = Clock(start_s=2.0, drift=100e-6, gaps=(Gap(0, 5.0, 5.0, 0.5, 0.0),))
>>> clock.read_s(np.array([2.0, 4.0, 12.0])).round(6)
array([0.    , 2.0002, 9.501 ])
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mictime.numeric import PPM, Bools, Floats

MAX_DRIFT = 420 * PPM  # between two crystals that are each within ±200 ppm, with a little to spare


@dataclass(frozen=True)
class Curve:
    """Seconds as a function of reference time: straight between its knots, and level beyond them."""

    at_s: tuple[float, ...] = (0.0,)
    values_s: tuple[float, ...] = (0.0,)

    @classmethod
    def of(cls, at_s: ArrayLike, values_s: ArrayLike) -> "Curve":
        """The curve through these knots, which are in time order."""
        knots = np.broadcast_arrays(np.atleast_1d(at_s), values_s)
        return cls(*(tuple(map(float, part)) for part in knots))

    def __call__(self, reference_s: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(reference_s, float), *self._knots))

    def __bool__(self) -> bool:
        return any(self.values_s)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        return np.array(self.at_s), np.array(self.values_s)

    def later(self, by_s: float) -> "Curve":
        """The same curve, so much later."""
        return Curve.of(np.add(self.at_s, by_s), self.values_s)

    def within(self, begin_s: float, end_s: float) -> "Curve":
        """The part between two times."""
        at_s = [begin_s, *(each for each in self.at_s if begin_s < each < end_s), end_s]
        return Curve.of(at_s, self(at_s))


@dataclass(frozen=True)
class Gap:
    """Samples that a recorder dropped, somewhere between two sounds."""

    clock: int
    after_s: float  # the gap lies between these two readings of the recorder's own clock
    before_s: float
    length_s: float  # time missing from the file; negative if samples were repeated
    length_error_s: float

    @property
    def at_s(self) -> float:
        """Where the gap is taken to lie in the file."""
        return (self.after_s + self.before_s) / 2

    @property
    def restart(self) -> bool:
        """Whether its place is known exactly, as where one clip ends and the next begins."""
        return self.after_s == self.before_s

    def later(self, by_s: float, stretch: float = 1.0) -> "Gap":
        """The same gap in a recording that begins so much earlier, and then plays so many times slower."""
        times_s = self.after_s + by_s, self.before_s + by_s, self.length_s, self.length_error_s
        return Gap(self.clock, *(time_s * stretch for time_s in times_s))


@dataclass(frozen=True)
class Clock:
    """A monotone map from reference time to seconds in a recording, and how well it is known."""

    start_s: float = 0.0
    drift: float = 0.0  # as a ratio, not in ppm
    wander: Curve = Curve()
    gaps: tuple[Gap, ...] = ()  # in time order
    error: Curve = Curve()  # the half-width of a 95% interval, where sounds have fixed it
    drift_error: float = 0.0  # the rate at which that grows beyond the curve's ends

    def read_s(self, reference_s: ArrayLike) -> Floats:
        """What the clock reads at these reference times. It stands still while samples are lost."""
        reference_s = np.asarray(reference_s, float)
        own_s = (reference_s - self.start_s) * (1 + self.drift) + self._wandered_s(reference_s)
        return own_s - np.interp(own_s, *self._losses) if self.gaps else own_s

    def reference_s(self, own_s: ArrayLike) -> Floats:
        """The reference times at which the clock has these readings."""
        unbroken_s = np.asarray(own_s, float) + self.lost_s(own_s)
        reference_s = self.start_s + unbroken_s / (1 + self.drift)
        for _ in range(2 if self.wander else 0):  # each pass gains five digits, as wander is so slow
            reference_s = self.start_s + (unbroken_s - self._wandered_s(reference_s)) / (1 + self.drift)
        return reference_s

    def lost_s(self, own_s: ArrayLike) -> Floats:
        """How much time is missing from the recording before these readings."""
        return self._lost_s[np.searchsorted(self._places_s, np.asarray(own_s, float), "right")]

    def error_s(self, reference_s: ArrayLike) -> Floats:
        """The half-width of a 95% interval for `read_s`. Near a gap, it holds both sides of it."""
        reference_s = np.asarray(reference_s, float)
        beyond_s = np.abs(reference_s - np.clip(reference_s, self.error.at_s[0], self.error.at_s[-1]))
        error_s = self.error(reference_s) + self.drift_error * beyond_s
        if doubtful := [gap for gap in self.gaps if not gap.restart]:
            own_s = self.read_s(reference_s)
            for gap in doubtful:
                error_s += np.where((own_s > gap.after_s) & (own_s < gap.before_s), abs(gap.length_s), 0)
        return error_s

    def unbroken(self, begin_s: ArrayLike, end_s: ArrayLike) -> Bools:
        """Whether no gap is taken to lie between these two reference times."""
        before = np.searchsorted(self._places_s, self.read_s(begin_s) - 1e-9)
        return np.asarray(before == np.searchsorted(self._places_s, self.read_s(end_s) + 1e-9))

    def later(self, by_s: float) -> "Clock":
        """The clock of the same recording, had it started so much later."""
        return replace(
            self, start_s=self.start_s + by_s, wander=self.wander.later(by_s), error=self.error.later(by_s)
        )

    def span_s(self, gap: Gap) -> Floats:
        """The reference times at which one of its gaps began and ended."""
        return self.reference_s([gap.at_s - 1e-6, gap.at_s + 1e-6])

    def widened(self, by_s: float) -> "Clock":
        """The same clock, known so much less well."""
        return replace(self, error=Curve.of(self.error.at_s, np.add(self.error.values_s, by_s)))

    @cached_property
    def _places_s(self) -> Floats:
        return np.array([gap.at_s for gap in self.gaps])

    @cached_property
    def _lost_s(self) -> Floats:
        """Before the first gap, and after each."""
        return np.cumsum([0.0, *(gap.length_s for gap in self.gaps)])

    @cached_property
    def _losses(self) -> tuple[Floats, Floats]:
        """What an unbroken clock reads as each gap begins and ends, and how much is lost by then."""
        lost_s = np.column_stack([self._lost_s[:-1], self._lost_s[1:]])
        edges_s = self._places_s[:, None] + lost_s
        # Repeated samples take no time: the reading leaps halfway between the two.
        edges_s = np.where(
            np.diff(lost_s) < 0, edges_s.mean(axis=1, keepdims=True) + np.array([0, 1e-9]), edges_s
        )
        return np.maximum.accumulate(edges_s.ravel()), lost_s.ravel()

    def _wandered_s(self, reference_s: Floats) -> Floats:
        return self.wander(reference_s) - self.wander(self.start_s) if self.wander else np.zeros(())
