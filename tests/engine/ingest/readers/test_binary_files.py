import shutil
from datetime import date

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from engine.errors import InputError
from engine.ingest.manifest import Manifest
from engine.ingest.prepare import prepare
from engine.ingest.readers import labelled
from engine.ingest.readers.floats import widen
from tests.support.files import read
from tests.support.surveys import cells, gate, load, shared

FRAME = pd.DataFrame(
    {
        "id": [2.0**53 - 1, 2, 3, 4, 5],
        "sex": [1, 2, 9, 1, np.nan],
        "day": [date(2024, 2, 29)] * 5,
        "word": ["é", "b", "", "007", "b"],
        "w": [1.5, 2, 3, 998, np.nan],
    }
)
LABELS = {"variable_value_labels": {"sex": {1: "Male", 2: "Female"}}}
WRITERS = {
    "sav": (pyreadstat.write_sav, LABELS),
    "packed.sav": (pyreadstat.write_sav, {**LABELS, "row_compress": True}),
    "zsav": (pyreadstat.write_sav, {**LABELS, "compress": True}),
    "dta": (pyreadstat.write_dta, LABELS),
    "xpt": (pyreadstat.write_xport, {}),
    "5.xpt": (pyreadstat.write_xport, {"file_format_version": 5}),
}


def package_file(folder, form, **more):
    write, options = WRITERS[form]
    write(FRAME, folder / f"a.{form}", column_labels={"sex": "Sex"}, **options, **more)
    return folder / f"a.{form}"


@pytest.mark.parametrize("form", WRITERS)
def test_a_package_file_is_read_in_blocks_whatever_its_name(tmp_path, monkeypatch, form):
    monkeypatch.setattr(labelled, "BLOCK_FIELDS", 10)
    found, source = read(package_file(tmp_path, form).rename(tmp_path / "a.csv"), ["id", "sex", "day", "word"], ["w"])
    assert found == {
        "id": ["9007199254740991", "2", "3", "4", "5"],
        "sex": ["1", "2", "9", "1", None],
        "day": ["2024-02-29"] * 5,
        "word": ["é", "b", None, "007", "b"],
        "w": [1.5, 2, 3, 998, None],
    }
    assert source.info["sex"].label == "Sex"
    assert source.info["sex"].value_labels == ({} if "xpt" in form else {"1": "Male", "2": "Female"})


@pytest.mark.parametrize("form", WRITERS)
def test_a_package_file_cut_short_is_refused(tmp_path, form):
    path = package_file(tmp_path, form)
    content = path.read_bytes()
    for size in (0, 30, len(content) // 2, len(content) - 80, len(content) - 30):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=r"^file: "):
            read(path, ["sex"], ["w"])


def test_user_missing_codes_and_ranges(tmp_path):
    path = package_file(tmp_path, "sav", missing_ranges={"sex": [9], "w": [{"lo": 900, "hi": 999}], "word": ["b"]})
    assert read(path, ["sex", "word"], ["w"])[0] == {
        "sex": ["1", "2", None, "1", None],
        "word": ["é", None, None, "007", None],
        "w": [1.5, 2, 3, None, None],
    }


def test_tagged_codes_in_a_transport_file(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"x": [1, np.nan, 2]}), path := tmp_path / "a.xpt")
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7) + b"A", b"R" + bytes(7) + b"A"))
    found, source = read(path, [], ["x"])
    assert (found["x"], source.info["x"].missing) == ([1, None, 2], (".R",))


def test_single_precision_keeps_its_short_form(tmp_path):
    frame = pd.DataFrame({"x": np.array([1.1, 0.7], np.float32), "y": np.array([0.7, 123456792], np.float32)})
    frame.to_stata(tmp_path / "a.dta", value_labels={"x": {1: "One"}})
    duckdb.sql(f"COPY (FROM frame) TO '{tmp_path}/a.parquet'")
    for name in ("a.dta", "a.parquet"):
        assert read(tmp_path / name, ["x"], ["y"])[0] == {"x": ["1.1", "0.7"], "y": [np.float32(0.7), 123456792]}
    singles = np.random.default_rng(0).lognormal(0, 3, 5000).astype(np.float32)
    assert (widen(singles.astype(float)).astype(np.float32) == singles).all()


def test_single_precision_values_meet_the_breaks_and_missing_codes_of_a_manifest():
    columns = {"w": [1] * 3, "i": [1, 2, 3], "x": np.array([0.6, 0.7, 9.9], np.float32)}
    design = {"method": "jk1", "weight": "w", "psu": "i"}
    survey = load(columns, design, {"x": {"breaks": [0.7], "missing": [9.9]}}).survey
    assert [survey.variables["x"].codes[index] for index in survey.column("x")] == ["..0.7", "0.7..", "missing"]


def test_an_old_stata_file_cut_within_its_labels_is_refused(tmp_path):
    pd.DataFrame({"x": [1]}).to_stata(path := tmp_path / "a.dta", value_labels={"x": {1: "One"}})
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(InputError, match="cut short"):
        read(path, ["x"])


def workbook(folder, merge=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def test_a_worksheet_as_people_lay_it_out(tmp_path):
    rows = [
        [],
        [None, "Wave 2"],
        [None, "id", "day", "area", "w"],
        [None, "007", date(2024, 2, 29), "North", 1.234],
        [None, 123456789012345, None, None, "2,5"],
        [],
        [None, 3, None, 1.1 + 2.2, "#N/A"],
    ]
    found, source = read(workbook(tmp_path, "D4:D5", Data=rows), ["id", "day", "area"], ["w"])
    assert found == {
        "id": ["007", "123456789012345", "3"],
        "day": ["2024-02-29", None, None],
        "area": ["North", "North", "3.3"],
        "w": [1.234, 2.5, None],
    }
    assert "header, which is on line 3" in source.notes[0]


@pytest.mark.parametrize(("cell", "says"), [("#DIV/0!", "'#DIV/0!' in row 1"), ("=1+1", "NOT CALCULATED")])
def test_a_cell_with_no_result_is_not_taken_for_a_blank(tmp_path, cell, says):
    with pytest.raises(InputError, match=says):
        read(workbook(tmp_path, Data=[["k", "w"], [1, cell], [2, 2]]), [], ["w"])


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path, Notes=[["Read me"]], Data=[["w"], [2]])
    with pytest.raises(InputError, match=r"input\.sheet: .*Notes, Data"):
        read(path, [], ["w"])
    assert read(path, [], ["w"], sheet="data")[0] == {"w": [2]}
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read(path, [], ["w"], sheet="data")


@pytest.mark.parametrize("name", ["sample.dta", "sample.zsav", "sample.xpt", "sample_missing.sav"])
def test_dates_and_times_from_each_package(name):
    found = read(shared(f"data/formats/{name}"), ["mydate", "dtime", "mytime"], ["mynum"])[0]
    assert [values[0] for values in found.values()] == [1.1, "2018-05-06", "2018-05-06T10:10:10", "10:10:10"]


def test_tagged_codes_and_catalogues(tmp_path):
    def tags(path, **keys):
        source = read(path, ["var1"], **keys)[1]
        batch = next(source.batches(source.columns, source.columns))
        return batch.columns["var1"][0], batch.columns["var7"][0], source.info["var1"].value_labels

    assert tags(shared("data/formats/missing_test.dta")) == (".a", "", {".a": "missing"})
    path = shutil.copy(shared("data/formats/missing_test.sas7bdat"), tmp_path / "a.sas7bdat")
    catalog = shutil.copy(shared("data/formats/missing_formats.sas7bcat"), tmp_path / "b.sas7bcat")
    assert tags(path) == (".A", "._", {})
    assert tags(path, catalog="b.sas7bcat")[2] == {".A": "missing"}
    catalog.rename(tmp_path / "a.sas7bcat")
    assert tags(path)[2] == {".A": "missing"}
    with pytest.raises(InputError, match=r"^input\.catalog: "):
        tags(path, catalog="b.sas7bcat")
    assert set(read(shared("data/formats/omov.sas7bdat"), ["DBOUTREAS"])[1].info["DBOUTREAS"].missing) == {".D", ".R"}
    assert "ä" in read(shared("data/formats/umlauts.sav"), ["var1"])[1].info["var1"].value_labels["1"]


def test_stata_gives_the_same_tables_as_csv_with_its_labels(tmp_path):
    design = {"method": "taylor", "weight": "finalwgt", "stratum": "strata", "psu": "psu"}
    variables = {"region": {}, "race": {}, "weight": {"kind": "measure"}}
    text, stata = (
        prepare(
            Manifest.parse(
                {"id": "n", "title": "N", "file": file, "design": design, "variables": variables}, InputError
            ),
            shared("data"),
            tmp_path,
        ).survey
        for file in ("nhanes2.csv.gz", "formats/nhanes2.dta")
    )
    assert stata.variables["race"].labels == ("White", "Black", "Other")
    query = {"statistic": "mean", "measure": "weight", "by": ["region", "race"]}
    expected, found = cells(gate(text), **query), cells(gate(stata), **query)
    assert list(found) == list(expected)
    for key, cell in expected.items():
        for figure in ("estimate", "se", "df", "n"):
            assert found[key][figure] == pytest.approx(cell[figure], rel=1e-9)
