"""Sounds that come from a place again. With equal flight times, their lags differ by the clock alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mictime.clocks.lags import FLIGHT_S, Lags
from mictime.numeric import Bools, Floats, Ints

LOOK_BACK = 25  # each sound is compared with this many before it
TOLERANCES_S = (15e-6, 80e-6, 400e-6)  # a loudspeaker that stands, a talker who sits, and one who leans
VOTING_SHARES = (1.0, 1 / 3, 1 / 9)  # of a tolerance: a pair has a vote for each that it lies within
NARROW = 0.15  # of a tolerance: the standard deviation of half of the true returns
MOST_CHANCE = 0.35  # the share of agreeing pairs that chance may account for
SURPRISE = 12.0  # in nats: chance does not reach this at any of the slopes that are tried
LEAST_SURPRISE = 6.0  # nor this, with the slope given


@dataclass(frozen=True)
class NearbyPairs:
    """Sounds that are near in time and were heard with one partner."""

    earlier: Ints
    later: Ints

    @classmethod
    def of(cls, lags: Lags) -> "NearbyPairs":
        later, back = np.nonzero(np.arange(len(lags))[:, None] > np.arange(LOOK_BACK))
        alike = lags.partners[later] == lags.partners[later - back - 1]
        return cls((later - back - 1)[alike], later[alike])

    def change(self, values: Floats) -> Floats:
        return values[self.later] - values[self.earlier]


def vote(rises_s: Floats, runs: Floats, limit: float, tolerance_s: float) -> float:
    """The factor within ± `limit` that makes most of ``rises_s - factor * runs`` vanish: a Hough transform.

    Among a few places, some wrong factor brings as many pairs within the tolerance as the right one does. But
    it spreads them over the whole of it, so a pair that agrees more closely has more votes.
    """
    voters = (runs > 0) & (np.abs(rises_s) < limit * runs + tolerance_s)
    if not voters.any():
        return 0.0
    factors, widths = rises_s[voters] / runs[voters], tolerance_s / runs[voters]
    tried = np.clip(factors, -limit, limit)
    votes = np.zeros(len(tried), np.intp)
    for share in VOTING_SHARES:
        votes += np.searchsorted(np.sort(factors - share * widths), tried, "right")
        votes -= np.searchsorted(np.sort(factors + share * widths), tried)
    agreeing = np.abs(factors - tried[votes.argmax()]) <= widths
    return float(np.average(factors[agreeing], weights=widths[agreeing] ** -2)) if agreeing.any() else 0.0


class Agreement(NamedTuple):
    """The pairs that came from one place."""

    surprise: float  # of their number, in nats
    tolerance_s: float
    close: Bools


def returning(pairs: NearbyPairs, rises_s: Floats) -> Agreement:
    """Successive sounds that agree, as within one phrase, are one visit. Only its first can be a return."""
    successive = pairs.later - pairs.earlier == 1
    stays = poisson_excess_test(rises_s, successive)
    stayed = np.zeros(pairs.later.max(initial=0) + 1, bool)
    stayed[pairs.later[stays.close]] = True
    again = poisson_excess_test(rises_s, ~(successive | stayed[pairs.earlier] | stayed[pairs.later]))
    tolerance_s = max(stays.tolerance_s, again.tolerance_s)
    return Agreement(stays.surprise + again.surprise, tolerance_s, stays.close | again.close)


def poisson_excess_test(rises_s: Floats, among: Bools) -> Agreement:
    """Test whether more pairs have equal lags than chance would give.

    For each tolerance, the expected count comes from the pairs that nearly agree. The statistic is the
    Poisson log likelihood ratio ``n log(n / expected) - n + expected``, and the best tolerance is kept.

    Args:
        rises_s: (P,) the difference between the lags of each pair of sounds.
        among: (P,) the pairs to test.

    Returns:
        The statistic, the tolerance, and the pairs within it. If the excess is not clear, there are none.
    """
    tolerances_s = np.array(TOLERANCES_S)
    wide = np.maximum(FLIGHT_S / tolerances_s, 8)
    reaches_s = np.array([tolerances_s, 3 * tolerances_s, 12 * tolerances_s, wide * tolerances_s])
    counts, near, around, far = np.searchsorted(np.sort(np.abs(rises_s[among])), reaches_s)
    expected = np.max([(near - counts) / 2, (around - counts) / 11, (far + 1) / wide], axis=0)
    surprises = counts * np.log(np.maximum(counts / expected, 1)) - counts + expected
    surprises = np.where(expected < MOST_CHANCE * counts, surprises, 0)
    tolerance_s = tolerances_s[surprises.argmax()] if surprises.max() > LEAST_SURPRISE else 0.0
    return Agreement(surprises.max(), tolerance_s, among & (np.abs(rises_s) < tolerance_s))


def local_drift(lags: Lags, pairs: NearbyPairs, limit: float) -> tuple[float, float, float] | None:
    """The drift that makes most sounds returns, its deviation, and the tolerance within which they agree."""
    rises_s, runs_s = pairs.change(lags.lag_s), pairs.change(lags.reference_s)
    drifts = [vote(rises_s, runs_s, limit, tolerance_s) for tolerance_s in TOLERANCES_S]
    found = [(_at_voted_drift(pairs, rises_s - drift * runs_s), drift) for drift in drifts]
    (surprise, tolerance_s, close), drift = max(found, key=lambda pair: pair[0].surprise)
    if surprise < SURPRISE or not close.any():
        return None
    return drift, tolerance_s / float(runs_s[close].mean() + 1e-9), tolerance_s


def _at_voted_drift(pairs: NearbyPairs, rises_s: Floats) -> Agreement:
    """The returns at a drift that was chosen to give the most, with a surprise that chance seldom reaches.

    Five places whose lags happen to lie on a line in time make ten pairs, and outnumber the true returns of a
    short take. So each sound counts once, however many it agrees with. And chance pairs fill their tolerance
    evenly, so the log likelihood ratio of closer agreement is added.
    """
    found = returning(pairs, rises_s)
    if not found.close.any():
        return found
    shares = rises_s[found.close] / found.tolerance_s
    narrow = np.exp(-((shares / NARROW) ** 2) / 2) / (NARROW * np.sqrt(np.pi / 2))
    surprise = found.surprise + float(np.log((1 + narrow) / 2).sum())
    return found._replace(surprise=surprise * len(np.unique(pairs.later[found.close])) / len(shares))


def place_labels(pairs: NearbyPairs, lag_s: Floats) -> Ints:
    """A number for each sound, counted from 0, that is equal for sounds from one place."""
    close = returning(pairs, pairs.change(lag_s)).close
    edges = pairs.earlier[close], pairs.later[close]
    graph = csr_array((np.ones(len(edges[0])), edges), shape=(len(lag_s), len(lag_s)))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)
