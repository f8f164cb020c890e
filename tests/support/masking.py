"""A survey to mask, in which the measure `tag` tells whose answers a record holds."""

import numpy as np

IDENTIFYING = ["region", "sex", "age_group", "origin"]
ANSWERS = ["tag", "income", "health", "pregnant"]
DESIGN = {"method": "jkn", "weight": "w", "stratum": "stratum", "psu": "psu"}
VARIABLES = {
    "region": {},
    "sex": {},
    "origin": {},
    "age_group": {"from": "age", "breaks": [30, 40, 50, 60, 70]},
    "tag": {"kind": "measure"},
    "income": {"kind": "measure"},
    "health": {},
    "pregnant": {},
}
IMPOSSIBLE = [{"sex": ["1"], "pregnant": ["1"]}]


def people(count=2000, seed=0):
    """About a fifth are rare. Tags ascend, and their bytes are like no others."""
    rng = np.random.default_rng(seed)
    psu, sex, age = rng.integers(20, size=count), rng.integers(1, 3, count), rng.integers(18, 80, count)
    income = rng.lognormal(9 + age / 50, 0.5).round(2)
    return {
        "id": np.array([f"person-{number:012x}" for number in rng.integers(2**48, size=count)]),
        "stratum": psu // 2,
        "psu": psu,
        "w": rng.uniform(50, 150, count).round(2),
        "region": rng.integers(1, 13, count),
        "sex": sex,
        "age": age,
        "origin": rng.choice([1, 2, 3, 4, 5], count, p=[0.6, 0.2, 0.1, 0.05, 0.05]),
        "tag": np.arange(count) + rng.uniform(0.1, 0.9, count),
        "income": np.where(rng.random(count) < 0.2, np.nan, income),
        "health": rng.choice([1, 2, 3, np.nan], count),
        "pregnant": ((sex == 2) & (rng.random(count) < 0.3)).astype(int),
    }


def donors(survey):
    """For each record, the row whose answers it holds."""
    return survey.column("tag").astype(int)


def cell_sizes(columns):
    """How many records share all the identifying values of each."""
    cells = list(
        zip(columns["region"], columns["sex"], np.clip(columns["age"] // 10, 2, 7), columns["origin"], strict=True)
    )
    _, cell, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    return sizes[cell]
