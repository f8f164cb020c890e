import tomllib
from pathlib import Path

from typer.testing import CliRunner

from app.cli.main import cli


def test_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    printed = CliRunner().invoke(cli, ["--version"])
    assert (printed.exit_code, printed.output) == (0, f"halfsample {project['version']}\n")
