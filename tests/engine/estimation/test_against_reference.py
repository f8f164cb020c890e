"""Whole tables from the engine, beside the same tables worked out one cell at a time."""

import random

import pytest

from engine import arrays
from tests.support import designs, reference
from tests.support.designs import CATEGORIES, PAIRS, UNEVEN
from tests.support.surveys import cells, gate

STATISTICS = [
    {"statistic": "count"},
    {"statistic": "percent", "of": "answer"},
    {"statistic": "total", "measure": "y"},
    {"statistic": "mean", "measure": "y"},
    {"statistic": "ratio", "measure": "y", "denominator": "x"},
]
SCHEMES = {
    "jk1": ("jk1", UNEVEN, {}),
    "jk2": ("jk2", PAIRS, {}),
    "cjk2": ("cjk2", PAIRS, {}),
    "jkn": ("jkn", UNEVEN, {}),
    "brr": ("brr", PAIRS, {}),
    "fay": ("brr", PAIRS, {"fay": 0.3}),
    "bootstrap": ("bootstrap", UNEVEN, {}),
    "sdr": ("sdr", PAIRS, {}),
}
CASES = [(name, "supplied") for name in SCHEMES] + [(name, "built") for name in SCHEMES if name != "sdr"]


def make(name, source, seed, **keys):
    """Return the engine's survey and the reference's sample."""
    method, sizes, design = SCHEMES[name]
    records, fay = designs.draw(seed, sizes), design.get("fay", 0)
    made = designs.scheme(records, method, fay, seed)
    factors, units, coefficients = made.factors, made.units, made.coefficients
    if source == "built":
        if method == "bootstrap":
            design = {"replicate_count": len(coefficients)}
        survey = designs.load_built(records, method, seed=seed, **design, **keys).survey
        if method not in ("jk1", "jkn"):  # the engine's random choices; tests/engine/design checks their form
            numbers = designs.psu_numbers(records, survey)
            own = [numbers[record["stratum"], record["psu"]] for record in records]
            factors = [survey.design.factors[psu].tolist() for psu in own]
            units = [(stratum, psu) for (stratum, _), psu in zip(units, own, strict=True)]
    else:
        if method in ("sdr", "bootstrap") and "psu" not in keys:
            units = None
        survey = designs.load_supplied(designs.weighted(records, factors), method, **design, **keys).survey
    stated = keys.get("coefficients", coefficients)
    coefficients = stated if isinstance(stated, list) else [stated] * len(coefficients)
    records = designs.weighted(records, factors, units)
    return survey, reference.Replicated(records, CATEGORIES, method, coefficients, keys.get("center", "estimate"))


def compare(survey, sample, query):
    found, expected = cells(gate(survey), **query), reference.table(sample, query)
    assert found.keys() == expected.keys(), query
    for key, figure in expected.items():
        cell = found[key]
        if figure is None:
            assert (cell["status"], cell["estimate"], cell["ci"]) == ("undefined", None, None), (query, key)
            continue
        assert (cell["status"], cell["df"], cell["n"]) == ("ok", figure.df, figure.n), (query, key)
        numbers = pytest.approx([figure.estimate, figure.se, *figure.ci], rel=1e-8, abs=1e-8)
        assert [cell["estimate"], cell["se"], *cell["ci"]] == numbers, (query, key)
    return list(expected.values())


def random_query(statistic, rng):
    free = [name for name in CATEGORIES if name != statistic.get("of")]
    query = {**statistic, "by": rng.sample(free, rng.randint(0, 2)), "where": [], "merge": {}}
    for name in rng.sample(list(CATEGORIES), rng.randint(0, 2)):
        codes = CATEGORIES[name] + ["missing"] * (name == "answer" and name in free)
        query["where"].append({"variable": name, "in": rng.sample(codes, len(codes) - 1)})
    for name in CATEGORIES:
        if (name in query["by"] or name not in free) and rng.random() < 0.4:
            codes = CATEGORIES[name] + ["missing"] * (name == "answer" and name in free)
            query["merge"][name] = {"merged": rng.sample(codes, 2)}
    return query | {"confidence": rng.choice([0.8, 0.95, 0.99]), "df_method": rng.choice(["adjusted", "traditional"])}


@pytest.mark.parametrize(("name", "source"), CASES)
def test_concentrated_and_empty_domains(name, source):
    survey, sample = make(name, source, seed=1)
    for statistic in STATISTICS:
        figures = compare(survey, sample, {**statistic, "by": ["group", "sex"]})
        assert None in figures
        assert len({figure.df for figure in figures if figure}) > 1


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(("name", "source"), CASES)
def test_filters_merges_and_levels(name, source, seed):
    survey, sample = make(name, source, seed)
    rng = random.Random(f"{name} {source} {seed}")
    for statistic in STATISTICS * 2:
        compare(survey, sample, random_query(statistic, rng))


@pytest.mark.parametrize(("name", "source"), [("fay", "supplied"), ("jkn", "built")])
@pytest.mark.parametrize("statistic", STATISTICS, ids=lambda statistic: statistic["statistic"])
def test_four_variables_with_every_margin(name, source, statistic):
    by = [variable for variable in CATEGORIES if variable != statistic.get("of")]
    figures = compare(*make(name, source, seed=4), {**statistic, "by": by})
    assert len(figures) == 4 * 3 * 5 * (3 if "of" in statistic else 5)


@pytest.mark.parametrize(("name", "source"), CASES)
def test_centred_on_the_mean_of_the_replicates(name, source):
    survey, sample = make(name, source, seed=5, center="replicates")
    for statistic in STATISTICS:
        compare(survey, sample, {**statistic, "by": ["region"]})


@pytest.mark.parametrize(("name", "source"), CASES)
def test_one_stated_coefficient(name, source):
    survey, sample = make(name, source, seed=6, coefficients=0.37)
    for statistic in STATISTICS:
        compare(survey, sample, {**statistic, "by": ["region"]})


@pytest.mark.parametrize("name", ["jk2", "jkn", "fay", "sdr"])
def test_a_stated_coefficient_for_each_replicate(name):
    count = len(make(name, "supplied", seed=7)[1].coefficients)
    survey, sample = make(name, "supplied", seed=7, coefficients=[(r + 1) / count for r in range(count)])
    for statistic in STATISTICS:
        compare(survey, sample, {**statistic, "by": ["region"]})


@pytest.mark.parametrize("name", ["jk1", "jk2", "cjk2", "jkn", "brr", "fay", "bootstrap"])
def test_supplied_weights_with_declared_strata(name):
    survey, sample = make(name, "supplied", seed=8, stratum="stratum", psu="psu")
    for statistic in STATISTICS:
        compare(survey, sample, {**statistic, "by": ["group"]})


@pytest.mark.parametrize(("name", "source"), [("fay", "supplied"), ("jkn", "built")])
def test_records_added_up_in_several_lanes(name, source, monkeypatch):
    survey, sample = make(name, source, seed=9)
    monkeypatch.setattr(arrays, "RECORDS_PER_CHUNK", 13)
    assert len(arrays.in_parallel_chunks(survey.records, lambda part: part)) > 2
    for statistic in STATISTICS:
        compare(survey, sample, {**statistic, "by": ["group", "sex"]})
