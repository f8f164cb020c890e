"""Replicates built from strata and PSUs, held to each method's definition."""

import numpy as np
import pytest

from engine.errors import InputError
from tests.support import designs
from tests.support.designs import PAIRS, UNEVEN
from tests.support.surveys import cells, gate


def build(method, sizes, **design):
    """Return the load, and for each of the file's strata its (PSUs, replicates) factors."""
    records = designs.draw(1, sizes, per_psu=(2, 3))
    loaded = designs.load_built(records, method, **design)
    numbers, factors = designs.psu_numbers(records, loaded.survey), loaded.survey.design.factors
    return loaded, [factors[[numbers[h, psu + 1] for psu in range(size)]] for h, size in enumerate(sizes, 1)]


def moved(factors):
    return np.flatnonzero((factors != 1).any(axis=0)).tolist()


def test_jk2_drops_one_psu_and_doubles_the_other():
    loaded, strata = build("jk2", PAIRS)
    assert sorted(moved(factors) for factors in strata) == [[r] for r in range(7)]
    assert all(sorted(factors[:, moved(factors)].ravel()) == [0, 2] for factors in strata)
    assert loaded.survey.design.coefficients.tolist() == [1] * 7


@pytest.mark.parametrize("count", [6, 7])
def test_cjk2_combines_adjacent_strata_and_an_odd_one_stands_alone(count):
    loaded, strata = build("cjk2", (2,) * count)
    assert [moved(factors) for factors in strata] == [[0], [0], [1], [1], [2], [2], [3]][:count]
    assert all(sorted(factors[:, moved(factors)].ravel()) == [0, 2] for factors in strata)
    assert cells(gate(loaded.survey), statistic="count")[()]["df"] == (count + 1) // 2


@pytest.mark.parametrize("fay", [0, 0.3])
@pytest.mark.parametrize(("count", "replicates"), [(3, 4), (4, 8), (19, 20), (20, 24)])
def test_brr_takes_balanced_half_samples(count, replicates, fay):
    loaded, strata = build("brr", (2,) * count, fay=fay)
    for factors in strata:
        assert np.allclose(np.sort(factors, axis=0), [[fay], [2 - fay]])
    signs = np.array([np.sign(factors[0] - 1) for factors in strata])
    assert np.array_equal(signs @ signs.T, replicates * np.eye(count))
    assert not signs.sum(axis=1).any()
    assert loaded.survey.design.coefficients == pytest.approx([1 / (replicates * (1 - fay) ** 2)] * replicates)


def test_brr_takes_up_to_a_thousand_strata():
    records = designs.draw(1, (2,) * 1001, per_psu=(1, 1))
    with pytest.raises(InputError, match="1,000 strata"):
        designs.load_built(records, "brr")
    fewer = [record for record in records if record["stratum"] <= 1000]
    brr, jkn = (cells(gate(designs.load_built(fewer, m).survey), statistic="count")[()] for m in ("brr", "jkn"))
    assert (brr["se"], brr["df"]) == (pytest.approx(jkn["se"]), 1000)


def test_the_bootstrap_draws_one_psu_fewer_than_each_stratum_has():
    loaded, strata = build("bootstrap", UNEVEN, replicate_count=2000)
    for m, factors in zip(UNEVEN, strata, strict=True):
        draws = factors * (m - 1) / m
        assert np.allclose(draws, draws.round())
        assert np.allclose(draws.sum(axis=0), m - 1)
        assert np.allclose(factors.mean(axis=1), 1, atol=0.1)
        assert np.allclose(factors.var(axis=1), 1, atol=0.15)  # which takes drawing with replacement
    assert np.allclose(np.corrcoef([factors[0] for factors in strata]), np.eye(len(UNEVEN)), atol=0.1)
    assert loaded.survey.design.coefficients == pytest.approx([1 / 2000] * 2000)


@pytest.mark.parametrize("method", ["jk2", "cjk2", "brr", "bootstrap"])
def test_the_seed_fixes_every_random_choice(method):
    first, again, other = (np.vstack(build(method, (2,) * 20, seed=seed)[1]) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("method", ["jk2", "cjk2", "brr", "bootstrap"])
def test_the_order_of_the_rows_does_not_matter(method):
    records = designs.draw(1)
    forward, backward = (gate(designs.load_built(rows, method).survey) for rows in (records, records[::-1]))
    query = {"statistic": "mean", "measure": "y"}
    assert cells(forward, **query)[()]["se"] == pytest.approx(cells(backward, **query)[()]["se"])


@pytest.mark.parametrize("design", [{"method": "jk2"}, {"method": "brr"}, {"method": "brr", "fay": 0.5}], ids=str)
def test_strata_of_three_or_more_psus_give_an_unbiased_variance(design):
    """If PSU totals are independent, each with variance 1, a total's variance is the number of PSUs."""
    loaded, strata = build(sizes=UNEVEN, **design)
    coefficients = loaded.survey.design.coefficients
    for m, factors in zip(UNEVEN, strata, strict=True):
        assert np.allclose(factors.sum(axis=0), m)  # the stratum's mean drops out
        assert ((factors - 1) ** 2 @ coefficients).sum() == pytest.approx(m)
    assert loaded.survey.design.traditional_df == len(UNEVEN)
    assert any("strata 2, 3, 5, 6" in warning for warning in loaded.warnings)


def test_the_owner_may_refuse_a_third_psu():
    with pytest.raises(InputError, match=r"extra_psus.*stratum 2\b"):
        build("jk2", (2, 3, 2), extra_psus="refuse")


def test_jk1_says_that_it_ignores_strata():
    loaded = designs.load_built(designs.draw(1), "jk1")
    assert loaded.survey.design.traditional_df == 13
    assert any("ignores the strata" in warning for warning in loaded.warnings)


def test_successive_differences_cannot_be_built():
    with pytest.raises(InputError, match="cannot be built"):
        build("sdr", PAIRS)
