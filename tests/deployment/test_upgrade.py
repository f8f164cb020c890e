"""A home and a backup made by the released code, taken from git's history, under today's."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fastapi.testclient import TestClient

from app.web import create_app
from tests.support.homes import environment, install, run
from tests.support.surveys import need

ROOT, RELEASED = Path(__file__).parents[2], "3953cb9"
QUESTIONS = [
    f"/api/v1/datasets/demo/{question}"
    for question in (
        "tables?statistic=mean&measure=bmi&by=region&by=language",
        "tables?statistic=total&measure=health_spending&by=sex",
        "tables?statistic=count&by=age_group",
        "tables?statistic=quantile&measure=bmi&p=0.5",
        "models?family=logistic&outcome=diabetes&predictors=bmi",
    )
]
MAKE = """
import json, sys
from pathlib import Path
from fastapi.testclient import TestClient
import app
from app.demo import write_demo
from app.web import create_app
from app.cli.main import cli

assert Path(app.__file__).is_relative_to(Path.cwd())
folder = Path(sys.argv[1])
cli(["load", str(write_demo(folder / "files")), "--publish"], standalone_mode=False)
client = TestClient(create_app())
(folder / "answers.json").write_text(json.dumps([client.get(address).json() for address in sys.argv[2:]]))
cli(["backup", str(folder / "backup.tar")], standalone_mode=False)
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True)
    need(archive.returncode == 0, "this clone lacks the released commit")
    subprocess.run(["tar", "-x"], cwd=(folder := tmp_path_factory.mktemp("released")), input=archive.stdout, check=True)
    return folder


def figures(answer):
    rows = answer.get("cells") or answer["terms"]
    return np.array([[row[key] for key in ("estimate", "se", "df")] for row in rows], float)


@pytest.mark.parametrize("kind", ["SQLite", "PostgreSQL"])
def test_a_released_home_and_its_backup_give_their_figures(released, postgres, tmp_path, kind):
    old, new = ({"database_url": postgres.new_database()} if kind == "PostgreSQL" else {} for _ in range(2))
    command = [sys.executable, "-c", MAKE, tmp_path, *QUESTIONS]
    subprocess.run(command, cwd=released, env=environment(tmp_path / "home", **old), check=True)
    restored = run(tmp_path / "restored", "restore", tmp_path / "backup.tar", **new)
    assert restored.returncode == 0, restored.stderr
    for installation in (install(tmp_path / "home", **old), install(tmp_path / "restored", **new)):
        client = TestClient(create_app(installation))
        for address, answer in zip(QUESTIONS, json.loads((tmp_path / "answers.json").read_text()), strict=True):
            assert np.isfinite(figures(answer)).any()
            np.testing.assert_allclose(figures(client.get(address).json()), figures(answer), rtol=1e-8)
        installation.catalog.dispose()
