import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mictime.errors import InputError
from mictime.lowrank import estimate_times
from mictime.lowrank.common import Times, common_form
from mictime.lowrank.estimate import rank_misfit
from mictime.lowrank.starts import feasible_start
from mictime.settings import PaperSettings
from mictime.simulate.tables import paper_error_s, paper_scene


def estimate(times_s, method="clra", starts=4, seed=0, **paper):
    rng = np.random.default_rng(seed)
    return estimate_times(times_s, method, starts=starts, rng=rng, paper=PaperSettings(**paper))


def errors_s(truth, *arguments, **options):
    found = estimate(truth.times_s(), *arguments, **options)
    return paper_error_s(found.start_s, found.emission_s, truth)


@pytest.mark.parametrize(
    ("method", "mics", "sounds"),
    [
        ("clra3", 15, 8),
        ("clra", 15, 8),
        ("clra2", 8, 15),
        ("clra", 8, 15),
        ("clra1", 12, 12),
        ("stls", 10, 20),
    ],
)
def test_one_start_usually_succeeds(rng, method, mics, sounds):
    errors = [errors_s(paper_scene(mics, sounds, rng), method, 1, seed)[0] for seed in range(20)]
    assert np.mean(np.less(errors, 1e-9)) >= 0.75


def test_random_starts_mostly_fail_and_the_misfit_puts_the_successes_first(rng):
    truth = paper_scene(12, 12, rng)
    found = estimate(truth.times_s(), "stls", 60, init="random")
    right = paper_error_s(found.start_s, found.emission_s, truth) < 1e-6
    assert 0 < right.sum() < 30
    assert right[: right.sum()].all()
    assert np.all(found.misfit[1:] >= found.misfit[:-1])


def test_times_are_on_the_tables_own_base(rng):
    truth = paper_scene(12, 23, rng)
    times_s = truth.times_s()
    found = estimate(times_s)
    assert_array_equal(times_s, truth.times_s())
    assert_array_equal(found.start_s[:, 0], 0)
    assert_allclose(found.start_s[0], truth.start_s, rtol=0, atol=1e-10)
    assert_allclose(found.emission_s[0], truth.emission_s, rtol=0, atol=1e-10)


@pytest.mark.parametrize("noise_s", [0, 1e-6])
def test_toa_and_tdoa_give_the_same_start_times(rng, noise_s):
    toa_s = paper_scene(10, 20, rng).times_s() + rng.normal(0, noise_s, (10, 20))
    assert estimate(toa_s - toa_s[0]).start_s[0] == pytest.approx(estimate(toa_s).start_s[0], abs=1e-9)


def test_emissions_hours_apart_cost_no_accuracy(rng):
    truth, later_s = paper_scene(10, 20, rng), 3600.0 * np.arange(20)
    found = estimate(truth.times_s() + later_s)
    assert_allclose(found.start_s[0], truth.start_s, atol=1e-8, rtol=0)
    assert_allclose(found.emission_s[0], truth.emission_s + later_s, atol=1e-8, rtol=0)


@pytest.mark.parametrize("room_m", [(0.5, 0.5, 0.3), (300, 300, 100)])
def test_the_size_of_the_scene_does_not_matter(rng, room_m):
    assert errors_s(paper_scene(12, 12, rng, room_m=room_m))[0] < 1e-10


def test_misfit_is_near_the_noise(rng):
    times_s = paper_scene(14, 14, rng).times_s() + rng.normal(0, 1e-6, (14, 14))
    assert 0.5e-6 < estimate(times_s).misfit[0] < 3e-6


def test_misfit_rejects_negative_flight_times_and_runaway_times(rng):
    flight_s = paper_scene(9, 9, rng).flight_s()[None]
    still = Times(np.zeros((1, 9)), np.zeros((1, 9)))
    assert rank_misfit(flight_s, still) < 1e-15
    assert rank_misfit(-flight_s, still) > 1e-2  # the same squares, so the same rank
    assert rank_misfit(flight_s, Times(1e3 * np.eye(1, 9), 1e3 * np.eye(1, 9))) > 1e-2


def test_feasible_starts_have_no_negative_flight_time(rng):
    tables_s = common_form(rng.standard_cauchy((50, 7, 9))).times_s
    assert feasible_start(tables_s, np.arange(50), rng).flight_s(tables_s).min() > -1e-9


def test_the_seed_decides_the_answer(rng):
    times_s = paper_scene(7, 7, rng).times_s()
    first, again, other = (estimate(times_s, seed=seed).start_s[0] for seed in (0, 0, 1))
    assert (first == again).all()
    assert np.abs(first - other).max() > 0


@pytest.mark.parametrize(
    "paper", [{"max_iterations": 2}, {"step_tolerance": 1e3}, {"weights": {"lambda": 1.0, "gamma": 1.0}}]
)
def test_each_setting_takes_effect(rng, paper):
    truth = paper_scene(12, 12, rng)
    assert errors_s(truth)[0] < 1e-12
    assert errors_s(truth, **paper)[0] > 1e-9


@pytest.mark.parametrize("method", ["clra", "ono"])
@pytest.mark.parametrize("init", ["feasible", "random"])
def test_a_diverged_start_has_no_times(rng, method, init):
    found = estimate(paper_scene(9, 9, rng).times_s(), method, init=init, divergence=1e-30)
    assert np.isnan(found.start_s).all()
    assert np.isinf(found.misfit).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["clra", "ono"])
@pytest.mark.parametrize("scale", [0.0, 1e-300, 1e150, 1e300])
def test_absurd_tables_raise_nothing(rng, method, scale):
    found = estimate(scale * rng.normal(size=(12, 6)), method, max_iterations=30)
    assert not np.isnan(found.misfit).any()


def test_memory_does_not_grow_with_the_starts(rng):
    times_s, peaks = paper_scene(12, 100, rng).times_s(), []
    for starts in (4, 40):
        tracemalloc.start()
        estimate(times_s, starts=starts, max_iterations=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((8, 11), {"method": "clra2"}, "clra2 does not apply to 8 microphones and 11 sounds.*4 more sounds"),
        ((8, 15), {"method": "clra3"}, "clra3 does not apply.*4 more microphones"),
        ((4, 20), {}, "at least 5 of each"),
        ((12, 5000), {}, "at most 1200.*auto"),
        ((20,), {}, "a row for each microphone"),
        ((8, 8), {"method": "auto"}, "unknown method 'auto'"),
        ((8, 8), {"starts": 0}, "starts is 0"),
        ((8, 8), {"init": "zero"}, "unknown init 'zero'"),
        ((8, 8), {"max_iterations": 0}, "max_iterations is 0"),
        ((8, 8), {"step_tolerance": np.nan}, "step_tolerance is nan"),
        ((8, 8), {"divergence": -1}, "divergence is -1"),
    ],
)
def test_what_does_not_apply_says_so(shape, options, message):
    with pytest.raises(InputError, match=message):
        estimate(np.zeros(shape), **options)


def test_a_table_with_holes_is_refused():
    with pytest.raises(InputError, match="lacks 8 of its 64 entries"):
        estimate(np.where(np.eye(8), np.nan, 1.0))
