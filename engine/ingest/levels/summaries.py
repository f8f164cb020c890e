"""Variables with `over`, which sum up the records within one, such as a household's members.

A formula is worked out in three steps. What goes into its aggregates is read with the inner level's records, as their
formulas are. The aggregates are then taken, and what is made of them is the formula of a small file of their results.
"""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.ingest.assembly.database import Database, scratch_database
from engine.ingest.assembly.syntax import (
    Node,
    NotAnExpression,
    children,
    function_name,
    parse,
    reference,
    referred,
    substituted,
    to_sql,
    with_children,
)
from engine.ingest.assembly.vetting import Vetting
from engine.ingest.fields import Labels, as_number
from engine.ingest.intake import Intake, take_in
from engine.ingest.manifest import Manifest, VariableSpec
from engine.schema import number_text

_OF_TRUTHS = {"bool_or", "bool_and", "count_if", "countif"}


@dataclass(frozen=True)
class Summary:
    name: str
    spec: VariableSpec
    level: str
    inner: list[str]  # the formulas that go into the aggregates
    divisors: list[str]  # the operands among them that it only divides by, which no total of it can give back
    aggregates: list[str]  # in SQL, of the columns `inner0`, `inner1` and so on
    outer: list[str]  # the columns of its own level that stand outside them
    formula: str  # of the columns `aggregate0` and `outer0`, and so on

    def operands(self, level: str) -> dict[str, VariableSpec]:
        """What it needs of a level's records, under names that no owner's variable can have."""
        side, formulas = (
            ("inner", self.inner) if level == self.spec.over else ("outer", self.outer * (level == self.level))
        )
        keys: dict[str, list[str]] = {"real_values": self.spec.real_values} | (
            {"missing": []} if "missing" in self.spec.model_fields_set else {}
        )
        return {
            f"{self.name},{side}{number}": VariableSpec.model_validate({"formula": formula, **keys})
            for number, formula in enumerate(formulas)
        }


def summaries_of(manifest: Manifest, scratch: Path) -> dict[str, Summary]:
    if not (specs := {name: spec for name, spec in manifest.variables.items() if spec.over}):
        return {}
    with scratch_database(scratch) as database:
        vetting = Vetting(database)
        return {name: _split(vetting, name, spec, spec.level or manifest.level or "") for name, spec in specs.items()}


def _split(vetting: Vetting, name: str, spec: VariableSpec, level: str) -> Summary:
    database, key = vetting.database, f"variables.{name}.formula"
    inner: list[str] = []
    outer: list[str] = []
    divisors: list[str] = []
    aggregates: list[str] = []
    as_truth = parse(database, "x::BOOLEAN")

    def kept(parts: list[str], sql: str, prefix: str) -> Node:
        parts.append(sql)
        return reference(f"{prefix}{len(parts) - 1}")

    def aggregate(call: Node) -> Node:
        def operand(node: Node) -> Node:
            if node["class"] == "CONSTANT":
                return node
            column = kept(inner, to_sql(database, node), "inner")
            is_test = node is call["filter"] or function_name(call) in _OF_TRUTHS
            return substituted(as_truth, {"x": column}) if is_test else column

        call = with_children(call, operand)
        vetting.check_call(key, call)
        sql = to_sql(database, call)
        if function_name(call) == "sum":  # of no records it is zero, but of unknown values it is unknown
            kept_rows = to_sql(database, call["filter"]) if call["filter"] else "true"
            sql = f"CASE WHEN count(*) FILTER (WHERE {kept_rows}) = 0 THEN 0 ELSE {sql} END"
        return kept(aggregates, sql, "aggregate")

    def visit(node: Node) -> Node:
        if vetting.is_aggregate(node):
            return aggregate(node)
        if referred(node):
            return kept(outer, to_sql(database, node), "outer")

        def part(child: Node) -> Node:
            before, visited = len(inner), visit(child)
            if function_name(node) == "/" and child is children(node)[1]:
                divisors.extend(f"{name},inner{number}" for number in range(before, len(inner)))
            return visited

        return with_children(node, part)

    try:
        formula = to_sql(database, visit(parse(database, spec.formula or "")))
    except NotAnExpression as fault:
        raise InputError(f"{key}: {fault}.") from None
    if not aggregates:
        raise InputError(f"{key}: with 'over' it needs an aggregate, such as count(*), sum(x) or max(x).")
    return Summary(name, spec, level, inner, divisors, aggregates, outer, formula)


def summarize(summary: Summary, members: Intake, owner: Array, owners: Intake, scratch: Path) -> Intake:
    """`owner` has each member's row among the `owners`, or −1 if it is left out. The result has the owners' rows."""
    key = f"variables.{summary.name}"
    counted = owner >= 0
    inner = {f"inner{n}": _values(members.labels[f"{key},inner{n}"])[counted] for n in range(len(summary.inner))}
    columns = {f"outer{n}": _values(owners.labels[f"{key},outer{n}"]) for n in range(len(summary.outer))}
    with TemporaryDirectory(dir=scratch) as temporary, scratch_database(folder := Path(temporary)) as database:
        columns |= _aggregates(database, summary, inner | {"owner": owner[counted]}, len(owners.weight))
        with (folder / "summaries.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["row", *columns])
            writer.writerows(zip(range(len(owners.weight)), *map(_texts, columns.values()), strict=True))
        spec = summary.spec.model_dump(
            exclude_unset=True, exclude={"over", "level", "among", "subsample", "periods", "link_errors"}
        )
        document = {"id": "summary", "title": "Summary", "file": "summaries.csv", "input": {"delimiter": ","}}
        document |= {"design": {"weight": False}, "variables": {summary.name: spec | {"formula": summary.formula}}}
        return take_in(Manifest.parse(document, InputError), folder, folder, lambda stage, done: None)


def _aggregates(database: Database, summary: Summary, members: Mapping[str, Array], owners: int) -> dict[str, Array]:
    database.connection.register("members", dict(members))
    results = {}
    for number, sql in enumerate(summary.aggregates):
        try:
            values = np.full(owners, database.value(f"SELECT {sql} FROM members WHERE false"), object)
            for owner, value in database.rows(f"SELECT owner, {sql} FROM members GROUP BY owner"):
                values[owner] = value
        except duckdb.Error as error:
            reason = (
                str(error).splitlines()[0] if isinstance(error, duckdb.BinderException) else "a value does not suit it"
            )
            raise InputError(f"variables.{summary.name}.formula: an aggregate cannot be taken: {reason}.") from None
        results[f"aggregate{number}"] = values
    return results


def _values(labels: Labels) -> Array:
    """Numbers with NaN for no value if all are numbers, and otherwise text with None."""
    codes = labels.codes
    if all(not code or as_number(code) is not None for code in codes):
        return np.array([float(code or "nan") for code in codes])[labels.values]
    return np.array([code or None for code in codes], object)[labels.values]


def _texts(values: Array) -> list[str]:
    return [
        "" if value is None or value != value else number_text(value) if isinstance(value, float) else str(value)
        for value in values.tolist()
    ]
