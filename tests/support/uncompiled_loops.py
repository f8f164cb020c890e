"""Prints the compiled loops that real queries make wait for the compiler. It needs a process of its own."""

import itertools
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

from app.api.openapi import EXAMPLES
from app.demo import generate
from engine.errors import QueryError, Refusal
from engine.ingest.write import write_dataset
from engine.microdata.mapped import open_survey
from engine.query import DfMethod, ModelQuery, TableQuery
from engine.release.warm_up import warm_up
from tests.support.surveys import gate, load

BUILT = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
CALIBRATED = {"method": "poststratify", "controls": [{"variables": ["sex"], "totals": {"1": 1e6, "2": 1.1e6}}]}
DESIGNS = [
    {"method": "jk2", "weight": "weight", "replicates": "weight_{01..48}"},  # whole numbers of hundredths, with strata
    {"method": "sdr", "weight": "weight", "replicates": "rounded{1..8}"},
    {"method": "bootstrap", "weight": "weight", "replicates": "long{1..8}"},
    {"method": "jkn", **BUILT},
    {"method": "brr", "fay": 0.5, **BUILT},
    {"method": "bootstrap", "replicate_count": 20, **BUILT},
    {"method": "taylor", **BUILT},
    {"method": "jk2", "calibration": CALIBRATED, **BUILT},
    {"method": "taylor", "weight": "weight", "stratum": "stratum", "clustered": False},
]
MEAN = {"statistic": "mean", "measure": "bmi"}
TABLES = [
    *EXAMPLES[TableQuery].values(),
    {"statistic": "count"},
    {"statistic": "count", "by": ["region", "language", "sex"]},
    {"statistic": "percent", "of": "smoking", "by": ["sex"], "test": "independence"},
    {"statistic": "total", "measure": "health_spending", "by": ["language"], "include": ["cv", "deff"]},
    {"statistic": "ratio", "measure": "health_spending", "denominator": "bmi", "by": ["region", "language"]},
    {"statistic": "quantile", "measure": "visits", "p": 0.9},
    {"statistic": "quantile", "measure": "score", "p": 0.5, "by": ["sex"], "df_method": "effective"},
    {"statistic": "mean", "measure": "score", "by": ["sex"]},
    {**MEAN, "by": ["area"], "compare": {"reference": {"area": "1"}}},
    {**MEAN, "by": ["visits"], "bands": {"visits": [2, 5]}, "where": [{"variable": "bmi", "at_least": 25}]},
    *({**MEAN, "by": ["region"], "df_method": rule} for rule in DfMethod.__args__),
    {"statistic": "count", "by": ["region"], "df_method": "effective"},
]
MODELS = [*EXAMPLES[ModelQuery].values(), {"family": "linear", "outcome": "score", "df_method": "effective"}]


def surveys(folder):
    columns, rng = generate(per_psu=12), np.random.default_rng(0)
    number = columns["person"] - 1
    columns |= {"stratum": number // 24, "psu": number // 12}
    for r in range(1, 9):
        columns[f"long{r}"] = columns["weight"] * rng.uniform(0.5, 1.5, len(number))
        columns[f"rounded{r}"], columns[f"score{r}"] = columns[f"long{r}"].round(2), rng.normal(500, 90, len(number))
    variables = {name: {} for name in ("region", "area", "sex", "language", "smoking", "diabetes", "insured")}
    variables |= {name: {"kind": "measure"} for name in ("bmi", "blood_pressure", "visits", "health_spending")}
    variables["age_group"] = {"from": "age", "breaks": [30, 45, 65]}
    variables["score"] = {"kind": "measure", "plausible_values": "score{1..3}"}
    for index, design in enumerate(DESIGNS):
        write_dataset(load(columns, design, variables), folder / f"{index}.duckdb")
        yield open_survey(folder / f"{index}.duckdb")


def signatures():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("engine.")]
    loops = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
    return {f"{loop.__module__}.{loop.__name__}{signature}" for loop in loops for signature in loop.signatures}


def main():
    warm_up()
    warmed, answered = signatures(), set()
    queries = [*map(TableQuery.model_validate, TABLES), *map(ModelQuery.model_validate, MODELS)]
    with tempfile.TemporaryDirectory() as folder:
        for survey, profile in itertools.product(surveys(Path(folder)), ["suppress", "perturb", "public-use"]):
            ours = gate(survey, profile=profile, min_n=10, design_effects=True, knowable_missing=["bmi"])
            for index, query in enumerate(queries):
                with suppress(Refusal, QueryError):
                    ours.table(query) if isinstance(query, TableQuery) else ours.model(query)
                    answered.add(index)
    assert warmed and answered == set(range(len(queries)))
    print("\n".join(sorted(signatures() - warmed)))


if __name__ == "__main__":
    main()
