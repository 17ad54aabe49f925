"""The decision, on estimates that are made up so that each rule shows by itself."""

from dataclasses import replace

import numpy as np
import pytest

from mictime.clocks import Clock, Gap
from mictime.decide import decide
from mictime.findings.fit import Conflict, Fitting, Unsolved
from mictime.findings.placement import Placing
from mictime.model import Arrivals, ErrorBudget, Estimate, Evidence, Geometry, Rivals, Timing
from mictime.settings import Settings

MICS = 5
START_S = np.arange(MICS) / 10
TIMES_S = np.arange(5.0, 15.0) - START_S[:, None]
ARRIVALS = Arrivals(TIMES_S, tuple("abcde"), np.arange(MICS))
BASES = {Evidence.GEOMETRY: "geometry", Evidence.REVERBERATION: "reverberation"}


def estimate(evidence, error_s, late_s=0.0, rows=range(MICS), **more):
    start_s, error_s = START_S + late_s, np.broadcast_to(error_s, MICS)
    timings = [
        Timing(Clock(start_s[row]), ErrorBudget().plus("noise", error_s[row]), BASES.get(evidence, "links"))
        for row in range(1, MICS)
    ]
    timings.insert(0, Timing(Clock(), ErrorBudget(), "reference"))
    return Estimate(evidence, 0, tuple(timings[row] if row in rows else None for row in range(MICS)), **more)


def fitted(error_s=1e-5, size_m=1.0, **more):
    mics_m, sources_m = size_m * np.outer(np.arange(MICS), [1, 0, 0]), np.ones((10, 3))
    geometry = Geometry(mics_m, 0.01 + 0 * mics_m, sources_m, 0.01 * sources_m, 343.0)
    return estimate(Evidence.GEOMETRY, error_s, geometry=geometry, **more)


BRACKET = estimate(Evidence.BRACKET, 5e-3, 1e-3)


def result_of(*estimates, arrivals=ARRIVALS, **settings):
    return decide(arrivals, Settings(**settings), [BRACKET, *estimates])


def kinds(result):
    return [warning.kind for warning in result.warnings]


def test_each_microphone_takes_the_narrowest_evidence():
    result = result_of(fitted([0, 1e-5, 1e-5, 1e-5, 3e-3]), estimate(Evidence.REVERBERATION, 2e-4, 1e-4))
    assert (result.verdict, result.warnings) == ("solved", ())
    assert result.start_basis == ("reference", *["geometry"] * 3, "reverberation")
    assert result.start_error_s == pytest.approx([0, 1e-5, 1e-5, 1e-5, 2e-4])


def test_a_geometry_that_the_room_refutes_is_reported_and_never_solved():
    result = result_of(fitted(late_s=2e-3), estimate(Evidence.REVERBERATION, 1e-4))
    assert (result.verdict, kinds(result)) == ("coarse", [Conflict.DISAGREE])
    assert result.start_s == pytest.approx(START_S)
    assert (result.start_error_s[1:] > 2e-3).all()
    assert next(iter(result.error_budgets_s[1])) == "disagreement"
    assert np.isnan(result.mic_positions_m).all()


def test_one_start_in_conflict_widens_only_itself():
    result = result_of(fitted(), estimate(Evidence.REVERBERATION, 1e-4, np.eye(MICS)[2] * 1e-3))
    assert kinds(result) == [Conflict.DISAGREE]
    assert result.start_error_s == pytest.approx([0, 1e-5, 1.1e-3, 1e-5, 1e-5])


def test_a_solved_result_says_nothing_of_a_fit_that_it_did_not_use():
    doubtful = fitted(doubts=(Unsolved.NO_GEOMETRY(),), findings=(Fitting.IN_PLANE(),))
    assert kinds(result_of(doubtful)) == [Unsolved.NO_GEOMETRY]
    result = result_of(doubtful, estimate(Evidence.REVERBERATION, 1e-4))
    assert (result.verdict, result.warnings) == ("solved", ())


def test_a_file_that_only_the_links_place_makes_the_result_coarse():
    arrivals = replace(ARRIVALS, times_s=np.where(np.arange(MICS)[:, None] < 4, TIMES_S, np.nan))
    result = result_of(fitted(rows=range(4)), estimate(Evidence.LINKS, 0.14), arrivals=arrivals)
    assert (result.verdict, kinds(result)) == ("coarse", [Placing.ONLY_LINKED])
    assert result.start_error_s == pytest.approx([0, 1e-5, 1e-5, 1e-5, 0.14])


@pytest.mark.parametrize(("gap_at_s", "verdict"), [(1.0, "coarse"), (9.0, "solved")])
def test_a_geometry_rules_out_only_the_links_gaps_that_lie_between_its_sounds(gap_at_s, verdict):
    links = estimate(Evidence.LINKS, 0.14)
    timings = list(links.timings)
    timings[2] = replace(timings[2], course=Clock(0.2, gaps=(Gap(0, gap_at_s, gap_at_s + 1, 0.3, 0.01),)))
    result = result_of(fitted(), replace(links, timings=tuple(timings)))
    assert result.verdict == verdict
    assert (result.start_error_s[2] > 0.3) == (verdict == "coarse")


def test_rival_pairings_stand_unless_a_geometry_settles_them():
    rivals = {3: Rivals((1.5,), Placing.AMBIGUOUS(name="d", sounds="chirps", shifts="+1.50"))}
    links = estimate(Evidence.LINKS, 0.14, rivals=rivals)
    assert result_of(fitted(), links).verdict == "solved"
    result = result_of(estimate(Evidence.REVERBERATION, 1e-4), links)
    assert (result.verdict, kinds(result)) == ("coarse", [Placing.AMBIGUOUS])
    assert result.rival_starts_s[3] == pytest.approx((1.8,))
    assert result.start_error_s[3] > 1.5


@pytest.mark.parametrize(
    ("size_m", "wind_m_s", "allowed_m_s"), [(1, None, 0), (20, None, 3), (20, 0, 0), (20, 8, 8), (1, 2, 2)]
)
def test_wind_is_allowed_for_outdoors_or_as_given(size_m, wind_m_s, allowed_m_s):
    result = result_of(fitted(size_m=size_m), wind_m_s=wind_m_s)
    assert result.start_error_s[4] == pytest.approx(np.hypot(1e-5, allowed_m_s * 4 * size_m / 343**2))
    assert (Fitting.WIND in kinds(result)) == (wind_m_s is None and allowed_m_s > 0)


def test_a_budget_adds_up_to_its_interval():
    result = result_of(fitted(size_m=20))
    for row in range(1, MICS):
        assert np.hypot.reduce(list(result.error_budgets_s[row].values())) == pytest.approx(
            result.start_error_s[row]
        )


def test_a_pause_of_unknown_length_does_not_hand_a_start_to_coarser_evidence():
    geometry = fitted()
    paused = replace(geometry, timings=tuple(each.plus("gaps", 0.2) for each in geometry.timings))
    result = result_of(paused, estimate(Evidence.REVERBERATION, 0.1, 0.01))
    assert result.start_s == pytest.approx(START_S)
    assert (result.start_error_s[1:] >= 0.2).all()


@pytest.mark.parametrize(("source_error_m", "windy"), [(0.5, True), (100.0, False)])
def test_sounds_that_are_surely_beyond_any_room_show_that_a_small_array_is_outdoors(source_error_m, windy):
    near = fitted(size_m=4.0)
    far = replace(
        near.geometry, sources_m=np.full((10, 3), 30.0), source_errors_m=np.full((10, 3), source_error_m)
    )
    assert (Fitting.WIND in kinds(result_of(replace(near, geometry=far)))) == windy


@pytest.mark.parametrize(("size_m", "verdict"), [(1.0, "coarse"), (30.0, "solved")])
def test_a_jump_in_the_links_is_no_missed_gap_if_flight_across_the_layout_explains_it(size_m, verdict):
    links = estimate(Evidence.LINKS, 0.1)
    *others, last = links.timings
    jumping = replace(last, course=replace(last.course, gaps=(Gap(4, 1.0, 2.0, 0.2, 0.01),)))
    assert result_of(fitted(size_m=size_m), replace(links, timings=(*others, jumping))).verdict == verdict
