import numpy as np
import pytest

from mictime.lowrank import estimate_times
from mictime.lowrank.common import Times
from mictime.lowrank.ono import ono_descent
from mictime.settings import PaperSettings
from mictime.simulate.tables import paper_error_s, paper_scene

ONE_STEP = PaperSettings(max_iterations=1)


@pytest.mark.parametrize("init", ["feasible", "random"])
def test_objective_never_rises(rng, init):
    times_s = paper_scene(9, 8, rng).times_s() + rng.normal(0, 1e-4, (9, 8))
    misfits = [
        estimate_times(
            times_s,
            "ono",
            starts=1,
            rng=np.random.default_rng(2),
            paper=PaperSettings(init=init, max_iterations=limit),
        ).misfit[0]
        for limit in [*range(1, 40), 100, 101, 1000]
    ]
    assert np.all(np.diff(misfits) <= 0)
    assert misfits[-1] < misfits[0] / 3


def test_a_step_never_raises_the_objective_even_with_negative_flight_times(rng):
    tables_s = rng.normal(size=(500, 6, 5)) + rng.uniform(-2, 2, (500, 1, 1))
    points_s = rng.normal(size=(500, 11, 3)) * rng.uniform(0, 1, (500, 1, 1))
    points_s[:20, 0] = points_s[:20, 6]  # a source on a microphone
    distance_s = np.linalg.norm(points_s[:, :6, None] - points_s[:, None, 6:], axis=-1)
    before_s = np.sqrt(np.mean((distance_s - tables_s) ** 2, axis=(1, 2)))
    _, after_s = ono_descent(tables_s, Times(np.zeros((500, 6)), np.zeros((500, 5))), points_s, ONE_STEP)
    assert np.all(after_s < before_s)


def test_it_returns_to_the_true_times_from_nearby(rng):
    truth = paper_scene(12, 12, rng, room_m=(5, 5, 5))
    points_m = np.vstack([truth.mic_positions_m, truth.source_positions_m]) + rng.normal(0, 0.1, (24, 3))
    nearby = Times(truth.start_s[None] + rng.normal(0, 1e-3, 12), truth.emission_s[None])
    found, _ = ono_descent(
        truth.times_s()[None], nearby, points_m[None] / truth.speed_of_sound, PaperSettings()
    )
    assert paper_error_s(*found, truth) < 5e-6
