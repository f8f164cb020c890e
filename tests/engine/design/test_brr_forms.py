"""Bean's forms of the BRR variance, and partial balancing, beside explicit half-samples."""

import numpy as np
import pytest

from engine.errors import InputError
from tests.support import designs
from tests.support.surveys import cells, gate

FORMS = ["half-sample", "complement", "averaged", "difference"]
TOTALS = {"f": 7000, "m": 5000}
CALIBRATION = {"method": "poststratify", "controls": [{"variables": ["sex"], "totals": TOTALS}]}


def mean(records, weights, poststratified):
    if poststratified:
        held = {sex: sum(w for r, w in zip(records, weights, strict=True) if r["sex"] == sex) for sex in TOTALS}
        weights = [w * TOTALS[r["sex"]] / held[r["sex"]] for r, w in zip(records, weights, strict=True)]
    present = [(r["y"], w) for r, w in zip(records, weights, strict=True) if r["y"] is not None]
    return sum(y * w for y, w in present) / sum(w for _, w in present)


def by_hand(records, chosen, form, fay, poststratified):
    """`chosen` says, for each replicate, which records are in the half-sample."""

    def estimates(side):
        weights = (
            [r["w"] * (2 - fay if inside == side else fay) for r, inside in zip(records, half, strict=True)]
            for half in chosen
        )
        return np.array([mean(records, each, poststratified) for each in weights])

    whole, halves, others = mean(records, [r["w"] for r in records], poststratified), estimates(True), estimates(False)
    first, second = np.mean((halves - whole) ** 2), np.mean((others - whole) ** 2)
    variances = [first, second, (first + second) / 2, np.mean((halves - others) ** 2) / 4]
    return variances[FORMS.index(form)] ** 0.5 / (1 - fay)


@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize("fay", [0, 0.3])
@pytest.mark.parametrize("source", ["supplied", "built", "partial"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_with_explicit_half_samples(form, source, fay, poststratified):
    records = [record for record in designs.draw(3) if record["w"]]
    keys = {"fay": fay} | ({"balance_groups": 3} if source == "partial" else {})
    extra = {"brr_form": form} | ({"calibration": CALIBRATION} if poststratified else {})
    if source == "supplied":
        factors = np.array(designs.scheme(records, "brr", fay).factors)
        loaded = designs.load_supplied(designs.weighted(records, factors.tolist()), "brr", **keys, **extra)
    else:
        plain = designs.load_built(records, "brr", **keys).survey
        factors, loaded = plain.design.factors[plain.psu], designs.load_built(records, "brr", **keys, **extra)
    cell = cells(gate(loaded.survey), statistic="mean", measure="y")[()]
    assert cell["se"] == pytest.approx(by_hand(records, (factors > 1).T.tolist(), form, fay, poststratified), rel=1e-10)
    assert cell["df"] == loaded.survey.design.traditional_df == (3 if source == "partial" else 7)
    assert loaded.warnings == []


@pytest.mark.parametrize("rule", ["adjusted", "satterthwaite", "effective"])
def test_the_forms_are_one_for_a_total(rule):
    surveys = [designs.load_built(designs.draw(4), "brr", brr_form=form).survey for form in FORMS]
    found = [cells(gate(survey), statistic="total", measure="y", df_method=rule)[()] for survey in surveys]
    for cell in found[1:]:
        assert [cell["se"], cell["df"]] == pytest.approx([found[0]["se"], found[0]["df"]])


def test_complements_add_no_df_where_the_strata_are_unknown():
    records, rng = designs.draw(5), np.random.default_rng(0)
    records = designs.weighted(records, rng.uniform(0, 2, (len(records), 40)).tolist())
    design = designs.load_supplied(records, "brr", brr_form="averaged").survey.design
    assert (design.structure, design.replicates, design.traditional_df) == ("unknown", 80, 39)


@pytest.mark.parametrize("form", FORMS)
def test_complements_of_recalibrated_weights_draw_a_warning(form):
    records = designs.recalibrated(designs.replicated(designs.draw(6), "brr", 0.5))
    warnings = designs.load_supplied(records, "brr", fay=0.5, brr_form=form).warnings
    assert any("look recalibrated" in warning for warning in warnings) == (form != "half-sample")


def test_strata_on_one_column_are_one_variance_stratum():
    records = [record for record in designs.draw(7) if record["w"]]
    survey = designs.load_built(records, "brr", balance_groups=3).survey
    assert survey.design.replicates == 4
    assert survey.design.stratum[survey.psu].tolist() == [(record["stratum"] - 1) % 3 for record in records]
    totals = np.bincount(survey.psu, survey.weight)
    signs = survey.design.factors[:, 0] - 1
    expected = (np.bincount(survey.design.stratum, totals * signs) ** 2).sum() ** 0.5
    assert cells(gate(survey), statistic="count")[()]["se"] == pytest.approx(expected)


def test_partial_balancing_is_unbiased_over_its_random_pairings():
    records = designs.draw(8, (2, 2, 2))

    def variance(**keys):
        return cells(gate(designs.load_built(records, "brr", **keys).survey), statistic="count")[()]["se"] ** 2

    possible = {round(variance(balance_groups=2, seed=seed), 3) for seed in range(12)}
    assert len(possible) == 2
    assert sum(possible) / 2 == pytest.approx(variance())


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ("jk2", {"brr_form": "averaged"}, "'brr_form' goes only with"),
        ("brr", {"brr_form": "difference", "center": "replicates"}, "'center' goes only with"),
        ("jkn", {"balance_groups": 3}, "'balance_groups' goes only with"),
        ("brr", {"balance_groups": 7}, "only 7 strata"),
    ],
)
def test_keys_with_no_effect_are_errors(method, keys, message):
    with pytest.raises(InputError, match=message):
        designs.load_built(designs.draw(1), method, **keys)
