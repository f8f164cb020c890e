"""Ask for every table of households and of people, and solve for the sensitive cells by exact linear algebra.

An atom is a set of alike households: by `a`, `b` and their numbers of men and women. Each released count or total of
members is a sum over the atoms, with whole coefficients.
"""

from functools import cache
from itertools import product

import numpy as np
import pytest

from engine.audit.routes.registry import ROUTES, try_routes
from engine.audit.run import audit
from engine.disclosure.membership import Membership
from engine.disclosure.profiles.protocol import Profile
from engine.disclosure.profiles.suppress import Suppress
from engine.lab.diagnose import diagnose
from engine.lab.focus import focus_on
from engine.lab.subject import subject_of
from tests.support.derivation import Span, subsets
from tests.support.levels import LEVELS, LINEARIZED, files, load_levels
from tests.support.surveys import cells, gate

MIN_N = 10
VARIABLES = {
    "a": {},
    "b": {},
    "rent": {"kind": "measure"},
    "members": {"kind": "measure", "over": "person", "formula": "count(*)"},
    "women": {"kind": "measure", "over": "person", "formula": "count(*) FILTER (WHERE sex = 1)"},
    "sex": {"level": "person"},
    "head": {"level": "person", "formula": "least(line, 3)"},
}
# What is served as `tied`: its formula, and its value for a household's size and women.
TIED = {
    "nothing": None,
    "size": ("count(*)", lambda size, women: size),
    "size bands": ("least(count(*), 3)", lambda size, women: np.minimum(size, 3)),
    "women": ("count(*) FILTER (WHERE sex = 1)", lambda size, women: women),
}
SIZES = {
    "families": ([1, 2, 3, 4], [0.4, 0.3, 0.2, 0.1]),
    "some with nobody": ([0, 1, 2, 3, 4], [0.03, 0.37, 0.3, 0.2, 0.1]),
    "nearly one each": ([0, 1, 2], [0.02, 0.96, 0.02]),
}


@cache
def generated(seed, kind, tied="size", implicates=1):
    variables = VARIABLES | ({"tied": {"over": "person", "formula": TIED[tied][0]}} if TIED[tied] else {})
    return loaded(seed, kind, variables, implicates)


def loaded(seed, kind, variables, implicates=1):
    """The survey, the rents, and (implicates, households, 4): `a`, `b`, size and women."""
    rng, count = np.random.default_rng(seed), 700
    a, b = (rng.choice(size, count, p=rng.dirichlet(np.full(size, 2))) for size in (4, 3))
    sizes = rng.choice(SIZES[kind][0], count, p=SIZES[kind][1])
    home, unit = np.repeat(np.arange(count), sizes), np.arange(count) % 24
    homes = {"hid": np.arange(count), "stratum": unit // 2, "psu": unit % 2, "hw": rng.integers(50, 150, count)}
    people = {"hid": home, "line": np.arange(len(home)) - np.searchsorted(home, home) + 1}
    sex = rng.random(len(home)) < 0.15
    sexes = [sex, *(np.where(rng.random(len(home)) < 0.1, rng.permutation(sex), sex) for _ in range(1, implicates))]
    people = {name: np.tile(column, implicates) for name, column in people.items()}
    people |= {"sex": np.concatenate(sexes).astype(int), "copy": np.repeat(np.arange(implicates) + 1, len(home))}
    homes |= {"a": a, "b": b, "rent": rng.integers(500, 900, count)}
    levels = {name: dict(LEVELS[name]) for name in ("household", "person")}
    if implicates > 1:
        levels["person"]["implicates"] = {"column": "copy", "key": ["hid", "line"]}
    survey = load_levels({"households.csv": homes, "people.csv": people}, levels=levels, variables=variables).survey
    by_draw = [np.column_stack([a, b, sizes, np.bincount(home, each, count).astype(int)]) for each in sexes]
    return survey, homes["rent"], np.array(by_draw)


def coefficients(homes, tied, key, counted):
    """What each household adds to a cell, for each unit of its weight."""
    a, b, size, women = np.moveaxis(homes, -1, 0)
    inside = np.ones(a.shape, bool)
    for name, column in (("a", a), ("b", b), ("tied", TIED[tied] and TIED[tied][1](size, women))):
        inside &= key.get(name) is None or column == int(key[name])
    if key.get("sex") is not None:
        return inside * (women if key["sex"] == "1" else size - women)
    if key.get("head") is not None:
        return inside * {"1": size >= 1, "2": size >= 2, "3": np.maximum(size - 2, 0)}[key["head"]].astype(int)
    return inside * {"household": 1, "person": size, "members": size, "women": women}[counted]


def queries(by, tied):
    """With what each adds up, and any measure of households that it is weighted by."""
    for level, more in (("household", []), ("person", []), ("person", ["sex"]), ("person", ["head"])):
        if len(by + more) <= 3:
            yield level, None, {"statistic": "count", "level": level, "by": by + more}
            for measure in ["rent", "women"][: 1 + (level == "person" and tied != "women" and more != ["sex"])]:
                yield level, measure, {"statistic": "total", "measure": measure, "level": level, "by": by + more}
    for name in ("members", "women"):
        yield name, None, {"statistic": "total", "measure": name, "by": by}


def subtracted(tied, key):
    """How many times a reader would take a cell of households from that of their people, to isolate a few."""
    if key.get("sex") is None and key.get("head") is None:
        return [3] if (tied, key.get("tied")) == ("size bands", "3") else [1]
    return [1] * (key.get("head") == "1")


def exposed(seed, kind, tied, implicates=1):
    """The sensitive sums that can be worked out, and the share of the cells that are shown."""
    survey, rent, homes = generated(seed, kind, tied, implicates)
    guarded, numbers = gate(survey, profile="suppress", min_n=MIN_N), SIZES[kind][0]
    atoms = np.array([each for each in product(range(4), range(3), numbers, range(5)) if each[3] <= each[2]])
    spans, targets, shown = [Span(len(atoms)), Span(len(atoms))], [], []
    for by in subsets(["a", "b", "tied"][: 2 + bool(TIED[tied])]):
        for counted, measure, query in queries(by, tied):
            for cell in cells(guarded, **query).values():
                key, by_rent = cell["key"], measure == "rent"
                vector, parts = (
                    coefficients(each, tied, key, counted) * each[..., 3] ** (measure == "women")
                    for each in (atoms, homes)
                )
                targets.append((counted, by_rent, key, vector, parts))
                shown.append(cell["status"] != "confidential")
                if shown[-1]:
                    exact = parts.mean(axis=0) @ (survey.weight * rent**by_rent)
                    assert cell["estimate"] in (None, pytest.approx(exact))
                    spans[by_rent].add(vector)
                for times in subtracted(tied, key) if counted == "person" and measure != "women" else ():
                    theirs = key | {"head": None}
                    less = (times * coefficients(each, tied, theirs, "household") for each in (atoms, homes))
                    targets.append(("difference", by_rent, key, vector - next(less), parts - next(less)))
    leaks = [
        (counted, by_rent, key)
        for counted, by_rent, key, vector, parts in targets
        if any(0 < count < MIN_N for count in np.count_nonzero(parts, axis=1)) and spans[by_rent].holds(vector)
    ]
    return leaks, np.mean(shown)


@pytest.fixture
def unrelated(monkeypatch):
    monkeypatch.setattr(Suppress, "relate", Profile.relate)


def test_two_levels_give_away_no_sensitive_cell_together():
    """Third and later members are a weighted sum of the households' cells by size."""
    leaks, shown = exposed(4, "families", "size")
    assert leaks == [] and shown > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "kind", "tied", "implicates"),
    [
        *((1 + number % 3, *case, 1 + number % 2) for number, case in enumerate(product(SIZES, TIED))),
        pytest.param(1, "families", "size", 1, id="a summary's total over people"),
        pytest.param(3, "some with nobody", "size", 1, id="a summary that is zero where nobody lives"),
        pytest.param(4, "families", "size bands", 1, id="an open-ended band"),
        pytest.param(110, "some with nobody", "women", 2, id="lines that a summary leaves out"),
        pytest.param(229, "some with nobody", "women", 1, id="every household with no head in one category"),
        pytest.param(308, "families", "women", 2, id="a cell in which all have a second member by chance"),
        pytest.param(322, "some with nobody", "size", 1, id="a category with no empty household by chance"),
    ],
)
def test_nor_do_they_whatever_ties_them(seed, kind, tied, implicates):
    leaks, shown = exposed(seed, kind, tied, implicates)
    assert leaks == [] and shown > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_nor_do_they_where_two_counts_add_up_to_the_size(seed):
    counts = {
        name: {"over": "person", "formula": f"count(*) FILTER (WHERE sex = {code})"}
        for code, name in enumerate(("men", "women"))
    }
    survey, _, (homes,) = loaded(seed, "families", {"a": {}} | counts)
    guarded = gate(survey, profile="suppress", min_n=MIN_N)
    held = np.column_stack([homes[:, 0], homes[:, 2] - homes[:, 3], homes[:, 3]])
    # Every combination is allowed for, since an impossible one that is not declared is no part of the promise.
    atoms, span, small = np.array(list(product(range(4), range(5), range(5)))), Span(100), []
    for by, level in product(subsets(["a", "men", "women"]), ("household", "person")):
        for cell in cells(guarded, statistic="count", by=by, level=level).values():
            key = [cell["key"].get(name) for name in ("a", "men", "women")]
            inside, having = (
                np.all([rows[:, n] == int(code) for n, code in enumerate(key) if code] or [rows[:, 0] >= 0], axis=0)
                for rows in (atoms, held)
            )
            vector = inside * (atoms[:, 1:].sum(axis=1) if level == "person" else 1)
            if cell["status"] != "confidential":
                span.add(vector)
            small += [vector] if 0 < having.sum() < MIN_N else []
    assert span.dimension > 5 and small and not any(map(span.holds, small))


def test_the_check_fails_where_each_level_has_its_own_patterns(unrelated):
    assert {counted for counted, *_ in exposed(4, "families", "size")[0]} >= {"household", "person", "difference"}


def route(seed, kind, monkeypatch):
    monkeypatch.setattr("engine.audit.routes.registry.ROUTES", {"two-levels": ROUTES["two-levels"]})
    return try_routes(gate(generated(seed, kind)[0], profile="suppress", min_n=MIN_N), [], lambda *step: None)[0]


@pytest.mark.parametrize("kind", ["families", "nearly one each"])
def test_the_audits_route_holds_only_while_the_patterns_agree(kind, monkeypatch):
    held = [route(seed, kind, monkeypatch) for seed in range(5)]
    assert any(each.targets for each in held) and not any(each.open for each in held)
    monkeypatch.setattr(Suppress, "relate", Profile.relate)
    assert any(route(seed, kind, monkeypatch).exact for seed in range(5))


def test_the_audit_tries_a_kind_of_member_that_size_fixes(monkeypatch):
    """With no tie but that of all members, households by size give the third and later ones."""
    monkeypatch.setattr(Membership, "_crossings", lambda *given: [()])
    assert route(4, "families", monkeypatch).exact


def test_an_equivalised_income_is_shown_although_children_earn_nothing():
    data = files()
    people = data["people.csv"]
    people["pay"] = np.where(people["age"] < 14, np.nan, 100 + people["age"])
    variables = {"region": {}, "pay": {"kind": "measure", "level": "person"}}
    variables["band"] = {"level": "person", "from": "age", "breaks": [14, 40]}
    formulas = {
        "equivalised": "sum(coalesce(pay, 0)) / (1 + 0.5 * count(*) FILTER (WHERE age >= 14))",
        "all": "sum(coalesce(pay, 0))",
        "of_the_old": "sum(coalesce(pay, 0)) FILTER (WHERE age >= 40)",
    }
    variables |= {name: {"kind": "measure", "over": "person", "formula": each} for name, each in formulas.items()}
    guarded = gate(load_levels(data, variables=variables).survey, profile="suppress", min_n=MIN_N)
    shown = {
        name: {
            cell["status"] != "confidential"
            for cell in cells(guarded, statistic="mean", measure=name, by=["region"]).values()
        }
        for name in formulas
    }
    # The pay of one band is withheld, to cover that of the children, and the last summary might give it.
    assert shown == {"equivalised": {True}, "all": {True}, "of_the_old": {False}}


def test_a_household_with_no_head_costs_the_heads_and_one_other_cell():
    data = files()
    people = data["people.csv"]
    people["role"] = np.minimum(people["line"], 4)
    people["role"][0] = 4
    guarded = gate(load_levels(data, variables={"role": {"level": "person"}}).survey, profile="suppress", min_n=MIN_N)
    table = cells(guarded, statistic="count", by=["role"])
    assert [key for (key,), cell in table.items() if cell["status"] == "confidential"] == ["1", "4"]


def test_a_subsample_of_people_still_counts_households():
    data = files()
    homes = data["households.csv"]
    homes |= {"w2": homes["hw"] * (homes["hid"] > 252), "region": np.where(homes["hid"] > 294, 9, homes["region"])}
    variables = {"region": {}, "age": {"kind": "measure", "level": "person", "subsample": "late"}}
    survey = load_levels(data, LINEARIZED | {"subsamples": {"late": {"weight": "w2"}}}, variables=variables).survey
    assert (data["people.csv"]["hid"] > 294).sum() >= MIN_N
    for profile in ("suppress", "perturb"):
        table = cells(gate(survey, profile=profile, min_n=MIN_N), statistic="mean", measure="age", by=["region"])
        assert table["9",]["status"] == "confidential" and table[None,]["estimate"]
    assert survey.by_level["person"].subsamples["late"].grouped


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["suppress", "perturb", "masked"])
def test_the_audit_covers_each_level(profile):
    masking = {"identifying": ["region", "tenure", "sex"]} if profile == "masked" else None
    findings = audit(gate(load_levels(files(), masking=masking).survey, profile=profile, min_n=MIN_N))
    # Of region, tenure, sex, kind and fuel, the last goes with neither of the two before it.
    assert [(each.tables, each.of_tables) for each in findings.withholding] == [(5, 5), (8, 8), (5, 5)]
    assert "household, person, car and incident" in findings.verdict


def test_diagnostics_study_the_level_of_their_measure():
    survey = load_levels(files()).survey
    report = diagnose(subject_of(focus_on(survey, ["loss"], []).survey, "loss"))
    assert report.data["records"] == survey.by_level["incident"].records
