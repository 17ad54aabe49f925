import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mictime.clocks import Curve, Gap
from mictime.errors import InputError
from mictime.io import read_result
from mictime.model import Origin
from mictime.simulate import evaluate, position_errors_m
from mictime.simulate.tables import paper_scene

TRUTH = replace(
    paper_scene(6, 9, np.random.default_rng(0)),
    drift_ppm=np.linspace(0, 150, 6),
    emission_s=np.arange(9) * 10.0,
)


@pytest.fixture
def perfect(tmp_path):
    """The truth, read as the result of a run on audio."""
    mics = zip(TRUTH.names, TRUTH.start_s, TRUTH.drift_ppm, TRUTH.mic_positions_m.tolist(), strict=True)
    sources = zip(TRUTH.emission_s, TRUTH.source_positions_m.tolist(), strict=True)
    document = {
        "format": 1,
        "verdict": "solved",
        "warnings": [],
        "microphones": [
            {"name": name, "start_s": start, "start_error_s": 0, "drift_ppm": drift, "position_m": point}
            for name, start, drift, point in mics
        ],
        "sources": [
            {"emission_s": time, "emission_error_s": 0, "position_m": point} for time, point in sources
        ],
    }
    (tmp_path / "result.json").write_text(json.dumps(document))
    return replace(read_result(tmp_path), origins=(Origin("take.wav", 0, 48_000, 90),) * 6)


def with_sounds(result, sounds):
    return replace(
        result,
        emission_s=result.emission_s[sounds],
        source_positions_m=result.source_positions_m[sounds],
        times_s=result.times_s[:, sounds],
    )


def test_known_errors_are_reported(perfect):
    late = replace(
        perfect, start_s=perfect.start_s + np.r_[0, [6e-6] * 5], emission_s=perfect.emission_s - 2e-6
    )
    errors = evaluate(late, TRUTH)
    expected = {
        "start_s": 6e-6,
        "emission_s": 2e-6,
        "drift_ppm": 0,
        "mic_position_m": 0,
        "source_position_m": 0,
    }
    assert errors.means() == pytest.approx(expected, abs=1e-12)
    assert errors.er_s == pytest.approx((2e-6 + 5 * 8e-6) / 6)


def test_clocks_are_scored_along_the_whole_take(perfect):
    bent = Curve((0.0, 50.0, 100.0), (0.0, 0.0, 1e-4))
    gap = Gap(2, 75.0, 75.0, 0.01, 0.0)
    truth = replace(
        TRUTH, recorders=TRUTH.names, duration_s=(100.0,) * 6, wander={"mic02": bent}, gaps=(gap,)
    )
    result = replace(perfect, start_error_s=np.full(6, 1e-6), drift_error_ppm=np.zeros(6))
    errors = evaluate(result, truth)
    assert np.abs(errors.clock_s[1:3]).mean(axis=1) == pytest.approx([25e-6, 0.0025], rel=0.05)
    assert errors.clock_error_s() == pytest.approx(0.002525 / 5, rel=0.01)
    assert errors.clock_coverage() == pytest.approx(1 - 0.75 / 5, abs=0.01)
    assert evaluate(replace(result, wander={1: bent}, gaps=(gap,)), truth).clock_error_s() < 1e-10
    assert evaluate(replace(result, start_error_s=np.full(6, np.nan)), truth).clock_coverage() == 0


def test_a_wandering_reference_bends_every_other_clock(perfect):
    at_s = np.array([-5.0, 50.0, 100.0])
    wander = {name: Curve.of(at_s, [0, 0, 1e-4 * (name == "mic02")]) for name in TRUTH.names}
    truth = replace(TRUTH, drift_ppm=np.zeros(6), recorders=TRUTH.names, wander=wander)
    bent = Curve.of(at_s - TRUTH.start_s[1], [0, 0, -1e-4])
    result = replace(perfect, reference=1, start_s=TRUTH.start_s - TRUTH.start_s[1], drift_ppm=np.zeros(6))
    assert evaluate(result, truth).clock_error_s() > 5e-6
    assert (
        evaluate(replace(result, wander=dict.fromkeys([0, 2, 3, 4, 5], bent)), truth).clock_error_s() < 1e-9
    )


def test_missing_and_extra_sounds_are_counted_and_spoil_nothing(perfect):
    result = with_sounds(perfect, [1, 2, 2, 3, 4, 5, 6, 7, 8])
    result.emission_s[2], result.emission_s[5], result.start_s[3] = 25, np.nan, np.nan
    errors = evaluate(result, TRUTH)
    assert (errors.missing_mics, errors.missing_sounds, errors.extra_sounds) == (1, 2, 1)
    assert np.max([errors.er_s, *errors.means().values()]) < 1e-12


def test_files_in_another_order_have_another_reference(perfect):
    pace = 1 + 150e-6
    result = replace(
        perfect,
        names=perfect.names[::-1],
        start_s=(perfect.start_s[::-1] - perfect.start_s[-1]) * pace,
        drift_ppm=((1 + perfect.drift_ppm[::-1] / 1e6) / pace - 1) * 1e6,
        mic_positions_m=perfect.mic_positions_m[::-1],
        emission_s=(perfect.emission_s - perfect.start_s[-1]) * pace,
    )
    errors = evaluate(result, TRUTH)
    assert np.max([errors.clock_error_s(), *errors.means().values()]) < 1e-9
    np.testing.assert_allclose(errors.truth.times_s(), TRUTH.times_s()[::-1], rtol=0, atol=1e-12)


@pytest.mark.parametrize("sounds", [list(range(9)), [0, 3, 4, 8]])
def test_tdoa_emissions_count_from_the_arrival_at_the_reference(perfect, sounds):
    tdoa = replace(
        perfect, tdoa=True, emission_s=-TRUTH.flight_s()[0], times_s=TRUTH.times_s() - TRUTH.times_s()[0]
    )
    errors = evaluate(with_sounds(tdoa, sounds), TRUTH)
    assert errors.missing_sounds == 9 - len(sounds)
    assert errors.means()["emission_s"] < 1e-12


def test_other_names_are_matched_by_order_or_refused(perfect):
    assert evaluate(replace(perfect, names=tuple("abcdef")), TRUTH).er_s == 0
    with pytest.raises(InputError, match="'a' is not among the truth's 5"):
        evaluate(replace(perfect, names=tuple("abcdef")), paper_scene(5, 9, np.random.default_rng(1)))


@pytest.mark.filterwarnings("error")
def test_a_result_with_nothing_in_it_has_no_errors(perfect):
    names = ("start_s", "drift_ppm", "emission_s", "mic_positions_m", "source_positions_m")
    errors = evaluate(replace(perfect, **{name: getattr(perfect, name) * np.nan for name in names}), TRUTH)
    assert np.isnan([errors.er_s, *errors.means().values()]).all()
    assert (errors.missing_mics, errors.missing_sounds) == (6, 9)


@given(st.integers(0, 10**6), st.sampled_from([1, -1]))
def test_positions_may_be_turned_mirrored_and_shifted_but_scaled_only_on_request(seed, mirror):
    rng = np.random.default_rng(seed)
    true_m = rng.normal(size=(7, 3))
    moved_m = mirror * true_m @ np.linalg.qr(rng.normal(size=(3, 3)))[0] + rng.normal(size=3)
    moved_m[2] = np.nan
    expected_m = np.where(np.arange(7) == 2, np.nan, 0)
    np.testing.assert_allclose(position_errors_m(moved_m, true_m), expected_m, atol=1e-12)
    np.testing.assert_allclose(
        position_errors_m(1.1 * moved_m, true_m, free_scale=True), expected_m, atol=1e-12
    )
    assert np.nanmean(position_errors_m(1.1 * moved_m, true_m)) > 0.02
