from dataclasses import replace

import numpy as np
import pytest
import soundfile

from mictime import io
from mictime.pipeline import locate
from mictime.settings import Settings
from mictime.simulate import Drop, Recorders, RoomConfig, Sounds, evaluate, render

RATE_HZ = 24_000
RECORDERS = Recorders(rate_hz=RATE_HZ)
SOUNDS = Sounds(duration_s=0.1, gap_s=(0.3, 0.7))
ROOM = RoomConfig(seed=11, rt60_s=0.15, recorders=RECORDERS, sounds=SOUNDS)


@pytest.fixture(scope="module")
def room():
    return render(ROOM)


@pytest.fixture
def run(tmp_path):
    """Write a rendering's audio, or a changed copy of it, and solve the files."""

    def solve(rendering, audio=None, order=None, **settings):
        paths = [tmp_path / f"{name}.wav" for name in rendering.truth.names]
        for path, samples, rate_hz in zip(paths, audio or rendering.audio, rendering.rates_hz, strict=True):
            soundfile.write(path, samples, rate_hz, "FLOAT")
        recording = io.read_recording(paths if order is None else [paths[row] for row in order])
        return locate(recording, rendering.chirp, Settings(**settings))[1]

    return solve


def assert_solved(result, truth, within_s=3e-6, left_out=()):
    errors = evaluate(result, truth)
    assert result.verdict == "solved", result.warnings
    assert np.flatnonzero(np.isnan(result.start_s)).tolist() == list(left_out)
    assert np.abs(np.delete(errors.start_s, [*left_out, result.reference])).max() < within_s
    assert errors.missing_sounds == 0
    return errors.means()


def test_chirps_give_times_and_positions(room, run, tmp_path):
    result = run(room)
    means = assert_solved(result, room.truth)
    assert means["emission_s"] < 5e-6
    assert means["mic_position_m"] < 1e-3
    assert result.warnings == ()
    assert result.origins[1].file == str(tmp_path / "mic02.wav")
    assert result.origins[1].duration_s == len(room.audio[1]) / RATE_HZ


def test_order_and_gain_leave_the_relative_times_alone(room, run):
    rng = np.random.default_rng(0)
    order = rng.permutation(10)
    changed = run(
        room,
        [samples * gain for samples, gain in zip(room.audio, 10 ** rng.uniform(-3, 0, 10), strict=True)],
        order,
    )
    start_s = run(room).start_s[order]
    np.testing.assert_allclose(changed.start_s, start_s - start_s[0], rtol=0, atol=1e-7, equal_nan=False)


def test_mixed_drifting_recorders_with_one_starting_late(run):
    recorders = Recorders(
        rate_hz=(24_000, 22_050, 48_000),
        polarity=(1, -1),
        max_drift_ppm=150,
        start_s=(*np.arange(9) / 9, 3.0),
    )
    room = render(replace(ROOM, recorders=recorders, sounds=replace(SOUNDS, first_s=1.2, count=24)))
    assert np.isnan(room.times_s[9, :2]).all()
    assert assert_solved(run(room), room.truth, 5e-6)["drift_ppm"] < 0.1


def test_stray_chirp_heard_by_two_microphones_is_ignored(room, run):
    audio = [np.pad(samples, ((0, RATE_HZ), (0, 0))) for samples in room.audio]
    for row in (0, 4):
        first = round((room.times_s[row, 7] + 0.25) * RATE_HZ)
        audio[row][first : first + len(room.chirp.samples), 0] += room.chirp.samples
    result = run(room, audio)
    assert_solved(result, room.truth)
    assert len(result.emission_s) == 20


@pytest.mark.parametrize("fault", ["silent", "another take", "another take of the same signal"])
def test_bad_first_file_is_left_out_and_the_next_is_the_reference(room, run, fault):
    elsewhere = replace(SOUNDS, positions_m=tuple(map(tuple, room.truth.source_positions_m[::-1])))
    other = replace(ROOM, seed=12) if fault == "another take" else replace(ROOM, sounds=elsewhere)
    first = np.zeros(RATE_HZ) if fault == "silent" else render(replace(other, rt60_s=0)).audio[0]
    result = run(room, [first, *room.audio[1:]])
    assert_solved(result, room.truth, left_out=[0])
    assert result.reference == 1
    assert any(warning.startswith("mic01") and "left out" in warning for warning in result.warnings)
    assert any("mic02 is the reference" in warning for warning in result.warnings)


@pytest.mark.parametrize("recorder", [1, 4])
def test_dropped_samples_are_named_and_modelled(run, recorder):
    room = render(replace(ROOM, recorders=replace(RECORDERS, drops=(Drop(recorder, at_s=7),))))
    result = run(room)
    assert_solved(result, room.truth, 20e-6)
    (gap,) = result.gaps
    assert gap.clock == result.clocks[recorder - 1]
    assert gap.after_s - SOUNDS.duration_s < 7 < gap.before_s + SOUNDS.duration_s
    assert gap.length_s * RATE_HZ == pytest.approx(1024, abs=0.5)
    assert np.abs(result.drift_ppm).max() < 1


def evenly_spaced(count):
    recorders = replace(RECORDERS, count=count, start_s=(*np.arange(count - 1) / 30, 1.3))
    room = render(replace(ROOM, recorders=recorders, sounds=replace(SOUNDS, gap_s=0.4, first_s=0.5)))
    assert np.isnan(room.times_s[-1]).sum() == 2
    return room


def test_geometry_settles_even_gaps_with_two_chirps_missed(run):
    room = evenly_spaced(10)
    result = run(room)
    assert_solved(result, room.truth)
    assert result.warnings == ()


def test_even_gaps_stay_ambiguous_without_a_geometry(run):
    result = run(evenly_spaced(3))
    assert result.verdict == "coarse"
    assert any(warning.startswith("mic03.wav: ambiguous") for warning in result.warnings)


def test_two_recordings_of_different_takes_fail(run):
    rooms = [
        render(replace(ROOM, seed=seed, rt60_s=0, recorders=replace(RECORDERS, count=2))) for seed in (1, 2)
    ]
    result = run(rooms[0], [rooms[0].audio[0], rooms[1].audio[1]])
    assert result.verdict == "failed"
    assert "same take" in result.warnings[0]


def test_unrefined_method_has_the_last_word(room, run):
    result = run(room, method="clra", starts=4)
    assert (result.settings["method"], result.winner) == ("clra", "clra")
    assert result.start_s == pytest.approx(room.truth.start_s, abs=1e-4)
    assert result.origins
