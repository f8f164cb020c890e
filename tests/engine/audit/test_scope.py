"""The audit of a series with subsamples."""

import numpy as np
import pytest

from engine.audit import run
from engine.audit.routes.registry import try_routes
from engine.audit.run import audit
from engine.errors import InputError
from engine.ingest.manifest import read_manifest
from engine.ingest.prepare import prepare
from tests.support.surveys import gate
from tests.support.waves import wave, write_waves


def loaded(folder, files, **options):
    return prepare(read_manifest(write_waves(folder, files, **options)), folder, folder).survey


@pytest.mark.parametrize("profile", ["suppress", "perturb", "masked"])
def test_it_takes_in_subsamples_and_says_which_period(tmp_path, profile):
    files = [wave(0, 500), wave(1, 500)]
    files[0]["y"][:3] = np.nan
    files[1]["build"] = np.where(files[1]["w_exam"] > 0, files[1]["sex"], np.nan)
    survey = loaded(tmp_path, files, profile=profile, variables='old = { periods = ["2020"] }\n')
    found = audit(gate(survey, profile=profile, min_n=10, query_budget=12))
    assert found.verdict.endswith(
        "Only the period 2021 was examined. That leaves out old, which it did not ask. "
        "The findings take in the subsamples exam and diary."
    )
    # Of five categories, `build` and `meals` cannot be crossed.
    assert [(part.tables, part.of_tables, part.refused) for part in found.withholding] == [
        (5, 5, 0),
        (9, 9, 0),
        (7, 7, 0),
    ]
    assert [(pair.first, pair.second) for pair in found.pairs] == [("sex", "build")]
    assert {cost.profile for cost in found.profiles} == {"suppress", "perturb", "masked"}
    assert any("of some period lack 'y' (3)" in advice.text for advice in found.advice) == (profile != "masked")


def test_a_route_that_only_a_subsample_opens_is_found(tmp_path):
    columns = wave(0)
    columns["build"][np.flatnonzero(columns["w_exam"])[:2]] = np.nan
    opened = gate(loaded(tmp_path, [columns], series=False), profile="suppress", min_n=10, query_budget=20)
    found = next(route for route in try_routes(opened, [], lambda stage, done: None) if route.name == "nonresponse")
    assert (found.open, found.exact, found.subsamples, found.variables) == (True, 2, ("exam",), ("build",))


def test_a_period_is_audited_as_its_file_alone_would_be(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "try_routes", lambda *arguments: [])
    monkeypatch.setattr(run, "compare_profiles", lambda *arguments: [])
    files = [wave(0, 300), wave(1, 900)]
    alone, series = (gate(loaded(tmp_path, files, series=s), profile="suppress", min_n=10) for s in (False, True))
    assert audit(series, period="2020").withholding == audit(alone).withholding != audit(series).withholding
    with pytest.raises(InputError, match="no period '2002'"):
        audit(series, period="2002")
