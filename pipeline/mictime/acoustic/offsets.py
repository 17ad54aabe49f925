"""The estimate from the room's sound: reverberation and near sounds, weighed with the direct lags."""

from dataclasses import replace

import numpy as np

from mictime.acoustic.bracket import apart_m
from mictime.acoustic.cycles import Joined, join
from mictime.acoustic.direct import Direct
from mictime.acoustic.grid import Offset
from mictime.acoustic.pair import TIMING_S, Known, weigh
from mictime.acoustic.reverberation import from_one_place, room_share
from mictime.clocks import Clock
from mictime.model import SEPARATED_S, Arrivals, Basis, Distance, ErrorBudget, Estimate, Evidence, Timing
from mictime.numeric import Floats
from mictime.places import ROOM_M, Places
from mictime.room import RoomEvidence, SharedSounds
from mictime.settings import Settings

MARGIN, FLOOR_S = 1.3, 1e-5  # for what the model leaves out
HALL_M_PER_S = 25.0  # by Sabine's formula, the diagonal of a hall that absorbs a third, for its RT60
SHORTEST_RING_S = 0.27  # quicker decays cannot be told from the sounds' own
RINGING_S = (0.31, 0.37)  # under such decay times, a drum's own ringing passes for a room's
ECHOING = 0.5  # the share of the decays that is a room's, at the least
LOW_SHARE = 0.1  # of the decays that lie under 1.3 kHz in a room, at the least
SEVERAL_PLACES, VARIED_M = 5, 1.0  # with either, the lags show the size of the scene
OPEN_M = 150.0  # the size assumed where neither echoes nor lags show one
DISTANCE_FLOOR_M = 0.1  # no room is quite diffuse
UNSEEN_WANDER = 0.5e-6  # how far a rate may move after the stretch that was heard


def estimate_from_reverberation(
    evidence: RoomEvidence, arrivals: Arrivals, guide: Estimate, settings: Settings
) -> Estimate | None:
    """The clocks that the room's sound supports, or None if no two microphones could be compared.

    Args:
        evidence: what pairs of microphones heard, measured on the clocks of `guide`.
        arrivals: the (M, N) direct sounds.
        guide: the best estimate so far. Each clock keeps its gaps and wander, and gets a new offset and rate.
        settings: the speed of sound, any known positions, and the seed.
    """
    if not evidence.pairs:
        return None
    directs = [_direct(arrivals, guide, shared) for shared in evidence.pairs]
    scene_m = _scene_m(evidence, directs, settings.speed_of_sound)
    ringing = float(np.interp(np.nan_to_num(evidence.reverberation_s), RINGING_S, [0, 1]))
    pairs = [
        weigh(shared, direct, _known(guide, shared, direct, settings, scene_m, ringing))
        for shared, direct in zip(evidence.pairs, directs, strict=True)
    ]
    numbers = arrivals.clocks
    compared = {numbers[row]: row for pair in pairs for row in (pair.first, pair.second)}
    root = compared.get(numbers[guide.reference], guide.reference)
    joined = join(pairs, root, np.random.default_rng(settings.seed))

    by_clock = {
        numbers[row]: _corrected(guide.clock(row), np.nanmax(arrivals.times_s[row]), row, found, evidence)
        for row, found in joined.items()
        if found.pair
    }
    if not by_clock:
        return None
    timings = tuple(
        own if not own or number == numbers[guide.reference] else by_clock.get(number)
        for own, number in zip(guide.timings, numbers, strict=True)
    )
    distances = _distances(pairs, settings.speed_of_sound)
    return Estimate(Evidence.REVERBERATION, guide.reference, timings, distances=distances)


def _basis(pair: Offset, error_s: float) -> Basis:
    if error_s > SEPARATED_S or not (pair.near or pair.log_ratios.max() > 1.5):
        return "links"
    return "near sounds" if pair.near else "reverberation"


def _direct(arrivals: Arrivals, guide: Estimate, shared: SharedSounds) -> Direct:
    sounds, firsts = np.unique(shared.sounds, return_index=True)
    first_s, second_s = (
        guide.clock(row).reference_s(arrivals.times_s[row, sounds]) for row in (shared.first, shared.second)
    )
    # Nearness is measured against the decays.
    nearness = shared.nearness[firsts] * (room_share(shared) > ECHOING and not shared.gated)
    return Direct(first_s, second_s - first_s, nearness, shared.gated, from_one_place(shared)).without_stray()


def _scene_m(evidence: RoomEvidence, directs: list[Direct], speed: float) -> float:
    """How far apart the microphones may be, by how long the place rings and how much the lags vary."""
    spreads_m = [np.ptp(np.quantile(direct.lags_s, [0.05, 0.95])) * speed for direct in directs]
    varied_m = max(spreads_m)
    weights = np.sum([shared.weights.sum(axis=0) for shared in evidence.pairs], axis=0)
    # Trees and hills ring too, but only for high voices.
    low = weights[: len(weights) // 3].sum() > LOW_SHARE * weights.sum()
    echoing = np.median([room_share(shared) for shared in evidence.pairs]) > ECHOING
    if evidence.reverberation_s > SHORTEST_RING_S and low and echoing:
        return max(ROOM_M, HALL_M_PER_S * evidence.reverberation_s, 3 * varied_m)
    places = np.median([Places.of(direct.lags_s).effective_count for direct in directs])
    shown = places > SEVERAL_PLACES or np.median(spreads_m) > VARIED_M  # one pair's may be a stray lag
    return max(ROOM_M if shown else OPEN_M, 2 * varied_m)


def _known(
    guide: Estimate, shared: SharedSounds, direct: Direct, settings: Settings, scene_m: float, ringing: float
) -> Known:
    rows = np.arange(len(guide.timings))
    least_m, most_m = apart_m(settings, rows == shared.first, rows == shared.second)
    flights_s = (
        np.array([0.98 * least_m, 1.02 * most_m + 0.02]) / settings.speed_of_sound
    )  # for the temperature
    if not np.ptp(np.quantile(direct.lags_s, [0.2, 0.8])) < 2 * flights_s[1]:  # not given, or wrong
        flights_s = np.array([0, scene_m / settings.speed_of_sound])
    if shared.wired:
        flights_s = np.array([0, TIMING_S])
    first, second = guide.clock(shared.first), guide.clock(shared.second)
    free = [clock.drift_error for clock in (first, second) if not clock.wander]
    return Known(second.drift - first.drift, float(np.linalg.norm(free)), flights_s[0], flights_s[1], ringing)


def _interval(deviations: Floats) -> Floats:
    """Along the last axis: the half-width that holds 95%, and nearly all within three times as much."""
    usual, rare = np.quantile(np.abs(deviations), [0.95, 0.996], axis=-1)
    return np.maximum(usual, rare / 3)


def _corrected(clock: Clock, last_own_s: float, row: int, found: Joined, evidence: RoomEvidence) -> Timing:
    """A row's clock less its offset, with the interval of that and of the rest of its course."""
    assert found.pair
    own = [each for each in evidence.pairs if row in (each.first, each.second)]
    heard_s, gated = np.concatenate([each.at_s for each in own]), any(each.gated for each in own)
    (zero_s, rates), middle_s = found.lines, found.pair.middle_s
    rate = float(np.median(rates))
    if not clock.drift and abs(rate) < _interval(rates - rate):
        rate = 0.0
    # The offset that goes with this drift.
    alike = np.abs(rates - rate) <= np.median(np.abs(rates - rate))
    shift_s = float(np.median((zero_s + rates * middle_s)[alike])) - rate * middle_s

    # Where no peak stands out, the earlier estimate is as good as any in the middle half, but for strays.
    offsets_s = zero_s + rates * middle_s
    low_s, high_s = np.quantile(offsets_s, [0.25, 0.75])
    if low_s < 0 < high_s and _interval(offsets_s) > SEPARATED_S and not gated:
        shift_s = -rate * middle_s

    start_s = clock.start_s - shift_s - rate * clock.start_s
    knots_s = np.union1d(
        clock.error.at_s,
        [start_s, middle_s, heard_s.min(), heard_s.max(), float(clock.reference_s(last_own_s))],
    )
    error_s = _interval(zero_s - shift_s + np.outer(knots_s, rates - rate))
    error_s = (
        np.where(error_s < SEPARATED_S, MARGIN * error_s, error_s + (MARGIN - 1) * SEPARATED_S) + FLOOR_S
    )
    beyond_s = np.maximum(knots_s - heard_s.max() - np.ptp(heard_s), 0)
    course_s = _course_error_s(clock, knots_s, middle_s) + (0 if clock.wander else UNSEEN_WANDER * beyond_s)
    budget = (
        ErrorBudget(knots_s)
        .plus("flight time" if error_s.min() > SEPARATED_S else "noise", error_s)
        .plus("drift", course_s)
    )
    drift_error = clock.drift_error if clock.wander else MARGIN * float(_interval(rates - rate))
    drift = (1 + clock.drift) * (1 + rate) - 1
    course = replace(clock, start_s=start_s, drift=drift, drift_error=drift_error)
    return Timing(course, budget, _basis(found.pair, float(budget.on(start_s).total_s[0])))


def _course_error_s(clock: Clock, at_s: Floats, middle_s: float) -> Floats:
    """The doubt about a clock's course from `middle_s` that no line takes away: its wander and its gaps."""
    knots_s, values_s = np.array(clock.error.at_s), np.array(clock.error.values_s)
    error_s = np.sqrt(np.maximum(clock.error(at_s) ** 2 - values_s.min() ** 2, 0))
    if not clock.wander:
        lever_s = np.abs(at_s - knots_s[values_s.argmin()]) + np.ptp(knots_s) / 4
        error_s = np.maximum(error_s - clock.drift_error * lever_s, 0)
    crossed_s = np.zeros(len(at_s))
    for gap in clock.gaps:
        crossed = (clock.read_s(at_s) > gap.at_s) != (clock.read_s(middle_s) > gap.at_s)
        crossed_s = np.hypot(crossed_s, gap.length_error_s * crossed)
    return np.maximum(error_s, crossed_s)


def _distances(pairs: list[Offset], speed: float) -> tuple[Distance, ...]:
    """Between the microphones that were compared."""
    distances = []
    for pair in pairs:
        flights_m = pair.flights.centres * speed
        if flights_m.max() > DISTANCE_FLOOR_M:
            cells = np.searchsorted(np.cumsum(pair.flight_chances), [0.025, 0.5, 0.975])
            low_m, middle_m, high_m = flights_m[cells].tolist()
            error_m = max(middle_m - low_m, high_m - middle_m) + DISTANCE_FLOOR_M
            distances.append(Distance(pair.first, pair.second, middle_m, error_m))
    return tuple(distances)
