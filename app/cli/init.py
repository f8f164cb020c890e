"""`halfsample init`."""

import os
import shlex
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from app.cli.terminal import console
from engine.errors import InputError
from engine.traits import ProfileName

if TYPE_CHECKING:
    from engine.ingest.drafting.entries import DesignDraft, Draft, Entry

Options = list[str] | None


def init(
    files: Annotated[
        list[Path],
        typer.Argument(help="The data files of one or several years, and any SAS input program or DDI codebook."),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Where to write, or - to print; the name of the file of records with .toml by default."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a manifest that is already there.")] = False,
    options: Annotated[
        Options,
        typer.Option("--input", metavar="KEY=VALUE", help="A key of [input] for the first data file; repeatable."),
    ] = None,
    replicate_file: Annotated[Path | None, typer.Option(help="A second file that holds the replicate weights.")] = None,
    replicate_input: Annotated[Options, typer.Option(metavar="KEY=VALUE", help="As --input, for that file.")] = None,
    profile: Annotated[
        ProfileName | None,
        typer.Option(help="The disclosure profile; suppress by default. masked is the one for open public querying."),
    ] = None,
    answers: Annotated[
        Options,
        typer.Option("--answer", metavar="KEY=VALUE", help="Answer a question, as in weight=WT or psu=no; repeatable."),
    ] = None,
    no_questions: Annotated[
        bool, typer.Option("--no-questions", help='Write "?" rather than ask, as happens outside a terminal.')
    ] = False,
) -> None:
    """Draft a commented manifest from a survey's files."""
    from app.cli.interview import Interview
    from engine.ingest.drafting.draft import draft_manifest
    from engine.ingest.drafting.files import data_files, stem
    from engine.ingest.drafting.render import render

    if replicate_input and not replicate_file:
        raise InputError("--replicate-input goes only with --replicate-file.")
    data = data_files(files, _options(options, "--input"))
    replicates = None
    if replicate_file:
        (replicates,) = data_files([replicate_file], _options(replicate_input, "--replicate-input"))
    sources = [*files, *(file.path for file in data), replicate_file]
    target = None if output == "-" else Path(output or f"{stem(data[0].path)}.toml")
    if target and (output or len(data) == 1):
        _check_target(target, force, sources)
    in_terminal = not no_questions and all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    with Interview(answers or [], in_terminal) as owner:
        profile = profile or ("suppress" if owner.confidential() else "public-use")
        draft = draft_manifest(
            data, target.parent if target else Path(), replicates, owner.progress, profile, owner.ask
        )
    draft.notes.extend(f"--answer {key} was not used, since that was not asked." for key in owner.unused)
    if target and not output:
        target = Path(f"{draft.name}.toml")  # which of several files holds the records is known only now
        _check_target(target, force, sources)
    text = render(draft).encode(errors="replace")
    if target is None:
        sys.stdout.buffer.write(text)
    else:
        try:
            with target.open("wb" if force else "xb") as manifest:
                manifest.write(text)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    _report(draft, target, console(stderr=target is None))


def _options(pairs: Options, flag: str) -> dict[str, object]:
    """A value is text, unless its key takes a number, a truth value or a list, written as in TOML."""
    from engine.ingest.readers.options import InputSpec

    options: dict[str, object] = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{flag}: write '{pair}' as KEY=VALUE, such as encoding=cp1252.")
        options[key] = "\t" if text == r"\t" else text
        try:
            typed = tomllib.loads(f"value = {text}")["value"]
            InputSpec.parse({key: typed}, InputError)
        except (tomllib.TOMLDecodeError, InputError):
            continue
        options[key] = typed
    return options


def _check_target(target: Path, force: bool, sources: list[Path | None]) -> None:
    """Fail before a long read rather than after it."""
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
    if os.path.isdir(target):
        raise InputError(f"{target} is a folder. Give --output the name of a file.")
    if os.path.exists(target):
        if any(source and os.path.exists(source) and target.samefile(source) for source in sources):
            raise InputError(f"{target} is the data itself. Give --output another name.")
        if not force:
            raise InputError(f"{target} already exists. Replace it with --force, or choose another --output.")


def _design_tables(design: "DesignDraft", under: str) -> dict[str, list["Entry"]]:
    subsamples = {f"{under}design.subsamples.{name}.": entries for name, entries in design.subsamples.items()}
    return {f"{under}design.": design.entries} | subsamples


def _report(draft: "Draft", target: Path | None, output: Console) -> None:
    from engine.ingest.questions import question_for

    measures = sum(variable.keys.get("kind") == "measure" for variable in draft.variables)
    lines = {"File": f"{draft.rows:,} rows, {draft.columns:,} columns"}
    if draft.joins or draft.levels:
        lines["Records"] = next(str(entry.value) for entry in draft.top if entry.key == "file")
    for number, join in enumerate(draft.joins, 1):
        keys = {entry.key: entry.value for entry in join}
        lines[f"Join {number}"] = f"{keys['file']} on {', '.join(on) if isinstance(on := keys['on'], list) else on}"
    for number, period in enumerate(draft.periods, 1):
        main_file, *joined = ({entry.key: entry.value for entry in table} for table in (period.entries, *period.joins))
        lines[f"Period {number}"] = (
            f"{main_file['code']}: {', '.join(Path(str(t['file'])).name for t in (main_file, *joined))}"
        )
    for number, (name, entries) in enumerate(draft.levels.items(), 1):
        keys = {entry.key: entry.value for entry in entries}
        key = ", ".join(key) if isinstance(key := keys.get("key"), list) else key
        parts = (("within", keys.get("within")), ("from", keys.get("file")), ("by", key))
        lines[f"Level {number}"] = " ".join([name, *(f"{word} {value}" for word, value in parts if value)])
    if respondent := next((e.value for e in draft.top if e.key == "respondent_id" and not e.open), None):
        lines["Respondents"] = ", ".join(respondent) if isinstance(respondent, list) else str(respondent)
    if draft.design.survey:
        lines["Named like"] = draft.design.survey
    for entry in draft.design.entries:
        if not entry.open:
            lines[entry.key] = f"{len(entry.value)} columns" if isinstance(entry.value, list) else str(entry.value)
            lines[entry.key] = "no" if entry.value is False else lines[entry.key]
    for number, name in enumerate(draft.design.subsamples, 1):
        within = sum(variable.keys.get("subsample") == name for variable in draft.variables)
        lines[f"Subsample {number}"] = f"{name}, with {within:,} of the variables"
    lines["Categories"], lines["Measures"] = f"{len(draft.variables) - measures:,}", f"{measures:,}"
    lines["Columns left out"] = f"{sum(map(len, draft.left_out.values())):,}"
    for name, value in lines.items():
        output.print(f"{name:<18}{value}")
    for note in draft.notes:
        output.print(f"Note: {note}")

    output.print("\nLeft for you:")
    masking = draft.protection.masking if draft.protection.masked else []
    tables = {"": draft.top} | {f"levels.{name}.": entries for name, entries in draft.levels.items()}
    tables |= {f"join.{number}.": entries for number, entries in enumerate(draft.joins)}
    for number, period in enumerate(draft.periods):
        tables |= {f"periods.{number}.": period.entries} | _design_tables(period.design, f"periods.{number}.")
    for table, entries in (tables | _design_tables(draft.design, "") | {"masking.": masking}).items():
        for entry in entries:
            if entry.open:
                output.print(
                    f"  Fill in {table}{entry.key}. {question_for(table + entry.key)} {entry.comment}", style="yellow"
                )
    if not draft.variables:
        output.print("  Add a variable: no column could be proposed.", style="yellow")
    if suspect := [variable.name for variable in draft.variables if variable.suspect]:
        more = f" and {len(suspect) - 6:,} more" if len(suspect) > 6 else ""
        output.print(f"  Look at the codes that may mean no answer in {', '.join(suspect[:6])}{more}.")
    if draft.design.weight or any(entry.open for entry in draft.design.entries):
        output.print("  Check the design against the survey's documentation.")
    if draft.periods:
        output.print("  Check that each variable means the same in every period, and mark any 'break' in the series.")
    if draft.levels:
        output.print("  Check each variable's level, and each level's label.")
    if draft.design.subsamples:
        output.print("  Check each variable's subsample, and say in each subsample's label who is in it.")
    if any(not entry.open for entry in masking):
        output.print("  Check that [masking] lists all that an outsider could know of a respondent.")
    output.print("  Give a title and labels, delete the variables not to be served, and choose the policy.")
    written = f"Wrote {target}." if target else "Save the manifest in this folder."
    output.print(f"\n{written} Next: halfsample load {shlex.quote(str(target or 'MANIFEST'))} --check")
