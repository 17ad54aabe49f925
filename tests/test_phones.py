"""A few phones and a chirp, from the audio to the result."""

import numpy as np
import pytest
from scipy.signal import chirp

import mictime
from mictime.benchmark import phones, scenes
from mictime.benchmark.real_sets import otala_walk
from mictime.benchmark.room_cases import solve_take
from mictime.findings.placement import Placing
from mictime.simulate import Recorders, RoomConfig, Sounds, render

RATE_HZ = 16_000


@pytest.mark.parametrize(("seed", "outdoors"), [(0, False), (1, True), (2, False)])
def test_each_phone_plays_the_chirp_once(tmp_path, seed, outdoors):
    outcome = solve_take(phones.own_sounds(seed, outdoors=outdoors).write(tmp_path))
    result, places_m = outcome.result, outcome.take.truth.mic_positions_m
    assert len(result.names) == 2 + seed
    assert result.verdict == "solved"
    assert outcome.mean("start_s") < 200e-6
    assert outcome.misses().max() <= 1
    assert np.isfinite(result.mic_positions_m).all() == (len(result.names) == 4)
    assert result.distances or len(result.names) == 4
    for each in result.distances:
        true_m = np.linalg.norm(places_m[each.first] - places_m[each.second])
        assert abs(each.distance_m - true_m) < each.error_m < 0.3


@pytest.mark.parametrize("skipped", [False, True])
def test_the_schedule_in_the_reference_lets_four_phones_fix_a_geometry(tmp_path, skipped):
    outcome = solve_take(phones.walk(1, skipped).write(tmp_path))
    assert (outcome.result.verdict, outcome.result.start_basis[1]) == ("solved", "geometry")
    assert outcome.mean("start_s") < 20e-6
    assert outcome.mean("mic_position_m") < 0.01


def test_the_schedule_fixes_a_geometry_in_a_measured_room(real_data, tmp_path):
    outcome = solve_take(otala_walk(1, str(real_data), 5).write(tmp_path))
    assert outcome.result.verdict == "solved"
    assert np.nanmedian(np.abs(outcome.errors.start_s)) < 150e-6
    assert outcome.misses().max() <= 1


@pytest.mark.parametrize("seed", range(3))
def test_without_a_reference_each_phones_own_loud_beep_is_not_paired_with_the_others(seed):
    rng = np.random.default_rng(seed)
    beep = 0.1 * chirp(np.arange(RATE_HZ // 10) / RATE_HZ, 300, 0.1, 6000)
    air = rng.normal(0, 1e-3, (2, 7 * RATE_HZ))
    for player, at_s in enumerate((1.0, rng.uniform(3.5, 4.5))):
        air[player, round(at_s * RATE_HZ) :][: len(beep)] += beep
        air[1 - player, round(at_s * RATE_HZ) + 16 :][: len(beep)] += beep / 25
    result = mictime.run([air[0], air[1, RATE_HZ // 4 :]], rate_hz=RATE_HZ)
    assert result.verdict == "solved"
    assert abs(result.start_s[1] - 0.25) < min(result.start_error_s[1], 200e-6)


@pytest.fixture(scope="module")
def claps():
    sounds = Sounds(18, "clap", gap_s=(0.4, 0.7))
    return render(RoomConfig(1, recorders=Recorders(8, rate_hz=RATE_HZ), sounds=sounds))


def test_a_chirp_that_was_never_played_changes_nothing_but_a_warning(claps):
    unplayed = chirp(np.arange(RATE_HZ // 2) / RATE_HZ, 500, 0.5, 7000)
    plain, told = mictime.run(claps), mictime.run(claps, unplayed)
    assert told.verdict == "solved"
    assert told.start_s == pytest.approx(plain.start_s, abs=1e-9)
    assert told.warnings[0].kind in (Placing.NO_CHIRP, Placing.FEW_CHIRPS)  # a clap may pass for a chirp


def test_a_corrected_pick_is_used_and_a_struck_one_is_not(claps):
    first = mictime.run(claps)
    picks_s = first.times_s.copy()
    picks_s[2, 3], picks_s[4, 5] = picks_s[2, 3] + 0.004, np.nan
    again = mictime.run(claps, arrivals=picks_s)
    assert again.times_s[2, 3] == pytest.approx(picks_s[2, 3], abs=1e-4)
    assert again.outliers[2, 3]
    assert np.isnan(again.times_s[4, 5])
    assert again.verdict == "solved"
    assert again.start_s == pytest.approx(claps.truth.start_s, abs=2e-5)


def test_a_geometry_is_found_from_faint_peaks_where_a_quarter_of_the_paths_are_blocked(tmp_path):
    outcome = solve_take(scenes.phones(52_001, "chirp", 0.25).write(tmp_path))
    assert outcome.result.verdict == "solved"
    assert outcome.mean("start_s") < 30e-6
