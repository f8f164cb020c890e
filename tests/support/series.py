"""Years of a small survey, as a series and as one file that a person has stacked by hand."""

import tempfile
from pathlib import Path

import numpy as np

from engine.errors import InputError
from engine.ingest.manifest import Manifest
from engine.ingest.masking.mask import MaskingContext
from engine.ingest.prepare import prepare
from tests.support.surveys import write_csv

STRATA = 6
VARIABLES = {"sex": {}, "area": {}, "answer": {}, "y": {"kind": "measure"}}
SCHEMES = {
    "taylor": {"method": "taylor", "stratum": "h", "psu": "psu"},
    "jkn": {"method": "jkn", "stratum": "h", "psu": "psu"},
    "jk2": {"method": "jk2", "replicates": f"r{{0..{STRATA - 1}}}"},
    "bootstrap": {"method": "bootstrap", "replicates": "b{0..19}"},
    "elements": {"method": "taylor", "stratum": "h", "clustered": False},
}


def year(number, count=600, shared=False):
    rng = np.random.default_rng(number)
    stratum, psu = rng.integers(STRATA, size=count), rng.integers(2, size=count)
    columns = {"id": np.arange(count), "h": stratum + (0 if shared else 100 * number), "psu": psu}
    columns |= {
        "w": rng.integers(5, 20, count),
        "sex": rng.integers(2, size=count),
        "area": rng.integers(4, size=count),
    }
    columns |= {
        "answer": 1 * (rng.random(count) < 0.3 + 0.03 * number),
        "y": rng.normal(50 + number + stratum * psu, 5),
    }
    columns |= {f"r{h}": columns["w"] * np.where(stratum == h, 2 * psu, 1) for h in range(STRATA)}
    return columns | {f"b{r}": columns["w"] * 2 * (rng.integers(2, size=STRATA)[stratum] == psu) for r in range(20)}


def series(files, periods=None, design=SCHEMES["taylor"], variables=VARIABLES, previous=None, **keys):
    """`periods` has further keys for each file's period. The codes count from 2020."""
    periods = [
        {"code": str(2020 + number), "start": 2020 + number, "file": f"{number}.csv", **own}
        for number, own in enumerate(periods or [{}] * len(files))
    ]
    document = {
        "id": "s",
        "title": "S",
        "periods": periods,
        "design": {"weight": "w", **design},
        "variables": variables,
    }
    with tempfile.TemporaryDirectory() as name:
        for number, columns in enumerate(files):
            write_csv(Path(name) / f"{number}.csv", columns)
        context = MaskingContext(b"secret", previous=previous)
        return prepare(Manifest.parse(document | keys, InputError), Path(name), Path(name), masking=context)


def stacked(files, years):
    """With each weight times its share of the years, and each file's JK2 replicates in a block of their own."""
    columns = {name: np.concatenate([file[name] for file in files]) for name in ("h", "psu", *VARIABLES)}
    columns["period"] = np.repeat(2020 + np.arange(len(files)), [len(file["w"]) for file in files])
    shares = np.array(years) / sum(years)
    columns["w"] = np.concatenate([file["w"] * share for file, share in zip(files, shares, strict=True)])
    for number in range(len(files)):
        for h in range(STRATA):
            own = [file[f"r{h}" if at == number else "w"] * shares[at] for at, file in enumerate(files)]
            columns[f"r{STRATA * number + h}"] = np.concatenate(own)
    return columns


def only(*codes):
    return [{"variable": "period", "in": list(codes)}]


def numbers(figures, keys=("estimate", "se", "df")):
    return np.array([[figure[key] for key in keys] for figure in figures], float)
