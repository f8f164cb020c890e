"""The variables that a draft proposes, and the columns that it leaves out."""

import numpy as np
import pytest

from engine.ingest.drafting import profile
from engine.ingest.drafting.files import DataFile
from engine.ingest.readers import source
from tests.support.drafts import Drafted, clustered, draft
from tests.support.surveys import write_csv

BASE = clustered((2,) * 30)
ROWS = len(BASE["y"])


def cycle(*values):
    return [values[row % len(values)] for row in range(ROWS)]


def test_what_is_left_out_is_listed_with_its_reason(tmp_path):
    others = {
        "hhid": [f"{10**24 + row // 2}" for row in range(ROWS)],
        "person_id": [f"{10**24 + row}" for row in range(ROWS)],
        "year": cycle(2025),
        "unasked": cycle(None),
        "remark": [f"said {row}" for row in range(ROWS)],
        "site": [7 * h + psu for h, psu in zip(BASE["stratum"], BASE["psu"], strict=True)],
        "hours": cycle(*range(40), "refused"),
    }
    drafted = draft(tmp_path, {"": cycle(1, 2)} | BASE | others)
    assert drafted.document["record_id"] == "person_id"
    assert list(drafted.load().survey.variables) == ["y", "sex"]
    for said in (
        "identifiers: hhid, person_id",
        "one value only: year",
        "empty: unasked",
        "values: remark",
        "PSUs: site",
    ):
        assert said in drafted.comments


def test_kinds(tmp_path):
    rng = np.random.default_rng(1)
    others = {
        "tenure": cycle(1, 2, 3, 4),
        "state": cycle(*range(1, 52)),
        "area": cycle(*(f"{code:03}" for code in range(1, 38))),
        "members": rng.geometric(0.45, ROWS),
        "minutes": rng.integers(0, 300, ROWS),
    }
    kinds = {name: spec.get("kind") for name, spec in draft(tmp_path, BASE | others).variables.items()}
    assert [name for name, kind in kinds.items() if kind == "measure"] == ["y", "members", "minutes"]
    assert kinds.keys() >= others.keys()


def test_bands_unless_a_column_already_groups_the_measure(tmp_path):
    age = np.array(cycle(*range(18, 65)))
    income = np.random.default_rng(1).lognormal(10.5, 0.7, ROWS).round()
    drafted = draft(tmp_path, BASE | {"age": age, "income": income, "mileage": age + 0.5})
    assert [name for name in drafted.variables if "group" in name] == ["age_group", "income_group"]
    assert drafted.variables["age_group"]["breaks"] == [20, 30, 40, 50, 60]
    assert all(point % 5000 == 0 for point in drafted.variables["income_group"]["breaks"])
    assert "age_group" not in draft(tmp_path, BASE | {"age": age, "cohort": age // 15}).variables


def test_nested_categories_are_pointed_out(tmp_path):
    drafted = draft(tmp_path, BASE | {"division": cycle(1, 2, 3, 4, 5, 6), "half": cycle(1, 1, 1, 2, 2, 2)})
    assert drafted.comments.count("Nested in") == drafted.comments.count("Nested in half.") == 1


def test_plausible_values_make_one_measure_for_each_scale(tmp_path):
    rng = np.random.default_rng(1)
    draws = {f"PV{n}MATH{scale}": rng.normal(500, 90, ROWS) for scale in (1, 2, 3) for n in range(1, 6)}
    variables = draft(tmp_path, BASE | draws).variables
    assert list(variables) == ["y", "sex", "MATH1", "MATH2", "MATH3"]
    assert variables["MATH2"]["plausible_values"] == "PV{1..5}MATH2"


@pytest.mark.parametrize(
    ("values", "flagged"),
    [
        ((1, 2, 9), "9"),
        ((-9, -8, 1, 2, 3), "-9, -8"),
        ((*range(60), 97, 99), "97, 99"),
        ((*range(0, 5000, 37), 9999), "9999"),
        (tuple(range(100)), None),
        (tuple(range(1, 10)), None),
        ((-2, -1, 0, 1, 2), None),
    ],
)
def test_likely_missing_codes_are_flagged_and_not_acted_on(tmp_path, values, flagged):
    drafted = draft(tmp_path, BASE | {"q": cycle(*values)})
    assert "missing" not in drafted.variables["q"]
    assert f"no answer: {flagged}." in drafted.comments if flagged else "no answer" not in drafted.comments


def test_any_column_name_makes_a_manifest_that_loads(tmp_path):
    names = [
        'say "so"',
        "a.b",
        "x, y",
        "x  y",
        "two\nlines",
        "back\\e",
        "esc\x1b",
        "del\x7f",
        "größe",
        "?",
        "#",
        "n" * 300,
    ]
    columns = BASE | {name: cycle(1, 2, 2) for name in names} | {"word": cycle("missing", "?", 'a"b')}
    drafted = draft(tmp_path, columns | {"gone\n[design]": cycle(1)})
    assert len(drafted.load().survey.variables) == len(names) + 3


def test_labels_and_missing_codes_of_the_file_are_written_out(tmp_path, monkeypatch):
    write_csv(tmp_path / "data.csv", BASE | {"q": cycle(1, 2, 3, 8, 97), "m": cycle(*range(50), -1)})
    opened = DataFile(tmp_path / "data.csv").open()
    labels = {"1": 'Yes, "often"', "2": "No\\\n\x1b", "4": "Unused " * 20, "8": "Refused"}
    opened.info = {
        "q": source.ColumnInfo("Do you?\r\n# really", labels, ("8", ".a"), ((90, 99),)),
        "m": source.ColumnInfo("?", {"-1": "Not asked"}, ("-1",)),
    }
    monkeypatch.setattr(DataFile, "open", lambda self: opened)
    drafted = Drafted(tmp_path, tmp_path / "data.csv")
    assert drafted.variables["q"]["missing"] == [8, 97, ".a"]
    assert drafted.variables["m"] == {"kind": "measure", "label": "m", "missing": [-1]}
    served = drafted.load().survey.variables["q"]
    assert (served.label, served.codes) == ("Do you? # really", ("1", "2", "3", "missing"))
    assert served.labels[:3] == ('Yes, "often"', "No\\", "3")


def test_the_sample_is_bounded_and_even_while_the_summary_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(profile, "SAMPLE_ROWS", 500)
    row = np.arange(160_000)
    write_csv(tmp_path / "data.csv", {"row": row, "turn": row % 2, "again": np.append(row[:-1], 0)})
    columns = profile.profile(DataFile(tmp_path / "data.csv").open(), lambda done: None).columns
    assert 350 < len(columns["row"].sample) <= 500
    assert np.diff(columns["row"].sample).max() < 1500
    assert columns["turn"].sample.mean() == pytest.approx(0.5, abs=0.1)
    assert (columns["row"].counts, columns["row"].high, columns["row"].unique) == (None, 159_999, True)
    assert not columns["again"].unique
