"""The populations that masking is tried on, and stratified two-stage samples of them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb
import numpy as np

from engine.arrays import Array

NHANES = Path(__file__).resolve().parents[2] / "shared" / "data" / "nhanes2.csv.gz"
PSUS_DRAWN = 10  # in each stratum

Records = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Population:
    """A record stands for `w` people. Categories, `stratum` and `psu` are numbered from 0."""

    name: str
    records: Records
    identifying: list[str]
    answers: list[str]  # the other categories
    measures: list[str]
    take: int  # records from each PSU drawn

    @property
    def categories(self) -> list[str]:
        return [*self.identifying, *self.answers]

    @property
    def strata(self) -> int:
        return self.size("stratum")

    def size(self, name: str) -> int:
        return self._sizes[name]

    @cached_property
    def _sizes(self) -> dict[str, int]:
        return {name: int(self.records[name].max()) + 1 for name in ("stratum", *self.categories)}

    @cached_property
    def _psus(self) -> list[list[Array]]:
        """By stratum, each PSU's records."""
        stratum, psu = self.records["stratum"], self.records["psu"]
        return [[np.flatnonzero(psu == own) for own in np.unique(psu[stratum == h])] for h in range(self.strata)]

    @cached_property
    def chance(self) -> Array:
        """How often each record is expected in a sample."""
        chance = np.zeros(len(self.records["w"]))
        for psus in self._psus:
            for members in psus:
                chance[members] = PSUS_DRAWN / len(psus) * self.take / len(members)
        return chance

    def sample(self, rng: np.random.Generator, take: int | None = None) -> Records:
        """PSUs are drawn with replacement, as the variance formula supposes, and records without if they suffice."""
        take = take or self.take
        drawn = [psus[index] for psus in self._psus for index in rng.integers(len(psus), size=PSUS_DRAWN)]
        rows = np.concatenate([rng.choice(members, take, replace=take > len(members)) for members in drawn])
        sample = {name: values[rows] for name, values in self.records.items()}
        return sample | {"w": sample["w"] / self.chance[rows], "psu": np.arange(len(rows), dtype=np.int32) // take}


def _numbered(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1].astype(np.int16)


def nhanes() -> Population | None:
    """NHANES II, with its regions as strata and its own PSUs. A missing answer is a category."""
    if not NHANES.exists():
        return None
    identifying = ["region", "sex", "race", "agegrp", "hsizgp", "rural"]
    answers, measures = ["hlthstat", "diabetes", "highbp"], ["bmi", "bpsystol", "height", "tcresult", "hgb", "zinc"]
    with duckdb.connect() as connection:
        found = connection.execute("FROM read_csv(?)", [str(NHANES)]).fetchnumpy()
    file = {name: np.ma.filled(values.astype(float), np.nan) for name, values in found.items()}
    records = {name: _numbered(file[name]) for name in (*identifying, *answers)} | {n: file[n] for n in measures}
    psu = _numbered(100 * file["region"] + 2 * file["strata"] + file["psu"])
    records |= {"stratum": records["region"], "psu": psu, "w": file["finalwgt"]}
    return Population("NHANES II", records, identifying, answers, measures, take=60)


def synthetic(places: tuple[int, int] = (8, 4), count: int = 1_000_000) -> Population:
    """Answers follow the identifying variables, with an interaction, and PSUs hold about 3% of their variance.

    `places` are the numbers of districts and of kinds of town.
    """
    rng = np.random.default_rng(0)
    psu = rng.integers(200, size=count)
    records: Records = {"psu": psu, "stratum": psu % 5, "w": rng.lognormal(5, 0.5, count)}
    sizes = {"district": places[0], "town": places[1], "sex": 2, "age": 7, "origin": 4, "education": 4}
    for name, size in sizes.items():
        shares = np.linspace(3, 1, size) ** (3 if name == "origin" else 1)
        records[name] = rng.choice(size, count, p=shares / shares.sum()).astype(np.int16)
    strengths = {"district": 0.1, "town": 0.1, "sex": 0.3, "age": 0.4, "origin": 0.2, "education": 0.3, "psu": 0.2}
    common = rng.normal(0, 0.5, count)

    def answer() -> Array:
        value = common + rng.normal(size=count) + rng.normal(0, 0.1, (2, 7))[records["sex"], records["age"]]
        for name, strength in strengths.items():
            value += rng.normal(0, strength, records[name].max() + 1)[records[name]]
        return value

    measures = {"income": np.exp(10 + answer() / 2), "score": answer(), "hours": answer(), "spending": answer()}
    measures["spending"][rng.random(count) < 0.2] = np.nan
    answers = {"health": _numbered(np.digitize(answer(), [-1, 0, 1])), "smokes": _numbered(answer() > 1)}
    return Population("Synthetic", records | measures | answers, list(sizes), list(answers), list(measures), take=260)
