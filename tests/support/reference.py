"""The estimators as a textbook gives them: one cell at a time, from explicit replicate weights.

Nothing here comes from the engine. A record is a dict of its variables, with None for a missing value, and of
`w` (full weight), `replicates` (a list of weights) and `unit` (variance stratum and PSU, or None if unknown).
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats

PAIRED = ("jk2", "cjk2", "brr")
NOISE = 1e-10  # relative size of what is zero but for rounding


@dataclass(frozen=True)
class Replicated:
    records: list
    categories: dict  # each variable's codes, without `missing`
    method: str
    coefficients: list
    center: str = "estimate"


@dataclass(frozen=True)
class Figure:
    estimate: float
    se: float
    df: int
    ci: tuple
    n: int


def usual_coefficient(method, replicates, fay=0.0, stratum_size=None):
    if method == "jk1":
        return (replicates - 1) / replicates
    if method == "jkn":
        return (stratum_size - 1) / stratum_size
    if method == "brr":
        return 1 / (replicates * (1 - fay) ** 2)
    return {"jk2": 1, "cjk2": 1, "sdr": 4 / replicates, "bootstrap": 1 / replicates}[method]


def replicate_variance(estimate, replicate_estimates, coefficients, center="estimate"):
    middle = estimate if center == "estimate" else sum(replicate_estimates) / len(replicate_estimates)
    return sum(c * (value - middle) ** 2 for c, value in zip(coefficients, replicate_estimates, strict=True))


def _rule_of_thumb(method, records):
    psus = {record["unit"] for record in records}
    strata = {stratum for stratum, _ in psus}
    return len(strata) if method in PAIRED else len(psus) - len(strata)


def traditional_df(sample):
    if sample.records[0]["unit"] is None:
        return len(sample.coefficients) - 1
    return min(_rule_of_thumb(sample.method, sample.records), len(sample.coefficients))


def spanned_df(domain):
    """With no known PSUs: the rank of the factors' moves, and at most the distinct ones less one."""
    moves = {tuple(round(w / record["w"] - 1, 9) for w in record["replicates"]) for record in domain}
    return min(np.linalg.matrix_rank(list(moves), tol=1e-6), len(moves) - 1)


def adjusted_df(sample, domain):
    own = spanned_df(domain) if domain[0]["unit"] is None else _rule_of_thumb(sample.method, domain)
    return min(own, traditional_df(sample))


def t_interval(estimate, se, df, confidence=0.95):
    t = stats.t.ppf((1 + confidence) / 2, df)
    return estimate - t * se, estimate + t * se


def effective_size(p, variance, n, df, confidence=0.95):
    if p in (0, 1):
        return n
    level = (1 + confidence) / 2
    return min(n, p * (1 - p) / variance * (stats.t.ppf(level, n - 1) / stats.t.ppf(level, df)) ** 2)


def korn_graubard(p, variance, n, df, confidence=0.95):
    """Limits for a proportion, from 0 to 1."""
    size, alpha = effective_size(p, variance, n, df, confidence), 1 - confidence
    low = 0 if p == 0 else stats.beta.ppf(alpha / 2, size * p, size - size * p + 1)
    high = 1 if p == 1 else stats.beta.ppf(1 - alpha / 2, size * p + 1, size - size * p)
    return low, high


def _statistic(query, domain, weights, is_member):
    """The statistic under one set of weights, or None if its denominator vanishes."""
    statistic, numerator, denominator = query["statistic"], 0.0, 0.0
    for record, weight in zip(domain, weights, strict=True):
        if statistic == "count":
            numerator += weight
        elif statistic == "percent":
            numerator += weight if is_member(record) else 0
        else:
            numerator += weight * record[query["measure"]]
        denominator += weight * record[query["denominator"]] if statistic == "ratio" else weight
    if statistic in ("count", "total"):
        return numerator
    return None if denominator == 0 else numerator / denominator


def figure(sample, query, domain, is_member=None):
    """One cell's figures, or None where it is undefined."""
    if not domain:
        return None
    statistic, confidence = query["statistic"], query.get("confidence", 0.95)
    df = traditional_df(sample) if query.get("df_method") == "traditional" else adjusted_df(sample, domain)
    estimate = _statistic(query, domain, [record["w"] for record in domain], is_member)
    replicate_estimates = [
        _statistic(query, domain, [record["replicates"][r] for record in domain], is_member)
        for r in range(len(sample.coefficients))
    ]
    if df < 1 or estimate is None or None in replicate_estimates:
        return None
    variance = replicate_variance(estimate, replicate_estimates, sample.coefficients, sample.center)
    se, n = math.sqrt(variance), len(domain)

    if statistic in ("percent", "mean", "ratio"):
        # A quotient within one PSU, or one that no replicate moves, would get an interval of no width.
        psus = {record["unit"] or id(record) for record in domain}
        none_or_all = statistic == "percent" and estimate in (0, 1)
        if len(psus) == 1 or (se <= NOISE * abs(estimate) and not none_or_all):
            return None
    elif se <= NOISE * abs(estimate):
        # A total that never varies is believed only of a domain that is everywhere, or is not small.
        spread = adjusted_df(sample, domain)
        if estimate == 0 or (spread < traditional_df(sample) and (spread < 4 or n < 30)):
            return None
    if statistic == "percent":
        low, high = korn_graubard(estimate, variance, n, df, confidence)
        return Figure(100 * estimate, 100 * se, df, (100 * low, 100 * high), n)
    low, high = t_interval(estimate, se, df, confidence)
    return Figure(estimate, se, df, (max(low, 0) if statistic == "count" else low, high), n)


def table(sample, query):
    """Every cell of a query, by its codes in the order of `by` and `of`. None in a key is the margin."""
    by, of = query.get("by", []), query.get("of")

    def code(record, name):
        return "missing" if record[name] is None else record[name]

    def merged(name, old):
        for new, parts in query.get("merge", {}).get(name, {}).items():
            if old in parts:
                return new
        return old

    def admitted(name, old):
        return all(old in rule["in"] for rule in query.get("where", []) if rule["variable"] == name)

    def places(name):
        codes = list(sample.categories[name])
        if name != of and any(record[name] is None for record in sample.records if record["w"] > 0):
            codes.append("missing")
        return {merged(name, old) for old in codes if admitted(name, old)}

    needed = [query[key] for key in ("measure", "denominator", "of") if key in query]
    universe = [
        record
        for record in sample.records
        if record["w"] > 0
        and all(record[name] is not None for name in needed)
        and all(admitted(name, code(record, name)) for name in sample.categories)
    ]
    result = {}
    for key in product(*([*places(name), None] for name in by)):
        domain = [
            record
            for record in universe
            if all(place in (None, merged(name, code(record, name))) for name, place in zip(by, key, strict=True))
        ]
        if of is None:
            result[key] = figure(sample, query, domain)
            continue
        for place in places(of):
            result[*key, place] = figure(
                sample, query, domain, lambda record, place=place: merged(of, record[of]) == place
            )
    return result
