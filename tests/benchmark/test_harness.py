import math

import numpy as np
import pytest

from mictime.benchmark.harness import Bench, Figure

TASKS = [(number,) for number in range(4)]
calls = []


def square(number):
    calls.append(number)
    return {"square": np.float64(number**2), "lost": math.nan}


def test_an_interrupted_map_resumes_and_a_finished_one_starts_afresh(tmp_path):
    def interrupt(label, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Bench(tmp_path, progress=interrupt).map("squares", square, TASKS)
    reports = []
    bench = Bench(tmp_path, progress=lambda *report: reports.append(report))
    values = bench.map("squares", square, TASKS)
    assert [value["square"] for value in values] == [0, 1, 4, 9]
    assert math.isnan(values[0]["lost"])
    assert calls == [0, 1, 2, 3]
    assert reports == [("squares", done, 4) for done in (2, 3, 4)]

    assert bench.map("roots", math.sqrt, TASKS)[2] == math.sqrt(2)
    bench.finish()
    bench.map("squares", square, TASKS)
    assert calls == [0, 1, 2, 3] * 2


@pytest.mark.parametrize(("value", "met"), [(0.5, False), (1.5, True), (2.5, False), (math.nan, False)])
def test_a_target_is_met_only_between_its_bounds(value, met):
    assert Figure("case", "measure", value, "", 1, at_least=1, at_most=2).met is met


@pytest.mark.parametrize(("value", "met"), [(1.0, None), (math.nan, False), (math.inf, False)])
def test_a_figure_that_could_not_be_measured_misses_even_without_a_target(value, met):
    assert Figure("case", "measure", value, "", 1).met is met


def test_the_number_of_scenes_follows_the_preset_unless_it_is_given(tmp_path):
    assert Bench(tmp_path).seeds(2, 5) == range(2)
    assert Bench(tmp_path, "full", seed=1).seeds(2, 5) == range(1000, 1005)
    assert Bench(tmp_path, "full", scenes=3).seeds(2, 5) == range(3)
