"""Levels, implicates, periods and a subsample in one dataset, against plain sums over its files."""

import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError, QueryError
from engine.microdata.series import single_period
from engine.query import TableQuery
from tests.support import levels
from tests.support.implicates import stack
from tests.support.surveys import cells, gate

YEARS, M = ("a", "b"), 3
REPLICATES = [f"r{number + 1}" for number in range(levels.REPLICATES)]
SCALED = {"over": "person", "formula": "sum(pay) / sqrt(count(*))"}
VARIABLES = {
    "region": {},
    "diet": {"subsample": "diary"},
    "spent": {"kind": "measure", "subsample": "diary"},
    "households": {"kind": "measure", "formula": "1"},
    "income": {"kind": "measure", **SCALED},
    "fifth": {"quantiles": 5, **SCALED},
    "sex": {"level": "person"},
    "pay": {"kind": "measure", "level": "person"},
    "third": {"from": "pay", "quantiles": 3, "level": "person"},
    "kind": {"level": "incident"},
    "loss": {"kind": "measure", "level": "incident"},
    "late": {"kind": "measure", "from": "loss", "level": "incident", "periods": ["b"]},
}
DESIGN = levels.SUPPLIED | {"subsamples": {"diary": {"label": "diaries", "weight": "dw"}}}


def year(seed):
    """Its households, its people in each implicate, and its incidents."""
    data, rng = levels.files(seed, 500), np.random.default_rng(seed)
    homes, people = data["households.csv"], data["people.csv"]
    kept, count = rng.random(500) < 0.6, len(people["hid"])
    homes |= {
        "dw": kept * homes["hw"] * rng.integers(1, 4, 500),
        "diet": np.where(kept, rng.integers(1, 3, 500), np.nan),
    }
    homes["spent"] = np.where(kept, rng.lognormal(5 + seed / 2, 0.7, 500).round(3), np.nan)
    given, imputed = rng.lognormal(7 + seed / 2, 0.8, count), rng.random(count) < 0.3
    pays = [np.where(imputed, rng.lognormal(7 + seed / 2, 0.8, count), given).round(3) for _ in range(M)]
    return homes, [people | {"pay": pay} for pay in pays], data["incidents.csv"]


DATA = {code: year(seed) for seed, code in enumerate(YEARS)}


def load(imputed=True, **keys):
    files, periods = {}, []
    stacked = {"implicates": {"column": "implicate", "key": ["hid", "line"]}} if imputed else {}
    for number, (code, (homes, people, incidents)) in enumerate(DATA.items()):
        files |= {f"h{code}.csv": homes, f"i{code}.csv": incidents}
        files[f"p{code}.csv"] = stack(people, shuffled=True) if imputed else people[0]
        inner = {"person": {"file": f"p{code}.csv", **stacked}, "incident": {"file": f"i{code}.csv"}}
        periods.append({"code": code, "start": 2020 + number, "file": f"h{code}.csv", "levels": inner})
    named = {name: {k: v for k, v in each.items() if k != "file"} for name, each in levels.LEVELS.items()}
    del named["car"]
    return levels.load_levels(
        files, DESIGN, file=None, levels=named, periods=periods, **{"variables": VARIABLES} | keys
    )


def groups(values, weight, count):
    order = np.argsort(values.to_numpy())
    ranks = (weight.iloc[order].cumsum() - weight.iloc[order] / 2) / weight.sum()
    return 1 + (count * ranks).astype(int)


def records(code, draw, level, diary=False):
    """With the variables of the levels above, and the weight `w`."""
    homes, people, incidents = (pd.DataFrame(each) for each in (DATA[code][0], DATA[code][1][draw], DATA[code][2]))
    pay = people.groupby("hid").pay
    homes["income"] = (pay.sum() / np.sqrt(pay.size())).to_numpy()
    homes = homes.assign(fifth=groups(homes.income, homes.hw, 5), households=1, w=homes.dw if diary else homes.hw)
    people = people.merge(homes)
    people["third"] = groups(people.pay, people.hw, 3)
    incidents = incidents.merge(people).assign(late=lambda rows: rows.loss, w=lambda rows: rows.iw * rows.w / rows.hw)
    chosen = {"household": homes, "person": people, "incident": incidents}[level]
    return chosen[chosen.w > 0]


def median(values, weight):
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]


def gini(values, weight, _):
    return weight @ np.abs(values[:, None] - values) @ weight / (2 * weight.sum() * (weight @ values))


PLAIN = {
    "mean": lambda values, weight, _: np.average(values, weights=weight),
    "gini": gini,
    "poverty-rate": lambda values, weight, middle: 100 * np.average(values < 0.6 * middle, weights=weight),
}


@pytest.fixture(scope="module")
def exact():
    return gate(load().survey)


@pytest.mark.parametrize("statistic", PLAIN)
@pytest.mark.parametrize(
    ("measure", "by", "level"),
    [
        ("income", "region", "household"),
        ("income", "fifth", "person"),
        ("income", "third", "person"),
        ("income", "diet", "person"),
        ("spent", "fifth", "household"),
        ("spent", "sex", "person"),
        ("loss", "third", "incident"),
    ],
)
def test_each_period_and_implicate_has_its_own_line_and_cut_points(exact, statistic, measure, by, level):
    table = cells(exact, statistic=statistic, measure=measure, by=["period", by], level=level)
    for code in YEARS:
        figures = []
        for draw in range(M):
            rows = records(code, draw, level, measure == "spent" or by == "diet")
            middle, first = median(rows[measure].to_numpy(), rows.w.to_numpy()), rows[rows[by] == 1]
            figures.append(PLAIN[statistic](first[measure].to_numpy(), first.w.to_numpy(), middle))
        assert table[code, "1"]["estimate"] == pytest.approx(np.mean(figures), rel=1e-6)


@pytest.mark.parametrize(("measure", "by"), [("loss", "kind"), ("loss", "fifth"), ("pay", "diet"), ("late", "third")])
def test_a_rate_over_several_periods(exact, measure, by):
    table = cells(exact, statistic="ratio", measure=measure, denominator="households", per=10, by=["period", by])
    level, figures = VARIABLES[measure]["level"], []
    for draw in range(M):
        top, bottom = (
            pd.concat(records(code, draw, each, by == "diet") for code in VARIABLES[measure].get("periods", YEARS))
            for each in (level, "household")
        )
        top, bottom = top[top[by] == 1], bottom[bottom[by] == 1] if by in bottom else bottom
        figures.append(10 * (top[measure] @ top.w) / bottom.w.sum())
    assert table[None, "1"]["estimate"] == pytest.approx(np.mean(figures), rel=1e-6)


def test_a_change_in_a_rate_has_both_periods_errors_and_the_spread_of_its_implicates(exact):
    def rate(code, draw):
        people, homes = (records(code, draw, level) for level in ("person", "household"))
        return levels.bootstrap(people.pay.to_numpy() @ levels.weights(people) / levels.weights(homes).sum(axis=0))

    (before, after), rated = (
        np.array([[rate(code, draw) for draw in range(M)] for code in YEARS]),
        {"statistic": "ratio", "measure": "pay", "denominator": "households"},
    )
    changes, within = after[:, 0] - before[:, 0], np.mean(after[:, 1] ** 2 + before[:, 1] ** 2)
    (change,) = exact.table(TableQuery(**rated, by=["period"], compare={"reference": {"period": "a"}})).comparisons
    assert change["difference"]["estimate"] == pytest.approx(changes.mean())
    assert change["difference"]["se"] == pytest.approx(np.sqrt(within + (1 + 1 / M) * changes.var(ddof=1)), rel=1e-5)


@pytest.mark.slow
def test_masking_moves_every_implicate_alike_and_sums_up_afterwards():
    loaded = load(masking={"identifying": ["region", "sex"]})
    for code in YEARS:
        survey = single_period(loaded.survey, code)
        homes, people = (survey.by_level[name] for name in ("household", "person"))
        true, masked = np.array([each["pay"] for each in DATA[code][1]]), np.array(people.columns("pay"))
        assert sorted(map(tuple, masked.T.round(2))) == sorted(map(tuple, true.T.round(2)))
        assert not np.allclose(homes.column("income"), records(code, 0, "household").income)
        home = people.array("parent")
        for draw in range(M):
            income = np.bincount(home, masked[draw]) / np.sqrt(np.bincount(home))
            assert homes.in_draw(draw).column("income") == pytest.approx(income)
            assert people.in_draw(draw).column("income") == pytest.approx(income[home])
    poor = cells(gate(loaded.survey, profile="masked"), statistic="poverty-rate", measure="income", by=["period"])
    assert all(poor[code,]["estimate"] > 0 for code in YEARS)


def test_a_household_s_income_can_be_cut_into_fifths_of_people():
    variables = VARIABLES | {"fifth": VARIABLES["fifth"] | {"among": "person"}}
    served = gate(load(variables=variables).survey)
    shares = cells(served, statistic="percent", of="fifth", by=["period"])
    assert [shares["b", code]["estimate"] for code in "12345"] == pytest.approx([20] * 5, abs=0.3)
    means = []
    for draw in range(M):
        people = records("b", draw, "person")
        homes = people.groupby("hid").agg(income=("income", "first"), w=("w", "sum"))
        lowest = homes[groups(homes.income, homes.w, 5).sort_index() == 1]
        means.append(np.average(lowest.income, weights=lowest.w))
    table = cells(served, statistic="mean", measure="income", by=["period", "fifth"])
    assert table["b", "1"]["estimate"] == pytest.approx(np.mean(means))
    with pytest.raises(QueryError, match="fifth"):
        cells(served, statistic="count", by=["fifth"], level="household")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"among": "person"}, "only with 'quantiles'"),
        ({"among": "people", "quantiles": 5}, r"no \[levels.people\]"),
        ({"among": "household", "level": "person", "quantiles": 5}, "does not lie within its level"),
    ],
)
def test_among_needs_quantiles_and_an_inner_level(keys, message):
    with pytest.raises(InputError, match=message):
        load(variables={"pay": keys})


def test_notes_name_the_level_of_a_cut_and_of_a_median(exact):
    def notes(**query):
        table = TableQuery(statistic="poverty-rate", measure="income", by=["fifth"], **query)
        return " ".join(map(str, exact.table(table).notes))

    assert "cut among households, and need not hold equal numbers of people" in notes(level="person")
    assert "median is taken over all people" in notes(level="person")
    assert "median is taken over all households" in notes() and "cut among" not in notes()
    as_the_audit_asks = exact.within(exact.survey.by_level["person"]).table(TableQuery(statistic="count", by=["fifth"]))
    assert any("cut among households" in str(note) for note in as_the_audit_asks.notes)


def test_a_rate_needs_both_levels_on_one_scale():
    data, rate = levels.files(), {"statistic": "ratio", "denominator": "households"}
    unweighted = gate(levels.load_levels(data, {"weight": False}).survey)
    with pytest.raises(QueryError, match="not weighted on one scale"):
        cells(unweighted, measure="loss", **rate)
    incidents = data["incidents.csv"]
    each_averaging_one = data | {"incidents.csv": incidents | {"iw": incidents["iw"] / incidents["iw"].mean()}}
    with pytest.raises(QueryError, match="not weighted on one scale"):
        cells(gate(levels.load_levels(each_averaging_one, {"weight": False}).survey), measure="loss", **rate)
    assert cells(unweighted, measure="age", **rate)[()]["estimate"] == pytest.approx(
        data["people.csv"]["age"].sum() / 300
    )
    census = gate(levels.load_levels(data, {"weight": False, "weights_sum_to": "population"}).survey)
    losses = data["incidents.csv"]["loss"] @ data["incidents.csv"]["iw"]
    assert cells(census, measure="loss", **rate)[()]["estimate"] == pytest.approx(losses / 300)


def test_those_known_to_lack_a_value_are_protected_at_every_level():
    data = levels.files(households=900)
    homes = data["households.csv"]
    homes["rent"][np.flatnonzero(homes["region"] == 1)[:3]] = np.nan
    homes["rent"][np.flatnonzero(homes["region"] > 1)[:120]] = np.nan
    survey = levels.load_levels(data).survey
    rate = {"statistic": "ratio", "measure": "age", "denominator": "rent"}
    for knowable in ([], ["rent"]):
        suppressing = gate(survey, profile="suppress", min_n=10, knowable_missing=knowable)
        means = [{"statistic": "mean", "measure": "rent", "level": level} for level in ("household", "person", "car")]
        shown = [cells(suppressing, by=["region"], **query)["1",]["estimate"] is not None for query in (*means, rate)]
        assert shown == [not knowable] * 4
