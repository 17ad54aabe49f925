import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mictime.clocks import Clock, Curve, Gap
from mictime.findings.placement import Placing

RICH = Clock(
    start_s=3.0,
    drift=80e-6,
    wander=Curve.of([0, 50, 100], [1e-4, 4e-4, -2e-4]),
    gaps=(Gap(1, 10.0, 12.0, 0.25, 0.0), Gap(1, 40.0, 40.0, 30.0, 0.0)),
    error=Curve.of([10, 90], [2e-6, 4e-6]),
    drift_error=1e-7,
)


@given(st.floats(-100, 500))
def test_a_reading_maps_back_to_itself(own_s):
    assert RICH.read_s(RICH.reference_s(own_s)) == pytest.approx(own_s, abs=1e-10)


def test_a_clock_reads_zero_at_its_start_and_never_runs_backwards():
    assert RICH.read_s(3.0) == 0
    assert (np.diff(RICH.read_s(np.linspace(-10, 200, 10_000))) >= -1e-12).all()


def test_the_interval_grows_beyond_the_sounds_and_holds_a_gap_of_doubtful_place():
    assert RICH.error_s([0, 90, 190]) == pytest.approx([3e-6, 4e-6, 14e-6])
    assert RICH.error_s(RICH.reference_s(10.5)) == pytest.approx(0.25, abs=1e-5)


def test_a_stretch_is_broken_by_a_gap_within_it_or_around_it():
    assert RICH.unbroken([4, 13, 50, 80], [13, 15, 51, 90]).tolist() == [True, False, False, True]


def test_a_later_clock_gives_the_same_readings_later():
    times_s = np.linspace(0, 120, 50)
    assert RICH.later(7).read_s(times_s + 7) == pytest.approx(RICH.read_s(times_s), abs=1e-12)


def test_a_finding_keeps_its_kind_between_processes():
    finding = pickle.loads(pickle.dumps(Placing.SILENT(name="a.wav", sounds="chirps")))
    assert finding.startswith("a.wav: silent")
    assert Placing.SILENT.matches(finding)
    assert not Placing.SILENT.matches(f"{finding} ")
