"""The levels that a draft proposes, and the warning of a load that has none."""

import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError
from tests.support import implicates, levels
from tests.support.drafts import Drafted, agreeing, draft
from tests.support.surveys import cells, gate, shared, write_csv

DATA = {name.removesuffix(".csv"): pd.DataFrame(columns) for name, columns in levels.files().items()}
HOMES = DATA["households"].filter(regex=r"^(?!r\d)").rename(columns={"hw": "hh_wt"})
PEOPLE, INCIDENTS = DATA["people"], DATA["incidents"].rename(columns={"iw": "incident_wt"})
PEOPLE, INCIDENTS = (frame.rename(columns={"line": "pernum"}) for frame in (PEOPLE, INCIDENTS))
FLAT = PEOPLE.merge(HOMES)
LABELS = {"levels.group.label": "households", "levels.record.label": "people"}
RENT = (HOMES.rent * HOMES.hh_wt).sum()


def drafted(folder, ask=agreeing, **files):
    for name, frame in files.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return Drafted(folder, *(folder / f"{name}.csv" for name in files), ask=ask)


def saying(**answers):
    return lambda entry, columns: answers[entry.key] if entry.key in answers else agreeing(entry, columns)


def overall(loaded, **query):
    return cells(gate(loaded.survey), **query)[()]


def test_three_files_make_three_levels(tmp_path):
    files = {"incidents": INCIDENTS, "households": HOMES, "people": PEOPLE.assign(person_wt=PEOPLE.age + 50)}
    assert drafted(tmp_path, **files).document["levels"]["incident"]["weight"] == "?"
    answers = {"levels.incident.weight": "incident_wt", "levels.person.weight": "person_wt"}
    made = drafted(tmp_path, saying(**answers), **files)
    within = {name: level.get("within") for name, level in made.document["levels"].items()}
    assert within == {"household": None, "person": "household", "incident": "person"}
    loaded = made.load()
    assert overall(loaded, statistic="total", measure="rent")["estimate"] == pytest.approx(RENT)
    loss = (INCIDENTS.loss * INCIDENTS.incident_wt).sum()
    assert overall(loaded, statistic="total", measure="loss")["estimate"] == pytest.approx(loss)
    assert not {"hid", "hh_wt", "person_wt", "incident_wt", "psu", "stratum"} & made.variables.keys()


@pytest.mark.parametrize("files", [{"households": HOMES, "people": PEOPLE}, {"data": FLAT}])
def test_members_with_no_weight_take_their_households(tmp_path, files):
    loaded = drafted(tmp_path, **files).load()
    rent = overall(loaded, statistic="total", measure="rent")
    assert (rent["estimate"], rent["se"]) == pytest.approx(
        (RENT, levels.linearized_se(HOMES, HOMES.rent * HOMES.hh_wt))
    )
    assert overall(loaded, statistic="count", level="person")["estimate"] == pytest.approx(FLAT.hh_wt.sum())
    assert not [warning for warning in loaded.warnings if "[levels]" in warning]


def test_a_join_key_that_may_be_a_districts_is_asked_about(tmp_path):
    people = FLAT.drop(columns=["rent", "tenure", "pernum"]).rename(columns={"hid": "code", "hh_wt": "wgt"})
    files = {"a": people, "b": HOMES[["hid", "rent"]].rename(columns={"hid": "code"})}
    made = drafted(tmp_path, **files)
    assert made.document["levels"] == "?" and "--answer levels=COLUMN" in made.comments
    with pytest.raises(InputError, match="fill in levels"):
        made.load()
    assert "levels" not in drafted(tmp_path, saying(levels=False), **files).document
    loaded = drafted(tmp_path, saying(levels="code"), **files).load()
    assert overall(loaded, statistic="total", measure="rent")["estimate"] == pytest.approx(RENT)
    named = {name: frame.rename(columns={"code": "district"}) for name, frame in files.items()}
    assert "levels" not in drafted(tmp_path, **named).document


def test_rows_in_groups_of_one_size_may_be_waves(tmp_path):
    waves = pd.concat([HOMES.assign(wave=wave, spent=HOMES.rent * wave) for wave in (1, 2)]).sort_values("hid")
    assert drafted(tmp_path, data=waves).document["levels"] == "?"


def test_households_with_no_weight_get_a_note_and_a_warning(tmp_path):
    made = drafted(tmp_path, data=FLAT.drop(columns="hh_wt").assign(wgt=FLAT.age + 50))
    assert "levels" not in made.document and "no levels are drafted" in made.comments
    assert any("the same 'hid' have one value of 'rent'" in warning for warning in made.load().warnings)


def test_individuals_get_no_levels_and_no_warning(tmp_path):
    made = draft(tmp_path, dict(HOMES.items()))
    assert "levels" not in made.document and not [each for each in made.load().warnings if "[levels]" in each]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"respondent_id": "hid"}, "Rows with the same 'hid'"),
        ({"design": levels.LINEARIZED | {"psu": "hid"}}, "Rows with the same 'stratum' and 'hid'"),
        ({"file": "people.csv", "join": [{"file": "households.csv", "on": "hid"}]}, "Rows with the same 'hid'"),
        ({}, "Neighbouring rows often"),
    ],
)
def test_a_load_warns_of_a_households_measure_on_its_members(keys, said):
    data = levels.files()
    flat = {"file": "flat.csv", "level": None, "levels": None, "policy": {"profile": "public-use"}}
    variables = {"rent": {"kind": "measure"}, "age": {"kind": "measure"}}
    loaded = levels.load_levels(data | {"flat.csv": levels.flat(data)}, variables=variables, **flat | keys)
    assert [each for each in loaded.warnings if each.startswith(f"{said} have one value of 'rent'. ")]
    variables["rent"]["repeats"] = True
    loaded = levels.load_levels(data | {"flat.csv": levels.flat(data)}, variables=variables, **flat | keys)
    assert not [each for each in loaded.warnings if "have one value" in each]


@pytest.mark.parametrize("order", [1, -1])
def test_imputed_answers_in_a_file_of_their_own_are_no_level(tmp_path, order):
    each = implicates.implicates()
    first, stacked = each[0], implicates.stack(each, shuffled=True)
    adults = {"HHX": first["id"], "stratum": first["h"], "psu": first["psu"], "weight": first["w"] + 0.5}
    write_csv(tmp_path / "adults.csv", adults | {"sex": first["sex"]})
    write_csv(
        tmp_path / "incomes.csv", {"HHX": stacked["id"], "IMPNUM": stacked["implicate"], "pay": stacked["income"]}
    )
    made = Drafted(tmp_path, *[tmp_path / "adults.csv", tmp_path / "incomes.csv"][::order])
    assert made.document["join"][0]["implicates"] == {"column": "IMPNUM", "key": ["HHX"]}
    loaded = made.load()
    assert (loaded.survey.records, loaded.survey.variables["pay"].draws) == (600, implicates.M)
    means = [np.average(one["income"], weights=adults["weight"]) for one in each]
    assert overall(loaded, statistic="mean", measure="pay")["estimate"] == pytest.approx(np.mean(means))


def test_near_copies_in_a_joined_file_raise_a_question_whatever_their_name(tmp_path):
    each = implicates.implicates()
    first, stacked = pd.DataFrame(each[0]), pd.DataFrame(implicates.stack(each))
    stacked["income"] *= stacked["id"] % 2  # half earn nothing
    files = {
        "adults": first[["id", "h", "psu", "w", "sex"]].set_axis(["HHX", "stratum", "psu", "weight", "sex"], axis=1),
        "incomes": stacked[["id", "implicate", "income"]].set_axis(["HHX", "copy", "pay"], axis=1),
    }
    undecided = drafted(tmp_path, saying(implicates="?"), **files)
    assert undecided.document["join"][0]["implicates"] == "?"
    with pytest.raises(InputError, match=r"fill in join\.0\.implicates"):
        undecided.load()
    confirmed = drafted(tmp_path, saying(implicates={"column": "copy", "key": "HHX"}), **files)
    assert confirmed.load().survey.variables["pay"].draws == implicates.M
    assert len(drafted(tmp_path, saying(implicates=False), **files).document["levels"]) == 2


def test_an_ipums_extract_gives_the_mean_of_its_households(tmp_path):
    made = Drafted(tmp_path, shared("data/drafting/household_values.csv"))
    income = overall(made.load(), statistic="mean", measure="HHINCOME")
    assert made.design["method"] == "jkn"
    assert (round(income["estimate"], 3), round(income["se"], 2)) == (64058.893, 2953.84)


@pytest.mark.slow
def test_eusilc_whose_households_are_its_psus(tmp_path):
    path = shared("data/eusilc.csv.gz")
    made = Drafted(tmp_path, path, ask=saying(weight="rb050", psu="db030", stratum="db040", levels="db030", **LABELS))
    homes = pd.read_csv(path).drop_duplicates("db030")
    total = overall(made.load(), statistic="total", measure="hy050n")["estimate"]
    assert total == pytest.approx((homes.hy050n * homes.db090).sum()) and "db090" not in made.variables


@pytest.mark.slow
def test_ncvs_keeps_the_households_with_no_incident(tmp_path):
    paths = [shared(f"data/ncvs/{name}.csv.gz") for name in ("incidents", "households")]
    answers = {"weight": "WGTHHCY", "psu": "V2118", "stratum": "V2117", "levels.incident.weight": "WGTVICCY"}
    loaded = Drafted(tmp_path, *paths, ask=saying(lone_psu="certainty", **answers)).load()
    incidents, homes = map(pd.read_csv, paths)
    totals = [each.weight.sum() for each in loaded.survey.by_level.values()]
    assert totals == pytest.approx([homes.WGTHHCY.sum(), incidents.WGTVICCY.sum()])
    assert np.isfinite(overall(loaded, statistic="count", level="incident")["se"])
