import numpy as np
import pytest

from mictime.errors import InputError
from mictime.findings.files import Table
from mictime.io.known import read_emission_gaps, read_mic_positions, read_positions, read_source_positions

NAMES = ("mic01", "café", "=1+1")
FIRST, LAST, UNKNOWN = [0.5, -1.5, 2.0], [3.0, 4.25, 1.0], [np.nan] * 3


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "known.csv").write_text(text, encoding)
        return tmp_path / "known.csv"

    return saved


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\nmic01,0.5,-1.5,2\n=1+1,3,4.25,1\n",
        "'=1+1,3,4.25,1\nMIC1.wav,0.5,-1.5,2\ncafe\u0301,,,\n",
        "Positions\n\nName;X (m);Y (m);Z (m)\nmic01;0,5;-1,5;2\n;;;\n=1+1;3;4,25;1\n",
        "z,y,x,name,remarks\n2,-1.5,0.5,mic01,taped\n1,4.25,3,=1+1,\n",
        "mic\tx_cm\ty_cm\tz_mm\n1\t50\t-150\t2000\n3\t300\t425\t1000\n",
        "name,x,y,z\n,cm,cm,cm\nmic01,50,-150,200\n=1+1,300,425,100\n",
        "name,start_s,x_m,y_m,z_m,x_error_m\nmic01,0,0.5,-1.5,2,0.1\n=1+1,7,3,4.25,1,0.1\n",
        "0.5,-1.5,2\n,,\n3,4.25,1\n",
        "1.000e+00 0.5 -1.5 2\n3.000e+00 3 4.25 1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_microphones_are_matched_however_the_file_was_saved(saved, text, encoding):
    np.testing.assert_allclose(read_mic_positions(saved(text, encoding), NAMES), [FIRST, UNKNOWN, LAST])


def test_whole_metres_are_not_taken_for_row_numbers_or_a_header(saved):
    expected = [[0, 1, 2], [1, 0.5, 1], [2, 1.5, 1]]
    assert read_mic_positions(saved("0,1,2\n1,0.5,1\n2,1.5,1\n"), NAMES).tolist() == expected


def test_a_bare_tables_microphones_take_positions_in_order(saved):
    path = saved("left,0.5,-1.5,2\nright,3,4.25,1\n")
    assert read_mic_positions(path, ("mic01", "mic02")).tolist() == [FIRST, LAST]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mic01,1,2,3\ncafé2,4,5,6\n", "no microphone is named 'café2'; did you mean 'café'"),
        ("mic01,1,2,3\nmic1,4,5,6\n", "'mic1' is listed twice"),
        ("name,x,z\nmic01,1,2\n", "2 columns of coordinates"),
        ("name,x,y\nmic01,-112.94312,53.54431\ncafé,-112.94251,53.54436\n", "look like degrees"),
        ("name,lat,lon\nmic01,-112.9431,53.5443\n", "'mic01' is not on Earth"),
        ("name,lat,lon\nmic01,53.5443,-112.9431\ncafé,53.5444,112.9432\n", "'café' is over 20 km"),
        ("name,zone,easting,northing\nmic01,12,1,2\ncafé,13,3,4\n", "different zones"),
        ("mic01,1,5,2,5,3,5\n", "6 columns.*semicolons"),
        ("name,x,y,z\nmic01,1,,3\n", "'mic01' lacks a coordinate"),
        ("name,x_yd,y_yd,z_yd\nmic01,1,2,3\n", "unknown unit 'yd'"),
        ("1.5,2,3\n4,5,6\n", "2 positions for 3 microphones"),
    ],
)
def test_bad_positions_are_named_with_their_cause(saved, text, cause):
    with pytest.raises(InputError, match=f"known.csv.*{cause}"):
        read_mic_positions(saved(text), NAMES)


def test_sources_are_numbered_from_one_or_listed_in_order(saved):
    path = saved("sound,x,y,z\n3,3,4.25,1\n1,0.5,-1.5,2\n")
    np.testing.assert_array_equal(read_source_positions(path, 4), [FIRST, UNKNOWN, LAST, UNKNOWN])
    with pytest.raises(InputError, match="no sound 3"):
        read_source_positions(path, 2)
    assert read_source_positions(saved("0.5,-1.5,2\n3,4.25,1\n")).tolist() == [FIRST, LAST]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\nnan\n",
        "Gaps\ngap_ms\n1500\n\n2000\nNaN\n",
        "1.5,2,nan\n",
        "0\n1.5\n2\nnan",
        "sound;gap\n1;1,5\n2;2\n3;",
    ],
)
def test_gaps_read_as_a_column_or_a_row(saved, text):
    np.testing.assert_array_equal(read_emission_gaps(saved(text), 4), [1.5, 2, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"), [("1.5\n2.5\n", "2 gaps for 4 sounds"), ("1,5\n2,5\n3,5\n", "decimal point")]
)
def test_bad_gaps_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_emission_gaps(saved(text), 4)


def test_known_values_come_from_variables_too(tmp_path):
    np.savez(tmp_path / "a.npz", mics=np.transpose([FIRST, LAST]), gaps=[0, 1.5, 2])
    assert read_mic_positions(tmp_path / "a.npz:mics", NAMES[:2]).tolist() == [FIRST, LAST]
    assert read_emission_gaps(tmp_path / "a.npz:gaps", 3).tolist() == [1.5, 2]
    with pytest.raises(InputError, match=r"a\.npz:mics"):
        read_mic_positions(tmp_path / "a.npz", NAMES[:2])


@pytest.mark.parametrize(
    "text",
    ["name,x,y\nmic01,0.5,-1.5\n", "mic01,0.5,-1.5\n", "name,x,y,z\nmic01,0.5,-1.5,\n", "0.5,-1.5\n,\n3,4"],
)
def test_a_plan_leaves_the_height_unknown(saved, text):
    np.testing.assert_array_equal(read_mic_positions(saved(text), NAMES)[0], [0.5, -1.5, np.nan])


# On WGS 84 at 45° N, a degree is 78,846.8 m along the parallel and 111,131.8 m along the meridian.
@pytest.mark.parametrize(
    ("text", "heights_m"),
    [
        ("name,lat,lon,ele\nmic01,45,-7.5,0\ncafé,45.001,-7.5,2\n=1+1,45,-7.498,\n", [0, 2, np.nan]),
        ("ID;Longitude (°W);Latitude (°N)\nmic01;7,5;45\ncafé;7,5;45,001\n=1+1;7,498;45\n", [np.nan] * 3),
        (
            "name;lat;long;alt_ft\nmic01;45°N;7°30'W;0\ncafé;45° 0' 3.6\" N;W 7.5°;10\n=1+1;45°;7°29.88′W;0",
            [0, 3.048, 0],
        ),
    ],
)
def test_degrees_become_metres_east_north_and_up(saved, text, heights_m):
    found = read_positions(saved(text), None, NAMES)
    np.testing.assert_allclose(found.mics_m, np.c_[[0, 0, 157.694], [0, 111.132, 0], heights_m], atol=0.003)
    assert found.geographic
    assert found.origin == pytest.approx((45, -7.5, 0))


def test_sources_in_degrees_share_the_microphones_origin(saved, tmp_path):
    (sources := tmp_path / "sources.csv").write_text("lat,lon,elevation\n0,-179.999,105\n")
    found = read_positions(saved("name,lat,lon,elevation\nmic01,0,179.999,100\n"), sources, NAMES, 1)
    np.testing.assert_allclose(found.sources_m, [[222.642, 0, 4.996]], atol=0.001)
    with pytest.raises(InputError, match="only one is in degrees"):
        read_positions(saved("mic01,1,2,3\n"), sources, NAMES, 1)


def test_a_recorders_position_holds_for_its_clips(saved):
    path = saved("left,0.5,-1.5,2\nright,3,4.25,1\n")
    found = read_positions(path, None, ("a", "b", "c"), recorders=("left", "right", "left"))
    assert (found.mics_m.tolist(), found.geographic) == ([FIRST, LAST, FIRST], False)
    with pytest.raises(InputError, match="no microphone is named 'left'; did you mean"):
        read_mic_positions(path, ("left_ch1", "left_ch2", "right"))


def test_a_sites_list_of_stations_is_read_as_it_is(real_data):
    names = sorted(path.stem for path in (real_data / "birds").glob("*.mp3"))
    found = read_positions(real_data / "birds" / "Vignette_Coordinates.csv", None, names[:0:-1])
    assert found.mics_m[0].tolist() == [371378.1477, 5934557.993, 733.8934]
    assert np.isfinite(found.mics_m).all()
    assert found.geographic
    assert [(warning.kind, warning.values["labels"]) for warning in found.warnings] == [
        (Table.NOT_RECORDED, "Ex-1")
    ]
