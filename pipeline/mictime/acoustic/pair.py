"""All that one pair of microphones says of the offset between their clocks, by Bayes's rule on a grid.

The direct sounds give the prior and reverberation the likelihood. Two more unknowns turn the reverberation's
phase, and are searched with the offset: what is left of the drift, and each recorder's low cut.
"""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mictime.acoustic.direct import Direct
from mictime.acoustic.grid import NEVER, STEP_S, Axis, Offset
from mictime.acoustic.reverberation import Reverberation, low_cut
from mictime.numeric import PPM, Floats, Ints
from mictime.room import SharedSounds

HEARD_OFFSET_S, HEARD_FLIGHT_S = 0.012, 0.018  # beyond these, the cells are too wide for the reverberation
TIMING_S = 2e-5  # the error of a direct lag
CRYSTALS = 40 * PPM  # the usual drift between two; its prior has long tails
MISLEADING = 1.0  # the odds that the decays are no fair sample of a room, so that a peak in them is chance
LEAST_TRUST = 0.03  # decays that count for less could not move the odds, and are not worth weighing
MOST_RATES, MOST_TRIALS, MOST_CUTS = 120, 150, 12
LOW_CUTS_HZ = np.array([(0, 0), *permutations((0, 40, 70, 100, 135, 175, 215, 260), 2)])
CUT_CHANCES = np.append(0.5, np.full(len(LOW_CUTS_HZ) - 1, 0.5 / (len(LOW_CUTS_HZ) - 1)))  # half are alike


class Known(NamedTuple):
    """What is known of a pair beforehand."""

    drift: float  # of the second clock against the first, as they stand
    drift_error: float
    least_flight_s: float
    most_flight_s: float
    ringing: float  # from 0 where the decays may be the sounds' own, to 1 where the room surely rings


class Posterior(NamedTuple):
    """The outcome of one pass over the grid."""

    chances: Floats  # (rates, low cuts, offsets)
    flight_chances: Floats
    log_ratios: Floats  # (rates, offsets)


def weigh(shared: SharedSounds, direct: Direct, known: Known) -> Offset:
    """One pair's offset: the drift first, then the low cuts, then both on finer cells."""
    middle_s, centre_s = float(shared.at_s.mean()), float(np.quantile(direct.lags_s, [0.05, 0.95]).mean())
    span_s = float(np.ptp(shared.at_s)) + 1
    direct = replace(direct, at_s=direct.at_s - middle_s, lags_s=direct.lags_s - centre_s)
    offsets = Axis.outward(0.0, known.most_flight_s + np.ptp(direct.lags_s)).mirrored()
    flights = Axis.outward(known.least_flight_s, known.most_flight_s)
    grid = Grid(Reverberation(shared, direct, centre_s, middle_s, known.ringing), direct, offsets, flights)

    rates, cuts = _rates(known.drift_error, span_s), np.arange(len(LOW_CUTS_HZ))
    by_rate = softmax(_log_prior(rates, known))
    if len(by_rate) > 1:
        before = grid.prior(rates, by_rate, span_s)
        by_rate = grid.update(before, rates.centres, by_rate, cuts[:1]).chances.sum(axis=(1, 2))
    before = grid.prior(rates, by_rate, span_s)
    found = grid.update(before, rates.centres[[by_rate.argmax()]], np.ones(1), cuts)

    offsets = offsets.refined(found.chances.sum(axis=(0, 1)), 5)
    grid = replace(grid, offsets=offsets, flights=flights.refined(found.flight_chances, 3))
    before, kept = grid.prior(rates, by_rate, span_s), by_rate > 1e-5
    rates = Axis(rates.centres[kept], rates.widths[kept]).refined(by_rate[kept], 3 if len(kept) > 1 else 1)
    cuts = np.argsort(-found.chances.sum(axis=(0, 2)))[
        : np.clip(MOST_TRIALS // len(rates.centres), 1, MOST_CUTS)
    ]
    found = grid.update(before, rates.centres, softmax(_log_prior(rates, known)), cuts)
    return Offset(
        first=shared.first,
        second=shared.second,
        middle_s=middle_s,
        rates=rates,
        offsets=replace(offsets, centres=offsets.centres + centre_s),
        flights=grid.flights,
        chances=found.chances.sum(axis=1),
        log_ratios=found.log_ratios,
        flight_chances=found.flight_chances,
        near=direct.beside()[0] > 0.9,
    )


def _rates(drift_error: float, span_s: float) -> Axis:
    """Changes of drift to try. Each parts from the next by a cell at the ends of the span."""
    step = 2 * STEP_S / span_s
    if drift_error < step / 8:
        return Axis(np.zeros(1), np.array([2 * drift_error + 1e-15]))
    reach = min(2 * drift_error, MOST_RATES * step / 2)
    return Axis.between(np.linspace(-reach, reach, 2 * max(int(reach / step), 2) + 2))


def _log_prior(rates: Axis, known: Known) -> Floats:
    """Student's t with three degrees of freedom, for the course's own error and for that of crystals."""
    course = rates.centres / (known.drift_error / 2 + 1e-15)
    crystals = (known.drift + rates.centres) / CRYSTALS
    return np.log(rates.widths) - 2 * np.log1p(course**2 / 3) - 2 * np.log1p(crystals**2 / 3)


@dataclass(frozen=True)
class Grid:
    """One pair's evidence, and the cells on which to weigh it."""

    room: Reverberation
    direct: Direct
    offsets: Axis
    flights: Axis

    def prior(self, rates: Axis, by_rate: Floats, span_s: float) -> Floats:
        """The chances by offset and flight time, from the direct sounds at the likeliest drift."""
        rate = float(by_rate @ rates.centres)
        blur_s = TIMING_S + float(by_rate @ (rates.centres - rate) ** 2) ** 0.5 * span_s / 8
        return self.direct.chances(self.offsets, self.flights, rate, blur_s)

    def update(self, before: Floats, rates: Floats, by_rate: Floats, cuts: Ints) -> Posterior:
        """The chances once the reverberation is heard, trying each of these rates with each low cut."""
        phases = low_cut(LOW_CUTS_HZ[cuts, 0]) * low_cut(LOW_CUTS_HZ[cuts, 1]).conj()
        pooled = (self.room.pooled(rates)[:, None] * phases).reshape(-1, phases.shape[1])
        trials = np.outer(by_rate, CUT_CHANCES[cuts]).ravel()
        heard, close = np.abs(self.offsets.centres) < HEARD_OFFSET_S, self.flights.centres < HEARD_FLIGHT_S
        standing = np.tile(np.where(heard, 0, np.log(0.5)), (len(pooled), 1))
        heard &= self.room.trust > LEAST_TRUST
        standing[:, heard] = self.room.standing(pooled, self.offsets.centres[heard])
        weights = trials[:, None] * np.exp(np.minimum(standing, 500))

        # Where the diffuse field says nothing, each flight time keeps its share.
        inner = np.ix_(heard, close)
        outer = before.copy()
        outer[inner] = 0
        diffuse = np.exp(self.room.diffuse(pooled, self.offsets.centres[heard], self.flights.centres[close]))
        diffuse = diffuse * before[inner]
        after, by_flight = weights * outer.sum(axis=1), weights.sum(axis=0) @ outer
        after[:, heard] += weights[:, heard] * diffuse.sum(axis=2)
        by_flight[close] += np.tensordot(weights[:, heard], diffuse, 2)

        after += MISLEADING * np.outer(trials, before.sum(axis=1))
        by_flight += MISLEADING * trials.sum() * before.sum(axis=0)
        after = after.reshape(len(rates), len(cuts), -1)
        expected = np.outer(by_rate, before.sum(axis=1)) * CUT_CHANCES[cuts].sum()
        ratios = (after.sum(axis=1) + NEVER) / (expected + NEVER)
        return Posterior(after / after.sum(), by_flight / by_flight.sum(), np.log(ratios))
