"""The made-up series holds what its examples promise."""

import numpy as np
import pandas as pd

from app.demo.districts import DISTRICTS
from app.demo.series import YEARS, generate_year

RECORDS = pd.concat(pd.DataFrame(generate_year(year)).assign(year=year) for year in YEARS).query("smokes != 9")


def test_rates_move_over_the_years_and_differ_by_sex():
    by_year, by_sex = RECORDS.groupby("year").mean(), RECORDS.groupby("sex").mean()
    assert by_year.smokes.is_monotonic_decreasing and by_sex.smokes[1] > by_sex.smokes[2] + 0.04
    assert list(by_year.vapes.dropna().index) == [2021, 2022, 2023, 2024]
    assert by_year.vapes.dropna().is_monotonic_increasing


def test_neighbouring_districts_are_alike_and_sizes_are_uneven():
    positions = np.array([(district.east, district.north) for district in DISTRICTS])
    nearest = np.linalg.norm(positions[:, None] - positions, axis=2).argsort()[:, 1:4]
    for rate in RECORDS.groupby("district")[["smokes", "active", "insured"]].mean().to_numpy().T:
        assert np.corrcoef(rate, rate[nearest].mean(axis=1))[0, 1] > 0.6
    sizes = RECORDS.query("year == 2024").district.value_counts()
    assert sorted(sizes.index) == list(range(1, 31)) and sizes.min() < 50 < 500 < sizes.max()
