from dataclasses import replace

from mictime.benchmark import room_cases, rooms
from mictime.benchmark.harness import Bench


def test_chirp_rooms_meet_their_targets(tmp_path, monkeypatch):
    monkeypatch.setitem(room_cases.ROOMS, "quick", 1)
    figures = rooms.run(Bench(tmp_path, seed=7, only=("chirps, RT60 0.6",)))
    assert len({figure.case for figure in figures}) == 1
    assert [figure for figure in figures if figure.met is False] == []
    assert {figure.value for figure in figures if figure.measure == "solved"} == {100}


def test_measured_responses_are_scored_or_skipped(tmp_path, real_data):
    notes = []
    bench = Bench(tmp_path, only=("measured responses",), note=notes.append)
    assert rooms.run(bench) == []
    assert "--data" in notes[0]
    (figure,) = rooms.run(replace(bench, data=real_data))
    assert figure.met
    assert figure.samples == 12
