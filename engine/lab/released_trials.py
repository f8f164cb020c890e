"""Ask the gate about stacked samples, and count how often its intervals cover and its null comparisons differ."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy
from engine.lab.stacked_samples import Population, cluster_order
from engine.microdata.survey import Survey
from engine.query import ModelQuery, TableQuery
from engine.release.gate import Gate
from engine.release.types import Figure, Provenance

Check = Literal["coverage", "cell", "margin", "coefficient"]  # the last three are null comparisons
Standing = Literal["ok", "caution", "withheld"]
# An event is an interval that covers, or a comparison that is called significant.
Outcome = tuple[Check, Standing, bool]

POLICY = Policy(profile="public-use", min_n=1, reliability="nchs")
PERCENTS = {"common percent": 0.3, "rare percent": 0.03}
QUANTILES = {"median": 0.5, "90th percentile": 0.9}


@dataclass(frozen=True)
class Target:
    name: str
    query: dict[str, Any]
    truth: float  # of a total, for each record that the domain is expected to have


def population_of(
    survey: Survey, rows: Array, measure: str, denominator: str | None, rng: np.random.Generator
) -> Population:
    """The records that have the measure. A percentage is of those above the value that comes nearest to its share."""
    rows = rows[~np.isnan(survey.column(measure)[rows])]
    rows = rows[cluster_order(survey.column(measure)[rows], rng)]
    y, weight = survey.column(measure)[rows].astype(float), survey.weight[rows]
    columns = {"y": y}
    if denominator and (survey.column(denominator)[rows] > 0).any():
        columns["x"] = survey.column(denominator)[rows].astype(float)
    values, shares = _distribution(y, weight)
    for name, share in PERCENTS.items():
        above = y > values[np.abs(1 - shares[:-1] - share).argmin()]
        if share / 2 < np.average(above, weights=weight) < 2 * share:
            columns[name] = above
    return Population(weight, columns)


def targets_of(population: Population) -> Iterator[Target]:
    weight, y = population.weight, population.columns["y"]
    linear: list[tuple[str, dict[str, str], float]]
    linear = [("mean", {}, weight @ y / weight.sum()), ("total", {}, weight @ y / len(y))]
    if (x := population.columns.get("x")) is not None:
        both = ~np.isnan(x)
        linear.append(("ratio", {"denominator": "x"}, weight[both] @ y[both] / (weight[both] @ x[both])))
    for statistic, more, truth in linear:
        for interval in ("t", "skew"):
            query = {"statistic": statistic, "measure": "y", "interval": interval, **more}
            yield Target(f"{statistic}, {interval}", query, truth)
    for name in PERCENTS:
        if name in population.columns:
            truth = 100 * weight @ population.columns[name] / weight.sum()
            yield Target(name, {"statistic": "percent", "of": name, "only": ["yes"]}, truth)
    values, shares = _distribution(y, weight)
    for name, p in QUANTILES.items():
        yield Target(name, {"statistic": "quantile", "measure": "y", "p": p}, values[np.searchsorted(shares, p)])


def _distribution(y: Array, weight: Array) -> tuple[Array, Array]:
    values, place = np.unique(y, return_inverse=True)
    return values, np.cumsum(np.bincount(place, weight)) / weight.sum()


def gate_of(stacked: Survey) -> Gate:
    return Gate(stacked, POLICY, b"calibration", Provenance("calibration", 1, 1))


def try_table(gate: Gate, target: Target, size: int) -> Counter[Outcome]:
    """A total differs from its margin, so it is compared with the twin alone."""
    total, of = target.query["statistic"] == "total", {target.query["of"]: "yes"} if "of" in target.query else {}
    pairs = [
        [{"sample": sample, "group": group, **of} for group in ("domain", other)]
        for sample in gate.survey.variables["sample"].codes
        for other in (["twin"] if total else ["twin", None])
    ]
    query = TableQuery.model_validate({**target.query, "by": ["sample", "group"], "compare": {"pairs": pairs}})
    release, truth = gate.table(query), target.truth * (size if total else 1)
    outcomes: Counter[Outcome] = Counter()
    for cell in release.cells:
        if cell["key"]["sample"] is not None and cell["key"]["group"] in ("domain", "twin"):
            outcomes["coverage", _standing(cell), _covers(cell, truth)] += 1
    for found in release.comparisons:
        check: Check = "cell" if found["second"]["group"] else "margin"
        outcomes[check, _standing(found["difference"]), found["verdict"] in ("higher", "lower")] += 1
    return outcomes


def try_models(gate: Gate, samples: int) -> Counter[Outcome]:
    """The coefficients of the domain and its twin, with the rest as their base."""
    outcomes: Counter[Outcome] = Counter()
    model = {"family": "linear", "outcome": "y", "predictors": ["group"], "reference": {"group": "rest"}}
    for sample in gate.survey.variables["sample"].codes[:samples]:
        query = ModelQuery.model_validate({**model, "where": [{"variable": "sample", "in": [sample]}]})
        for term in gate.model(query).terms[1:]:
            outcomes["coefficient", _standing(term), term["ci"] is not None and not _covers(term, 0)] += 1
    return outcomes


def _standing(figure: Figure) -> Standing:
    return "ok" if figure["status"] == "ok" else "caution" if figure["status"] == "caution" else "withheld"


def _covers(figure: Figure, truth: float) -> bool:
    return bool(figure["ci"] and figure["ci"][0] <= truth <= figure["ci"][1])
