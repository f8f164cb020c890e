"""Ask the gate about stacked samples, and count how often its intervals cover and its null comparisons differ."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy, Standard
from engine.estimation.quantile import HEAP_SHARE
from engine.estimation.small_samples import LEVEL
from engine.estimation.statistics.registry import STATISTICS
from engine.lab.stacked_samples import Population, cluster_order
from engine.microdata.survey import Survey
from engine.query import ModelQuery, TableQuery
from engine.release.figures import is_clear
from engine.release.gate import Gate
from engine.release.types import Comparison, Figure, Provenance, Test
from engine.release.verdicts import Status

Check = Literal["coverage", "cell", "margin", "coefficient", "test"]  # all but the first are of true null hypotheses
Standing = Literal["ok", "caution", "withheld"]
# An event is an interval that covers, or a comparison that is called significant.
Outcome = tuple[Check, Standing, bool]

LEAST_POPULATION = 20_000
SHARES = {"common": 0.3, "uncommon": 0.1, "rare": 0.03}
QUANTILES = {"median": 0.5, "90th percentile": 0.9}


@dataclass(frozen=True)
class Target:
    name: str
    query: dict[str, Any]
    truth: float  # of a total, for each record that the domain is expected to have
    alone: bool = False  # whether it rests on a line or cut point of its whole sample, and so cannot be stacked


def population_of(
    survey: Survey, rows: Array, measure: str, denominator: str | None, rng: np.random.Generator
) -> Population:
    """The records that have the measure. A percentage is of those above the value that comes nearest to its share.

    A small file is repeated. Otherwise a cluster would be a few records, and a PSU many copies of those.
    """
    rows = rows[~np.isnan(survey.column(measure)[rows])]
    rows = np.tile(rows, math.ceil(LEAST_POPULATION / len(rows)))
    rows = rows[cluster_order(survey.column(measure)[rows], rng)]
    y, weight = survey.column(measure)[rows].astype(float), survey.weight[rows]
    columns = {"y": y}
    if denominator and (survey.column(denominator)[rows] > 0).any():
        columns["x"] = survey.column(denominator)[rows].astype(float)
    if np.average(y > 0, weights=weight) > 0.5:
        columns["positive"] = np.where(y > 0, y, np.nan)
    values, shares = _distribution(y, weight)
    for name, share in SHARES.items():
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
    for name in _categories(population):
        members, yes = weight @ population.columns[name], [{"variable": name, "in": ["yes"]}]
        percent = {"statistic": "percent", "of": name, "only": ["yes"]}
        yield Target(f"{name} percent", percent, 100 * members / weight.sum())
        yield Target(f"{name} count", {"statistic": "count", "where": yes}, members / len(y))
    values, shares = _distribution(y, weight)
    for name, p in QUANTILES.items():
        place = np.searchsorted(shares, p)
        heaped = np.diff(shares, prepend=0)[place] > HEAP_SHARE  # its limits must be values of a coarse scale
        yield Target(name + ", heaped" * bool(heaped), {"statistic": "quantile", "measure": "y", "p": p}, values[place])


def models_of(population: Population) -> Iterator[Target]:
    """The truth is that of each group's prediction."""
    mean = partial(np.average, weights=population.weight)
    yield Target("linear model", {"family": "linear", "outcome": "y"}, float(mean(population.columns["y"])))
    for name in _categories(population):
        truth = 100 * float(mean(population.columns[name]))
        yield Target(f"logistic model, {name}", {"family": "logistic", "outcome": name}, truth)


def _categories(population: Population) -> list[str]:
    return [name for name in SHARES if name in population.columns]


def _distribution(y: Array, weight: Array) -> tuple[Array, Array]:
    values, place = np.unique(y, return_inverse=True)
    return values, np.cumsum(np.bincount(place, weight)) / weight.sum()


def gate_of(stacked: Survey, reliability: Standard = "nchs") -> Gate:
    policy = Policy(profile="public-use", min_n=1, reliability=reliability)
    return Gate(stacked, policy, b"calibration", Provenance("calibration", 1, 1))


def try_table(gate: Gate, target: Target, size: int) -> Counter[Outcome]:
    """A total differs from its margin, so it is compared with the twin alone."""
    total = STATISTICS[target.query["statistic"]].additive
    of = {target.query["of"]: "yes"} if "of" in target.query else {}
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
            outcomes["coverage", _standing(cell["status"]), _covers(cell, truth)] += 1
    for comparison in release.comparisons:
        check: Check = "cell" if comparison["second"]["group"] else "margin"
        outcomes[_of_comparison(check, comparison)] += 1
    return outcomes


def try_model(gate: Gate, target: Target, samples: int) -> Counter[Outcome]:
    """The coefficients and predictions of the domain and its twin, with the rest as their base, and the Wald test."""
    outcomes: Counter[Outcome] = Counter()
    base = {"reference": {"group": "rest"}}
    model = {**target.query, "predictors": ["group"], "predict": "group", "compare": base, **base}
    for where in _samples(gate, samples):
        release = gate.model(ModelQuery.model_validate({**model, "where": where}))
        for term in release.terms[1:]:
            outcomes["coefficient", _standing(term["status"]), term["ci"] is not None and not _covers(term, 0)] += 1
        for cell in release.predictions[:2]:
            outcomes["coverage", _standing(cell["status"]), _covers(cell, target.truth)] += 1
        outcomes.update(
            [*(_of_comparison("cell", comparison) for comparison in release.comparisons), _of_test(*release.tests)]
        )
    return outcomes


def try_independence(gate: Gate, target: Target, samples: int) -> Counter[Outcome]:
    """Of a percentage's category and the three groups."""
    asked = {**target.query, "by": ["group"], "test": "independence"}
    queries = (TableQuery.model_validate({**asked, "where": where}) for where in _samples(gate, samples))
    return Counter(_of_test(*gate.table(query).tests) for query in queries)


def _samples(gate: Gate, samples: int) -> Iterator[list[dict[str, Any]]]:
    for code in gate.survey.variables["sample"].codes[:samples]:
        yield [{"variable": "sample", "in": [code]}]


def _of_comparison(check: Check, comparison: Comparison) -> Outcome:
    return check, _standing(comparison["difference"]["status"]), comparison["verdict"] in ("higher", "lower")


def _of_test(test: Test) -> Outcome:
    return "test", _standing(test.status), is_clear(test.p_value, LEVEL)


def _standing(status: Status) -> Standing:
    return "ok" if status == "ok" else "caution" if status == "caution" else "withheld"


def _covers(figure: Figure, truth: float) -> bool:
    return bool(figure["ci"] and figure["ci"][0] <= truth <= figure["ci"][1])
