import numpy as np
import pytest

from mictime.lowrank import common_form
from mictime.lowrank.common import times_for
from mictime.lowrank.properties import join_unknowns
from mictime.simulate.tables import paper_scene


@pytest.fixture
def rng():
    return np.random.default_rng(31)


@pytest.fixture
def scene(rng):
    """Make a table in the common form and its true unknowns, each as a batch of one."""

    def make(mics, sounds):
        truth = paper_scene(mics, sounds, rng)
        times_s = common_form(truth.times_s()).times_s[None]
        return times_s, join_unknowns(times_for(times_s, truth.flight_s()))

    return make
