from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mictime.benchmark.paper import dense
from mictime.lowrank.properties import method_weights
from mictime.lowrank.step import fitted_state, gauss_newton_step, solve_each

CASES = [
    ("stls", 9, 9),
    ("clra1", 10, 10),
    ("clra1", 9, 11),
    ("clra2", 8, 15),
    ("clra3", 15, 8),
    ("clra", 15, 8),
    ("clra", 8, 15),
]
MILD = {"lambda": 30.0, "alpha": 7.0, "beta": 11.0, "gamma": 3.0}  # |U|² matters at these


@pytest.fixture
def wrong_state(scene, rng):
    """Make a start whose times are wrong, and whose coefficients do not fit even those."""

    def make(method, mics, sounds, *, mild=True):
        times_s, unknowns = scene(mics, sounds)
        weights = method_weights(method, mics, sounds, {})
        if mild:
            weights = {each: MILD[each.weight] for each in weights}
        state = fitted_state(times_s, unknowns + rng.normal(0, 2e-3, unknowns.shape), weights)
        nudged = {each: old + rng.normal(0, 0.1, old.shape) for each, old in state.coefficients.items()}
        return replace(state, coefficients=nudged)

    return make


@pytest.mark.parametrize("case", CASES, ids=str)
def test_dense_jacobian_matches_finite_differences(wrong_state, rng, case):
    state = wrong_state(*case)
    values, (_, jacobian) = dense.parameters(state), dense.linearise(state)
    for nudge in rng.normal(0, 1e-7, (5, values.size)):
        ahead, behind = (
            dense.linearise(dense.with_parameters(state, values + s * nudge))[0] for s in (1, -1)
        )
        assert_allclose(jacobian @ nudge, (ahead - behind) / 2, rtol=1e-6, atol=1e-14, equal_nan=False)


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize(("mild", "tolerance"), [(True, 1e-8), (False, 1e-4)], ids=["mild", "paper"])
def test_fast_step_equals_the_dense_step_on_every_parameter(wrong_state, case, mild, tolerance):
    state = wrong_state(*case, mild=mild)
    fast, slow = gauss_newton_step(state), dense.least_squares_step(state)
    for part in (lambda each: each.unknowns, dense.parameters):
        apart = np.linalg.norm(part(fast.state) - part(slow.state))
        assert apart < tolerance * np.linalg.norm(part(slow.state) - part(state))
    assert_allclose(fast.length, slow.length, rtol=tolerance, equal_nan=False)
    assert_allclose(fast.objective, slow.objective, rtol=1e-12, equal_nan=False)


def test_both_dense_forms_agree(wrong_state):
    state = wrong_state("clra", 15, 8)
    by_formula, by_solve = dense.normal_equations_step(state), dense.least_squares_step(state)
    assert_allclose(
        dense.parameters(by_formula.state), dense.parameters(by_solve.state), atol=1e-7, equal_nan=False
    )


def test_damping_shortens_the_step_of_the_times(wrong_state):
    state = wrong_state("clra", 15, 8)
    moves = [
        np.abs(gauss_newton_step(state, each).state.unknowns - state.unknowns).sum() for each in (0, 1, 1e3)
    ]
    assert moves[0] > moves[1] > 10 * moves[2] > 0


def test_one_singular_system_spares_the_rest_of_its_batch():
    matrices = np.array([2 * np.eye(2), np.zeros((2, 2)), np.eye(2)])
    assert_allclose(solve_each(matrices, np.ones((3, 2, 1)))[:, 0, 0], [0.5, np.nan, 1])
