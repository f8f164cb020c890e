"""A series with subsamples, as files and a manifest."""

import numpy as np

from tests.support.series import year
from tests.support.surveys import write_csv

TOP = """
id = "waves"
title = "Waves"
record_id = "id"
"""
REST = """
[design]
method = "jkn"
weight = "w"
stratum = "h"
psu = "psu"

[design.subsamples]
exam = { label = "people who were examined", weight = "w_exam" }
diary = { weight = "w_diary" }

[variables]
sex = {}
area = {}
answer = {}
y = { kind = "measure" }
bmi = { kind = "measure", subsample = "exam" }
build = { subsample = "exam" }
meals = { subsample = "diary" }
"""
MASKING = """
[masking]
identifying = ["sex", "area"]
other_percent = 30
"""


def wave(number, count=900):
    columns, rng = year(number, count), np.random.default_rng(100 + number)
    exam, diary = rng.random(count) < 0.7, rng.random(count) < 0.5
    columns |= {"w_exam": exam * columns["w"] / 0.7, "w_diary": diary * columns["w"] * 2}
    columns |= {"bmi": np.where(exam, rng.normal(27, 4, count), np.nan), "old": rng.integers(2, size=count)}
    for name, inside in (("build", exam), ("meals", diary)):
        columns[name] = np.where(inside, rng.integers(3, size=count), np.nan)
    return columns


def write_waves(folder, files, profile="suppress", series=True, variables=""):
    """Return the manifest's path. Unless it is a series, it has the first file alone."""
    for number, columns in enumerate(files):
        write_csv(folder / f"{number}.csv", columns)
    periods = (f'[[periods]]\ncode = "{2020 + n}"\nstart = {2020 + n}\nfile = "{n}.csv"\n' for n in range(len(files)))
    text = TOP + ("".join(periods) if series else 'file = "0.csv"\n') + REST + variables
    text += MASKING * (profile == "masked") + f'\n[policy]\nprofile = "{profile}"\n'
    (path := folder / "waves.toml").write_text(text)
    return path
