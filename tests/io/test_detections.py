import pytest

from mictime.errors import InputError
from mictime.io.detections import read_detections
from mictime.io.names import Label
from mictime.settings import Detection

LABELS = [
    Label("north_ch1", "/site/north.wav"),
    Label("north_ch2", "/site/north.wav"),
    Label("a/0400", "/site/a/0400.wav"),
    Label("b/0400", "/site/b/0400.wav"),
]
RAVEN = """Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\tAnnotation
1\tWaveform 1\t1\t4.5\t5.25\t0.0\t24000.0\twren song
1\tSpectrogram 1\t1\t4.5\t5.25\t2500.5\t8000.0\twren song
2\tSpectrogram 1\t1\t1.5\t2.0\t0.0\t900.0\t
"""
AUDACITY = "4.500000\t5.250000\twren song\n\\\t2500.5\t8000.0\n1.500000\t2.000000\t\n\\\t-1.000000\t900.0\n"
BOTH = (Detection(4.5, 5.25, None, (2500.5, 8000), "wren song"), Detection(1.5, 2, None, (0, 900)))
SAVED = {
    "as written": lambda text: text.encode(),
    "on Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "as CSV": lambda text: text.replace("\t", ",").encode("utf-8-sig"),
    "in Germany": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "with a title": lambda text: f"Calls at dawn\n\n{text}\n\t\t\n".encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "table.txt").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_detections(tmp_path / "table.txt", LABELS, [60] * 4)

    return read


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", [RAVEN, AUDACITY], ids=["raven", "audacity"])
def test_a_table_reads_the_same_however_it_was_saved(read, text, saved):
    assert read(SAVED[saved](text)) == (BOTH, ())


def test_birdnet_names_its_files_by_another_computers_paths(read):
    detections, (warning,) = read(
        "Start (s),End (s),Scientific name,Common name,Confidence,File\n"
        "3.0,6.0,Parus major,Great Tit,0.81,D:\\cards\\b\\0400.WAV\n"
        "0.0,3.0,Parus major,Great Tit,0.5,D:\\cards\\south.wav\n"
        '9.0,12.0,Turdus merula,"Blackbird, Eurasian",0.9,north.wav\n'
    )
    assert detections == (
        Detection(3, 6, 3, None, "Great Tit"),
        Detection(9, 12, 0, None, "Blackbird, Eurasian"),
    )
    assert "south.wav" in warning


def test_ravens_times_run_on_through_its_files_so_the_offset_counts(read):
    header = (
        "Selection\tChannel\tBegin Time (s)\tEnd Time (s)\tHigh Freq (kHz)\tBegin File\tFile Offset (s)\n"
    )
    assert read(header + "1\t2\t3607.5\t3608.0\t9\tnorth.wav\t7.5\n")[0] == (Detection(7.5, 8, 1, (0, 9000)),)


def test_a_point_label_and_a_time_in_minutes_are_read(read):
    assert read("2.5\t2.5\t3\n")[0] == (Detection(2.5, 2.5, label="3"),)
    assert read("start_time,end_time\n00:00:03.00,0:06.5\n")[0] == (Detection(3, 6.5),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y\nnorth,1,2\n", "lists no sounds"),
        ("1.0\t2.0\ta\n3.0\t2.5\tb\n", "line 2: a sound from 3 s to 2.5 s"),
        ("1.0\t2.0\ta\nabout 3\t4.0\tb\n", "line 2, column 1"),
        ("Start (s),End (s)\n61,63\n", "recording ends at 60.0 s"),
        ("Start (s),End (s),File\n1,3,0400.wav\n", "several recordings"),
        ("Start (s),End (s),File\n1,3,other.wav\n", "no recording has that name"),
        ("Start (s),End (s)\n1,5,3,5\n", "more cells than the header"),
    ],
)
def test_a_bad_table_names_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("cells", "band_hz"),
    [
        ("0.75\t1.5\t2,000.5\t8,000", (2000.5, 8000)),
        ("0,75\t1,5\t2.000,5\t8.000", (2000.5, 8000)),
        ("0,75\t1,5\t2\xa0000,5\t8\xa0000", (2000.5, 8000)),
        ("0,750\t1,500\t15,250\t22,500", (15.25, 22.5)),
    ],
)
def test_thousands_separators_are_told_from_decimal_marks(read, cells, band_hz):
    (found,), _ = read(f"Begin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\n{cells}\n")
    assert (found.begin_s, found.end_s, found.band_hz) == (0.75, 1.5, band_hz)
