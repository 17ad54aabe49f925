"""Each format is read back by a parser that is not ours: rpp, OpenTimelineIO and its adapter."""

import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree

import av
import numpy as np
import opentimelineio as otio
import pytest
import rpp
import soundfile

from mictime.clocks import Curve
from mictime.errors import InputError
from mictime.export import editors, write_aligned, write_timeline
from mictime.export.wav import stream_wav
from mictime.findings.outputs import Editing
from mictime.io import read_recording
from mictime.model import Gap, Origin

NTSC = Fraction(30_000, 1001)
ODD = """a "b" <c> & é%20#.wav"""
NAMES = ("zoom_ch1", "zoom_ch2", "A001", "A002", "odd")


def write_video(path, rate, timecode):
    with av.open(path, "w") as video:
        video.metadata["timecode"] = timecode
        stream = video.add_stream("mpeg4", rate, width=64, height=48)
        for _ in range(3):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((48, 64, 3), np.uint8))))
        video.mux(stream.encode())


@pytest.fixture
def result(make_result, tmp_path):
    """A Broadcast Wave, a camera's two clips, and an hour that drifts, wanders and has two gaps."""
    stream_wav(tmp_path / "zoom.wav", [np.zeros((10, 2))], (10, 2), 48_000, "PCM_24", day_s=36_000)
    stream_wav(tmp_path / ODD, [np.zeros((10, 1))], (10, 1), 44_100, "PCM_16")
    write_video(tmp_path / "A001.mov", NTSC, "01:00:00;02")
    write_video(tmp_path / "A002.mov", NTSC, "01:10:00:00")
    files = [
        ("zoom.wav", 0, 3600),
        ("zoom.wav", 1, 3600),
        ("A001.mov", 0, 60),
        ("A002.mov", 0, 90),
        (ODD, 0, 3600),
    ]
    knots_s = np.linspace(0, 3600, 121)
    return make_result(
        5,
        names=NAMES,
        clocks=np.array([0, 0, 1, 2, 3]),
        start_s=np.array([0, 0, 12.3456789, 612.71, -4.5678]),
        drift_ppm=np.array([0, 0, 20, 20, -50.0]),
        recorders=("zoom", "zoom", "camera", "camera", ODD),
        origins=tuple(
            Origin(str(tmp_path / name), index, 48_000, length, "player") for name, index, length in files
        ),
        gaps=(Gap(3, 999, 1001, 0.11, 1e-6), Gap(3, 1999, 2001, -0.07, 1e-6)),
        wander={3: Curve.of(knots_s, 6e-4 * np.sin(knots_s / 500))},
    )


def read_reaper(path):
    """For each track's name: the file, place, length, offset in the file and pace of each item."""
    return {
        track.find("NAME")[1]: [
            (
                item.find("SOURCE").find("FILE")[1],
                *(float(item.find(key)[1]) for key in ("POSITION", "LENGTH", "SOFFS", "PLAYRATE")),
            )
            for item in track.findall("ITEM")
        ]
        for track in rpp.loads(path.read_text("utf-8")).findall("TRACK")
    }


def read_otio(path, kind="Audio"):
    timeline = otio.adapters.read_from_file(str(path))  # its tracks empty once it is freed
    return {
        track.name: [
            (
                unquote(urlparse(clip.media_reference.target_url).path),
                clip.range_in_parent().start_time.to_seconds(),
                clip.duration().to_seconds(),
                (clip.source_range.start_time - clip.available_range().start_time).to_seconds(),
                clip.effects[0].time_scalar if clip.effects else 1,
            )
            for clip in track.find_clips()
        ]
        for track in timeline.tracks
        if track.kind == kind
    }


def read(path):
    return read_reaper(path) if path.suffix == ".rpp" else read_otio(path)


def errors_s(result, tracks):
    """How far the timeline puts instants of each item from where the result's clocks do."""
    rows = {origin.file: row for row, origin in enumerate(result.origins)}
    into = np.linspace(0.02, 0.98, 25)
    return np.array(
        [
            result.clock(rows[file]).reference_s(file_s + pace * length_s * into) - (at_s + length_s * into)
            for items in tracks.values()
            for file, at_s, length_s, file_s, pace in items
        ]
    ) - np.nanmin(result.start_s)


@pytest.mark.parametrize("suffix", [".rpp", ".otio"])
def test_drift_wander_and_gaps_are_kept_on_a_track_for_each_recorder(result, tmp_path, suffix):
    assert write_timeline(result, tmp_path / f"edit{suffix}") == ()
    tracks = read(tmp_path / f"edit{suffix}")
    assert list(tracks) == ["zoom", "camera", ODD]
    assert [Path(item[0]).name for item in tracks["zoom"] + tracks["camera"]] == [
        "zoom.wav",
        "A001.mov",
        "A002.mov",
    ]
    assert np.abs(errors_s(result, tracks)).max() < 1.01e-5
    assert sum(length_s * pace for *_, length_s, _, pace in tracks[ODD]) == pytest.approx(
        3600 - 0.07, abs=1e-6
    )
    assert len(tracks[ODD]) < 30


@pytest.mark.parametrize("frame_rate", [None, 25, 23.976])
def test_final_cut_stays_within_a_frame_and_says_how_far(result, tmp_path, frame_rate):
    (warning,) = write_timeline(result, tmp_path / "edit.xml", frame_rate=frame_rate)
    tracks = read(tmp_path / "edit.xml")
    assert [len(items) for items in tracks.values()][:2] == [1, 2]
    assert list(tracks) == ["zoom", "camera", ODD]
    assert warning.values["frame_rate"] == pytest.approx(frame_rate or 29.97, abs=1e-3)
    worst_s = np.abs(errors_s(result, tracks)).max()
    assert worst_s < 1 / warning.values["frame_rate"]
    assert worst_s == pytest.approx(float(warning.values["error"].removesuffix(" ms")) / 1e3, abs=1.5e-3)
    assert sum(item[2] for item in tracks[ODD]) == pytest.approx(3600, abs=0.4)


@pytest.mark.parametrize("suffix", [".xml", ".otio"])
def test_files_keep_their_own_timecode_and_frame_rate(result, tmp_path, suffix):
    write_timeline(result, path := tmp_path / f"edit{suffix}")
    assert read_otio(path, "Video") == {"camera": read_otio(path)["camera"]}
    clips = otio.adapters.read_from_file(str(path)).find_clips()
    firsts = {clip.name: clip.available_range().start_time for clip in clips}
    assert (firsts["A001.mov"].value, firsts["A002.mov"].value) == (107_894, 126_000)
    assert firsts["A001.mov"].rate == pytest.approx(float(NTSC), abs=1e-9)
    assert firsts["zoom.wav"].to_seconds() == pytest.approx(36_000, abs=0.034)


def test_final_cut_names_timecodes_and_links_picture_to_sound(result, tmp_path):
    write_video(tmp_path / "A002.mov", 120, "00:00:00:00")  # a rate that timecode does not have
    write_timeline(result, tmp_path / "edit.xml")
    root = ElementTree.parse(tmp_path / "edit.xml").getroot()
    assert root.findtext(".//sequence/rate/ntsc") == "TRUE"
    assert root.findtext(".//file/timecode/string") == "01:00:00;02"
    items = {item.get("id"): item for item in root.iter("clipitem")}
    assert len(items) == len(list(root.iter("clipitem")))
    for picture in root.iterfind(".//video/track/clipitem"):
        own, sound = (items[link.text] for link in picture.iterfind("link/linkclipref"))
        assert (own, sound.findtext("start")) == (picture, picture.findtext("start"))
        assert sound.findtext("sourcetrack/mediatype") == "audio"


@pytest.mark.parametrize("suffix", editors.SUFFIXES)
def test_what_is_not_tied_to_the_rest_comes_after_it(result, make_result, tmp_path, suffix):
    group = make_result(2, names=NAMES[2:4], start_s=np.array([0, -100.0]), recorders=("camera",) * 2)
    result = replace(result, start_s=np.array([0, 0, *[np.nan] * 3]), other_groups=(group,))
    warnings = write_timeline(result, path := tmp_path / f"edit{suffix}")
    assert [warning.kind for warning in warnings[:2]] == [Editing.OTHER_GROUP, Editing.UNTIMED]
    places_s = [item[1] for items in read(path).values() for item in items]
    assert places_s == pytest.approx([0, 3610, 3710, 3780], abs=0.02)


@pytest.mark.parametrize(("time_base", "start_s"), [("player", 0.25), ("samples", 0.75)])
def test_a_late_sound_track_is_placed_alike_by_old_and_new_results(make_result, tmp_path, time_base, start_s):
    noise = np.random.default_rng(0).integers(-9000, 9000, 16_000, np.int16)
    soundfile.write(tmp_path / "zoom.wav", noise, 8000)
    with av.open(tmp_path / "cam.mov", "w") as video:
        picture = video.add_stream("mpeg4", 25, width=64, height=48)
        sound = video.add_stream("pcm_s16le", 8000, layout="mono")
        frame = av.AudioFrame.from_ndarray(noise[None, 6000:], "s16", "mono")
        frame.sample_rate, frame.pts, frame.time_base = 8000, 4000, Fraction(1, 8000)
        video.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((48, 64, 3), np.uint8))))
        video.mux([*picture.encode(), *sound.encode(frame), *sound.encode()])
    files = {tmp_path / "zoom.wav": 2, tmp_path / "cam.mov": 2 - start_s}
    origins = tuple(Origin(str(path), 0, 8000, length_s, time_base) for path, length_s in files.items())
    result = make_result(2, names=("zoom", "cam"), start_s=np.array([0, start_s]), origins=origins)
    write_timeline(result, tmp_path / "edit.rpp")
    assert read(tmp_path / "edit.rpp")["cam"][0][1:4] == pytest.approx((0.25, 1.75, 0))
    audio = soundfile.read(write_aligned(read_recording(files), result, tmp_path).files[0])[0]
    np.testing.assert_array_equal(audio[6000:, 1], noise[6000:] / 2**15)


def test_channels_with_their_own_clocks_get_a_track_each(make_result, tmp_path):
    origins = tuple(Origin(str(tmp_path / "all.wav"), index, 48_000, 5.0) for index in range(3))
    (warning,) = write_timeline(make_result(3, origins=origins), tmp_path / "edit.rpp")
    assert warning.kind is Editing.MISSING
    project = rpp.loads((tmp_path / "edit.rpp").read_text())
    assert [track.find("ITEM").find("CHANMODE")[1] for track in project.findall("TRACK")] == ["3", "4", "5"]


def test_refusals(result, tmp_path, monkeypatch):
    for changes, name, words in [
        ({}, "edit.edl", r"end the name with \.otio"),
        ({"verdict": "failed"}, "edit.rpp", "failed"),
        ({"origins": ()}, "edit.rpp", "names no audio"),
        ({"origins": (Origin("a\n>\n.wav", 0, 8000, 1),) * 5}, "edit.rpp", "line break"),
    ]:
        with pytest.raises(InputError, match=words):
            write_timeline(replace(result, **changes), tmp_path / name)
    with pytest.raises(InputError, match="frame rate is nan"):
        write_timeline(result, tmp_path / "edit.xml", frame_rate=np.nan)
    monkeypatch.setitem(sys.modules, "opentimelineio", None)
    for module in ("otio", "finalcut"):
        monkeypatch.delitem(sys.modules, f"{editors.__name__}.{module}", raising=False)
        monkeypatch.delattr(editors, module, raising=False)
    with pytest.raises(InputError, match=r"needs opentimelineio.*\[editors\]"):
        write_timeline(result, tmp_path / "edit.otio")
    assert not list(tmp_path.glob("*edit*"))
