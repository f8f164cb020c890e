"""Whole releases under the open policy, and the estimated df rules as their sources state them.

The rules take records in the form of `tests.support.reference`, and use nothing from the engine.
"""

from collections import defaultdict

import numpy as np

from engine.errors import QueryError
from engine.query import ModelQuery, TableQuery
from tests.support.surveys import gate


def table(survey, **query):
    return gate(survey).table(TableQuery.parse(query, QueryError))


def model(survey, **query):
    """Return the terms and the tests, each by name."""
    release = gate(survey).model(ModelQuery.parse(query, QueryError))
    return {term["term"]: term for term in release.terms}, {test.name: test for test in release.tests}


def effective_df(weights, replicates, coefficients, total=False, linearized=False):
    """(trace G)² / trace G², from a domain's (records,) weights and (records, R) replicate weights."""
    w, each = np.array(weights, float)[:, None], np.array(replicates, float)
    a = each - w if total else each / each.sum(axis=0) - w / w.sum()
    if linearized and not total:
        a *= each.sum(axis=0)
    a *= np.sqrt(coefficients)
    g = a.T @ a
    return np.trace(g) ** 2 / np.trace(g @ g)


def _nested(records, values, ssu):
    totals = defaultdict(lambda: defaultdict(lambda: defaultdict(float)))
    for number, (record, value) in enumerate(zip(records, values, strict=True)):
        totals[record["stratum"]][record["psu"]][record[ssu] if ssu else number] += value
    return [[list(psu.values()) for psu in stratum.values()] for stratum in totals.values()]


def satterthwaite_df(records, values):
    """Jang and Eltinge's (1.3), for the total of weighted `values`."""
    strata = [[sum(psu) for psu in stratum] for stratum in _nested(records, values, None)]
    variances = [len(stratum) * np.var(stratum, ddof=1) for stratum in strata]
    return sum(variances) ** 2 / sum(v**2 / (len(s) - 1) for v, s in zip(variances, strata, strict=True))


def within_psu_df(records, values, ssu=None):
    """Their (1.8), from (2.1) and (2.2)."""
    numerator = denominator = 0
    for stratum in _nested(records, values, ssu):
        size = len(stratum)
        own = [size * len(psu) * np.var(psu, ddof=1) if len(psu) > 1 else 0 for psu in stratum]
        numerator += np.mean(own)
        denominator += (np.mean(own) ** 2 - np.var(own, ddof=1) / size) / (size - 1)
    return numerator**2 / denominator if denominator > 1e-12 * numerator**2 else np.inf
