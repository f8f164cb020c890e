"""The audit, against planted faults and figures worked out another way."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

from engine.audit import run
from engine.audit.run import audit
from tests.support.derivation import Knowledge, Records, counted, generate, kept_codes, subsets
from tests.support.surveys import cells


@pytest.fixture(autouse=True)
def _without_routes_and_profiles(monkeypatch):
    """They have tests of their own."""
    monkeypatch.setattr(run, "try_routes", lambda *arguments: [])
    monkeypatch.setattr(run, "compare_profiles", lambda *arguments: [])


def unweighted(records):
    records.weight = np.ones(len(records.weight))
    return records


def independent(names, size=3000, categories=4):
    rng = np.random.default_rng(0)
    return {name: np.char.add(name, rng.integers(categories, size=size).astype(str)) for name in names}


@pytest.mark.parametrize("profile", ["suppress", "perturb"])
def test_the_share_withheld_is_what_the_public_would_find(profile):
    gate = generate(3, 4, 6, missing=True).gate(profile=profile, forbidden=[["a", "b"]], query_budget=3)
    found = audit(gate).withholding
    assert [(row.variables, row.tables, row.of_tables, row.refused) for row in found] == [
        (1, 4, 4, 0),
        (2, 6, 6, 1),
        (3, 4, 4, 2),
    ]
    for row in found:
        tables = [list(by) for by in combinations("abcd", row.variables) if by[:2] != ("a", "b")]
        statuses = [cell["status"] for by in tables for cell in cells(gate, statistic="count", by=by).values()]
        assert (row.cells, row.withheld) == (len(statuses), statuses.count("confidential"))
    assert found[-1].share > 0


def test_too_many_tables_are_sampled_the_same_way_each_time(monkeypatch):
    monkeypatch.setattr(run, "TABLES_PER_SIZE", 8)
    monkeypatch.setattr(run, "PAIRS", 12)
    records = Records(independent("abcdef", 800))
    found = audit(records.gate())
    assert [(row.tables, row.of_tables) for row in found.withholding] == [(6, 6), (8, 15), (8, 20)]
    assert (found.pairs_examined, found.pairs_in_all) == (12, 15)
    assert audit(records.gate()) == found


def test_a_clean_survey_has_no_findings():
    found = audit(Records(independent("abc")).gate())
    assert (found.merges, found.pairs, found.narrowest, found.averaging) == ([], [], [], None)


def test_a_rare_category_is_to_be_merged_with_its_smaller_neighbour():
    found = audit(counted("ab", [[90, 90, 90], [4, 5, 6], [40, 40, 40], [80, 80, 80], [80, 80, 80]]).gate())
    assert [(m.variable, m.category, m.respondents, m.merge_with) for m in found.merges] == [("a", "a1", 15, "a2")]


@pytest.mark.parametrize(("moved", "reported"), [(0, True), (3, True), (9, True), (10, False), (200, False)])
def test_nearly_coinciding_variables_are_found(moved, reported):
    categories = independent("ab")
    categories["z"] = np.where(np.isin(categories["a"], ["a0", "a1"]), "low", "high")
    categories["z"][np.flatnonzero(categories["a"] == "a2")[:moved]] = "low"
    records = Records(categories)
    pairs = audit(records.gate()).pairs
    assert [(pair.first, pair.second, pair.differ_by) for pair in pairs] == [("a", "z", moved)] * reported
    for pair in pairs:
        assert (pair.first_categories, pair.second_categories) in [(["a0", "a1"], ["low"]), (["a2", "a3"], ["high"])]
    assert audit(records.gate(forbidden=[["z"]])).pairs == []


def test_a_coarser_copy_of_a_variable_exposes_its_cells_and_is_reported():
    records = counted("ab", [[3, 60], [90, 80], [20, 30], [70, 95]])
    records.categories["z"] = np.where(np.isin(records.categories["a"], ["a0", "a1"]), "low", "high")
    gate = records.gate()
    fine, coarse = (cells(gate, statistic="count", by=[name, "b"]) for name in "az")
    assert fine["a0", "b0"]["status"] == "confidential"
    assert coarse["low", "b0"]["estimate"] - fine["a1", "b0"]["estimate"] == pytest.approx(records.weight[:3].sum())
    assert [(pair.first, pair.second) for pair in audit(gate).pairs] == [("a", "z")]


def test_questions_that_the_same_people_skipped_do_not_coincide():
    skipped = {name: np.where(np.arange(3000) < 200, "missing", codes) for name, codes in independent("ab").items()}
    assert audit(Records(skipped).gate()).pairs == []


def test_the_range_of_a_cell_in_a_withheld_rectangle():
    """Its row leaves 23, its column 28 and the other row 40, so it lies from max(0, 28 − 40) to min(23, 28)."""
    (found,) = audit(unweighted(counted("ab", [[3, 20, 90], [25, 15, 80], [70, 95, 99]])).gate()).narrowest
    assert (found.cell, found.respondents) == ({"a": "a0", "b": "b0"}, 3)
    assert (found.low, found.estimate, found.high, found.width_in_respondents) == pytest.approx((0, 3, 23, 23))


def test_a_cell_that_impossible_cells_pin_down_has_no_range_at_all():
    records = counted("ab", [[50, 0], [3, 60]], rules={"impossible": [{"a": ["a0"], "b": ["b1"]}]})
    found = audit(records.gate()).narrowest[0]
    assert (found.cell, found.width_in_respondents) == ({"a": "a1", "b": "b0"}, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_ranges_agree_with_a_linear_program_on_the_public_answers(seed):
    records = generate(seed, 3, 15, impossible=seed == 0)
    gate, ranges = records.gate(), {}
    for by in subsets("abc")[1:]:
        answer = Knowledge(records).ask(gate, statistic="count", by=by)
        shown = [cell for cell in answer.values() if cell["status"] != "confidential"]
        sums = [records.domain(kept_codes(records, {}, cell["key"])) for cell in shown]
        known = {"A_eq": 1.0 * np.array(sums), "b_eq": [records.total(domain) for domain in sums]}
        for key in product(*(records.codes[name] for name in by)):
            domain = records.domain({name: [code] for name, code in zip(by, key, strict=True)})
            if records.sensitive(domain):
                ranges[key] = [sign * linprog(sign * domain, **known).fun for sign in (1.0, -1.0)]

    found = audit(gate)
    assert found.ranges_examined == len(ranges) > 0
    for narrow in found.narrowest:
        assert [narrow.low, narrow.high] == pytest.approx(ranges[tuple(narrow.cell.values())], abs=1e-4)
    widths = sorted((high - low) / records.weight.mean() for low, high in ranges.values())
    assert [narrow.width_in_respondents for narrow in found.narrowest] == pytest.approx(widths[:10], abs=1e-6)


@pytest.mark.parametrize("budget", [1, 4, 21])
def test_averaging_shrinks_the_noise_as_far_as_the_budget_allows(budget, monkeypatch):
    """One direct answer and k sums of two halves, each with twice its variance, leave 1/√(1 + k/2) of the noise."""
    monkeypatch.setattr(run, "TABLES_PER_SIZE", 1)
    found = audit(Records(independent("abc", 6000, 30)).gate(profile="perturb", query_budget=budget)).averaging
    assert (found.targets, found.queries) == (90, budget)
    assert found.noise_left == pytest.approx((1 + (budget - 1) / 2) ** -0.5, rel=0.25)


def test_nothing_can_be_averaged_where_a_query_takes_one_variable():
    found = audit(Records(independent("abc")).gate(profile="perturb", max_variables=1)).averaging
    assert (found.queries, found.noise_left) == (1, pytest.approx(1))
