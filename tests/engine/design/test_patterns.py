"""Degrees of freedom from replicate weights that show no strata, against the PSUs that made the weights."""

import numpy as np
import pytest
from scipy.linalg import hadamard

from engine.ingest.write import write_dataset
from engine.microdata import mapped
from engine.query import ModelQuery
from tests.support.surveys import cells, gate, load, load_shared

STRATA, SIZE, PER_PSU, REPLICATES = 30, 4, 15, 64
VARIABLES = {"area": {}, "sex": {}, "y": {"kind": "measure"}, "x": {"kind": "measure"}}
MEAN = {"statistic": "mean", "measure": "y", "by": ["area"]}
COUNT = {"statistic": "count", "by": ["area"]}
TOTAL = {"statistic": "total", "measure": "y", "by": ["area"]}
KINDS = [
    (scheme, blur)
    for scheme in ("bootstrap", "mean bootstrap", "sdr")
    for blur in ("exact", "rounded", "recalibrated and rounded")
]


def psu_factors(scheme, rng):
    if scheme == "sdr":
        rows, psu = hadamard(REPLICATES)[1:], np.arange(STRATA * SIZE)
        return 1 + (rows[psu % 63] - rows[(psu + 1 + psu // 63) % 63]) / 2**1.5
    averaged = 25 if scheme == "mean bootstrap" else 1
    drawn = rng.multinomial(averaged * (SIZE - 1), np.full(SIZE, 1 / SIZE), (STRATA, REPLICATES))
    return drawn.transpose(0, 2, 1).reshape(-1, REPLICATES) * SIZE / (SIZE - 1) / averaged


def made(scheme, blur, seed=0):
    """The town is one PSU, the county a stratum of four, and the city was taken with certainty."""
    rng = np.random.default_rng(seed)
    psu = rng.permutation(np.repeat(np.arange(STRATA * SIZE + 1), PER_PSU))
    weight, sex = rng.uniform(8, 60, len(psu)), rng.integers(2, size=len(psu))
    replicates = weight[:, None] * np.vstack([psu_factors(scheme, rng), np.ones(REPLICATES)])[psu]
    area = np.select([psu < SIZE, psu == 50, psu == STRATA * SIZE], ["county", "town", "city"], "rest")
    if "recalibrated" in blur:
        classes = np.where(area == "city", -1, 4 * sex + rng.integers(4, size=len(psu)))
        for members in (classes == number for number in range(8)):
            replicates[members] *= weight[members].sum() / replicates[members].sum(axis=0)
    if "rounded" in blur:
        replicates = replicates.round()
    columns = {"w": weight, "area": area, "sex": sex, "x": rng.normal(size=len(psu))}
    columns["y"] = rng.normal(50, 5, psu.max() + 1)[psu] + rng.normal(0, 5, len(psu))
    columns |= {f"r{r + 1}": replicates[:, r] for r in range(REPLICATES)}
    design = {"method": scheme.removeprefix("mean "), "weight": "w", "replicates": f"r{{1..{REPLICATES}}}"}
    return load(columns, design | ({"coefficients": 25 / REPLICATES} if "mean" in scheme else {}), VARIABLES)


@pytest.fixture(scope="module", params=KINDS, ids=", ".join)
def ours(request):
    return gate(made(*request.param).survey)


def test_four_psus_give_three_df_and_a_large_domain_keeps_its_own(ours):
    for query in (MEAN, COUNT, TOTAL):
        table = cells(ours, **query)
        assert table["county",]["df"] == 3
        assert table["rest",]["df"] >= REPLICATES - 2  # the differences of 63 rows span 62 directions
    assert 1 <= cells(ours, **MEAN, df_method="effective")["county",]["df"] <= 3.05
    assert 1 <= cells(ours, **TOTAL, df_method="effective")["county",]["df"] <= 4


@pytest.mark.parametrize("rule", ["adjusted", "effective", "traditional"])
def test_one_psu_gives_no_standard_error_and_nor_does_rounding(ours, rule):
    for query in (MEAN, COUNT, TOTAL, {"statistic": "percent", "of": "sex", "by": ["area"]}):
        for key, cell in cells(ours, **query, df_method=rule).items():
            if key[0] == "town":
                assert (cell["status"], cell["se"]) == ("undefined", None), query
            elif key[0] == "city":
                assert not cell["se"], query


@pytest.mark.parametrize("rule", ["adjusted", "effective"])
def test_a_model_takes_the_df_of_its_domain(ours, rule):
    def terms(area):
        where = [{"variable": "area", "in": [area]}]
        query = {"family": "linear", "outcome": "y", "predictors": ["x"], "where": where, "df_method": rule}
        return ours.model(ModelQuery.model_validate(query)).terms

    assert all(1 <= term["df"] <= 3.05 for term in terms("county"))
    assert {term["status"] for term in terms("town")} == {"undefined"}


@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("scheme", ["bootstrap", "mean bootstrap", "sdr"])
def test_blurred_weights_still_give_back_the_psus(scheme, seed):
    survey = made(scheme, "recalibrated and rounded", seed).survey.with_pseudo_psus
    assert np.bincount(survey.psu).tolist() == [PER_PSU] * (STRATA * SIZE + 1)


def test_what_the_weights_show_is_kept_and_read_again_only_if_damaged(tmp_path, monkeypatch):
    write_dataset(made("bootstrap", "rounded"), path := tmp_path / "stored.duckdb")
    readings, read = [], mapped.read_patterns
    monkeypatch.setattr(mapped, "read_patterns", lambda *given: readings.append(1) or read(*given))

    def table():
        return cells(gate(mapped.open_survey(path)), **MEAN)

    first = table()
    assert first["county",]["df"] == 3 and table() == first and len(readings) == 1
    (kept,) = mapped.cache_folder(path).glob("patterns-*")
    whole = kept.read_bytes()
    for damaged in (b"", whole[:-30], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]):
        kept.write_bytes(damaged)
        assert table() == first == table()
    assert len(readings) == 4
    kept.unlink()
    kept.mkdir()  # nothing can be written in its place
    assert table() == first


def test_large_acs_domains_keep_their_df():
    acs = gate(load_shared("acs2015-wa").survey)
    figures = [cell for cell in cells(acs, statistic="count", by=["TEN", "VACS"]).values() if cell["n"]]
    assert {cell["df"] for cell in figures if cell["n"] >= 170} == {79}
    assert all(0.7 * min(cell["n"], 80) <= cell["df"] < cell["n"] for cell in figures)
