"""Tables as MATLAB, Excel and older editors save them."""

import sys
from dataclasses import dataclass

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from mictime.errors import InputError
from mictime.findings.files import Table
from mictime.io import read_table
from mictime.io.config import load_config
from mictime.io.known import read_emission_gaps, read_mic_positions
from mictime.io.tables import table_variable

TIMES_S = np.arange(1, 7) + np.random.default_rng(0).uniform(0, 0.01, (5, 6))
HOLED_S = np.where(np.arange(30).reshape(5, 6) == 7, np.nan, TIMES_S)
MICS_M = np.arange(15.0).reshape(5, 3)


def kinds(arrivals):
    return [warning.kind for warning in arrivals.warnings]


def save_v73(path, variables):
    """Write variables as MATLAB lays them out in HDF5."""

    def save(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                save(node, field, inner)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(each)] for each in value], dtype="u2"), "char"
        elif scipy.sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif value.dtype.hasobject:
            items = [
                save(group.file.require_group("#refs#"), str(n), each).ref for n, each in enumerate(value)
            ]
            node, kind = group.create_dataset(name, data=[items], dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=value.T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            save(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_sparse_and_nested_variables_are_read_and_the_choice_is_said(tmp_path, save):
    path, cell = tmp_path / "a.mat", np.empty(2, object)
    cell[:] = [TIMES_S + 1, TIMES_S + 2]
    sparse = scipy.sparse.csc_array(np.nan_to_num(HOLED_S))
    take = {"toa": sparse, "good": np.isfinite(HOLED_S) * 1.0, "note": "hall"}
    save(path, {"mics": MICS_M, "take": take, "runs": cell})
    arrivals = read_table(path)
    np.testing.assert_array_equal(arrivals.times_s, HOLED_S)
    assert kinds(arrivals) == [Table.VARIABLE, Table.SPARSE]
    assert (
        arrivals.warnings[0].values["variable"]
        == table_variable(path)
        == table_variable(path, "toa")
        == "take.toa"
    )
    named = read_table(path, variable="runs{2}", mask="take.good")
    np.testing.assert_array_equal(named.times_s, HOLED_S + 2)
    assert not named.warnings
    assert np.array_equal(read_mic_positions(tmp_path / "a.mat:mics", arrivals.names), MICS_M)


def test_positions_are_not_solved_in_place_of_a_table_that_cannot_be_read(tmp_path):
    np.savez(tmp_path / "a.npz", heard=TIMES_S.astype(object), mics=MICS_M)
    with pytest.raises(InputError, match=r"cannot read heard.*mics may not be the table"):
        read_table(tmp_path / "a.npz")


def test_a_damaged_type_tag_is_an_error_and_not_a_crash(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"T": TIMES_S})
    data = bytearray(path.read_bytes())
    data[-TIMES_S.nbytes - 8] = 0xF9
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"a\.mat: not a readable"):
        read_table(path)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(path)
    return path


def test_a_workbook_gives_its_table_positions_and_gaps(tmp_path):
    header = ["name", *(f"clap {number}" for number in range(6))]
    table = [
        ["Take 3"],
        [],
        header,
        *([name, *row] for name, row in zip("abcde", HOLED_S.tolist(), strict=True)),
    ]
    path = workbook(
        tmp_path / "a.xlsx", mics=MICS_M.tolist(), Arrivals=table, gaps=[["gap_ms"], [1500], [2000]]
    )
    arrivals = read_table(path)
    np.testing.assert_allclose(arrivals.times_s, HOLED_S, rtol=1e-15)
    assert (arrivals.names, kinds(arrivals)) == (tuple("abcde"), [Table.VARIABLE])
    assert np.array_equal(read_mic_positions(tmp_path / "a.xlsx:mics", arrivals.names), MICS_M)
    assert read_emission_gaps(tmp_path / "a.xlsx:gaps").tolist() == [1.5, 2]
    with pytest.raises(InputError, match="name one"):
        read_mic_positions(path, arrivals.names)


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"one": TIMES_S.tolist(), "two": TIMES_S.tolist()}, "sheets one, two; name the table"),
        ({"one": [*TIMES_S.tolist(), [1.5, "=A1+1", 3.5, 4.5, 5.5, 6.5]]}, "line 6, column 2: '#FORMULA"),
        ({"one": [["only words"]]}, "holds no numbers"),
    ],
)
def test_a_doubtful_workbook_is_refused(tmp_path, sheets, cause):
    with pytest.raises(InputError, match=cause):
        read_table(workbook(tmp_path / "a.xlsx", **sheets))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", one=TIMES_S.tolist())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="spreadsheets extra"):
        read_table(path)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("café", "Tür")),
        ("mac_roman", ("café", "Tür")),
        ("cp1251", ("микрофон у окна", "микрофон у двери")),
        ("cp932", ("まどのマイク", "ドアのマイク")),
    ],
)
def test_a_legacy_code_page_is_read_and_named(tmp_path, encoding, names):
    (path := tmp_path / "a.csv").write_text(f"{names[0]};1,5;2,5\n{names[1]};1,25;2,25\n", encoding)
    arrivals = read_table(path)
    assert (arrivals.names, arrivals.times_s.tolist()) == (names, [[1.5, 2.5], [1.25, 2.25]])
    assert [warning.values["encoding"] for warning in arrivals.warnings] == [encoding]


def test_a_stray_byte_does_not_spoil_the_other_names(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("café,1.5,2.5\nTür à côté,1.25,2.25\n# ".encode() + b"\x92")
    arrivals = read_table(path)
    assert (arrivals.names, kinds(arrivals)) == (("café", "Tür à côté"), [Table.CODE_PAGE])


@dataclass
class Config:
    seed: int = 0


@pytest.mark.parametrize(
    "text",
    [
        "seed = " + "[" * 100_000,
        "seed = " + "{a=" * 100_000,
        "seed" + ".a" * 100_000 + "=1",
        "seed=" + "1" * 9999,
    ],
    ids=["lists", "tables", "keys", "digits"],
)
def test_a_monstrous_config_is_an_error(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=r"a\.toml: (is nested too deeply|not valid TOML)"):
        load_config(tmp_path / "a.toml", Config)
