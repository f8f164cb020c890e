"""A quick slice of the calibration study, on a made-up population."""

import json
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest
from scipy import stats

from engine.errors import InputError
from engine.estimation import quantile
from engine.estimation.statistics import percent
from engine.estimation.statistics.protocol import Statistic
from engine.estimation.statistics.registry import STATISTICS
from engine.lab.distribution_targets import distribution_targets
from engine.lab.released_trials import (
    gate_of,
    models_of,
    population_of,
    targets_of,
    try_independence,
    try_model,
    try_table,
)
from engine.lab.simulate import simulate
from engine.lab.stacked_samples import CLUSTERS, INTRACLASS_CORRELATION, SCHEMES, Population, Spread, draw_stacked
from engine.lab.studies.calibration import trials
from engine.lab.studies.calibration_report import Case, falls_short, rates
from engine.lab.studies.options import Options
from engine.query import Condition
from tests.support.surveys import cells, load

pytestmark = pytest.mark.slow

RECORDS = 4000
BY_NAME = pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme.name)


@cache
def town():
    rng = np.random.default_rng(0)
    columns = {
        "w": rng.uniform(5, 15, RECORDS),
        "spending": rng.lognormal(0, 0.7, RECORDS),
        "rating": rng.choice([1, 2, 3, 4], RECORDS, p=[0.2, 0.28, 0.32, 0.2]),
        "balance": rng.normal(size=RECORDS),
        "few": np.arange(RECORDS) < 50,
    }
    variables = {name: {"kind": "measure"} for name in ("spending", "rating", "balance")} | {"few": {}}
    return load(columns, {"method": "taylor", "weight": "w", "clustered": False}, variables).survey


def population(measure):
    return population_of(town(), np.arange(RECORDS), measure, "rating", np.random.default_rng(1))


def one_statistic(measure, name, scheme, spread, samples):
    drawn = population(measure)
    target = next(target for target in (*targets_of(drawn), *distribution_targets(drawn)) if target.name == name)
    gate = gate_of(draw_stacked(drawn, scheme, spread, samples, np.random.default_rng(2)))
    return rates({Case(measure, "", "", name): try_table(gate, target, spread.size)})


@BY_NAME
def test_ok_figures_hold_their_level(scheme):
    found = trials(population("spending"), scheme, Spread(250), 60, np.random.default_rng(3))
    tallies = defaultdict(Counter)
    for statistic, outcomes in found:
        tallies[Case("", "", "", statistic)] += outcomes
    coverage, *sizes = rates(tallies, "design")
    # Some seven cases are too few for a rare category's count or model, which are meant to be flagged.
    flagged = ("rare count", "logistic model, rare")
    meant = {case: outcomes for case, outcomes in tallies.items() if case.statistic not in flagged}
    passable = rates(meant, "design")[0]
    assert passable["ok"]["figures"] > 0.8 * passable["figures"]
    assert 0.92 < coverage["ok"]["rate"] < 0.98
    assert [row["check"] for row in sizes] == ["cell", "margin", "coefficient", "test"]
    assert all(row["ok"]["figures"] for row in sizes) and not any(map(falls_short, sizes))


@pytest.mark.parametrize("scheme", SCHEMES[:3], ids=lambda scheme: scheme.name)
def test_a_domain_in_four_psus_is_flagged_and_still_covers(scheme):
    coverage = one_statistic("rating", "mean, t", scheme, Spread(100, 4), 200)[0]
    assert coverage["ok"]["figures"] == 0
    assert coverage["caution"]["rate"] > 0.92


def test_a_rare_percentage_is_flagged_on_few_cases_and_covers_either_way():
    small, large = (
        one_statistic("spending", "rare percent", SCHEMES[0], spread, 300)[0]
        for spread in (Spread(300, 16), Spread(900))
    )
    assert small["caution"]["figures"] > 100 and small["caution"]["rate"] > 0.93 and not falls_short(small)
    assert large["ok"]["figures"] > 400 and not falls_short(large)


def test_the_percentages_that_a_standard_lets_through_on_few_df_hold_only_if_they_are_guarded(monkeypatch):
    def shown():
        drawn = [one_statistic("spending", "common percent", scheme, Spread(100, 4), 500) for scheme in SCHEMES[:3]]
        return {
            check: np.mean([row["caution"]["rate"] for rows in drawn for row in rows if row["check"] == check])
            for check in ("coverage", "margin")
        }

    guarded = shown()
    monkeypatch.setattr(percent.Percent, "guarded", Statistic.guarded)
    plain = shown()
    assert plain["coverage"] < 0.93 < guarded["coverage"]
    assert plain["margin"] > 0.07 > guarded["margin"]


def test_the_truths_of_a_lognormal_population_are_those_of_its_formulas():
    sigma, normal = 0.5, stats.norm
    y = np.exp(sigma * normal.ppf((np.arange(200_000) + 0.5) / 200_000))
    mean = np.exp(sigma**2 / 2)

    def lorenz(share):
        return normal.cdf(normal.ppf(share) - sigma)

    targets = distribution_targets(Population(np.full(len(y), 3.0), {"y": y, "positive": y, "x": np.log(y)}))
    assert {target.name: target.truth for target in targets} == pytest.approx(
        {
            "standard deviation": mean * np.sqrt(np.expm1(sigma**2)),
            "geometric mean": 1,
            "correlation": sigma / np.sqrt(np.expm1(sigma**2)),
            "Gini coefficient": 2 * normal.cdf(sigma / np.sqrt(2)) - 1,
            "top tenth's share": 100 * (1 - lorenz(0.9)),
            "S80/S20": (1 - lorenz(0.8)) / lorenz(0.2),
            "poverty rate": 100 * normal.cdf(np.log(0.6) / sigma),
            "mean of the lowest fifth": 5 * mean * lorenz(0.2),
            "mean of the middle fifth": 5 * mean * (lorenz(0.6) - lorenz(0.4)),
            "mean of the highest fifth": 5 * mean * (1 - lorenz(0.8)),
        },
        rel=1e-3,
    )


@pytest.mark.parametrize(
    ("name", "statistic"),
    [("standard deviation", "sd"), ("top tenth's share", "top-share"), ("S80/S20", "share-ratio")],
)
def test_a_small_sample_s_spread_covers_only_if_it_is_guarded(name, statistic, monkeypatch):
    def coverage():
        row = one_statistic("spending", name, SCHEMES[1], Spread(40), 400)[0]
        return sum(row[each]["events"] for each in ("ok", "caution")) / sum(
            row[each]["figures"] for each in ("ok", "caution")
        )

    guarded = coverage()
    monkeypatch.setattr(type(STATISTICS[statistic]), "guarded", Statistic.guarded)
    assert coverage() < 0.92 and guarded > 0.93


def test_a_high_percentile_that_is_shown_on_few_df_covers_only_if_it_is_guarded(monkeypatch):
    def coverage():
        return one_statistic("spending", "90th percentile", SCHEMES[0], Spread(100, 4), 500)[0]["caution"]["rate"]

    guarded = coverage()
    monkeypatch.setattr(type(STATISTICS["quantile"]), "guarded", Statistic.guarded)
    assert coverage() < 0.85 and guarded > 0.9


def test_a_small_file_gives_clusters_of_many_records():
    """In a file of 200, a cluster would be one record, and a PSU's records all the same."""
    drawn = population_of(town(), np.arange(200), "spending", None, np.random.default_rng(1))
    clusters = np.log(drawn.columns["y"]).reshape(CLUSTERS, -1)
    assert clusters.mean(axis=1).var() / clusters.var() == pytest.approx(INTRACLASS_CORRELATION, abs=0.03)


def test_no_coefficient_or_test_of_independence_is_ok_for_a_category_in_four_psus():
    drawn = population("spending")
    gate = gate_of(draw_stacked(drawn, SCHEMES[0], Spread(200, 4), 40, np.random.default_rng(5)))
    percent = next(target for target in targets_of(drawn) if target.name == "common percent")
    found = try_independence(gate, percent, 40) + try_model(gate, next(models_of(drawn)), 40)
    standings = Counter((check, standing) for check, standing, _ in found.elements())
    assert (standings["coefficient", "caution"], standings["test", "caution"]) == (80, 40)


def test_the_study_finds_the_fault_if_heaps_are_ignored(monkeypatch):
    def short():
        return [
            row["check"]
            for row in one_statistic("rating", "median, heaped", SCHEMES[0], Spread(100), 150)
            if falls_short(row)
        ]

    assert short() == []
    monkeypatch.setattr(quantile, "HEAP_RESPONDENTS", RECORDS)
    assert short() != []


@BY_NAME
def test_a_stacked_total_has_the_true_mean_and_its_own_variance(scheme):
    drawn, samples = population("spending"), 400
    gate = gate_of(draw_stacked(drawn, scheme, Spread(40), samples, np.random.default_rng(4)))
    found = cells(gate, statistic="total", measure="y", by=["sample"])
    totals, errors = np.array([[cell["estimate"], cell["se"]] for key, cell in found.items() if key != (None,)]).T
    truth = Spread(40).records * np.mean(town().weight * town().column("spending"))
    assert totals.mean() == pytest.approx(truth, abs=4 * totals.std() / np.sqrt(samples))
    assert np.mean(errors**2) == pytest.approx(totals.var(), rel=0.25)


def test_a_miss_is_named_only_beyond_simulation_error():
    def short(covered, missed):
        outcomes = Counter({("coverage", "ok", True): covered, ("coverage", "ok", False): missed})
        return falls_short(rates({Case("", "", "", ""): outcomes})[0])

    assert (short(90, 10), short(900, 100), short(930, 70)) == (False, True, False)


def study(**options):
    return simulate("calibration", Options(**{"population": town(), **options}), lambda stage, share: None)


def test_the_standard_can_be_chosen():
    def flagged(**options):
        rows = study(measures=["balance"], size=10, runs=2, **options).data["by_measure"]
        return sum(row["caution"]["figures"] for row in rows)

    assert flagged() > 0 == flagged(reliability="none")


def test_the_report_is_seeded_and_plain():
    first, again = (study(measures=["rating"], size=20, runs=2, seed=1).data for _ in range(2))
    assert json.loads(json.dumps(first, allow_nan=False)) == again
    assert {row["design"] for row in first["by_design"]} == {scheme.name for scheme in SCHEMES}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": None}, "loaded dataset"),
        ({"size": 3}, "size"),
        ({"measures": ["few"]}, "is a category"),
        ({"predictor": "balance"}, "negative"),
        ({"where": [Condition.model_validate({"variable": "few", "in": ["True"]})]}, "50 records"),
        ({"domains": [Condition.model_validate({"variable": "few", "in": ["True"]})]}, "makes its own"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        study(**options)
