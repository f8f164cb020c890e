import gzip

import pytest

from engine.errors import InputError
from engine.ingest.readers.formats import data_file_of, is_layout
from tests.support.files import read
from tests.support.surveys import shared

DATA = "0101001250A1\n020212.5  B \n03-9      A1\n"
FOUND = {"ID": ["01", "02", "03"], "SEX": ["1", "2", "-9"], "AREA": ["A1", "B", "A1"], "WT": [12.5, 12.5, None]}
PROGRAM = """\
/* The owner's copy; INPUT X 1-2; */
* Don't edit this: INPUT Y 1-3;
%let folder = C:\\survey;
FILENAME RAW "&folder\\PEOPLE.DAT";
PROC FORMAT LIBRARY=LIBRARY;
  VALUE SEX2F (DEFAULT=20) 01 = 'Man' 2 = "Wo" "man" -9, -8 = 'Don''t know; /* or */ refused'
    3 - 7 = 'Unused' . = 'Blank' OTHER = 'Other';
  VALUE $AREA 'A1' = 'North' "B " = 'South' ' '< - HIGH = 'Any';
RUN;
DATA OUT.PEOPLE;
  INFILE RAW PAD LRECL=12;
  LENGTH ID $ 2 SEX 3;
  INPUT {};
  LABEL sex = "Sex of
     the person" /* asked first */ WT='Final "weight"';
  FORMAT SEX SEX2F12. ID--ID $CHAR2.;
  ATTRIB AREA LENGTH=$2 LABEL='Area' FORMAT=$AREA.;
RUN;
PROC FREQ; TABLES SEX; RUN;
"""
COLUMNS = "ID $ 1-2 SEX 3 - 4 WT 5-10 .2 AREA $ 11-12"
CODEBOOK = """\
<?xml version="1.0" encoding="UTF-8"?>
<?xml-stylesheet type="text/xsl" href="style.xsl"?>
<codeBook xmlns="ddi:codebook:2_5">
<fileDscr ID="F"><fileTxt><fileName>people.dat</fileName><fileStrc type="rectangular"/>
<fileType charset="ISO-8859-1"/><format>fixed length fields</format></fileTxt></fileDscr>
<dataDscr>
<var name="ID"><location StartPos="1" EndPos="2"/><varFormat type="character"/></var>
<var name="SEX" dcml="0"><location StartPos="3" width="2"/><labl><![CDATA[Sex & gender]]></labl>
<catgry><catValu>01</catValu><labl>Man</labl></catgry>
<catgry missing="Y"><catValu>08</catValu><labl>Refused</labl></catgry></var>
<var name="WT" dcml="2"><location StartPos="5" EndPos="10"/><codInstr>Codes9999.98 = Top code
999999 = N/A</codInstr></var>
<var name="AREA"><location StartPos="11" EndPos="12"/><varFormat type="character"/></var>
</dataDscr></codeBook>
"""


def through(folder, layout, data=DATA, name="a.sas", encoding="utf-8", **keys):
    (folder / name).write_bytes(layout.encode(encoding))
    (folder / "people.dat.gz").write_bytes(gzip.compress(data.encode("latin-1")))
    return read(folder / "people.dat.gz", ["ID", "SEX", "AREA"], ["WT"], layout=name, **keys)


@pytest.mark.parametrize(
    "columns",
    [
        COLUMNS,
        "ID 1-2 SEX ?? 3-4 WT 5-10.2 AREA 11-12",
        "#1 @11 AREA $CHAR2. @001 ID $2.0 @3 SEX 2. @5 WT F6.2",
        "ID $ 2. +2 WT 6.2 AREA $2. @3 SEX BEST2. @",
        "(ID SEX WT AREA) ($2. 2. 6.2 $2.)",
    ],
)
def test_a_sas_program_gives_positions_and_labels(tmp_path, columns):
    found, source = through(tmp_path, PROGRAM.format(columns))
    assert found == FOUND
    unknown = "Don't know; /* or */ refused"
    assert source.info["SEX"].value_labels == {"1": "Man", "2": "Woman", "-9": unknown, "-8": unknown}
    assert source.info["AREA"].value_labels == {"A1": "North", "B": "South"}
    assert [source.info[name].label for name in FOUND] == [None, "Sex of the person", "Area", 'Final "weight"']
    assert source.notes == []


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_program_is_known_by_its_statements_in_any_encoding(tmp_path, encoding):
    program = ("The user's guide\n;\n" + PROGRAM.format(COLUMNS)).replace("North", "Nörd").replace("\n", "\r\n")
    found, source = through(tmp_path, program, name="guide.txt", encoding=encoding)
    assert (found, source.info["AREA"].value_labels["A1"]) == (FOUND, "Nörd")
    assert data_file_of(tmp_path / "guide.txt") == tmp_path / "people.dat.gz"


def test_labels_are_composed_and_follow_the_code_page_of_the_data(tmp_path):
    for written, encoding in (("Plzen\u030c", "utf-8"), ("Plzeň", "cp1250")):
        program = PROGRAM.format(COLUMNS).replace("North", written)
        (tmp_path / "a.sas").write_bytes(program.encode(encoding))
        (tmp_path / "a.dat").write_text(DATA)
        source = read(tmp_path / "a.dat", ["AREA"], layout="a.sas", encoding="cp1250")[1]
        assert source.info["AREA"].value_labels["A1"] == "Plzeň"


def test_a_list_of_variables_uses_its_informats_again(tmp_path):
    (tmp_path / "a.sas").write_text("data a; infile 'a.dat' firstobs=2; input (W08-W10) (2.1 +1) (A B C) (2*1. 2.);")
    (tmp_path / "a.dat").write_text("title\n11 22 334567\n")
    expected = {"W08": [1.1], "W09": [2.2], "W10": [3.3], "A": [4], "B": [5], "C": [67]}
    assert read(tmp_path / "a.dat", (), expected, layout="a.sas")[0] == expected


def test_the_step_that_reads_the_data_file_is_chosen(tmp_path):
    other = "DATA H; INFILE 'homes.dat'; INPUT ID 1-5; RUN;\n"
    assert through(tmp_path, other + PROGRAM.format(COLUMNS))[0] == FOUND
    with pytest.raises(InputError, match="different INPUT statements"):
        through(tmp_path, other + PROGRAM.format(COLUMNS).replace("PEOPLE.DAT", "x.dat"))


def test_what_a_program_does_besides_reading_is_reported(tmp_path):
    _, source = through(
        tmp_path, PROGRAM.format(COLUMNS + "; WT = WT / 100; FORMAT WT WTF."), DATA.replace("\n", "0\n")
    )
    assert "'WT = WT / 100'). These are not run" in source.notes[0]
    assert "does not define, such as WTF" in source.notes[1]
    assert "longest line has 13 positions, and the layout is for 12" in source.notes[2]


def test_a_statement_that_is_not_understood_is_reported(tmp_path):
    _, source = through(tmp_path, PROGRAM.format(COLUMNS).replace("LABEL sex", "Page 2 LABEL sex"))
    assert "not understood, from line 14 ('PAGE 2 LABEL" in source.notes[0]


def test_an_empty_data_file_is_called_empty(tmp_path):
    with pytest.raises(InputError, match="has no records"):
        through(tmp_path, CODEBOOK, "", name="a.xml")


def test_pad_allows_short_lines_but_not_a_last_record_that_is_cut(tmp_path):
    assert through(tmp_path, PROGRAM.format(COLUMNS), DATA.replace("B ", "B"))[0] == FOUND
    with pytest.raises(InputError, match=r"line 3 .* has 7 positions"):
        through(tmp_path, PROGRAM.format(COLUMNS), DATA[:-6])
    assert through(tmp_path, PROGRAM.format(COLUMNS), DATA[:-6], ragged=True)[0]["AREA"] == ["A1", "B", None]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (PROGRAM.format("ID SEX WT"), "INPUT statement on line 13: ID has no columns"),
        (PROGRAM.format("@1 ID PD4."), "informat PD4., which is not read"),
        (PROGRAM.format("ID 1-2 #2 SEX 1"), "several lines"),
        (PROGRAM.format("ID 1-2 / SEX 1"), "several lines"),
        (PROGRAM.format("@start ID 2."), "'@' is followed by 'start'"),
        (PROGRAM.format("ID 1 @; IF ID = 1 THEN INPUT SEX 2"), "hierarchical"),
        (PROGRAM.format("ID 1 @; IF ID = 1 THEN DO; INPUT SEX 2; END"), "hierarchical"),
        (PROGRAM.format(COLUMNS).replace("PAD", "DSD"), "delimited text"),
        (PROGRAM.format(COLUMNS).partition(" .2")[0], "cut short"),
        (PROGRAM.format(COLUMNS).partition(" first */")[0], "cut short"),
        (PROGRAM.format(COLUMNS).replace("'Man'", "‘Man’"), "curly quote on line 6"),
        (PROGRAM.partition("DATA OUT")[0], "no INPUT statement"),
        (CODEBOOK.replace("rectangular", "hierarchical"), "hierarchical extract.*rectangular"),
        (CODEBOOK.replace("fixed length fields", "comma delimited"), "not fixed-width"),
        (CODEBOOK.replace('StartPos="5" ', ""), "no whole-number positions for 'WT'"),
        (CODEBOOK.replace("<codeBook", '<!DOCTYPE codeBook [<!ENTITY a "b">]><codeBook'), "entities are not expanded"),
        (CODEBOOK[:-30], "cut short or damaged"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_a_layout_that_cannot_be_followed_says_why(tmp_path, program, message):
    with pytest.raises(InputError, match=f"^input.layout: a.sas .*{message}"):
        through(tmp_path, program)


def test_a_ddi_codebook_gives_positions_labels_and_the_encoding(tmp_path):
    found, source = through(tmp_path, CODEBOOK, DATA.replace("B", "Ö"), name="a.xml")
    assert (found, source.notes) == (FOUND | {"AREA": ["A1", "Ö", "A1"]}, [])
    sex = source.info["SEX"]
    assert (sex.label, sex.value_labels, sex.missing) == ("Sex & gender", {"1": "Man", "8": "Refused"}, ("8",))
    assert source.info["WT"].value_labels == {"9999.98": "Top code", "9999.99": "N/A"}
    with pytest.raises(InputError, match=r"is a DDI codebook, .*\(people\.dat\.gz\)"):
        read(tmp_path / "a.xml")
    with pytest.raises(InputError, match="line 3"):
        through(tmp_path, CODEBOOK, DATA[:-3], name="a.xml")


def test_a_table_with_words_of_sas_in_it_is_no_layout(tmp_path):
    (tmp_path / "a.csv").write_text("data source;input cost\n1;2\n")
    assert not is_layout(tmp_path / "a.csv")


def test_fixed_width_text_alone_asks_for_its_layout():
    data = shared("data/drafting/fixed.dat")
    with pytest.raises(InputError, match=r"needs a layout.*fixed\.sas.*input\.layout"):
        read(data)
    found, _ = read(data, ["ID", "PSU"], ["WT"], layout="fixed.sas")
    assert [found[name][:2] for name in ("ID", "PSU", "WT")] == [["1", "2"], ["1", "2"], [2629, 1261]]
