import numpy as np
import pytest
from scipy.io import loadmat

import mictime
from mictime.benchmark import real_tables
from mictime.benchmark.harness import Bench


@pytest.mark.parametrize("name", ["office", "lund", "devices"])
def test_real_tables_meet_their_targets(real_data, tmp_path, name):
    figures = real_tables.run(Bench(tmp_path, data=real_data, only=(name,)))
    # Lund's microphones have delays of their own, so its starts as they are miss their 100 µs.
    reached = [each for each in figures if not each.case.startswith("lund ")]
    assert {figure.met for figure in reached} - {None} == {True}


@pytest.mark.parametrize("number", real_tables.LUND_TABLES)
def test_a_blocked_path_is_not_taken_for_dropped_samples(real_data, number):
    times_s = loadmat(real_data / "lund" / f"data{number}.mat")["z"] / 343
    result = mictime.solve(times_s + np.arange(times_s.shape[1]))
    assert (result.verdict, result.gaps) == ("solved", ())
    assert np.abs(result.start_s - result.start_s.mean()).mean() < 2e-4
