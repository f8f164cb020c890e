"""A dataset that loads in a moment, and the `datasets` commands run on it in this process."""

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.service import loading
from tests.support.homes import environment

MANIFEST = """
id = "small"
title = "Small"
description = "A-telling-description"
file = "small.csv"
design = { method = "jkn", weight = "w", stratum = "h", psu = "i" }
policy = { profile = "public-use", min_n = 1, reliability = "none" }
variables = { y = { kind = "measure" } }
"""
MEAN = "/api/v1/datasets/small/tables?statistic=mean&measure=y"
ON_BOTH_CATALOGS = pytest.mark.parametrize("catalog", ["sqlite", "postgresql"], indirect=True)


def quietly(stage, done):
    pass


def load(installation, published=False, last=6, manifest=MANIFEST):
    folder = installation.settings.home.parent
    (folder / "small.csv").write_text(f"h,i,w,y\n1,1,10,1\n1,2,10,2\n2,1,10,3\n2,2,10,{last}\n")
    (folder / "small.toml").write_text(manifest)
    report, version = loading.load(installation, folder / "small.toml", quietly)
    if published:
        loading.publish(installation, report.dataset, version, "test")
    return version


def command(installation, *arguments, typed=None):
    """Return what it prints, or raise its error."""
    settings = installation.settings
    catalog = {"database_url": settings.database_url} if settings.database_url else {}
    done = CliRunner().invoke(
        cli, list(map(str, arguments)), typed, environment(settings.home, **catalog), catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return done.output


def stored(installation):
    """The suffixes of the dataset files and caches."""
    return sorted(path.suffix for path in installation.datasets.iterdir() if not path.name.startswith("."))
