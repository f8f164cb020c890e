import gzip
import math
import random
import sys
import zipfile
from pathlib import Path

import pytest

from engine.errors import InputError
from engine.ingest.readers import r_frame
from tests.support.files import read

FILES = Path(__file__).parent / "r_files"  # written by make.R there
PLAIN = (FILES / "plain.rds").read_bytes()
CODES = {
    "id": ["1", "2", "3", "4"],
    "long": ["9007199254740993", "-1", None, "0"],
    "health": ["Poor", "Good", None, "Très bon"],
    "year": ["2016", "2015", "2016", None],
    "sex": ["1", "2", None, None],
    "income": ["10.5", None, None, None],
    "state": ["WA", "NA", None, "WA"],
    "owns": ["TRUE", "FALSE", None, "TRUE"],
    "day": ["2024-02-29", None, "1969-12-31", "2024-02-29"],
    "moment": ["2024-02-29T22:30:00"] * 4,
    "town": ["Köln", "Orléans", None, None],
    "deferred": ["10", None, "100000", "7"],
    "sorted": ["1", "2", "3", "4.5"],
}


@pytest.mark.parametrize("name", ["plain.rds", "xz.rda", "version2.RData", "gzip"])
def test_every_type_of_column_gives_its_codes_and_labels(tmp_path, monkeypatch, name):
    monkeypatch.setattr(r_frame, "BLOCK_FIELDS", 3 * len(CODES))
    (tmp_path / "a.csv").write_bytes(gzip.compress(PLAIN) if name == "gzip" else (FILES / name).read_bytes())
    found, source = read(tmp_path / "a.csv", CODES)
    assert found == CODES
    assert source.info["health"].levels == ("Très bon", "Good", "Fair", "Poor")
    assert source.info["health"].by_level(["Good", "Other", "Poor", "Très bon"]) == [
        "Très bon",
        "Good",
        "Poor",
        "Other",
    ]
    sex = source.info["sex"]
    assert (sex.label, sex.missing) == ("Sex", (".a", ".z"))
    assert sex.value_labels == {"1": "Male", "2": "Female", ".a": "Refused"}
    assert source.info["income"].missing_ranges == ((990, math.inf),)
    assert source.info["state"].value_labels == {"WA": "Washington"}
    assert source.notes == ["a.csv: skipped 1 column of lists, matrices or the like: nested."]


def test_a_measure_is_its_value_and_never_the_position_of_a_level():
    expected = {
        "year": [2016, 2015, 2016, None],
        "long": [2.0**53, -1, None, 0],
        "sex": [1, 2, None, None],
        "income": [10.5, None, None, None],
        "owns": [1, 0, None, 1],
        "day": [19782, None, -1, 19782],
    }
    assert read(FILES / "plain.rds", (), expected)[0] == expected
    with pytest.raises(InputError, match="'Poor' in row 1, which is not a number"):
        read(FILES / "plain.rds", (), ["health"])


def test_one_of_several_data_frames_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(r_frame, "BLOCK_FIELDS", 2100)
    with pytest.raises(InputError, match=r"input.member: .* Name one of: adults, children, waves\$first\."):
        read(FILES / "several.rda")
    with pytest.raises(InputError, match=r"no data frame 'adult'.*adults"):
        read(FILES / "several.rda", member="adult")
    found, _ = read(FILES / "several.rda", ["id", "day"], ["w"], member="adults")
    numbers = range(1, 2501)
    assert found == {"id": [f"p{i}" for i in numbers], "day": ["2020-01-02"] * 2500, "w": [i / 2 for i in numbers]}
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(FILES / "several.rda", "data/several.rda")
    with pytest.raises(InputError, match=r"Name one of: data/several\.rda/adults, "):
        read(tmp_path / "a.zip")
    for path, member in ((tmp_path / "a.zip", "data/several.rda/waves$first"), (FILES / "ascii.rda", None)):
        found, source = read(path, ["seen"], ["age"], member=member)
        assert (found, source.info["age"].label) == ({"seen": [None, "TRUE"], "age": [3, None]}, "Age in years")


def test_a_file_with_no_data_frame_says_what_it_holds():
    with pytest.raises(InputError, match=r"is an R file with no data frame\. It holds counts \(integer\)\.$"):
        read(FILES / "no_frame.rda")


def test_without_the_library_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "engine.ingest.readers.r_parser", None)
    with pytest.raises(InputError, match="pip install"):
        read(FILES / "plain.rds")


@pytest.mark.parametrize("name", ["plain.rds", "xz.rda", "version2.RData"])
def test_a_file_cut_anywhere_is_an_error(tmp_path, name):
    content = (FILES / name).read_bytes()
    for size in [*range(8, len(content), 41), len(content) - 1]:
        (tmp_path / name).write_bytes(content[:size])
        with pytest.raises(InputError, match="cut short or damaged"):
            read(tmp_path / name, ["id"])


@pytest.mark.filterwarnings("ignore:Tag not implemented")
def test_changed_bytes_never_crash(tmp_path):
    draw, errors = random.Random(1), 0
    for _ in range(100):
        content = bytearray(PLAIN)
        content[draw.randrange(len(content))] = draw.randrange(256)
        (tmp_path / "a.rds").write_bytes(content)
        try:
            read(tmp_path / "a.rds", CODES)
        except InputError:
            errors += 1
    assert errors > 30
