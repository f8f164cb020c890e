import gzip
import io
import zipfile

import pytest

from engine.errors import InputError
from engine.ingest.readers import table, text
from tests.support.files import read

ROWS = [
    ["id", "town", "grade", "w"],
    ["007", "Genève", "1.5", "1520.25"],
    ["8", "Le Locle", "2", ""],
    ["1234567890123456789012345", "Zürich", "1.5", "-0.125"],
]
EXPECTED = {
    "id": ["007", "8", "1234567890123456789012345"],
    "town": ["Genève", "Le Locle", "Zürich"],
    "grade": ["1.5", "2", "1.5"],
    "w": [1520.25, None, -0.125],
}


def written(delimiter=",", end="\n", field="{}"):
    return "".join(delimiter.join(map(field.format, row)) + end for row in ROWS)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


CLEAN = written()
SAVED = {
    "marked UTF-8": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"delimiter {mark!r}": written(mark) for mark in ";\t|"},
    **{f"line end {end!r}": written(end=end) for end in ("\r\n", "\r", "\r\r\n", ",,\n")},
    "sep line": "sep=:\n" + written(":"),
    "decimal commas": written(";").replace(".", ","),
    "quoted decimal commas": written(field='"{}"').replace(".", ","),
    "grouped by points": written(";").replace(".", ",").replace("1520", "1.520"),
    "grouped by spaces": written(";").replace(".", ",").replace("1520", "1\u202f520"),
    "grouped by commas": CLEAN.replace("1520.25", '"1,520.25"'),
    "title": "Wave 2, final\nAdults;;;\n\n" + written(";").replace(".", ","),
    "padded title": "Survey,2024,,\n,,,\n" + CLEAN,
    "blank rows": written(end="\n,,,\n \n"),
    "spaces": written(field=" {}\xa0").replace("Le L", "Le\xa0L"),
    "spaces round quotes": written(field='  "{}" '),
    "NA": CLEAN.replace("2,\n", "2,NA\n"),
    "tagged": CLEAN.replace("2,\n", "2,.b\n"),
    "minus sign": CLEAN.replace("-", "−"),
    "DOS end": CLEAN + "\x1a",
    "capitals": CLEAN.replace("town", "TOWN"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped(a_csv=CLEAN, readme_pdf="%PDF-"),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture(params=["whole", "in pieces"])
def _pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(table, "BATCH_FIELDS", 8)
        monkeypatch.setattr(text, "BLOCK", 64)


@pytest.mark.parametrize("form", SAVED)
def test_csv_as_people_save_it(save, form):
    assert read(save(SAVED[form]), ["id", "town", "grade"], ["w"])[0] == EXPECTED


PLAIN = "k;w\n" + "1;2\n" * 60
SUMS = "k,j,w\n1,a,2\n2,a,3\n3,b,4\n"


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize(
    ("content", "says", "keys", "last"),
    [
        (PLAIN + "1;1,234\n", "'1,234' in column 'w' on line 62.*input.decimal", {"decimal": ","}, 1.234),
        (PLAIN + "1;1.234\n", "'1.234'.*input.decimal", {"decimal": ","}, 1234),
        ("k,w\n1,1.234\n" + "1,2\n" * 60 + '2,"1,234"\n', "'1,234'.*input.decimal", {"decimal": "."}, 1234),
        ("k;w\n1,2;1\n" + "1;2\n" * 60 + "1;2.5\n", "both decimal marks.*line 2.*line 63", {"decimal": "."}, 2.5),
        ('k,w\n"1,2",1.234\n', "both decimal marks", {"decimal": "."}, 1.234),
        (PLAIN + "Total;120\n", "line 62.*'Total, 120'.*input.footer_rows = 1", {"footer_rows": 1}, 2),
        (PLAIN + "Total;120\n", "or 0 if it is a record", {"footer_rows": 0}, 120),
        (PLAIN + "Total;120\n\nSource: us\n", "line 62.*input.footer_rows = 2", {"footer_rows": 2}, 2),
        (SUMS + ",,9\n", "line 5.*footer_rows = 1", {"footer_rows": 1}, 4),
        (SUMS + "Provisional,,\n", "line 5.*footer_rows = 1", {"footer_rows": 1}, 4),
        (PLAIN + "K;w\n1;3\n", "line 62.*input.skip_repeated_headers", {"skip_repeated_headers": True}, 3),
        ("k;w;a,b,c\n1;2;4,5,6\n", "input.delimiter", {"delimiter": ";"}, 2),
        ("By,us\nk,w\n1,2\n", "no column 'k'", {"header_line": 2}, 2),
        ("k,w\nМосква,2\n".encode("cp1251"), "line 2.*input.encoding", {"encoding": "windows-1251"}, 2),
        ("k,w\nZürich,2\n".encode("cp850"), "line 2.*input.encoding", {"encoding": "cp850"}, 2),
        (zipped(a_csv=PLAIN, b_csv=SUMS), "input.member.*a.csv, b.csv", {"member": "b.csv"}, 4),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_an_ambiguity_stops_the_load_until_a_key_settles_it(save, content, says, keys, last):
    with pytest.raises(InputError, match=says):
        read(save(content), ["k"], ["w"])
    assert read(save(content), ["k"], ["w"], **keys)[0]["w"][-1] == last


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize(("late", "first"), [("1;0,5;", 1.234), ("1;0.5;", 1234), ("1;2;0,5", 1.234)])
def test_late_evidence_settles_an_early_number(save, late, first):
    found = read(save("k;w;x\n1;1,234;\n" + "1;2;\n" * 60 + late), ["k"], ["w"])[0]["w"]
    assert (found[0], len(found)) == (first, 62)


def test_words_are_no_evidence_and_no_footer(save):
    found = read(save('k,w\n"1,2",1.5\n"1,2,3",2\nTotal,3\nTotal,4\n'), ["k"], ["w"])[0]
    assert found == {"k": ["1,2", "1,2,3", "Total", "Total"], "w": [1.5, 2, 3, 4]}


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize(
    ("content", "keys", "says"),
    [
        ("k;w\né;1\n".encode() + b"1;2\n" * 60 + b"\xe9;1\n", {}, "mixes encodings: line 2 .* line 63"),
        (b"k,w\n\xe9,1\n", {"encoding": "utf-8"}, "line 2 .* is not utf-8"),
        (PLAIN.encode("utf-16")[:-1], {}, "cannot be read"),
        (PLAIN + "\0\0\0", {}, "line 62 .* zero byte"),
        ("k,w,x\n1,2,\na,b,3,\n", {}, r"line 3\).* 4 fields"),
        ("k,w,,\n1,2,,\n1,2,3,\n1,2,,\n", {}, r"line 3\).* header names 2"),
        ("k,w\nr1,1,2\nr2,1,2\n", {}, "3 fields"),
        ("1,2\n3,4\n", {}, "numbers where column names should be"),
        ("k;w\n1;2.5\n", {"decimal": ","}, "not a number with a decimal comma"),
        (zipped(a_csv=PLAIN)[:-30], {}, "cut short or damaged"),
        (zipped(a_csv=PLAIN).replace(b"1;2", b"1;3", 1), {}, "CRC"),
        (PLAIN, {"sheet": "A", "under": "replicate_file."}, "^replicate_file.input.sheet: this has no effect"),
        (PLAIN, {"member": "a.csv"}, "no effect"),
        (PLAIN, {"encoding": "rot13"}, "not an encoding"),
    ],
    ids=lambda value: "",
)
def test_a_fault_is_named(save, content, keys, says):
    with pytest.raises(InputError, match=says):
        read(save(content), ["k"], ["w"], **keys)


def test_every_line_is_a_record_or_in_a_note(save):
    content = 'Title\n\nk;w\né;1,5\n;\n\n"a\nb";2\nk;w\nEnd\n'.encode("cp1252")
    found, source = read(save(content), ["k"], ["w"], footer_rows=1, skip_repeated_headers=True)
    assert found == {"k": ["é", "a\nb"], "w": [1.5, 2]}
    for said in ("Windows-1252", "2 lines above", "2 blank rows", "1 further", "1 repeated", "of 1 row", "comma"):
        assert sum(said in note for note in source.notes) == 1


LAYOUT = {"k": [1, 3], "w": [4, 8, 2]}


def test_fixed_width_with_a_layout_inline_or_in_a_file(save):
    path = save("00701250\r\n ab  -05\r\n\r\nc    1.5\r\nd       \r\n", "a.dat")
    save("Name;First;Last;Decimals;Label\nk;1;3;;Key\nw;4;8;2;\n", "layout.csv")
    for layout in (LAYOUT, "layout.csv"):
        found, source = read(path, ["k"], ["w"], layout=layout)
        assert found == {"k": ["007", "ab", "c", "d"], "w": [12.5, -0.05, 1.5, None]}
    assert source.info["k"].label == "Key"


@pytest.mark.parametrize(
    ("content", "says", "keys", "last"),
    [
        ("a  00100\nb\n", "line 2.*input.ragged", {"ragged": True}, None),
        ("é 00100\n", "input.positions", {"positions": "bytes"}, 1),
        ("é  00100\n", "input.positions", {"positions": "characters"}, 1),
        ("k w\na  00100\n", "input.header_line", {"header_line": 1}, 1),
    ],
)
def test_fixed_width_lines_must_fit(save, content, says, keys, last):
    with pytest.raises(InputError, match=says):
        read(save(content), ["k"], ["w"], layout=LAYOUT)
    assert read(save(content), ["k"], ["w"], layout=LAYOUT, **keys)[0]["w"][-1] == last


@pytest.mark.parametrize("layout", [{"k": [0, 2]}, {"k": [3, 2]}, {"k": [1]}, {}, "absent.csv"])
def test_a_wrong_layout_names_its_key(save, layout):
    with pytest.raises(InputError, match=r"^input\.layout: "):
        read(save("abc\n"), ["k"], layout=layout)
