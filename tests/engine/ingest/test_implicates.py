"""Loading stacked implicates: from the main file, a join, a level or a period."""

import numpy as np
import pytest

from engine.errors import InputError
from engine.ingest.write import write_dataset
from engine.microdata.mapped import open_survey
from engine.microdata.series import single_period
from tests.support import levels
from tests.support.drafts import draft
from tests.support.implicates import (
    DESIGN,
    IMPLICATES,
    STRATA,
    SUPPLIED,
    VARIABLES,
    M,
    figure,
    implicates,
    load_stacked,
    pooled,
    stack,
)
from tests.support.series import series
from tests.support.surveys import cells, gate, load, write_csv

MEAN = {"statistic": "mean", "measure": "income", "by": ["owner"]}
REPLICATES = [f"r{h}" for h in range(STRATA)]


def stored(loaded, folder):
    write_dataset(loaded, folder / "data.duckdb")
    return open_survey(folder / "data.duckdb")


def assert_pooled(survey, alone, *queries):
    for query in queries or [MEAN]:
        each = [cells(gate(one), **query) for one in alone]
        for key, cell in cells(gate(survey), **query).items():
            assert figure(cell) == pytest.approx(pooled([one[key] for one in each]))


def part(columns, *names):
    return {name: columns[name] for name in names}


def without(columns, *names):
    return {name: column for name, column in columns.items() if name not in names}


def test_only_what_differs_is_stored_for_each_implicate(tmp_path):
    loaded = load_stacked(implicates())
    survey = stored(loaded, tmp_path)
    assert {name for name, variable in survey.variables.items() if variable.draws == M} == {"owner", "income", "debt"}
    assert (survey.records, survey.weight_draws, loaded.warnings) == (600, 1, [])
    assert loaded.summary == ["Folded 4 implicates, which differ in 'owner', 'income' and 'debt'."]


def test_a_category_that_only_a_later_implicate_has_keeps_its_place():
    each = implicates()
    each[2]["owner"] = np.where(each[2]["id"] <= 5, -1, each[2]["owner"])
    survey = load(stack(each), DESIGN, VARIABLES, implicates=IMPLICATES).survey
    codes = np.array(survey.variables["owner"].codes, int)
    assert codes.tolist() == [-1, 0, 1]
    assert np.array_equal(codes[survey.columns("owner")], [columns["owner"] for columns in each])


@pytest.mark.parametrize("replicates_are", ["weights", "factors"])
def test_one_row_of_a_replicate_file_serves_every_implicate(tmp_path, replicates_are):
    each = implicates(weights_differ=True)
    scale = each[0]["w"] if replicates_are == "factors" else 1
    write_csv(tmp_path / "r.csv", {"id": each[0]["id"]} | {name: each[0][name] / scale for name in REPLICATES})
    design, keys = SUPPLIED | {"replicates_are": replicates_are}, {"file": str(tmp_path / "r.csv"), "id": "id"}
    each = [without(columns, *REPLICATES) for columns in each]
    survey = stored(load_stacked(each, design, replicate_file=keys), tmp_path)
    assert ("replicates_draw1" in survey.stored) == (replicates_are == "factors")
    alone = [load(columns, design, VARIABLES, replicate_file=keys).survey for columns in each]
    for served, expected in zip(map(survey.in_draw, range(M)), alone, strict=True):
        ours, theirs = (one.replicates.sum(axis=0) / one.replicate_scale for one in (served, expected))
        assert (served.weight.sum(), *ours) == pytest.approx((expected.weight.sum(), *theirs))


def test_windows_subsamples_and_calibration_stay_within_an_implicate(tmp_path):
    each = [columns | {"sub": 2 * columns["w"] * (columns["id"] % 2)} for columns in implicates(weights_differ=True)]
    write_csv(tmp_path / "totals.csv", {"owner": [0, 1], "total": [30_000, 33_000]})
    design = SUPPLIED | {"subsamples": {"half": {"weight": "sub"}}}
    design["calibration"] = {
        "method": "poststratify",
        "controls": [{"variables": ["owner"], "totals": str(tmp_path / "totals.csv")}],
    }
    variables = VARIABLES | {"gap": {"kind": "measure", "formula": "income - max(income) OVER (PARTITION BY sex)"}}
    variables["group"] = {"formula": "income > 50", "subsample": "half"}
    alone = [load(columns, design, variables).survey for columns in each]
    survey = stored(load_stacked(each, design, variables), tmp_path)
    assert_pooled(survey, alone, MEAN | {"measure": "gap"}, MEAN | {"by": ["group"]})
    assert cells(gate(survey), statistic="count", by=["owner"])["1",]["se"] == 0


def joined(folder, rows, main=None, **keys):
    write_csv(folder / "imputed.csv", rows)
    join = {"file": str(folder / "imputed.csv"), "on": "id", "implicates": IMPLICATES}
    return load(without(main or implicates()[0], "income", "debt", "owner"), DESIGN, VARIABLES, join=[join], **keys)


@pytest.mark.parametrize("both", [False, True])
def test_a_joined_file_may_be_stacked(tmp_path, both):
    each = implicates(weights_differ=both)
    rows = stack([part(columns, "id", "income", "debt", "owner") for columns in each], shuffled=True)
    loaded = joined(tmp_path, rows, stack(each), implicates=IMPLICATES) if both else joined(tmp_path, rows)
    assert loaded.warnings == []
    assert_pooled(loaded.survey, [load(columns, DESIGN, VARIABLES).survey for columns in each])


@pytest.mark.parametrize("layout", ["flat", "own file"])
@pytest.mark.slow
def test_levels_have_their_summaries_and_rates_in_each_implicate(tmp_path, layout):
    data, rng, each = levels.files(), np.random.default_rng(0), []
    for _ in range(M):
        homes, people = data["households.csv"], data["people.csv"]
        homes = homes | {"rent": homes["rent"] + rng.integers(50, size=300), "hw": homes["hw"] + rng.integers(3)}
        people = people | {"age": people["age"] + rng.integers(9, size=len(people["age"]))}
        each.append(data | {"households.csv": homes, "people.csv": people})
    variables = levels.VARIABLES | {"young": {"kind": "measure", "over": "person", "formula": "count_if(age < 30)"}}
    keys, of_people = {"variables": variables}, {"column": "implicate", "key": ["hid", "line"]}
    if layout == "flat":
        each = [one | {"people.csv": levels.flat(one)} for one in each]
        tiers = levels.LEVELS | {"person": without(levels.LEVELS["person"], "file")}
        variables = {name: {"level": "household"} | variable for name, variable in variables.items()}
        keys = {"file": "people.csv", "level": "person", "levels": tiers, "variables": variables}
        stacking = {"implicates": of_people}
    else:
        tiers = levels.LEVELS | {"person": levels.LEVELS["person"] | {"implicates": of_people}}
        stacking = {"implicates": {"column": "implicate", "key": "hid"}, "levels": tiers}
    stacked = data | {name: stack([one[name] for one in each], True) for name in ("households.csv", "people.csv")}
    survey = stored(levels.load_levels(stacked, levels.SUPPLIED, **keys | stacking), tmp_path)
    rate = {"statistic": "ratio", "measure": "loss", "denominator": "rent", "by": ["region"]}
    queries = [{"statistic": "mean", "measure": name, "by": ["tenure"]} for name in ("rent", "young", "age")]
    assert_pooled(survey, [levels.load_levels(one, levels.SUPPLIED, **keys).survey for one in each], rate, *queries)
    noisy, exact = (cells(gate(survey, profile=profile), **rate)[None,] for profile in ("perturb", "public-use"))
    assert abs(noisy["estimate"] - exact["estimate"]) < noisy["se"] and noisy["df"] <= exact["df"]


@pytest.mark.parametrize("samples", [("a", "b"), ("a", "a")])
def test_one_period_of_a_series_may_be_imputed(tmp_path, samples):
    (plain,), each = implicates(1, number=1), implicates(weights_differ=True)
    periods = [{"sample": samples[0]}, {"sample": samples[1], "years": 2}]
    loaded = series([plain, stack(each)], [periods[0], periods[1] | {"implicates": IMPLICATES}], SUPPLIED, VARIABLES)
    survey, alone = (
        stored(loaded, tmp_path),
        [series([plain, one], periods, SUPPLIED, VARIABLES).survey for one in each],
    )
    assert_pooled(survey, alone, MEAN | {"by": ["period", "owner"]})
    assert_pooled(single_period(survey, "2021"), [single_period(one, "2021") for one in alone])
    assert cells(gate(survey, profile="suppress"), **MEAN | {"by": ["period"]})["2021",]["status"] == "ok"


def test_periods_and_implicates_may_be_stacked_in_one_file():
    years = [[columns | {"year": np.full(600, 2020 + n)} for columns in implicates(n)] for n in range(2)]
    each = [without(stack(pair), "implicate") for pair in zip(*years, strict=True)]
    keys = {"period_column": "year", "periods": [{"code": year, "sample": "one"} for year in (2020, 2021)]}
    alone = [load(columns, DESIGN, VARIABLES, **keys).survey for columns in each]
    assert_pooled(load_stacked(each, **keys).survey, alone, MEAN | {"by": ["period"]})


def test_the_data_before_imputation_can_be_left_out():
    each = implicates()
    columns = stack([each[0] | {"income": np.full(600, np.nan)}, *each])
    columns["implicate"] -= 1
    assert "implicate 0" in load(columns, DESIGN, VARIABLES, implicates=IMPLICATES).warnings[0]
    survey = load(columns, DESIGN, VARIABLES, implicates=IMPLICATES, where="implicate > 0").survey
    assert_pooled(survey, [load(one, DESIGN, VARIABLES).survey for one in each])


def changed(name, value):
    columns = stack(implicates())
    columns[name][1204] = value  # record 5 in implicate 3
    return columns


@pytest.mark.parametrize(
    ("columns", "keys", "says"),
    [
        (changed("id", 9999), {}, r"in data.csv, the 'id' of row 5 .*missing from implicate 3 of 'implicate'"),
        (changed("id", 4), {}, r"in data.csv, row 1,205 .*repeats the 'id' of row 1,204 .*within implicate 3"),
        (changed("h", 99), {}, r"design.stratum: column 'h' differs .*row 5 .*row 1,205 .*of data.csv"),
        (changed("w", 0), {}, "design.weight: whether it is zero differs .*row 1,205"),
        (stack(implicates()), {"where": "income > 40"}, "where: its result differs"),
        (stack(implicates()), {"where": "implicate = 1"}, "just one value"),
        (stack(implicates()) | {"id": np.arange(2400)}, {}, "most values of 'id' .* not in every implicate"),
        (stack(implicates()), {"variables": {"id": {}}}, "never served"),
        (stack(implicates()), {"variables": {"first": {"formula": "implicate = 1"}}}, "may not read"),
        (
            stack(implicates()),
            {"variables": {"s": {"kind": "measure", "plausible_values": ["age", "income"]}}},
            "Name one",
        ),
    ],
)
def test_a_fault_in_the_stacked_file_is_named(columns, keys, says):
    with pytest.raises(InputError, match=says):
        load(columns, DESIGN, **{"variables": VARIABLES, "implicates": IMPLICATES} | keys)


@pytest.mark.parametrize(
    ("value", "says"), [(9999, "row 5 .* of imputed.csv has a key 'id' that is missing"), (4, "row 1,205 .* repeats")]
)
def test_a_fault_in_a_stacked_join_is_named(tmp_path, value, says):
    with pytest.raises(InputError, match=says):
        joined(tmp_path, part(changed("id", value), "id", "implicate", "income", "debt", "owner"))


def test_stacked_files_need_the_same_number_of_implicates(tmp_path):
    rows = part(stack(implicates(number=3)), "id", "implicate", "income", "debt", "owner")
    with pytest.raises(InputError, match=r"4 in data\.csv and 3 in imputed\.csv"):
        joined(tmp_path, rows, stack(implicates()), implicates=IMPLICATES)


def test_load_warns_of_implicates_that_the_manifest_does_not_name():
    def warnings(columns, **keys):
        return " ".join(load(columns, DESIGN, VARIABLES, **keys).warnings)

    columns = stack(implicates())
    unnamed, by_record = without(columns, "implicate"), np.argsort(columns["id"], kind="stable")
    assert "'implicate' parts it into 4 sets" in warnings(columns)
    assert "4 near copies of 600" in warnings(unnamed)
    assert "4 near copies of 600" in warnings({name: column[by_record] for name, column in unnamed.items()})
    assert not warnings(columns, where="implicate = 1")
    assert not warnings(without(stack([implicates(seed)[0] for seed in range(4)]), "implicate"))


def test_init_drafts_them_and_asks_where_no_name_says_so(tmp_path):
    columns = without(stack(implicates(), shuffled=True), *REPLICATES)
    columns["stratum"] = columns.pop("h")
    drafted = draft(tmp_path, columns)
    assert drafted.document["implicates"] == IMPLICATES and not {"id", "implicate"} & drafted.variables.keys()
    assert drafted.load(**DESIGN | {"stratum": "stratum"}).survey.records == 600
    unnamed = draft(tmp_path, without(columns, "implicate") | {"copy": columns["implicate"]})
    assert unnamed.document["implicates"] == "?" and "column = \"copy\", key = 'id'" in unnamed.comments


def test_init_does_not_take_a_panel_for_implicates(tmp_path):
    waves = [implicates(seed)[0] | part(implicates()[0], "id", "sex", "h", "psu") for seed in range(3)]
    columns = without(stack(waves), *REPLICATES)
    assert "implicates" not in draft(tmp_path, without(columns, "implicate") | {"t": columns["implicate"]}).document


def test_blurring_keeps_a_given_value_apart_from_imputed_ones():
    """Had it the later implicates of a record that is near it in the first alone, groups would be drawn together."""
    rng, count = np.random.default_rng(0), 3000
    known = {"id": np.arange(count), "h": np.arange(count) % 12, "psu": np.arange(count) // 12 % 2}
    known |= {"w": np.full(count, 10), "sex": rng.integers(2, size=count), "works": rng.integers(2, size=count)}
    given, imputed = rng.normal(100, 20, count) + 100 * known["works"], rng.random(count) < 0.4
    each = [known | {"pay": np.where(imputed, rng.permutation(given), given).round(2)} for _ in range(4)]
    variables = {"sex": {}, "works": {}, "pay": {"kind": "measure"}}
    loaded = load_stacked(each, variables=variables, masking={"identifying": ["sex"], "blur": ["pay"]})
    masked, true = (np.array(survey.columns("pay")) for survey in (loaded.survey, loaded.unmasked))
    assert (masked[0] != true[0]).mean() > 0.95
    assert (np.ptp(masked, axis=0) > 0).sum() == (np.ptp(true, axis=0) > 0).sum()
    gaps = [
        np.diff(
            [cells(gate(survey), statistic="mean", measure="pay", by=["works"])[code,]["estimate"] for code in "01"]
        )
        for survey in (loaded.survey, loaded.unmasked)
    ]
    assert gaps[0] == pytest.approx(gaps[1], rel=0.02)
