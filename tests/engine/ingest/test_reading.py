import gzip

import duckdb
import numpy as np
import pytest

from engine.errors import InputError
from engine.ingest.manifest import Manifest
from engine.ingest.prepare import prepare
from tests.support.surveys import load

DESIGN = {"method": "jkn", "weight": "w", "stratum": "h", "psu": "i"}
FRAME = {"h": [1, 1, 2, 2], "i": [1, 2, 1, 2], "w": [1, 2, 3, 4]}


def coded(values, **spec):
    survey = load({**FRAME, "x": values}, DESIGN, {"x": spec}).survey
    codes = survey.variables["x"].codes
    return [codes[index] for index in survey.column("x")] if codes else survey.column("x").tolist()


def read(folder, name, variables):
    document = {"id": "t", "title": "T", "file": name, "design": DESIGN, "variables": variables}
    return prepare(Manifest.parse(document, InputError), folder, folder)


@pytest.mark.parametrize(
    ("values", "spec", "expected"),
    [
        (["1.0", " 1", "01", "2.5"], {}, ["1", "1", "01", "2.5"]),
        (
            ["001", "2", "9.0", ""],
            {"categories": {"1": "a", "2": "b"}, "missing": [9]},
            ["1", "2", "missing", "missing"],
        ),
        (["1", "NA", ".", "2"], {}, ["1", "missing", "missing", "2"]),
        (["EU", "NA", "None", ""], {}, ["EU", "NA", "None", "missing"]),
        ([19.9, 20, 30, ""], {"breaks": [20, 30]}, ["..20", "20..30", "30..", "missing"]),
        ([1, 2, 3, 4], {"groups": {"low": [1, 2]}}, ["low", "low", "3", "4"]),
        ([1, 5, 9, "TRUE"], {"kind": "measure", "top_code": 8, "bottom_code": 2}, [2, 5, 8, 2]),
    ],
)
def test_values_become_codes(values, spec, expected):
    assert coded(values, **spec) == expected


@pytest.mark.parametrize(
    ("columns", "spec", "says"),
    [
        (
            {"x": [1, 2, 3, 1]},
            {"categories": {"1": "a", "2": "b"}},
            r"variables.x: column 'x' has '3' in row 3 \(line 4\)",
        ),
        ({"x": [1, "2009_10", 3, 1]}, {"kind": "measure"}, "'2009_10' in row 2"),
        ({"x": [1, "inf", 3, 1]}, {"kind": "measure"}, "infinite in row 2"),
        ({"x": ["a", "missing", "b", "a"]}, {}, "kept for records with no value"),
        ({"x": [1] * 4, "w": [1, -2, 3, 4]}, {}, "design.weight: column 'w' is negative in row 2"),
        ({"x": [1] * 4, "w": [1, 2, "", 4]}, {}, "design.weight: column 'w' is missing in row 3"),
        ({"x": [1] * 4, "h": [1, 1, 2, ""]}, {}, "design.stratum: column 'h' is missing in row 4"),
        ({"xx": [1] * 4}, {}, "no column 'x'. Did you mean 'xx'"),
        ({"x": [1] * 4}, {"from": "H"}, "never served"),
        ({"x": [1] * 4}, {"lable": "X"}, "variables.x: unknown key 'lable'. Did you mean 'label'"),
    ],
)
def test_a_fault_names_its_key_column_and_row(columns, spec, says):
    with pytest.raises(InputError, match=says):
        load({**FRAME, **columns}, DESIGN, {"x": spec})


def test_csv_gzip_and_parquet_give_one_dataset(tmp_path):
    text = "h,i,w,x,y\n1,1,1.5,007,0.1\n1,2,2,,\n2,1,3,b,1e3\n2,2,4,b,-2"
    (tmp_path / "a.csv").write_text(text)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode()))
    duckdb.sql(f"COPY (FROM '{tmp_path}/a.csv') TO '{tmp_path}/a[1].parquet'")
    first, *others = (
        read(tmp_path, name, {"x": {}, "y": {"kind": "measure"}}) for name in ("a.csv", "a.csv.gz", "a[1].parquet")
    )
    assert first.survey.variables["x"].codes == ("007", "b", "missing")
    for other in others:
        assert other.survey.variables == first.survey.variables
        np.testing.assert_equal(other.survey.arrays, first.survey.arrays)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (b"", "is empty"),
        (b"h,i,w,x\n", "no rows"),
        (b"h,i,w,x\n1,1,1,1\n1,2,1\n", r"row 2 \(line 3\).* 3 fields"),
        (b'h,i,w,x\n1,1,1,"open\n1,2,1,1\n', "line 2"),
        (b"h,i,w,x,x\n1,1,1,1,1\n", "2 columns named 'x'"),
        (gzip.compress(b"h,i,w,x\n" + b"1,1,1,1\n" * 9)[:-9], "cannot be read"),
        (b"PAR1 and no more", "Parquet"),
    ],
    ids=["empty", "header", "short row", "open quote", "twin columns", "cut gzip", "cut parquet"],
)
def test_a_broken_file_is_refused(tmp_path, content, says):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=says):
        read(tmp_path, "a.csv", {"x": {}})


def test_record_keys_follow_identifiers_through_a_new_order_of_rows():
    columns = {**FRAME, "x": [1] * 4, "id": ["a", "b", "c", "d"]}
    keys = load(columns, DESIGN, {"x": {}}, record_id="id").survey.key
    backwards = {name: values[::-1] for name, values in columns.items()}
    assert load(backwards, DESIGN, {"x": {}}, record_id="id").survey.key.tolist() == keys[::-1].tolist()
    with pytest.raises(InputError, match="repeats 'a' in row 4"):
        load({**columns, "id": ["a", "b", "c", "a"]}, DESIGN, {"x": {}}, record_id="id")
