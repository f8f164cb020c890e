import bz2
import gc
import gzip
import io
import lzma
import pickle
import re
import sqlite3
import tarfile
import tempfile
import zipfile

import duckdb
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from engine.errors import InputError
from tests.support.files import read
from tests.support.surveys import shared

FRAME = pd.DataFrame({"sex": [1.0, 2.0], "w": [1.5, 2.5]})


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"data/a": content, "README.txt": "Read me", "load.sps": "GET FILE."}),
}
WRITERS = {
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "parquet": lambda frame, path: duckdb.from_df(frame).write_parquet(str(path)),
    "csv": lambda frame, path: frame.to_csv(path, index=False),
}


@pytest.mark.parametrize("packing", PACKERS)
@pytest.mark.parametrize("form", WRITERS)
def test_a_packed_file_is_read_unless_it_is_cut_short(tmp_path, form, packing):
    WRITERS[form](FRAME, tmp_path / "plain")
    path, content = tmp_path / f"a.{form}.{packing}", PACKERS[packing]((tmp_path / "plain").read_bytes())
    path.write_bytes(content)
    assert read(path, ["sex"], ["w"])[0] == {"sex": ["1", "2"], "w": [1.5, 2.5]}
    for size in (len(content) // 2, len(content) - 3):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=f"{path.name} .*cut short or damaged"):
            read(path, ["sex"], ["w"])


def test_the_unpacked_copy_is_private_and_goes_with_its_reader(tmp_path, monkeypatch):
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav")
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.sav").read_bytes()))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    source = read(tmp_path / "a.gz", ["sex"])[1]
    copy = source.input_file.plain_path
    assert copy.stat().st_mode & 0o077 == 0
    del source
    gc.collect()
    assert not copy.exists()
    assert not list(scratch.iterdir())


def test_a_catalogue_is_found_in_the_archive_or_beside_a_compressed_dataset(tmp_path):
    data, catalog = shared("data/formats/missing_test.sas7bdat"), shared("data/formats/missing_formats.sas7bcat")
    expected = read(data, ["var1"], catalog=catalog.name)[1].info
    assert expected["var1"].value_labels
    members = {"a.sas7bdat": data.read_bytes(), "formats.sas7bcat": catalog.read_bytes()}
    (tmp_path / "one.zip").write_bytes(zipped(members))
    (tmp_path / "two.zip").write_bytes(zipped(members | {"other.sas7bcat": ""}))
    (tmp_path / "a.sas7bdat.gz").write_bytes(gzip.compress(data.read_bytes()))
    (tmp_path / "a.sas7bcat").write_bytes(catalog.read_bytes())
    for name, keys in (("one.zip", {}), ("a.sas7bdat.gz", {}), ("two.zip", {"catalog": "formats.sas7bcat"})):
        assert read(tmp_path / name, ["var1"], **keys)[1].info == expected
    with pytest.raises(InputError, match=r"input\.catalog: two\.zip holds several catalogues"):
        read(tmp_path / "two.zip")


def test_a_dataset_that_sas_compressed_is_read_as_pandas_reads_it():
    path = shared("data/formats/omov.sas7bdat")
    assert b"SASYZCR" in path.read_bytes()
    expected = pd.read_sas(path, encoding="latin-1").select_dtypes("number")
    pd.testing.assert_frame_equal(pd.DataFrame(read(path, (), list(expected))[0], dtype=float), expected)


def tar(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def sqlite(path):
    connection = sqlite3.connect(path)
    connection.execute("CREATE TABLE a (b)")
    connection.close()


OTHERS = {
    "an SPSS portable file": lambda path: pyreadstat.write_por(FRAME.rename(columns=str.upper), path),
    "a tar archive": tar,
    "an SQLite database": sqlite,
    "a DuckDB database": lambda path: duckdb.connect(path).close(),
    "a JSON file": lambda path: FRAME.to_json(path, orient="records"),
    "a web page": FRAME.to_html,
    "a Python pickle": pickle.dumps(FRAME),
    "a Feather or Arrow file": b"ARROW1\0\0\xff\xff\xff\xff",
    "an HDF5 file": b"\x89HDF\r\n\x1a\n\0\0",
    "a dBase": b"\x03\x7c\x02\x1d\x02\0\0\0\x41\0\x0a\0" + bytes(20),
    "an Access database": b"\0\1\0\0Standard ACE DB\0",
    "an XML document": b"<?xml version='1.0'?><rows/>",
    "a Word document": zipped({"word/document.xml": ""}),
    "a workbook or zip archive that is packed again": zipped({"b.zip": zipped({"a.csv": ""})}),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_a_kind_that_is_not_read_is_named_whatever_its_suffix(tmp_path, kind):
    path, write = tmp_path / "a.sav", OTHERS[kind]
    write(path) if callable(write) else path.write_bytes(write)
    with pytest.raises(InputError, match=rf"a\.sav is {kind}") as caught:
        read(path)
    assert "damaged" not in str(caught.value)


SPELLINGS = {
    "as Excel writes it": lambda xml: xml,
    "prefix": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "attribute order": lambda xml: xml.replace('r="B3" t="e"', 't="e" s="0" r="B3"'),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "whitespace": lambda xml: xml.replace('<c r="B3" t="e">', '<c\n r = "B3"\tt = "e" >\n  '),
    "no references": lambda xml: re.sub(r' r="\w+"', "", xml),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1/0", "#FORMULA NOT CALCULATED")])
def test_an_error_cell_is_an_error_however_the_sheet_is_written(tmp_path, spelling, cell, shown):
    book = openpyxl.Workbook()
    for row in (["id", "w", "x"], [1, 2, 1], [2, cell, 1], [3, 4, 1]):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    (tmp_path / "a.xlsx").write_bytes(zipped(parts | {sheet: SPELLINGS[spelling](parts[sheet])}))
    with pytest.raises(InputError, match=f"'{shown}' in row 2"):
        read(tmp_path / "a.xlsx", (), ["w"])
