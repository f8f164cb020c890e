"""Size and a summary of the children are both served, to a reader who knows that the children are among the members.

An atom is a set of households alike in `a`, size and number of children. Only the atoms that could exist are unknowns.
"""

from functools import cache
from itertools import product

import numpy as np
import pytest

from engine.audit.routes.registry import ROUTES, try_routes
from engine.disclosure.levels import AcrossLevels
from engine.disclosure.membership import Membership
from tests.support.derivation import MIN_N, Span, subsets
from tests.support.levels import LEVELS, load_levels
from tests.support.surveys import cells, gate

NAMES = ["a", "size", "summary"]
# Its formula, or none if the file has it as a column, and its value for a size and a number of children.
SUMMARIES = {
    "children": ("count(*) FILTER (WHERE child = 1)", lambda size, children: children),
    "adults": ("count(*) FILTER (WHERE child = 0)", lambda size, children: size - children),
    "any child": ("max(child)", lambda size, children: children > 0),
    "a column": (None, lambda size, children: children),
}


@cache
def generated(seed, summary, share, adults):
    """The survey, each household's atom, and all the atoms. Every household has at least `adults`."""
    rng = np.random.default_rng(seed)
    count, largest = int(rng.choice([500, 900, 2000])), int(rng.choice([4, 5, 6]))
    a, chances = rng.choice(3, count, p=rng.dirichlet([2] * 3)), np.array([33, 30, 17, 13, 5, 2][:largest])
    size = rng.choice(np.arange(largest) + 1, count, p=chances / chances.sum())
    home, unit = np.repeat(np.arange(count), size), np.arange(count) % 24
    line = np.arange(len(home)) - np.searchsorted(home, home) + 1
    child = ((rng.random(len(home)) < share) & (line > adults)).astype(int)
    children, (formula, _) = np.bincount(home, child).astype(int), SUMMARIES[summary]
    homes = {"hid": np.arange(count), "stratum": unit // 2, "psu": unit % 2, "hw": rng.integers(50, 150, count), "a": a}
    variables = {"a": {}, "size": {"over": "person", "formula": "count(*)"}, "summary": {"from": "children"}}
    if formula:
        variables |= {"summary": {"over": "person", "formula": formula}, "child": {"level": "person"}}
    data = {"households.csv": homes | {"children": children}, "people.csv": {"hid": home, "line": line, "child": child}}
    levels = {name: LEVELS[name] for name in ("household", "person")}
    atoms = [each for each in product(range(3), range(1, largest + 1), range(7)) if each[2] <= each[1] - adults]
    survey = load_levels(data, levels=levels, variables=variables).survey
    return survey, np.column_stack([a, size, children]), np.array(atoms)


def coefficients(atoms, summary, key, level):
    a, size, children = atoms.T
    inside = np.ones(len(atoms), bool)
    for name, column in zip(NAMES, (a, size, SUMMARIES[summary][1](size, children)), strict=True):
        inside &= key.get(name) is None or column == int(key[name])
    people = {None: size, "0": size - children, "1": children}[key.get("child")]
    return inside * (people if level == "person" else 1)


def exposed(seed, summary, share, adults):
    """The small cells that can be worked out, and the share of the others that are shown."""
    survey, homes, atoms = generated(seed, summary, share, adults)
    guarded, span, small, shown = gate(survey, profile="suppress", min_n=MIN_N), Span(len(atoms)), [], []
    tables = [("household", []), ("person", []), *[("person", ["child"])] * ("child" in survey.codebook)]
    for by, (level, own) in product(subsets(NAMES), tables):
        for cell in cells(guarded, statistic="count", by=by + own, level=level).values() if len(by + own) < 4 else ():
            vector, parts = (coefficients(each, summary, cell["key"], level) for each in (atoms, homes))
            if cell["status"] != "confidential":
                span.add(vector)
            if np.count_nonzero(parts) >= MIN_N:
                shown.append(cell["status"] != "confidential")
            elif parts.any():
                small.append((cell["key"], vector))
    return [key for key, vector in small if span.holds(vector)], np.mean(shown)


def unaware(monkeypatch):
    monkeypatch.setattr(AcrossLevels, "knowing_empty_pairs", lambda *given: None)
    monkeypatch.setattr(Membership, "limited_by", lambda *given: [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param((12, "children", 0.15, 0), id="three children in two would be the cover"),
        pytest.param((112, "children", 0.4, 1), id="the margins of both variables"),
        pytest.param((16, "adults", 0.4, 0), id="a count of adults"),
        pytest.param((54, "any child", 0.15, 1), id="two with a child have just one"),
        pytest.param((151, "any child", 0.4, 0), id="no pair of categories is empty"),
        pytest.param((1016, "any child", 0.4, 1), id="the people with no child are all adults"),
        pytest.param((2676, "a column", 0.4, 0), id="a count that comes in the file"),
        pytest.param((2623, "a column", 0.4, 0), id="two withheld cells whose sum is known"),
    ],
)
def test_no_small_cell_follows_unless_the_limits_are_ignored(case, monkeypatch):
    leaks, shown = exposed(*case)
    assert leaks == [] and shown > 0.3
    unaware(monkeypatch)
    assert exposed(*case)[0]


def test_the_audit_knows_which_categories_cannot_meet(monkeypatch):
    monkeypatch.setattr("engine.audit.routes.registry.ROUTES", {"two-levels": ROUTES["two-levels"]})

    def tried():
        guarded = gate(generated(12, "children", 0.15, 0)[0], profile="suppress", min_n=MIN_N)
        return try_routes(guarded, [], lambda *step: None)[0]

    assert tried().targets and not tried().exact
    unaware(monkeypatch)
    assert tried().exact
