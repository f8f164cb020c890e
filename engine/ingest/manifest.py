"""The manifest: what a data owner says about a file."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from engine.design.spec import Columns, DesignSpec
from engine.errors import InputError, nearest
from engine.ingest.fields import plain_label
from engine.ingest.file_spec import Implicates, Join, KeyColumns, ReplicateFile
from engine.ingest.level_spec import LevelSpec, check_hierarchy, lineage
from engine.ingest.masking.spec import MaskingSpec
from engine.ingest.period_spec import (
    FILE_KEYS,
    MAX_PERIODS,
    PeriodSpec,
    Recoding,
    from_period_column,
    with_shared_design,
)
from engine.ingest.questions import question_for
from engine.ingest.readers.options import InputSpec
from engine.messages import language_tag
from engine.microdata.periods import PERIOD
from engine.microdata.variables import MISSING
from engine.query import Breaks, Codes, Example, Name, StandardPopulation
from engine.schema import Code, Schema, explain
from engine.stack import QuestionSet
from engine.traits import traits_of

OPEN = "?"  # what a draft has where its owner must decide


def _slug(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", value):
        raise ValueError("use up to 64 letters, digits, '-', '_' and '.', starting with a letter or digit")
    return value


class MapSpec(Schema):
    file: str
    code: str  # the property that holds each area's category


class VariableSpec(Schema):
    kind: Literal["category", "measure"] = "category"
    label: str | None = None
    unit: str | None = None
    topic: str | None = None
    question: str | None = None
    subsample: str | None = None
    level: str | None = None
    over: str | None = None
    categories: dict[Code, str] | None = Field(None, min_length=1)
    missing: list[Code] = []
    real_values: list[Code] = []
    repeats: bool = False
    source: str | None = Field(None, alias="from")
    formula: str | None = Field(None, min_length=1)
    breaks: Breaks | None = None
    quantiles: int | None = Field(None, ge=2, le=100)
    among: str | None = None
    groups: dict[Name, Codes] | None = None
    plausible_values: Columns | None = None
    top_code: float | None = None
    bottom_code: float | None = None
    map: MapSpec | None = None
    featured: Code | None = None
    ordered: bool | None = None
    periods: Codes | None = None
    link_errors: dict[Code, dict[Code, Annotated[float, Field(ge=0)]]] | None = None

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        measure = self.kind == "measure"
        for key in (
            ("categories", "breaks", "quantiles", "groups", "map", "featured", "ordered")
            if measure
            else ("top_code", "bottom_code")
        ):
            if getattr(self, key) is not None:
                raise ValueError(f"'{key}' goes only with kind = '{'category' if measure else 'measure'}'")
        if self.plausible_values and not self.numeric:
            raise ValueError("'plausible_values' needs kind = 'measure', or 'breaks' to cut them into levels")
        if self.link_errors and not self.numeric:
            raise ValueError("'link_errors' goes only with kind = 'measure', or with 'breaks'")
        if self.over and not self.formula:
            raise ValueError("'over' needs a 'formula' that sums up those records, such as count(*)")
        cuts = {"breaks": self.breaks, "quantiles": self.quantiles, "groups": self.groups}
        if len(given := [key for key, value in cuts.items() if value]) > 1:
            raise ValueError(f"give '{given[0]}' or '{given[1]}', not both")
        if self.among and not self.quantiles:
            raise ValueError("'among' goes only with 'quantiles'")
        if self.quantiles and self.link_errors:
            raise ValueError("'quantiles' are cut within each period, so they take no 'link_errors'")
        if self.quantiles and not set(self.categories or ()) <= {str(code + 1) for code in range(self.quantiles)}:
            raise ValueError(f"with 'quantiles', the codes of 'categories' run from 1 to {self.quantiles}")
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
        return self.kind == "measure" or self.breaks is not None or self.quantiles is not None

    def columns(self, name: str) -> list[str]:
        """A formula's result is a column of the assembled file, under a name that no file's column is matched to."""
        return [f"={name}"] if self.formula else self.plausible_values or [self.source or name]


class Manifest(Schema):
    id: Annotated[str, AfterValidator(_slug)]
    title: Name
    file: str
    description: str = ""
    source: str = ""
    universe: str = ""
    languages: list[Annotated[str, AfterValidator(language_tag)]] = Field(["en"], min_length=1)
    codebook: str | None = Field(None, min_length=1)
    record_id: str | None = None
    respondent_id: KeyColumns = []
    level: str | None = None
    levels: dict[Name, LevelSpec] = {}
    input: InputSpec = InputSpec()
    join: list[Join] = []
    implicates: Implicates | None = None
    where: str | None = Field(None, min_length=1)
    missing: list[Code] = []
    missing_labels: list[str] = []
    replicate_file: ReplicateFile | None = None
    design: DesignSpec
    variables: dict[Name, VariableSpec] = Field(min_length=1)
    masking: MaskingSpec | None = None
    policy: dict[str, Any] = {}  # read by the disclosure layer
    examples: list[Example] = []
    standard_populations: dict[Name, StandardPopulation] = {}
    sets: dict[Name, QuestionSet] = {}
    period_column: str | None = Field(None, min_length=1)
    periods: list[PeriodSpec] = Field([], max_length=MAX_PERIODS)

    @model_validator(mode="before")
    @classmethod
    def _from_periods(cls, data: Any) -> Any:
        """Each period gets its whole design. The manifest's own `file` and `design` become the latest period's."""
        periods = data.get("periods") if isinstance(data, Mapping) else None
        if not (periods and isinstance(periods, list) and all(isinstance(period, Mapping) for period in periods)):
            return data
        for key in FILE_KEYS:
            if key in data and "period_column" not in data:
                raise ValueError(f"{key}: with [[periods]], give it in each period, or name a 'period_column'")
        periods = [from_period_column(data, period) for period in periods]
        data = {key: value for key, value in data.items() if key not in FILE_KEYS}
        whole = [p | {"design": with_shared_design(data.get("design", {}), p.get("design", {}))} for p in periods]
        for number, period in enumerate(whole):
            try:
                PeriodSpec.model_validate(period)
            except ValidationError as invalid:
                raise ValueError(explain(invalid, f"periods.{number}")) from None
        return {**data, "periods": whole, "file": whole[-1]["file"], "design": whole[-1]["design"]}

    def of_period(self, period: PeriodSpec) -> "Manifest":
        """The manifest of one period's files: with the variables asked in it, and the subsamples that they need."""
        variables = {}
        for name, spec in self.variables.items():
            if period.code in (spec.periods or [period.code]):
                keys = period.variables.get(name, Recoding()).model_dump(exclude_unset=True)
                replaced = {"source", "formula", "plausible_values"} if keys.keys() - {"missing", "groups"} else set()
                variables[name] = (
                    spec.model_dump(exclude_unset=True, exclude={*replaced, "periods", "link_errors"}) | keys
                )
        design = period.design.model_dump(exclude_unset=True)
        needed = {name for spec in variables.values() for name in period.design.enclosing(spec.get("subsample"))}
        design["subsamples"] = {name: keys for name, keys in design.get("subsamples", {}).items() if name in needed}
        of_the_series = {"periods", "period_column", "examples", "standard_populations"}
        document = self.model_dump(exclude_unset=True, exclude=of_the_series)
        document |= period.model_dump(
            include={"file", "input", "join", "implicates", "replicate_file"}, exclude_unset=True
        )
        for name, files in period.levels.items():
            document["levels"][name] |= files.model_dump(exclude_unset=True)
        if self.masking and self.masking.blur:
            document["masking"]["blur"] = [name for name in self.masking.blur if name in variables]
        return Manifest.parse(document | {"design": design, "variables": variables}, InputError)

    @model_validator(mode="after")
    def _periods_fit(self) -> Self:
        codes = [period.code for period in self.periods]
        for earlier, later in pairwise(self.periods):
            if later.start <= earlier.start:
                raise ValueError(
                    f"periods: '{later.code}' must start after '{earlier.code}'; give them in order of time"
                )
        if repeated := [code for code in codes if codes.count(code) > 1 or code == MISSING]:
            raise ValueError(f"periods: the code '{repeated[0]}' is taken; give each period its own")
        values = [plain_label(value) for period in self.periods for value in period.values or ()]
        if self.period_column and not values:
            raise ValueError("period_column: add [[periods]] with no 'file', and with a 'code' for each of its values")
        if repeated := [value for value in values if values.count(value) > 1]:
            raise ValueError(f"periods: the value '{repeated[0]}' of '{self.period_column}' is listed twice")
        if codes and PERIOD in self.variables:
            raise ValueError(f"variables.{PERIOD}: [[periods]] makes this variable; rename yours and use 'from'")
        for name, spec in self.variables.items():
            linked = [code for first, others in (spec.link_errors or {}).items() for code in (first, *others)]
            for key, named in (("periods", spec.periods or []), ("link_errors", linked)):
                if unknown := [code for code in named if code not in codes]:
                    raise ValueError(
                        f"variables.{name}.{key}: there is no period '{unknown[0]}'. {nearest(unknown[0], codes)}"
                    )
        for number, period in enumerate(self.periods):
            if unknown := [name for name in period.variables if name not in self.variables]:
                hint = nearest(unknown[0], self.variables)
                raise ValueError(f"periods.{number}.variables: there is no variable '{unknown[0]}'. {hint}")
        return self

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        if self.levels or self.level:
            check_hierarchy(self.levels, self.level)
        for name, spec in self.variables.items():
            for key, level in (("level", spec.level), ("over", spec.over), ("among", spec.among)):
                if level is not None and level not in self.levels:
                    raise ValueError(
                        f"variables.{name}.{key}: there is no [levels.{level}]. {nearest(level, self.levels)}"
                    )
            owner = spec.level or self.level
            if spec.over and owner not in lineage(self.levels, spec.over)[1:]:
                raise ValueError(f"variables.{name}.over: '{spec.over}' does not lie within its level, '{owner}'")
            if spec.among and owner not in lineage(self.levels, spec.among):
                raise ValueError(f"variables.{name}.among: '{spec.among}' does not lie within its level, '{owner}'")
            if spec.subsample and self.level and self.level not in lineage(self.levels, owner):
                raise ValueError(
                    f"variables.{name}.subsample: subsamples are of '{self.level}' and the levels within it"
                )
        for number, period in enumerate(self.periods):
            if unknown := [name for name in period.levels if name not in self.levels]:
                raise ValueError(f"periods.{number}.levels: there is no [levels.{unknown[0]}]")
        if (shared := [name for name, level in self.levels.items() if level.file]) and any(
            p.values is None for p in self.periods
        ):
            raise ValueError(f"levels.{shared[0]}.file: with [[periods]], give it in each period's 'levels'")
        return self

    @property
    def identifier_columns(self) -> dict[str, str]:
        """By manifest key."""
        several = len(self.respondent_id) > 1
        columns = {f"respondent_id{f'.{number}' * several}": name for number, name in enumerate(self.respondent_id)}
        if self.implicates:
            columns |= {"implicates.column": self.implicates.column, **self.implicates.key_columns}
        return ({"record_id": self.record_id} if self.record_id else {}) | columns

    def reads(self, key: str) -> bool:
        """Whether the column of this key is read from its files."""
        return True

    @property
    def masks(self) -> bool:
        """Whether the load masks the records."""
        return self.masking is not None and not self.masking.done_by_owner

    @property
    def private_columns(self) -> set[str]:
        """The weights, design columns and identifiers, in lower case. A region that is part of a key is not one."""
        design = self.design
        weights = [column for each in (design, *design.subsamples.values()) for column in each.weight_columns]
        identifiers = [self.record_id, self.replicate_file.id if self.replicate_file else None]
        identifiers += [key[0] for key in self.grouping_keys if len(key) == 1]
        weights += [
            name for level in self.levels.values() for name in (level.weight, *(level.replicates or ())) if name
        ]
        columns = [*weights, *design.label_columns.values(), *design.number_columns.values(), *identifiers]
        return {column.strip().lower() for column in columns if column}

    @property
    def grouping_keys(self) -> list[list[str]]:
        of_implicates = [key for each in self.all_implicates for key in ([each.column], each.key)]
        return [self.respondent_id, *(level.key for level in self.levels.values()), *of_implicates]

    @property
    def all_implicates(self) -> list[Implicates]:
        """Of every stacked file. Those of `file` come first, and then those of its joins."""
        holders: list[Manifest | LevelSpec | PeriodSpec] = [self, *self.levels.values(), *self.periods]
        return [each.implicates for holder in holders for each in (holder, *holder.join) if each.implicates]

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
            if self.is_stratum(name) and traits_of(self.policy.get("profile")).strata:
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
        known = [*self.design.subsamples, *(name for period in self.periods for name in period.design.subsamples)]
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
            keyed = self.implicates or (self.periods and all(period.implicates for period in self.periods))
            if not (self.record_id or keyed or any(level.key for level in self.levels.values())):
                raise ValueError("masking: name a record_id, so that a reload masks the same records")
            self._require("masking.identifying", self.masking.identifying, "category")
            self._require("masking.blur", self.masking.blur, "measure")
        for name, standard in self.standard_populations.items():
            if standard.variable not in self.variables:
                hint = nearest(standard.variable, self.variables)
                raise ValueError(f"standard_populations.{name}: there is no variable '{standard.variable}'. {hint}")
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
            if self.variables[name].quantiles and kind == "category":
                raise ValueError(f"{key}: '{name}' is cut only after weighting and masking. Use bands, with 'breaks'")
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
        questions = "".join(f"\n  {key}: {question_for(key)}" for key in blanks[:10])
        raise InputError(f'{path.name} is a draft: fill in {", ".join(blanks[:10])}, where it has "{OPEN}".{questions}')
    return Manifest.parse(document, InputError)


def _left_open(table: dict[str, Any], under: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict) and key not in ("categories", "groups"):
            yield from _left_open(value, f"{under}{key}.")
        elif key in ("periods", "join") and isinstance(value, list):
            yield from _left_open({str(number): each for number, each in enumerate(value)}, f"{under}{key}.")
        elif value == OPEN:
            yield under + key
