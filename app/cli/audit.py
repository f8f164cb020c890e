"""`halfsample audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.terminal import console, open_installation, progress_bar
from engine.errors import InputError

if TYPE_CHECKING:
    from engine.audit.findings import Audit


def audit(
    dataset: Annotated[str, typer.Argument(help="The id of a dataset, published or not.")],
    policy: Annotated[
        int | None, typer.Option(help="A policy version, such as a draft; the live one by default.")
    ] = None,
    manifest: Annotated[Path | None, typer.Option(help="Audit under this manifest's [policy] instead.")] = None,
    version: Annotated[int | None, typer.Option(help="A dataset version; the published or newest by default.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Measure what a policy withholds and what it leaves open. The output is confidential."""
    from dataclasses import replace

    from pydantic_core import to_json

    from app.catalog.datasets import staff_edition
    from app.catalog.log import OWNER, record
    from engine.audit import run
    from engine.disclosure.policy import Policy
    from engine.disclosure.profiles.registry import check_policy
    from engine.ingest.manifest import read_manifest

    if policy and manifest:
        raise InputError("Give --policy or --manifest, not both.")
    installation = open_installation()
    with installation.catalog.connect() as connection:
        edition = staff_edition(connection, dataset, version, policy)
    if manifest:
        edition = replace(edition, rules=read_manifest(manifest).policy)
    check_policy(Policy.parse(edition.rules, InputError, "policy"), installation.survey(edition.file))
    with installation.catalog.begin() as connection:
        record(connection, "view", OWNER, dataset, action="audit", version=edition.version, rules=edition.rules)
    with progress_bar() as progress:
        found = run.audit(installation.gate(edition), progress)
    if as_json:
        print(to_json(found, indent=2).decode())
    else:
        rules = f"the policy of {manifest.name}" if manifest else f"policy {edition.policy_version}"
        console().print(f"Audit of '{dataset}' version {edition.version} under {rules} ({found.profile})", style="bold")
        _print_audit(found)


def _print_audit(found: "Audit") -> None:
    from engine.disclosure.profiles.registry import PROFILES

    sections = {
        "Cells withheld in tables of counts": [
            f"{part.variables}-way: {part.share:.1%} of {part.cells:,} cells "
            f"({part.tables:,} of {part.of_tables:,} tables examined, {part.refused:,} refused)"
            for part in found.withholding
        ],
        "Categories to merge": [
            f"{advice.variable}: '{advice.category}' ({advice.respondents:,} respondents, "
            f"{advice.withheld_share:.0%} of its cells withheld), perhaps with '{advice.merge_with}'"
            for advice in found.merges
        ],
    }
    if found.pairs_examined:
        sections[f"Nearly coinciding variables ({found.pairs_examined:,} of {found.pairs_in_all:,} pairs examined)"] = [
            f"{pair.first} ({', '.join(pair.first_categories)}) and "
            f"{pair.second} ({', '.join(pair.second_categories)}) "
            f"differ by {pair.differ_by} respondents: forbid one of the two on its own"
            for pair in found.pairs
        ]
    if bool(PROFILES[found.profile].complementary):
        sections[f"Narrowest ranges left for small cells ({found.ranges_examined:,} solved)"] = [
            f"{', '.join(f'{name} = {label}' for name, label in narrow.cell.items())}: {narrow.low:,.0f} to "
            f"{narrow.high:,.0f}, about {narrow.width_in_respondents:.1f} respondents wide"
            for narrow in found.narrowest
        ]
    if averaged := found.averaging:
        sections["Averaging"] = [
            f"Up to {averaged.queries} queries for each of {averaged.targets} counts leave "
            f"{averaged.noise_left:.0%} of the noise"
        ]
    output = console()
    for heading, lines in sections.items():
        output.print(f"\n{heading}", style="bold")
        for line in lines or ["None found"]:
            output.print(f"  {line}")
