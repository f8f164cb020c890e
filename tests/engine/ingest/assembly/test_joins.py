import random

import duckdb
import pytest

from engine.errors import InputError
from engine.ingest.readers import table
from engine.ingest.readers.delimited import Delimited
from tests.support.assembling import DESIGN, assembled, write_csv

HOMES = {"file": "homes.csv", "on": "hh"}


def join_keys(folder, ours, theirs):
    write_csv(folder / "people.csv", hh=ours, age=range(len(ours)))
    write_csv(folder / "homes.csv", HH=theirs, rooms=range(1, len(theirs) + 1))
    found, assembly = assembled(folder, measures=["rooms"], join=[HOMES])
    return found["rooms"], assembly


def test_one_file_stays_the_plain_source(tmp_path):
    write_csv(tmp_path / "people.csv", a=[1], b=[2])
    assert isinstance(assembled(tmp_path, ["a"])[1].source, Delimited)


def test_matches_are_counted_on_both_sides_and_blank_keys_match_nothing(tmp_path):
    rooms, assembly = join_keys(tmp_path, [2, 1, 2, None, 7, "NA"], [1, "2.0", 3, None, None, "NA"])
    assert rooms == [2, 1, 2, None, None, None]
    assert assembly.summary == [
        "Joined homes.csv on 'hh': 3 of 6 records matched and 3 did not (2 with a blank key); "
        "2 of its 6 rows matched and 4 did not."
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["homes.csv", "people.csv"]


def test_long_identifiers_stay_exact_and_r_may_shorten_round_ones(tmp_path):
    long = 10**24
    assert join_keys(tmp_path, [long + 1, long + 2, long + 3, "1e+05"], [long + 2, long + 1, 100000])[0] == [
        2,
        1,
        None,
        3,
    ]


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ([1, 2], [1, 2, 2], r"homes.csv repeats 1 value of the key 'hh', first '2' in row 2 \(line 3\), '2' in row 3"),
        (["1000", "0042"], [42, 1000], r"'hh' is padded .* people.csv \('0042' in row 2.* homes.csv \('42' in row 1"),
        ([1, 2], ["H1", "H2"], r"'hh' is a number in people.csv \('1' in row 1.* text in homes.csv \('H1' in row 1"),
        ([1, 2], [3, 4], r"no row of homes.csv matches a record on 'hh'. It has '3' in row 1.*people.csv has '1'"),
        ([1, 2], [None], "It has only blank keys"),
        ([1, 2], [], "join.0.file: homes.csv has no rows"),
    ],
)
def test_bad_keys_are_named(tmp_path, ours, theirs, message):
    with pytest.raises(InputError, match=message):
        join_keys(tmp_path, ours, theirs)


@pytest.mark.parametrize("seed", range(3))
def test_a_join_on_two_columns_agrees_with_a_dictionary(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(table, "BATCH_FIELDS", 60)
    draw = random.Random(seed)
    keys = [(a, b) for a in range(12) for b in ("1", "11", "x")]
    homes = {key: (draw.random(), draw.choice(["01", "b", None])) for key in draw.sample(keys, 30)}
    people = draw.choices(keys, k=100)
    write_csv(tmp_path / "people.csv", a=[a for a, _ in people], b=[b for _, b in people])
    (a, b), (rent, kind) = zip(*homes, strict=True), zip(*homes.values(), strict=True)
    write_csv(tmp_path / "homes.csv", a=a, b=b, rent=rent, kind=kind)
    found, _ = assembled(tmp_path, ["kind"], ["rent"], join=[{"file": "homes.csv", "on": ["A", "b"]}])
    assert list(zip(found["rent"], found["kind"], strict=True)) == [homes.get(key, (None, None)) for key in people]


def test_a_word_among_joined_numbers_reaches_the_loader(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "BATCH_FIELDS", 4)
    write_csv(tmp_path / "people.csv", hh=[45, 1, 99], age=[1, 2, 3])
    write_csv(tmp_path / "homes.csv", hh=range(90), rent=["TRUE" if n == 45 else n / 4 for n in range(90)])
    assert assembled(tmp_path, measures=["rent"], join=[HOMES])[0]["rent"] == [1, 0.25, None]
    write_csv(tmp_path / "homes.csv", hh=[1, 45], rent=["lots", 3])
    with pytest.raises(InputError, match=r"'lots' in row 2 \(line 3\)"):
        assembled(tmp_path, measures=["rent"], join=[HOMES])


@pytest.fixture
def survey(tmp_path):
    write_csv(tmp_path / "people.csv", hh=[1, 2, 3], age=[30, 40, 50], w=[1, 1, 1])
    write_csv(tmp_path / "homes.csv", hh=[2, 1], age=[5, 90], area=["n", "s"], w=[7, 8])
    return tmp_path


def test_a_shared_column_is_the_first_files_unless_prefixed(survey):
    found, assembly = assembled(survey, ["age", "hh"], join=[HOMES])
    assert found["age"] == ["30", "40", "50"]
    (note,) = assembly.source.notes
    assert "'age' is taken from people.csv, though homes.csv has other values of it, first for row 1" in note
    found, assembly = assembled(survey, ["age", "h_age", "h_area", "area"], join=[HOMES | {"prefix": "h_"}])
    assert found["h_age"] == ["90", "5", None]
    assert found["area"] == found["h_area"] == ["s", "n", None]
    assert assembly.reads == {"area": {"area", "h_area"}, "h_area": {"area", "h_area"}}
    assert assembly.source.notes == []


@pytest.mark.parametrize(
    ("ours", "theirs", "warned"),
    [
        (["01", 2.5, 3], [1, "2.50", 9], False),  # the last rows match nothing
        (["a", None, "c"], ["a ", None, "z"], False),
        ([1, 2, 3], [1, None, 3], True),
        (["a", "b", "c"], ["a", "B", "c"], True),
    ],
)
@pytest.mark.parametrize("in_formula", [False, True])
def test_a_shared_column_warns_only_where_a_matched_record_differs(tmp_path, ours, theirs, warned, in_formula):
    write_csv(tmp_path / "people.csv", hh=[1, 2, 3], x=ours)
    write_csv(tmp_path / "homes.csv", hh=[1, 2, 4], x=theirs)
    keys = {"variables": {"y": {"formula": "x IS NULL"}}} if in_formula else {}
    notes = assembled(tmp_path, ["=y" if in_formula else "x"], join=[HOMES], **keys)[1].source.notes
    assert ["other values of it, first for row 2 (line 3)" in note for note in notes] == [True] * warned


def test_a_later_join_may_use_a_key_that_an_earlier_one_brought(survey):
    duckdb.sql("FROM (VALUES ('n', 1.5), ('s', 2.5)) AS t(area, rain)").write_parquet(str(survey / "areas.parquet"))
    areas = {"file": "areas.parquet", "on": "area"}
    assert assembled(survey, measures=["rain"], join=[HOMES, areas])[0]["rain"] == [2.5, 1.5, None]
    with pytest.raises(InputError, match=r"join.0.on: people.csv has no column 'area'"):
        assembled(survey, measures=["rain"], join=[areas, HOMES])


@pytest.mark.parametrize("variable", [{"from": "h_w"}, {"formula": "h_w * 2"}, {"formula": "hh"}, {"from": "hh"}])
def test_no_prefix_or_key_leads_to_a_private_column(survey, variable):
    with pytest.raises(InputError, match="is a weight, design or identifier column"):
        assembled(survey, join=[HOMES | {"prefix": "h_"}], design=DESIGN | {"psu": "h_hh"}, variables={"x": variable})


def test_renaming_comes_first_in_every_file(survey):
    renamed = {"home": "HH", "area": "age", "age": "area"}
    found, _ = assembled(survey, ["area", "age"], renamed=renamed, join=[HOMES | {"on": "home"}])
    assert found == {"area": ["30", "40", "50"], "age": ["s", "n", None]}
    assert assembled(survey, ["hh"], renamed={"hh": "age"})[0] == {"hh": ["30", "40", "50"]}
    with pytest.raises(InputError, match=r"columns.x: people.csv has no column 'agee'. Did you mean 'age'"):
        assembled(survey, ["x"], renamed={"x": "agee"})
