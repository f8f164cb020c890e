"""Samples with no clusters, against the formula and against the same file with an identifier for its PSUs."""

import tracemalloc

import numpy as np
import pytest

from engine.design import unclustered
from engine.domain.layout import resolve_table
from engine.domain.selection import select
from engine.domain.table import Table
from engine.errors import InputError, QueryError
from engine.estimation.statistics.registry import statistic_of
from engine.ingest.write import write_dataset
from engine.lab.diagnose import diagnose
from engine.lab.subject import subject_of
from engine.microdata.mapped import open_survey
from engine.query import TableQuery
from tests.support.surveys import cells, gate, load

MEASURE = {"kind": "measure"}
VARIABLES = {"a": {}, "b": {}, "y": MEASURE, "x": MEASURE, "z": MEASURE}
BASE = {"method": "taylor", "weight": "w", "stratum": "h", "lone_psu": "certainty"}
ELEMENTS = {**BASE, "clustered": False}
STATISTICS = [
    {"statistic": "count", "by": ["a", "b"]},
    {"statistic": "total", "measure": "y", "by": ["a", "b"]},
    {"statistic": "mean", "measure": "y", "by": ["a", "b"]},
    {"statistic": "ratio", "measure": "y", "denominator": "x", "by": ["a", "b"]},
    {"statistic": "percent", "of": "b", "by": ["a"]},
    {"statistic": "quantile", "measure": "y", "p": 0.4, "by": ["a", "b"]},
]
COMPARED = {"compare": {"reference": {"a": "1"}}}


def sample(records=600, strata=8, seed=0):
    """Stratum 1 is taken whole, the last has one record, and some rows have no weight or no value."""
    rng = np.random.default_rng(seed)
    h, a = rng.integers(1, strata, records), rng.integers(1, 4, records)
    h[-1] = strata
    w = np.where(h == 1, 1, rng.uniform(5, 30, records) * (rng.random(records) > 0.05))
    y = np.where(rng.random(records) < 0.05, np.nan, rng.gamma(2, 10, records) + h + a)
    columns = {"id": np.arange(records), "h": h, "w": w, "f": np.where(h == 1, 1, h / (2 * strata)), "a": a, "y": y}
    return columns | {
        "b": rng.integers(1, 3, records),
        "x": rng.uniform(1, 3, records),
        "z": rng.integers(2, size=records),
    }


@pytest.fixture(scope="module", params=[{}, {"fpc": "f"}], ids=["with replacement", "fpc"])
def twins(request):
    return [load(sample(), design | request.param, VARIABLES).survey for design in (ELEMENTS, {**BASE, "psu": "id"})]


def estimate(survey, **asked):
    query = TableQuery.model_validate(asked)
    layout = resolve_table(survey, query)
    return statistic_of(query).estimate(Table(survey, query, layout, select(survey, layout)))


def test_variances_are_the_textbook_sum_over_strata(twins):
    columns, finite = sample(), twins[0].design.finite_population
    found = {name: estimate(twins[0], statistic=name, measure="y", by=["a"]).variance for name in ("total", "mean")}
    for place in range(3):
        w, y = columns["w"] * (columns["a"] == place + 1) * ~np.isnan(columns["y"]), np.nan_to_num(columns["y"])
        for name, z in (("total", w * y), ("mean", w * (y - w @ y / w.sum()) / w.sum())):
            strata = [columns["h"] == h for h in range(1, 8)]
            parts = [(1 - finite * columns["f"][h][0]) * h.sum() * z[h].var(ddof=1) for h in strata]
            assert found[name][place] == pytest.approx(sum(parts), rel=1e-10)


@pytest.mark.parametrize("query", STATISTICS, ids=lambda query: query["statistic"])
def test_variances_covariances_and_df_are_those_of_a_psu_for_each_record(twins, query):
    for rule in ("traditional", "adjusted", "satterthwaite", "effective"):
        ours, theirs = (estimate(survey, **query, df_method=rule) for survey in twins)
        for field in ("value", "variance", "df", "n", "undefined"):
            np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), 1e-8, err_msg=f"{rule} {field}")
    ours, theirs = (estimate(survey, **query, **COMPARED).deviations for survey in twins)
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, 1e-7, 1e-10 * (theirs**2).sum(axis=1).max())


@pytest.mark.parametrize("more", [{}, COMPARED], ids=["alone", "compared"])
def test_rounding_error_neither_makes_nor_swamps_a_variance(more):
    columns = sample(5000)
    columns |= {"w": columns["h"] * 1.1, "a": columns["h"] % 3 + 1, "x": columns["y"] + 1e9, "z": np.full(5000, 0.1)}
    survey = load(columns, ELEMENTS, VARIABLES).survey
    assert not estimate(survey, statistic="count", by=["a"], **more).variance.any()
    assert not estimate(survey, statistic="percent", of="a", **more).variance.any()
    assert (estimate(survey, statistic="mean", measure="z", by=["a"], **more).se < 1e-15).all()
    small, large = (estimate(survey, statistic="mean", measure=name, by=["a", "b"], **more) for name in "yx")
    np.testing.assert_allclose(large.se, small.se, 1e-6)


def test_memory_follows_records_plus_cells_even_where_an_identifier_names_the_psus():
    columns = sample(30_000, 20) | {"a": np.arange(30_000) % 500}
    for design in (ELEMENTS, {**BASE, "psu": "id"}):
        survey = load(columns, design, VARIABLES).survey
        estimate(survey, statistic="mean", measure="y")
        tracemalloc.start()
        found = estimate(survey, **STATISTICS[2])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(found.se) == 1503 and (found.se > 0).all() and peak < 5_000_000


def test_too_many_cells_to_compare_and_rules_that_need_clusters_are_refused_with_the_reason():
    ours = gate(
        load(sample(4000) | {"a": np.arange(4000) % 200, "b": np.arange(4000) % 17}, ELEMENTS, VARIABLES).survey
    )
    with pytest.raises(QueryError, match="compared or standardized with up to 3,200 cells"):
        cells(ours, statistic="count", by=["a", "b"], **COMPARED)
    with pytest.raises(QueryError, match="no clusters"):
        cells(ours, statistic="count", df_method="within-psu")
    assert "no clusters" in diagnose(subject_of(ours.survey, "y")).data["bean"]["not_applicable"]


CONTROLS = {"method": "poststratify", "controls": [{"variables": ["b"], "totals": {"1": 25_000, "2": 25_000}}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"psu": "id"}, "one or the other"),
        ({"clustered": True, "stratum": None}, "clustered = false in place of 'psu'"),
        ({"lone_psu": "refuse"}, "only one record in stratum 8"),
        ({"lone_psu": "split"}, "cannot be split"),
        ({"ssu": "id"}, "'ssu' goes only with 'psu'"),
        ({"method": "sdr", "replicates": ["x", "z"]}, "carry the design"),
        ({"method": "jkn"}, "Use 'taylor'"),
        ({"calibration": CONTROLS}, "factors = 'parent', or use 'bootstrap'"),
    ],
)
def test_keys_that_do_not_fit_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        load(sample(3000), ELEMENTS | keys, VARIABLES)


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({}, 1e-12),
        ({"method": "jkn"}, 1e-9),
        ({"method": "bootstrap"}, 0.1),
        ({"method": "bootstrap", "psu": "id", "clustered": True}, 0.1),  # too many factors for the file's document
    ],
)
def test_stored_designs_agree_with_linearization_on_a_total(keys, tolerance, tmp_path):
    loaded = load(sample(), ELEMENTS | keys, VARIABLES)
    write_dataset(loaded, tmp_path / "stored.duckdb")
    query = {"statistic": "total", "measure": "y", "by": ["a"], "df_method": "effective"}
    stored, expected = estimate(open_survey(tmp_path / "stored.duckdb"), **query), load(sample(), ELEMENTS, VARIABLES)
    np.testing.assert_allclose(stored.se, estimate(loaded.survey, **query).se, 1e-12)
    np.testing.assert_allclose(stored.se, estimate(expected.survey, **query).se, tolerance)


@pytest.mark.parametrize("method", ["taylor", "bootstrap", "jkn"])
def test_calibration_fixes_its_control_totals(method):
    survey = load(sample(), ELEMENTS | {"method": method, "calibration": CONTROLS}, VARIABLES).survey
    found = estimate(survey, statistic="count", by=["b"])
    assert found.value == pytest.approx([25_000, 25_000, 50_000]) and (found.se < 1e-6).all()


def test_a_test_on_public_records_needs_no_cell_to_be_shown(twins):
    query = TableQuery(statistic="count", by=["a", "b"], test="independence")
    shown, withheld = (gate(twins[0], min_n=min_n).table(query) for min_n in (1, 100))
    assert "confidential" in {cell["status"] for cell in withheld.cells}
    assert withheld.tests[0].p_value == shown.tests[0].p_value > 0


def test_a_large_bootstrap_of_identifiers_is_held_by_stratum_with_the_same_draws(monkeypatch):
    keys = {"method": "bootstrap", "replicate_count": 30}
    by_psu = load(sample(), BASE | keys | {"psu": "id"}, VARIABLES).survey
    monkeypatch.setattr(unclustered, "MOST_FACTORS_BY_RECORD", 1000)
    for design in (BASE | {"psu": "id"}, ELEMENTS):
        survey = load(sample(), design | keys, VARIABLES).survey
        assert by_psu.design.clustered and not survey.design.clustered
        np.testing.assert_allclose(estimate(survey, **STATISTICS[2]).se, estimate(by_psu, **STATISTICS[2]).se, 1e-9)
    monkeypatch.setattr(unclustered, "MAX_WEIGHTS", 1000)
    with pytest.raises(InputError, match="30 replicates of 600 records are too many"):
        load(sample(), ELEMENTS | keys, VARIABLES)


@pytest.mark.parametrize("method", ["taylor", "bootstrap"])
def test_a_domain_with_one_record_in_each_stratum_has_df_and_its_intervals_cover(method):
    """Each of 400 domains has one record in each of 20 strata, and a true mean of 10."""
    number, rng = np.arange(8000), np.random.default_rng(0)
    columns = {"h": number // 400, "a": number % 400, "w": rng.uniform(8, 12, 8000), "y": rng.normal(10, 1, 8000)}
    keys = {"method": method} | ({"replicate_count": 100} if method == "bootstrap" else {})
    ours = gate(load(columns, ELEMENTS | keys, {"a": {}, "y": MEASURE}).survey)
    found = [cell for (a,), cell in cells(ours, statistic="mean", measure="y", by=["a"]).items() if a]
    assert {cell["df"] for cell in found} == {19}
    assert 0.92 <= np.mean([cell["ci"][0] < 10 < cell["ci"][1] for cell in found]) <= 0.98
