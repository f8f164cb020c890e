import shutil

import numpy as np
import pytest

from engine.errors import DamagedDataset
from engine.ingest.write import write_dataset
from engine.microdata import store
from engine.microdata.mapped import cache_folder, open_survey
from tests.support.surveys import load


def stored(folder, digits, extreme=1):
    rng = np.random.default_rng(1)
    replicates = {f"r{r}": np.round(rng.uniform(-5, 90, 50), digits) for r in range(1, 5)}
    replicates["r3"][-1] = extreme
    columns = {"w": rng.uniform(1, 50, 50), "g": rng.integers(3, size=50), "y": [np.nan, -0.0, *rng.random(48)]}
    design = {"method": "sdr", "weight": "w", "replicates": "r{1..4}"}
    loaded = load(columns | replicates, design, {"g": {}, "y": {"kind": "measure"}})
    write_dataset(loaded, folder / "a.duckdb")
    return loaded, folder / "a.duckdb"


@pytest.mark.parametrize(
    ("digits", "extreme", "dtype"),
    [
        *((0, extreme, "int16") for extreme in (32_767, -32_768)),
        *((0, extreme, "int32") for extreme in (32_768, -32_769, 65_537, 0.5)),
        (0, 2**31, "float64"),
        (2, 1, "int32"),
        (2, -(2**25), "float64"),
        (12, 1, "float64"),
    ],
)
def test_what_is_stored_comes_back_exactly(tmp_path, digits, extreme, dtype):
    loaded, path = stored(tmp_path, digits, extreme)
    survey = open_survey(path)
    assert survey.replicates.dtype == dtype
    assert survey.replicates[-1, 2] / survey.replicate_scale == extreme
    assert survey.variables == loaded.survey.variables
    for name, array in loaded.survey.arrays.items():
        found = survey.replicates / survey.replicate_scale if name == "replicates" else survey.array(name)
        np.testing.assert_array_equal(found, array)


@pytest.mark.parametrize("harm", ["overwrite", "cut", "delete", "block"])
def test_a_harmed_cache_is_rebuilt_even_while_open(tmp_path, harm):
    _, path = stored(tmp_path, 2)
    survey = open_survey(path)
    right, cache = survey.replicates.copy(), cache_folder(path) / "replicates"
    if harm in ("delete", "block"):
        shutil.rmtree(cache.parent)
        if harm == "block":
            cache.parent.touch()
    else:
        cache.write_bytes(bytes(cache.stat().st_size // (2 if harm == "cut" else 1)))
    np.testing.assert_array_equal(survey.replicates, right)


def test_a_cut_file_is_refused(tmp_path):
    _, path = stored(tmp_path, 2)
    path.chmod(0o600)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(DamagedDataset):
        open_survey(path).array("weight")


def test_a_file_from_a_later_release_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("engine.ingest.write.FORMAT", store.FORMAT + 1)
        _, path = stored(tmp_path, 2)
    with pytest.raises(DamagedDataset, match="upgrade"):
        open_survey(path)
