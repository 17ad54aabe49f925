import numpy as np
import pytest
from numpy.testing import assert_allclose

from mictime.errors import InputError
from mictime.lowrank.properties import (
    LRP,
    LRPV1,
    LRPV2,
    LRPV3,
    known_part,
    method_weights,
    unknown_part,
    unknown_slopes,
)

BOUNDS = [
    (LRP, 5, 5, 3),
    (LRP, 15, 8, 3),
    (LRPV1, 15, 8, 10),
    (LRPV1, 9, 5, 7),
    (LRPV2, 8, 15, 10),
    (LRPV2, 5, 9, 7),
    (LRPV3, 15, 8, 10),
    (LRPV3, 8, 15, 10),
    (LRPV3, 10, 10, 12),
]


@pytest.mark.parametrize(("each", "mics", "sounds", "bound"), BOUNDS, ids=lambda x: getattr(x, "name", x))
def test_rank_bound_holds_at_the_true_times_and_fails_at_wrong_ones(scene, rng, each, mics, sounds, bound):
    times_s, unknowns = scene(mics, sounds)

    def rank(at):
        matrix = each.matrix(known_part(times_s), unknown_part(times_s, at))[0]
        return np.linalg.matrix_rank(matrix, rtol=1e-11)

    assert each.rank(mics, sounds) == rank(unknowns) == bound
    assert rank(unknowns + rng.normal(0, 1e-3, unknowns.shape)) > bound


def test_matrices_are_the_papers(rng):
    t, unknowns = rng.normal(size=(6, 7)), rng.normal(size=12)
    delta, eta = unknowns[:6], np.r_[0, unknowns[6:]]
    i, j = np.ogrid[1:6, 1:7]
    d = t[i, j] ** 2 - t[i, 0] ** 2 - t[0, j] ** 2 + t[0, 0] ** 2
    u = 2 * delta[i] * (t[i, j] - t[i, 0]) - 2 * delta[0] * (t[0, j] - t[0, 0])
    u += -2 * eta[j] * (t[i, j] - t[0, j]) + 2 * eta[j] * (delta[0] - delta[i])
    known, unknown = known_part(t[None]), unknown_part(t[None], unknowns[None])
    for each, blocks in {LRP: [d + u], LRPV1: [d, u], LRPV2: [d.T, u.T], LRPV3: [[d, u], [u, d]]}.items():
        assert_allclose(each.matrix(known, unknown)[0], np.block(blocks), rtol=0, atol=1e-13)


def test_factored_jacobian_of_u_matches_finite_differences(scene):
    times_s, unknowns = scene(7, 6)
    left, right = unknown_slopes(times_s, unknowns)
    nudges = 1e-6 * np.eye(unknowns.size)
    change = unknown_part(times_s, unknowns + nudges) - unknown_part(times_s, unknowns - nudges)
    assert_allclose(
        np.einsum("ik,jk->kij", left[0], right[0]), change / 2e-6, rtol=0, atol=1e-11, equal_nan=False
    )


@pytest.mark.parametrize(
    ("method", "shape", "expected"),
    [
        ("stls", (8, 15), {LRP: 1e10}),
        ("clra1", (15, 8), {LRP: 1e10, LRPV3: 1e10}),
        ("clra1", (8, 15), {LRP: 1e12, LRPV3: 1e9}),
        ("clra2", (8, 12), {LRP: 1e10, LRPV2: 1e11}),
        ("clra3", (12, 8), {LRP: 1e10, LRPV1: 1e11}),
        ("clra", (15, 8), {LRP: 1e10, LRPV3: 1e10, LRPV1: 1e11}),
        ("clra", (8, 15), {LRP: 1e12, LRPV3: 1e9, LRPV2: 1e13}),
        ("clra", (11, 8), {LRP: 1e10, LRPV3: 1e10}),
        ("clra", (8, 11), {LRP: 1e10, LRPV3: 1e10}),
    ],
)
def test_weights_are_the_papers(method, shape, expected):
    assert method_weights(method, *shape, {}) == expected


def test_overrides_change_drop_and_add_properties():
    assert method_weights("clra1", 15, 8, {"lambda": 5, "gamma": 0, "alpha": 7}) == {LRP: 5, LRPV1: 7}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"lamda": 1}, "unknown weight 'lamda'"),
        ({"gamma": -1}, "weight gamma is -1"),
        ({"gamma": np.nan}, "weight gamma is nan"),
        ({"lambda": 0}, "every weight"),
        ({"beta": 1}, "LRPV2 .* 4 more sounds"),
    ],
)
def test_bad_weights_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        method_weights("stls", 15, 8, overrides)
