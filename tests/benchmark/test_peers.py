import os

import pytest

from mictime.benchmark import peers
from mictime.benchmark.harness import Bench
from mictime.errors import InputError
from mictime.simulate import Sounds


def put_on_path(folder, monkeypatch, **scripts):
    for name, line in scripts.items():
        path = folder / name.replace("_", "-")
        path.write_text(f"#!/bin/sh\n{line}\n")
        path.chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


@pytest.fixture(autouse=True)
def _one_small_room(monkeypatch):
    monkeypatch.setitem(peers.ROOMS, "quick", 1)
    monkeypatch.setattr(peers, "CLAPS", Sounds(count=18, kind="clap", gap_s=(0.4, 0.7)))


def test_every_tool_is_scored_and_timed(tmp_path, monkeypatch):
    score = peers._score_room
    monkeypatch.setattr(peers, "_score_room", lambda seed, tools, warm_up: score(seed, tools, warm_up=False))
    put_on_path(
        tmp_path,
        monkeypatch,
        ffmpeg="",
        audio_offset_finder="""echo '{"time_offset": 100}'""",
        python='shift 3; for file in "$@"; do echo 200; done',
    )
    figures = {(figure.case, figure.measure): figure for figure in peers.run(Bench(tmp_path))}
    errors_us = {case: figure.value for (case, measure), figure in figures.items() if "error" in measure}
    assert errors_us[peers.OURS] < 100 < errors_us["cross-correlation"] < 20_000
    assert errors_us[peers.PEER_BY_PAIRS] == pytest.approx(100e6, abs=2e6)
    assert errors_us[peers.PEER_AT_ONCE] == pytest.approx(200e6, abs=2e6)
    for ours in (peers.OURS, peers.WITH_REPORT):
        ratio = figures[ours, "elapsed time"].value / figures[peers.PEER_AT_ONCE, "elapsed time"].value
        assert figures[peers.PEER_AT_ONCE, f"`{ours}` over this"].value == pytest.approx(ratio)


def test_an_absent_peer_is_skipped_with_advice(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    notes = []
    assert list(peers._tools(Bench(tmp_path, note=notes.append))) == [
        peers.OURS,
        peers.WITH_REPORT,
        "cross-correlation",
    ]
    assert "pipx install audio-offset-finder" in notes[0]


def test_a_broken_peer_is_named(tmp_path, monkeypatch):
    put_on_path(tmp_path, monkeypatch, ffmpeg="", audio_offset_finder="echo no librosa >&2; exit 1")
    with pytest.raises(InputError, match=r"audio-offset-finder failed \(no librosa\)"):
        peers._tools(Bench(tmp_path))[peers.PEER_BY_PAIRS]([tmp_path / "a.wav", tmp_path / "b.wav"])
