"""Six years of a synthetic survey of districts, each year a fresh sample."""

from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy.special import expit

from app.demo.districts import DISTRICTS
from app.demo.files import write_records
from app.demo.island import write_island
from engine.arrays import Array

YEARS = range(2019, 2025)
VAPING_FROM = 2021
STRATA = 48  # pairs of PSUs are dealt out among them, so that even a small district has some df
PER_PSU = 8
ADULTS_PER_PAIR = 14  # thousands


def generate_year(year: int) -> dict[str, Array]:
    rng, time = np.random.default_rng(year), year - YEARS[0]
    adults = np.array([district.adults for district in DISTRICTS])
    pairs = np.rint(adults / ADULTS_PER_PAIR).astype(int)
    psu = np.repeat(np.arange(2 * pairs.sum()), PER_PSU)
    district, size = np.repeat(np.arange(len(DISTRICTS)), pairs)[psu // 2], len(psu)
    east, north = np.array([(each.east, each.north) for each in DISTRICTS])[district].T

    def near(x: float, y: float, reach: float) -> Array:
        return np.asarray(np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * reach**2)))

    def happens(log_odds: Array) -> Array:
        return np.asarray(rng.random(size) < expit(log_odds + rng.normal(0, 0.2, psu[-1] + 1)[psu]), int)

    capital, uplands, far_coast = near(95, 122, 130), near(320, 320, 130), near(520, 80, 140)
    woman = rng.random(size) < 0.51
    # People are older in the north, and a little older each year, so that adjusting for age matters.
    age = np.rint(18 + 72 * rng.beta(1.15 + north / 900 + 0.015 * time, 1.9)).astype(int)
    degree = happens(-0.6 + 1.1 * capital - 0.015 * (age - 45) + 0.04 * time)
    smokes = happens(-1.05 - 0.08 * time - 0.45 * woman - 0.55 * degree + 1.0 * uplands - 0.01 * (age - 45))
    vapes = happens(-3.3 + 0.24 * time - 0.3 * woman + 0.9 * smokes + 0.7 * capital - 0.04 * (age - 45))
    active = happens(0.2 - 0.25 * woman + 0.4 * degree + (north - 150) / 300 - 0.02 * (age - 45))
    insured = happens(0.7 + 0.35 * min(time, 3) + 0.3 * woman + 0.6 * degree - (east - 250) / 300)
    bmi = np.exp(rng.normal(3.16 + 0.002 * age + 0.008 * time + 0.1 * far_coast + 0.02 * woman - 0.04 * active, 0.17))
    diabetes = happens(-7.6 + 0.05 * age + 0.1 * bmi + 0.04 * time - 0.3 * woman + 0.4 * far_coast)

    weight = rng.lognormal(0.15 * ~woman, 0.25)
    weight *= (1000 * adults * 1.006**time / np.bincount(district, weight))[district]
    chance = np.where(age >= 65, 0.6, 0.4)
    examined = rng.random(size) < chance
    columns = {
        "person": year * 100_000 + np.arange(1, size + 1),
        "stratum": year * 100 + 1 + psu // 2 % STRATA,
        "psu": 1 + psu % 2,
        "weight": weight.round(1),
        "exam_weight": (examined * weight / chance).round(1),
        "district": district + 1,
        "sex": 1 + woman,
        "age": age,
        "degree": degree,
        "smokes": np.where(rng.random(size) < 0.01, 9, smokes),
        "active": active,
        "diabetes": diabetes,
        "insured": insured,
        "bmi": np.where(examined, bmi.round(1), np.nan),
    }
    return columns | ({"vapes": vapes} if year >= VAPING_FROM else {})


def write_series(folder: Path) -> Path:
    """Write each year's file, the map and the manifest, and return the manifest's path."""
    for year in YEARS:
        write_records(folder / f"districts-{year}.csv", generate_year(year))
    write_island(folder / "districts.geojson")
    names = "".join(f'{code} = "{district.name}"\n' for code, district in enumerate(DISTRICTS, 1))
    manifest = (files("app.demo") / "series.toml").read_text(encoding="utf-8")
    path = folder / "demo-series.toml"
    path.write_text(f"{manifest}\n[variables.district.categories]\n{names}", encoding="utf-8")
    return path
