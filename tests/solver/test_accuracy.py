import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mictime
from mictime.benchmark.tables import score_scene
from mictime.simulate import position_errors_m
from mictime.simulate.tables import paper_error_s, paper_scene


@pytest.mark.parametrize("shape", [(6, 12), (8, 8), (15, 8), (8, 15)])
def test_exact_tables_are_recovered(shape):
    truth = paper_scene(*shape, np.random.default_rng(3))
    result = mictime.solve(truth.times_s(), speed_of_sound=340)
    assert result.verdict == "solved"
    assert paper_error_s(result.start_s, result.emission_s, truth) < 1e-8
    assert position_errors_m(result.mic_positions_m, truth.mic_positions_m).max() < 1e-5
    assert not result.outliers.any()
    assert result.winner in ("clra", "geometric")


def test_the_result_obeys_the_timing_equation(scene):
    times_s, _ = scene(9, 24, drift_ppm=150)
    r = mictime.solve(times_s)
    distance_m = np.linalg.norm(r.mic_positions_m[:, None] - r.source_positions_m, axis=-1)
    heard_s = (r.emission_s + distance_m / 343 - r.start_s[:, None]) * (1 + r.drift_ppm[:, None] / 1e6)
    assert_allclose(heard_s, times_s, rtol=0, atol=5e-6)
    assert_allclose(r.predicted_s() + r.residuals_s, times_s, rtol=0, atol=1e-8)


def test_intervals_cover_about_95_percent(scene):
    inside = {"start_s": [], "emission_s": [], "drift_ppm": []}
    for seed in range(12):
        times_s, truth = scene(10, 20, seed, noise_s=1e-5, drift_ppm=100)
        result = mictime.solve(times_s)
        for name, error in zip(
            inside, (result.start_error_s, result.emission_error_s, result.drift_error_ppm), strict=True
        ):
            inside[name] += list(np.abs(getattr(result, name) - getattr(truth, name))[1:] <= error[1:])
    for hits in inside.values():
        assert 0.9 <= np.mean(hits) <= 0.99


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.floats(-1e4, 1e4))
def test_order_and_a_shift_in_time_change_nothing(scene, seed, shift_s):
    times_s, _ = scene(9, 18)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(9), rng.permutation(18)
    plain = mictime.solve(times_s, drift="off")
    mixed = mictime.solve(times_s[rows][:, columns] + shift_s, drift="off", seed=seed)
    assert_allclose(
        mixed.start_s, plain.start_s[rows] - plain.start_s[rows[0]], rtol=0, atol=5e-8, equal_nan=False
    )


def test_a_tdoa_table_counts_emissions_from_the_reference(scene, assert_solved):
    times_s, truth = scene(10, 20)
    result = mictime.solve(times_s - times_s[0], tdoa=True)
    assert_solved(result, truth)
    assert_allclose(result.emission_s, -truth.flight_s()[0], atol=1e-4)
    assert "counts from" in result.warnings[-1]


def test_outliers_are_reported_and_a_hopeless_sound_gets_no_position(scene, assert_solved):
    times_s, truth = scene(12, 30, noise_s=1e-5, missing=0.1, outliers=0.1)
    times_s[:, 4] += np.random.default_rng(1).uniform(-0.02, 0.02, 12)
    times_s[3:, 9] = np.nan
    result = mictime.solve(times_s)
    assert_solved(result, truth, 1e-4)
    assert np.isnan(result.source_positions_m[[4, 9]]).all()
    placed = ~np.isnan(result.emission_s)
    assert placed.sum() >= 26
    assert (result.outliers == (np.abs(times_s - truth.times_s()) > 1e-4))[:, placed].mean() > 0.99


def test_a_noisier_sound_or_microphone_is_kept_with_a_wider_interval(scene, assert_solved):
    times_s, truth = scene(10, 30, noise_s=1e-7)
    rng = np.random.default_rng(2)
    times_s[:, 5] += rng.normal(0, 5e-6, 10)
    times_s[7] += rng.normal(0, 3e-6, 30)
    result = mictime.solve(times_s)
    assert_solved(result, truth, 3e-6)
    assert abs(result.emission_s[5] - truth.emission_s[5]) < 5e-5
    assert result.start_error_s.argmax() == 7


@pytest.mark.parametrize(
    ("mic_axes", "source_axes", "words"),
    [((1, 1, 0), 1, ["plane"]), ((1, 0, 0), 1, ["line"]), ((1, 1, 0), (1, 1, 0), [])],
)
def test_flat_layouts(scene, assert_solved, mic_axes, source_axes, words):
    times_s, truth = scene(9, 24, mic_axes=mic_axes, source_axes=source_axes)
    result = mictime.solve(times_s)
    assert_solved(result, truth)
    assert position_errors_m(result.mic_positions_m, truth.mic_positions_m).mean() < 0.01
    assert [word for word in ("plane", "line") if f"in one {word}" in " ".join(result.warnings)] == words


@pytest.mark.parametrize("shape", [(10, 300), (40, 30)])
def test_large_tables_grow_from_a_core(scene, assert_solved, shape):
    times_s, truth = scene(*shape, drift_ppm=200, missing=0.05, outliers=0.03)
    result = mictime.solve(times_s)
    assert_solved(result, truth, 5e-6)
    assert np.isnan(result.emission_s).mean() < 0.03


@pytest.mark.parametrize(
    ("case", "seed", "number"),
    [
        pytest.param("exact 6x12", 1, 87, id="one row alone passed for an exact fit"),
        pytest.param("exact 6x12", 1, 75, id="sources on the wrong side of a thin array"),
        pytest.param("exact 6x12", 3, 328, id="sounds from one side made the scene look small"),
        pytest.param("exact 6x12", 4, 332, id="an exact fit lost a good sound"),
        pytest.param("exact 15x8", 7, 650, id="an exact fit lost a good microphone"),
    ],
)
def test_hard_small_tables_are_solved_exactly(case, seed, number):
    assert score_scene(case, seed, number)["er < 1e-4 s"]


@pytest.mark.parametrize("number", [26, 90, 121])
def test_a_line_of_microphones_is_not_taken_for_an_arc(number):
    scores = score_scene("line 8x30", 1, number)
    assert not scores["falsely solved"]
    assert np.isfinite(scores["mean start error"])
