"""Outdoors, in other bands and with known arrays: from the files to the result."""

import json

import numpy as np
import pytest
import soundfile

import mictime
from mictime.benchmark.locating import after_calibration, expanded_layout_m
from mictime.benchmark.measures import MEASURES
from mictime.benchmark.real_sets import street
from mictime.benchmark.room_cases import solve_take
from mictime.simulate import outdoors


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    return outdoors.synchronised(1).write(tmp_path_factory.mktemp("calls"))


def test_synchronised_recorders_locate_every_call(calls):
    result = solve_take(calls).result
    off_m = np.abs(result.source_positions_m - calls.truth.source_positions_m)
    assert result.verdict == "solved"
    assert (result.start_s == 0).all()
    assert np.median(off_m[:, :2]) < 1
    assert np.mean(off_m <= result.source_position_errors_m) >= 0.9


def test_detections_choose_the_sounds_and_lend_them_their_labels(calls, tmp_path):
    chosen, labels = [1, 4], tmp_path / "labels.txt"
    begins_s = calls.truth.times_s()[0, chosen]
    rows = [f"{at_s}\t{at_s + 0.5}\t{name}\n" for at_s, name in zip(begins_s, ("wren", "robin"), strict=True)]
    labels.write_text("".join(rows))
    result = mictime.run(calls.files, detections=labels, **calls.known)
    assert [sound.label for sound in result.sounds] == ["wren", "robin"]
    assert np.abs(result.source_positions_m - calls.truth.source_positions_m[chosen])[:, :2].max() < 2


def test_three_claps_are_located_to_a_centimetre_after_a_calibration():
    assert max(after_calibration(1)) < 0.01


def bangs(folder, mics_m, source_m, rate_hz=12_000):
    """Three shots, each of which reaches each sensor as a burst of noise of its own."""
    rng = np.random.default_rng(0)
    decay = np.exp(-np.arange(rate_hz // 2) / (0.05 * rate_hz))
    for number, flight_s in enumerate(np.linalg.norm(mics_m - source_m, axis=1) / 343):
        audio = rng.normal(0, 1e-3, 12 * rate_hz)
        for fired_s in (2.0, 4.3, 7.9):
            audio[round((fired_s + flight_s) * rate_hz) :][: len(decay)] += (
                rng.normal(0, 0.2, len(decay)) * decay
            )
        soundfile.write(folder / f"sensor{number}.wav", audio, rate_hz)


def test_shots_with_no_waveform_in_common_are_located_by_their_onsets(tmp_path):
    mics_m, source_m = np.random.default_rng(2).random((6, 3)) * [700, 700, 30], np.array([300.0, 380, 2])
    bangs(tmp_path, mics_m, source_m)
    result = mictime.run(tmp_path, synchronised=True, mic_positions_m=mics_m)
    assert len(result.emission_s) == 3
    assert np.abs(result.source_positions_m - source_m)[:, :2].max() < 3


@pytest.mark.parametrize("test", ["001", "037", "091", "109"])
def test_distant_sensors_with_unknown_starts_are_placed_within_a_flight_time(real_data, tmp_path, test):
    outcome = solve_take(street(3, str(real_data), test).write(tmp_path))
    assert outcome.result.verdict == "coarse"
    assert outcome.errors.missing_mics == 0
    assert np.nanmax(np.abs(outcome.errors.start_s)) < 1.2  # no two sensors are further apart
    assert outcome.misses().max() <= 1


def test_given_positions_bound_the_starts_of_sensors_that_share_only_onsets(real_data):
    mics_m = np.array(json.loads((real_data / "street/truth.json").read_text())["test109"]["mics_m"])
    result = mictime.run(real_data / "street/test109", mic_positions_m=mics_m)
    assert (np.abs(result.start_s) <= result.start_error_s).all()
    assert (result.start_error_s < np.linalg.norm(mics_m - mics_m[0], axis=1) / 343 + 0.2).all()


def test_a_campaign_is_one_group_with_exact_wakes_and_honest_sleeps(tmp_path):
    outcome = solve_take(outdoors.campaign(1, wakes=3).write(tmp_path))
    assert outcome.result.names == outcome.take.truth.names
    assert (outcome.errors.missing_mics, outcome.result.other_groups) == (0, ())
    assert MEASURES["wake"].of(outcome) < 200e-6
    assert outcome.misses().max() <= 1


def test_bats_are_timed_to_microseconds_and_their_calls_located(tmp_path):
    outcome = solve_take(outdoors.bats(1).write(tmp_path))
    assert outcome.result.verdict == "solved"
    assert outcome.mean("start_s") < 20e-6
    assert outcome.mean("source_position_m") < 0.05


def test_time_expanded_files_give_true_metres():
    assert expanded_layout_m(1) < 0.01


def test_tones_that_open_every_file_are_not_matched(tmp_path):
    outcome = solve_take(outdoors.calibration_tones(1).write(tmp_path))
    assert outcome.errors.missing_mics == 0
    assert outcome.mean("start_s") < 0.01
    assert any("calibration tones" in warning for warning in outcome.result.warnings)


def test_a_breeze_stays_within_the_intervals(tmp_path):
    outcome = solve_take(outdoors.meadow(1, wind_m_s=2.5).write(tmp_path))
    assert outcome.result.verdict == "solved"
    assert outcome.misses().max() <= 1
    assert "wind" in outcome.result.error_budgets_s[1]
