import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mictime.lowrank import common_form
from mictime.lowrank.common import times_for
from mictime.simulate.tables import paper_scene

scenes = st.builds(
    paper_scene, st.integers(2, 12), st.integers(2, 12), st.integers(0, 2**32).map(np.random.default_rng)
)


@given(scenes)
def test_toa_and_tdoa_give_one_table(truth):
    toa_s = truth.times_s()
    assert_allclose(
        common_form(toa_s - toa_s[0]).times_s, common_form(toa_s).times_s, rtol=0, atol=1e-14, equal_nan=False
    )


@given(scenes)
def test_pseudo_times_map_back_to_the_true_ones(truth):
    form = common_form(truth.times_s())
    pseudo = times_for(form.times_s, truth.flight_s())
    assert_allclose(pseudo.flight_s(form.times_s), truth.flight_s(), rtol=0, atol=1e-14)
    start_s, emission_s = form.restore(*pseudo)
    assert_allclose(start_s, truth.start_s, rtol=0, atol=1e-14)
    assert_allclose(emission_s, truth.emission_s, rtol=0, atol=1e-14)


def test_offsets_of_hours_leave_entries_the_size_of_a_flight_time(rng):
    truth = paper_scene(8, 9, rng)
    late_s = truth.times_s() + rng.uniform(0, 36_000, 9) + rng.uniform(0, 3_600, (8, 1))
    assert np.abs(common_form(late_s).times_s).max() < 2 * truth.flight_s().max()
