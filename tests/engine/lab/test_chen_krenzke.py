import json
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from engine.domain.formula import resolve_model
from engine.domain.layout import resolve_table
from engine.domain.selection import select
from engine.domain.table import Table
from engine.errors import InputError
from engine.estimation.estimates import Estimates, Undefined
from engine.estimation.models.fit import Unfit
from engine.estimation.models.regression import regress
from engine.estimation.models.terms import terms_of
from engine.estimation.statistics.registry import statistic_of
from engine.lab.df_scores import Tally, monte_carlo_df, score, with_error
from engine.lab.df_trials import RULES, estimate_samples, replicates_of, stack
from engine.lab.estimands import agenda_of
from engine.lab.studies.chen_krenzke import run
from engine.lab.studies.options import Options
from engine.lab.two_stage_pps import draw, frame_of, systematic_pps, without_replacement
from engine.query import Condition, DfMethod, ModelQuery, TableQuery
from tests.support.surveys import load, load_shared

RECORDS = 3000


def among(variable, *codes):
    return Condition.model_validate({"variable": variable, "in": list(codes)})


def study(survey, **options):
    return run(Options(population=survey, **options), lambda stage, share: None)


def town_with(variables):
    rng, place = np.random.default_rng(0), np.arange(RECORDS)
    x = rng.normal(size=RECORDS)
    columns = {
        "w": rng.uniform(1, 9, RECORDS),
        "h": place % 5,
        "p": place % 3,
        "group": rng.choice(["rare", "small", "rest"], RECORDS, p=[0.01, 0.14, 0.85]),
        "y": np.where(place % 20, 2 * x + rng.exponential(size=RECORDS), np.nan),
        "x": x,
        "same": np.ones(RECORDS),
    }
    declared = {name: {} if name == "group" else {"kind": "measure"} for name in variables}
    return load(columns, {"method": "jkn", "weight": "w", "stratum": "h", "psu": "p"}, declared).survey


@pytest.fixture(scope="module")
def town():
    return town_with(["group", "same", "y", "x"])


def test_psus_are_drawn_in_proportion_to_size_and_never_twice():
    size = np.array([[1, 2, 3, 4, 5, 5]])
    chosen = systematic_pps(size, 20_000, np.random.default_rng(0))[:, 0]
    assert (chosen[:, 0] != chosen[:, 1]).all()
    assert np.bincount(chosen.ravel()) / 20_000 == pytest.approx(2 * size[0] / size.sum(), abs=0.015)


def test_every_subset_of_a_psu_is_as_likely():
    chosen = without_replacement(np.full(20_000, 5), 3, np.random.default_rng(0))
    subsets, counts = np.unique(np.sort(chosen), axis=0, return_counts=True)
    assert len(subsets) == 10 and (np.diff(subsets) > 0).all()
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(("records", "size"), [(RECORDS, 200), (RECORDS, 50), (24, 24), (700, 699)])
def test_samples_are_self_weighting(town, records, size):
    frame = frame_of(town, np.arange(records), size)
    drawn = draw(frame, 2000, np.random.default_rng(0))
    assert drawn.shape[1] == size // 2 * 2
    assert frame.weight.sum() == pytest.approx(records)
    assert frame.weight == pytest.approx(records / size, rel=0.05)
    expected = drawn.size / records
    assert np.abs(np.bincount(drawn.ravel(), minlength=records) - expected).max() < 5.5 * np.sqrt(expected)


def test_psus_follow_the_datasets_own(town):
    frame = frame_of(town, np.arange(RECORDS), 60)
    own = [set(town.psu[frame.listing[a : a + n]]) for a, n in zip(frame.start.flat, frame.size.flat, strict=True)]
    assert sum(len(psus) > 1 for psus in own) < town.design.psus


def test_a_file_sorted_by_a_measure_is_not_stratified_by_it():
    y = np.arange(600.0)
    design = {"method": "jkn", "weight": "w", "stratum": "h", "psu": "p"}
    survey = load({"w": y + 1, "h": 0 * y, "p": y, "y": y}, design, {"y": {"kind": "measure"}}).survey
    frame = frame_of(survey, np.arange(600), 200)
    assert survey.column("y")[frame.listing[: frame.size[0].sum()]].std() > y.std() / 2


def alone(survey, kind, rule):
    if kind != "slope":
        query = TableQuery(statistic=kind, measure="y", df_method=rule)
        layout = resolve_table(survey, query)
        return statistic_of(query).estimate(Table(survey, query, layout, select(survey, layout))).at(0)
    formula = resolve_model(survey, ModelQuery(family="linear", outcome="y", predictors=["x"], df_method=rule))
    try:
        return regress(survey, formula, terms_of(survey, formula)[0], select(survey, formula.domain)).estimates.at(1)
    except Unfit:
        return None


@pytest.mark.parametrize("method", ["jk2", "cjk2"])
def test_stacked_samples_give_what_each_gives_alone(town, method):
    agenda = agenda_of(town, Options(measures=["y"], domains=[among("group", "rare"), among("group", "small")]))
    frame = frame_of(town, agenda.rows, 200)
    drawn, built, seen = draw(frame, 5, np.random.default_rng(0)), replicates_of(frame, method, 0), set()
    assert built.design.traditional_df == {"jk2": 30, "cjk2": 15}[method]
    for estimand in agenda.estimands:
        for rule, together in zip(RULES, estimate_samples(stack(frame, built, drawn, estimand), estimand), strict=True):
            for sample in range(len(drawn)):
                one, many = (
                    alone(stack(frame, built, drawn[[sample]], estimand), estimand.kind, rule),
                    together.at(sample),
                )
                defined = one is not None and one.undefined == Undefined.NONE
                seen.add((estimand.kind, bool(defined)))
                assert defined == (many.undefined == Undefined.NONE)
                if defined:
                    assert [many.value, many.variance, many.df] == pytest.approx([one.value, one.variance, one.df])
    assert len(seen) == 6


def test_true_values_count_each_record_once(town):
    agenda = agenda_of(town, Options(where=[among("group", "small", "rare")], domains=[among("group", "small")]))
    inside = (town.column("group") == town.variables["group"].codes.index("small")) & ~np.isnan(town.column("y"))
    y, x = town.column("y")[inside], town.column("x")[inside]
    truth = {estimand.label: estimand.truth for estimand in agenda.estimands}
    assert truth["Mean of y"] == pytest.approx(y.mean())
    assert truth["Slope of y on x"] == pytest.approx(stats.linregress(x, y).slope)
    totals = [estimand.truth for estimand in agenda.estimands if estimand.kind == "total"]
    assert np.array(totals) / len(y) == pytest.approx([55 / 200, 126 / 200], abs=0.03)


def test_monte_carlo_df_are_those_of_a_chi_square():
    variance = np.random.default_rng(0).chisquare(7, 100_000)
    assert monte_carlo_df(len(variance), variance.sum(), variance @ variance) == pytest.approx(7, rel=0.03)


def test_undefined_cells_are_left_out_of_coverage_and_miss_in_strict_coverage():
    value, undefined = np.repeat([0.0, 9, 0], [600, 200, 200]), np.repeat([Undefined.NONE, Undefined.NO_DF], [800, 200])
    rng, ones, tally = np.random.default_rng(0), np.ones(1000), Tally(1000, 1, 1)
    estimates = Estimates(value, ones, ones, 10 * ones, ones, ones, ones, undefined)
    tally.add(0, 0, 0.0, [estimates.at(rng.permutation(1000))])
    scores = score(tally, rng)
    assert with_error("c", scores.coverage[:, 0, 0, 1]) == {
        "c": 75,
        "c_error": pytest.approx(100 * np.sqrt(0.75 * 0.25 / 800), rel=0.2),
    }
    assert (scores.strict_coverage[0, 0, 0, 1], scores.undefined[0, 0, 0]) == pytest.approx((60, 20))


def test_a_small_study_is_seeded_complete_and_names_its_defaults(town):
    shares = []
    report = run(Options(population=town, runs=10), lambda stage, share: shares.append(share))
    data = json.loads(json.dumps(report.data, allow_nan=False))
    assert data == study(town, runs=10).data != study(town, runs=10, seed=1).data
    assert shares == sorted(shares) and shares[-1] == 1
    assert (data["size"], data["measures"], data["predictor"]) == (200, ["y", "x"], "x")
    assert {row["rule"] for row in data["rows"]} == set(get_args(DfMethod))
    assert len(data["summary"]) == 2 * 3 * len(RULES) * 3
    assert "Chosen from the codebook: measures, domains, predictor" in " ".join(report.sections[1].text)
    assert any(section.plots for section in report.sections)
    assert all(len(row) == len(t.columns) for s in report.sections for t in s.tables for row in t.rows)


@pytest.mark.parametrize(("variables", "statistics"), [(["group"], {"total"}), (["y"], {"mean", "total"})])
def test_a_bare_codebook_gives_what_it_can(variables, statistics):
    assert {row["statistic"] for row in study(town_with(variables), runs=5).data["rows"]} == statistics


def test_a_domain_that_samples_miss_has_no_coverage(town):
    few = Condition(variable="x", at_least=float(np.sort(town.column("x"))[-3]))
    data = study(town, runs=3, size=24, domains=[few]).data
    json.dumps(data, allow_nan=False)
    assert {(row["coverage"], row["undefined"]) for row in data["rows"] if row["statistic"] == "mean"} == {(None, 100)}


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"population": None}, "population"),
        ({"runs": 0}, "runs"),
        ({"seed": -1}, "seed"),
        ({"size": 0}, "size"),
        ({"size": RECORDS + 1}, "too few"),
        ({"measures": ["group"]}, "a measure is needed"),
        ({"measures": ["same"]}, "does not vary"),
        ({"predictor": "z"}, "no variable"),
        ({"measures": ["x"], "predictor": "x"}, "another measure"),
        ({"where": [Condition(variable="x", at_least=99)]}, "no population"),
        ({"domains": [among("group", "nobody")]}, "no category"),
        ({"where": [among("group", "rest")], "domains": [among("group", "rare")]}, "no record"),
    ],
)
def test_wrong_options_are_refused(town, wrong, message):
    with pytest.raises(InputError, match=message):
        run(replace(Options(population=town, runs=2), **wrong), lambda stage, share: None)


@pytest.mark.parametrize(
    ("name", "key", "value"), [("nmihs", "structure", "unknown"), ("pisa2003", "plausible_values", ["math"])]
)
def test_any_design_serves_as_a_population(name, key, value):
    data = study(load_shared(name).survey, runs=250).data
    assert (data[key], data["strata"]) == (value, 30)
    means = [row for row in data["summary"] if row["statistic"] == "mean" and row["confidence"] == 0.95]
    assert all(row["distance"] < 5 for row in means)


def test_on_nhanes_adults_adjusted_beats_traditional_and_effective_is_near_its_level():
    adults = among("agegroup", "20..30", "30..40", "40..60", "60..")
    data = study(load_shared("nhanes2009").survey, where=[adults], runs=500).data
    for method in ("jk2", "cjk2"):
        wanted = {"method": method, "statistic": "mean", "confidence": 0.95}
        rows = {row["rule"]: row for row in data["summary"] if wanted.items() <= row.items()}
        assert rows["adjusted"]["distance"] < rows["traditional"]["distance"]
        assert rows["effective"]["distance"] < 1.5
        assert 0 < rows["adjusted"]["df_bias"] < rows["traditional"]["df_bias"]
