"""Seeded stratified samples with awkward features, and replicate weights for them by every method.

Records have the form that `tests.support.reference` reads. Nothing here uses the engine's own replicates.
"""

import math
import random
from dataclasses import dataclass

from scipy.linalg import hadamard

from tests.support.reference import usual_coefficient
from tests.support.surveys import load

CATEGORIES = {
    "region": ["1", "2", "3"],  # whole strata
    "sex": ["f", "m"],
    "group": ["common", "local", "pocket", "nobody"],  # everywhere, in two strata, in one PSU, nowhere
    "answer": ["yes", "no", "unsure"],  # clustered, and sometimes missing
}
VARIABLES = {
    **{name: {"categories": {code: code for code in codes}} for name, codes in CATEGORIES.items()},
    "y": {"kind": "measure"},  # clustered, sometimes negative, sometimes missing
    "x": {"kind": "measure"},  # sometimes zero, sometimes missing
}
PAIRS = (2,) * 7
UNEVEN = (2, 3, 4, 2, 5, 3)


def draw(seed, sizes=PAIRS, per_psu=(5, 12)):
    """`sizes` holds each stratum's number of PSUs. PSU labels start again in every stratum."""
    rng, records = random.Random(seed), []
    for stratum, size in enumerate(sizes, 1):
        for psu in range(1, size + 1):
            level, keenness = rng.gauss(0, 8), rng.uniform(0.05, 0.95)
            groups = ["common"] * 2 + ["local"] * 2 * (stratum <= 2) + ["pocket"] * 2 * ((stratum, psu) == (3, 1))
            for position in range(rng.randint(*per_psu)):
                answer = "yes" if rng.random() < keenness else rng.choice(["no", "no", "unsure"])
                records.append(
                    {
                        "stratum": stratum,
                        "psu": psu,
                        "w": 0 if position and rng.random() < 0.06 else rng.randint(20, 200),
                        "region": str(1 + 3 * (stratum - 1) // len(sizes)),
                        "sex": rng.choice(CATEGORIES["sex"]),
                        "group": rng.choice(groups),
                        "answer": None if rng.random() < 0.1 else answer,
                        "y": None if rng.random() < 0.1 else round(rng.gauss(20 + level, 10), 2),
                        "x": None if rng.random() < 0.05 else rng.randint(0, 6),
                    }
                )
    rng.shuffle(records)
    return records


@dataclass(frozen=True)
class Scheme:
    factors: list  # for each record, its factor in each replicate
    units: list  # for each record, its variance stratum and PSU
    coefficients: list


def _signs(columns):
    """Sylvester's matrix with at least this many columns after the constant one."""
    return hadamard(2 ** math.ceil(math.log2(columns + 1)))[:, 1:].tolist()


def _delete_one(units):
    """One replicate for each PSU, as its factors by PSU. Also gives the size of each replicate's stratum."""
    replicates, sizes = [], []
    for dropped in units:
        m = sum(unit[0] == dropped[0] for unit in units)
        replicates.append(
            {unit: 0 if unit == dropped else m / (m - 1) if unit[0] == dropped[0] else 1 for unit in units}
        )
        sizes.append(m)
    return replicates, sizes


def _drop_and_double(units, rng):
    dropped = {stratum: rng.choice([1, 2]) for stratum in sorted({stratum for stratum, _ in units})}
    return [{(h, psu): 1 if h != own else 0 if psu == dropped[h] else 2 for h, psu in units} for own in dropped]


def _half_samples(units, fay):
    rows = _signs(max(stratum for stratum, _ in units))
    return [{(h, psu): 2 - fay if (row[h - 1] > 0) == (psu == 1) else fay for h, psu in units} for row in rows]


def _rao_wu(units, count, rng):
    replicates = [{} for _ in range(count)]
    for stratum in sorted({stratum for stratum, _ in units}):
        psus = [unit for unit in units if unit[0] == stratum]
        for replicate in replicates:
            drawn = rng.choices(psus, k=len(psus) - 1)
            replicate.update({unit: drawn.count(unit) * len(psus) / (len(psus) - 1) for unit in psus})
    return replicates


def scheme(records, method, fay=0.0, seed=0):
    rng = random.Random(seed)
    of_record = [(record["stratum"], record["psu"]) for record in records]
    if method == "jk1":
        of_record = [(1, unit) for unit in of_record]
    elif method == "cjk2":
        flipped = {stratum: rng.random() < 0.5 for stratum in sorted({stratum for stratum, _ in of_record})}
        of_record = [((h + 1) // 2, 3 - psu if flipped[h] else psu) for h, psu in of_record]
    units, sizes = sorted(set(of_record)), None

    if method == "sdr":  # Fay and Train: each record takes the difference of two neighbouring columns
        rows = _signs(15)
        factors = [[1 + (row[i % 15] - row[(i + 1) % 15]) / 2**1.5 for row in rows] for i in range(len(records))]
    else:
        if method in ("jk1", "jkn"):
            replicates, sizes = _delete_one(units)
        elif method in ("jk2", "cjk2"):
            replicates = _drop_and_double(units, rng)
        else:
            replicates = _half_samples(units, fay) if method == "brr" else _rao_wu(units, 24, rng)
        factors = [[replicate[unit] for replicate in replicates] for unit in of_record]
    count = len(factors[0])
    coefficients = [usual_coefficient(method, count, fay, size) for size in sizes or [None] * count]
    return Scheme(factors, of_record, coefficients)


def weighted(records, factors, units=None):
    """Give each record its replicate weights, and its variance unit if that can be known."""
    return [
        {**record, "replicates": [record["w"] * factor for factor in row], "unit": unit}
        for record, row, unit in zip(records, factors, units or [None] * len(records), strict=True)
    ]


def replicated(records, method, fay=0.0, seed=0):
    made = scheme(records, method, fay, seed)
    return weighted(records, made.factors, made.units)


def recalibrated(records, name="sex"):
    """Post-stratify every replicate to the full sample's totals, which blurs the factors."""
    totals = {}
    for record in records:
        sums = totals.setdefault(record[name], [0] * (1 + len(record["replicates"])))
        for index, weight in enumerate([record["w"], *record["replicates"]]):
            sums[index] += weight
    result = []
    for record in records:
        full, *each = totals[record[name]]
        result.append({**record, "replicates": [w * full / t for w, t in zip(record["replicates"], each, strict=True)]})
    return result


def columns(records, prefix="r"):
    names = [name for name in records[0] if name not in ("replicates", "unit")]
    result = {name: [record[name] for record in records] for name in names}
    for r in range(len(records[0].get("replicates", ()))):
        result[f"{prefix}{r + 1}"] = [record["replicates"][r] for record in records]
    return result


def load_supplied(records, method, /, variables=VARIABLES, **design):
    replicates = f"r{{1..{len(records[0]['replicates'])}}}"
    return load(columns(records), {"method": method, "weight": "w", "replicates": replicates, **design}, variables)


def load_built(records, method, /, variables=VARIABLES, **design):
    keys = {"method": method, "weight": "w", "stratum": "stratum", "psu": "psu", **design}
    return load(columns(records), keys, variables)


def psu_numbers(records, survey):
    """The engine's number for each (stratum, PSU) that has a positive weight."""
    kept = [(record["stratum"], record["psu"]) for record in records if record["w"] > 0]
    return dict(zip(kept, survey.psu.tolist(), strict=True))
