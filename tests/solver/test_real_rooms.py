"""Tables like those from seats round a table, from posts in a field, and from clocks that warm up."""

from dataclasses import replace

import numpy as np
import pytest

import mictime
from mictime.benchmark.tables import score_scene
from mictime.model import Arrivals, Candidates
from mictime.settings import Settings
from mictime.solver import solve_arrivals


def arrivals_of(times_s, **more):
    return Arrivals(times_s, tuple(map(str, range(len(times_s)))), np.arange(len(times_s)), **more)


def test_a_bias_at_each_seat_stays_within_the_intervals(scene, assert_solved):
    rng, (_, truth) = np.random.default_rng(1), scene(6, 50)
    seats = np.arange(50) % 5
    places_m = np.column_stack([2.2 * np.cos(1.2 * seats), 1.4 * np.sin(1.2 * seats), np.full(50, 0.45)])
    truth = replace(
        truth,
        mic_positions_m=rng.uniform(-1, 1, (6, 3)) * [1.5, 0.7, 0],
        source_positions_m=places_m + rng.normal(0, 0.05, (50, 3)),
    )
    biases_s = rng.normal(0, 1e-6, (6, 5))[:, seats]
    result = mictime.solve(truth.times_s() + biases_s + rng.normal(0, 1e-6, (6, 50)))
    assert_solved(result, truth, within_s=1e-4)
    assert result.noise_s > 1.5e-6


@pytest.mark.parametrize(("uneven_m", "tolerance_m"), [(0, 2), (0.3, 0)])
def test_birds_over_rough_gps_positions_are_not_put_underground(scene, assert_solved, uneven_m, tolerance_m):
    rng, (_, truth) = np.random.default_rng(2), scene(9, 24)
    posts_m = 40.0 * np.column_stack([*np.divmod(np.arange(9), 3), np.zeros(9)])
    truth = replace(
        truth,
        mic_positions_m=posts_m + rng.normal(0, [2, 2, uneven_m], (9, 3)),
        source_positions_m=rng.uniform([0, 0, 4], [80, 80, 12], (24, 3)),
    )
    times_s = truth.times_s() + rng.normal(0, 1e-6, (9, 24))
    errors_m = rng.normal(0, 1, (9, 3))
    for heights in (1, -1):  # one of these favours the mirror image
        given_m = truth.mic_positions_m + errors_m * [1, 1, heights]
        result = mictime.solve(times_s, mic_positions_m=given_m, position_tolerance_m=tolerance_m)
        assert_solved(result, truth)
        assert (result.source_positions_m[:, 2] > 0).all()


def test_other_peaks_do_not_turn_wander_into_gaps(scene):
    rng, (_, truth) = np.random.default_rng(3), scene(8, 100)
    truth = replace(truth, emission_s=np.linspace(3, 1200, 100))
    late_s = rng.normal(0, 3e-4, (8, 1)) * np.expm1(-truth.emission_s / 300)
    times_s = truth.times_s() + late_s - late_s[0] + rng.normal(0, 1e-6, (8, 100))
    peaks_s = times_s[..., None] + rng.uniform(-2e-3, 2e-3, (8, 100, 8)) * (np.arange(8) > 0)
    candidates = Candidates(peaks_s, np.ones_like(peaks_s), np.zeros_like(times_s))
    result = solve_arrivals(arrivals_of(times_s, candidates=candidates), Settings())
    assert (result.verdict, result.gaps) == ("solved", ())
    for mic in range(1, 8):
        true_s = truth.emission_s - truth.start_s[mic] + late_s[mic] - late_s[0]
        errors_s = np.abs(result.clock_time_s(mic, truth.emission_s) - true_s)
        assert errors_s.mean() < 1e-5
        assert (errors_s <= 2 * result.clock_error_s(mic, truth.emission_s)).all()


def test_delays_in_the_microphones_widen_every_start_but_the_first(scene):
    result = solve_arrivals(arrivals_of(scene(9, 20, noise_s=1e-7)[0], own_delay_s=3e-6), Settings())
    assert result.start_error_s == pytest.approx([0, *[8.5e-6] * 8], rel=0.02)


def test_a_circle_of_sounds_is_not_taken_for_a_table_of_microphones():
    scores = score_scene("circle 8x30", 11, 231)
    assert scores["solved"]
    assert scores["every start within interval"]
