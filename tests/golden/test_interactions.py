"""Interactions and predictive margins beside R's survey package: see models.R."""

import numpy as np
import pytest

from engine.query import ModelQuery
from tests.golden import samples
from tests.support.surveys import gate

LINEAR = {"family": "linear", "outcome": "y"}
LOGISTIC = {"family": "logistic", "outcome": "answer", "event": ["yes"]}
MODELS = {
    "categories": LINEAR | {"predictors": ["x", "sex", "answer"], "interactions": [("sex", "answer")]},
    "slopes": LINEAR | {"predictors": ["sex", "x"], "interactions": [("sex", "x")]},
    "measures": LOGISTIC | {"predictors": ["sex", "y", "x"], "interactions": [("y", "x")]},
    "logistic": LOGISTIC | {"predictors": ["sex", "y"], "interactions": [("sex", "y")]},
}


@pytest.mark.parametrize("row", samples.values("models"), ids=lambda row: f"{row['design']}-{row['model']}")
def test_against_r(row):
    asked = MODELS[row["model"]] | {"predict": "sex", "compare": {"reference": {"sex": "f"}}}
    if row["model"] == "categories":
        asked["reference"] = {"answer": "no"}
    release = gate(samples.survey(row["design"])).model(ModelQuery(df_method="traditional", **asked))
    terms = release.terms
    if row["model"] == "categories":  # R lists the answers in the order of the alphabet
        names = ["intercept", "x", "sex=m", "answer=unsure", "answer=yes", "sex=m:answer=unsure", "sex=m:answer=yes"]
        terms = sorted(terms, key=lambda term: names.index(term["term"]))
    margins = [*release.predictions, release.comparisons[0]["difference"]]
    for figures, estimate, se in ((terms, "estimate", "se"), (margins, "margins", "margin_se")):
        assert [figure["estimate"] for figure in figures] == pytest.approx(row[estimate], rel=1e-6)
        assert [figure["se"] for figure in figures] == pytest.approx(row[se], rel=1e-5)
    test = release.tests[-1]
    q, denominator = test.df
    assert test.name == ":".join(asked["interactions"][0])
    assert test.statistic * q * (denominator + q - 1) / denominator == pytest.approx(row["wald"], rel=1e-5)
    if asked["family"] == "logistic":
        assert [term["odds_ratio"] for term in terms[1:]] == pytest.approx(np.exp(row["estimate"][1:]), rel=1e-6)
        assert terms[1]["odds_ratio_ci"] == pytest.approx(np.exp(terms[1]["ci"]))
