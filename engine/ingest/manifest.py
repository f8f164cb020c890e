"""The manifest: what a data owner says about a file."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from engine.design.spec import Columns, DesignSpec
from engine.errors import InputError, nearest
from engine.ingest.masking.spec import MaskingSpec
from engine.ingest.readers.options import InputSpec
from engine.query import Breaks, Codes, Example, Name
from engine.schema import Code, Schema

OPEN = "?"  # what a draft has where its owner must decide


def _slug(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", value):
        raise ValueError("use up to 64 letters, digits, '-', '_' and '.', starting with a letter or digit")
    return value


class VariableSpec(Schema):
    kind: Literal["category", "measure"] = "category"
    label: str | None = None
    unit: str | None = None
    topic: str | None = None
    question: str | None = None
    subsample: str | None = None
    categories: dict[Code, str] | None = Field(None, min_length=1)
    missing: list[Code] = []
    source: str | None = Field(None, alias="from")
    formula: str | None = Field(None, min_length=1)
    breaks: Breaks | None = None
    groups: dict[Name, Codes] | None = None
    plausible_values: Columns | None = None
    top_code: float | None = None
    bottom_code: float | None = None

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        measure = self.kind == "measure"
        for key in ("categories", "breaks", "groups") if measure else ("top_code", "bottom_code"):
            if getattr(self, key) is not None:
                raise ValueError(f"'{key}' goes only with kind = '{'category' if measure else 'measure'}'")
        if self.plausible_values and not self.numeric:
            raise ValueError("'plausible_values' needs kind = 'measure', or 'breaks' to cut them into levels")
        if self.breaks and self.groups:
            raise ValueError("give 'breaks' or 'groups', not both")
        origins = {"from": self.source, "formula": self.formula, "plausible_values": self.plausible_values}
        if len(given := [key for key, value in origins.items() if value]) > 1:
            raise ValueError(f"give '{given[0]}' or '{given[1]}', not both")
        if self.top_code is not None and self.bottom_code is not None and self.top_code <= self.bottom_code:
            raise ValueError("'top_code' must be above 'bottom_code'")
        grouped = [code for codes in (self.groups or {}).values() for code in codes]
        if len(grouped) != len(set(grouped)):
            raise ValueError("'groups' puts a code in two groups")
        if both := [code for code in self.missing if code in (self.categories or ())]:
            raise ValueError(f"the code '{both[0]}' is in both 'categories' and 'missing'")
        return self

    @property
    def takes_file_wide_missing(self) -> bool:
        """A formula meets those codes in its columns. Its result may equal one by chance."""
        return self.formula is None and "missing" not in self.model_fields_set

    @property
    def numeric(self) -> bool:
        return self.kind == "measure" or self.breaks is not None

    def columns(self, name: str) -> list[str]:
        """A formula's result is a column of the assembled file, under a name that no file's column is matched to."""
        return [f"={name}"] if self.formula else self.plausible_values or [self.source or name]


class Join(Schema):
    file: str
    on: Annotated[list[str], BeforeValidator(lambda on: [on] if isinstance(on, str) else on), Field(min_length=1)]
    input: InputSpec = InputSpec()
    prefix: str = ""


class ReplicateFile(Schema):
    file: str
    id: str  # the column that both files have
    input: InputSpec = InputSpec()


class Manifest(Schema):
    id: Annotated[str, AfterValidator(_slug)]
    title: Name
    file: str
    description: str = ""
    source: str = ""
    universe: str = ""
    record_id: str | None = None
    input: InputSpec = InputSpec()
    join: list[Join] = []
    where: str | None = Field(None, min_length=1)
    missing: list[Code] = []
    missing_labels: list[str] = []
    replicate_file: ReplicateFile | None = None
    design: DesignSpec
    variables: dict[Name, VariableSpec] = Field(min_length=1)
    masking: MaskingSpec | None = None
    policy: dict[str, Any] = {}  # read by the disclosure layer
    examples: list[Example] = []

    @property
    def private_columns(self) -> set[str]:
        """The weights, design columns and identifiers, in lower case."""
        design = self.design
        weights = [column for each in (design, *design.subsamples.values()) for column in each.weight_columns]
        identifiers = [self.record_id, self.replicate_file.id if self.replicate_file else None]
        columns = [*weights, *design.label_columns.values(), *design.number_columns.values(), *identifiers]
        return {column.strip().lower() for column in columns if column}

    def is_stratum(self, name: str) -> bool:
        column, design = self.variables[name].columns(name)[0].strip().lower(), self.design
        return column == (design.stratum or "").strip().lower() != (design.psu or "").strip().lower()

    @model_validator(mode="after")
    def _serves_no_design_column(self) -> Self:
        if self.replicate_file and self.design.replicates is None:
            raise ValueError("replicate_file: name its columns in design.replicates")
        for name, variable in self.variables.items():
            if "," in name:
                raise ValueError(f"variables.{name}: a name cannot hold a comma; rename it and use 'from'")
            if self.is_stratum(name) and self.policy.get("profile") == "public-use":
                continue
            for column in variable.columns(name):
                if column.strip().lower() in self.private_columns:
                    but = ", except as a stratum of public-use data" if self.is_stratum(name) else ""
                    raise ValueError(
                        f"variables.{name}: '{column}' is a weight, design or identifier column, and is never "
                        f"served{but}"
                    )
        return self

    @model_validator(mode="after")
    def _subsamples_exist(self) -> Self:
        known = self.design.subsamples
        for name, variable in self.variables.items():
            if variable.subsample is not None and variable.subsample not in known:
                raise ValueError(
                    f"variables.{name}.subsample: there is no [design.subsamples.{variable.subsample}]. "
                    f"{nearest(variable.subsample, known)}"
                )
        return self

    @model_validator(mode="after")
    def _keys_name_variables(self) -> Self:
        for number, control in enumerate(self.design.calibration.controls if self.design.calibration else ()):
            self._require(f"design.calibration.controls.{number}.variables", control.variables, "category")
        if self.masking and not self.masking.done_by_owner:
            if self.record_id is None:
                raise ValueError("masking: name a record_id, so that a reload masks the same records")
            self._require("masking.identifying", self.masking.identifying, "category")
            self._require("masking.blur", self.masking.blur, "measure")
        return self

    def _require(self, key: str, names: list[str], kind: str) -> None:
        fitting = [name for name, variable in self.variables.items() if variable.kind == kind]
        for name in names:
            if name not in self.variables:
                raise ValueError(f"{key}: there is no variable '{name}'. {nearest(name, fitting)}")
            if self.variables[name].subsample and kind == "category":
                raise ValueError(f"{key}: '{name}' was collected in a subsample, and this needs a value for everyone")
            if self.variables[name].plausible_values and kind == "category":
                raise ValueError(f"{key}: '{name}' has plausible values, so a record has no one category of it")
            if name not in fitting and kind == "category":
                raise ValueError(f"{key}: '{name}' is a measure. Make bands of it with 'from' and 'breaks'")
            if name not in fitting:
                raise ValueError(f"{key}: '{name}' is a category, and a measure is needed here")


def read_manifest(path: Path) -> Manifest:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the manifest {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not a manifest: it is not UTF-8 text.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None
    if blanks := list(_left_open(document, "")):
        raise InputError(f'{path.name} is a draft: fill in {", ".join(blanks[:10])}, where it has "{OPEN}".')
    return Manifest.parse(document, InputError)


def _left_open(table: dict[str, Any], under: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict) and key not in ("categories", "groups"):
            yield from _left_open(value, f"{under}{key}.")
        elif value == OPEN:
            yield under + key
