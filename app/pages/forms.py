"""The builder's forms. With no script to open new controls, a form comes back with them when it needs more."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

from starlette.datastructures import QueryParams

from app.http.url_query import parse_json
from app.numbers import PERIOD
from app.pages.adjustment import Adjustment, Ask, adjustment_fields
from app.pages.codebook import search
from app.pages.period_choice import PeriodChoice, period_fields
from app.pages.prompts import NeedsMore, typed_limits, typed_number
from app.service.answers import Details
from engine.errors import QueryError
from engine.query import MAX_BY, DfMethod, ModelQuery, Query, TableQuery
from engine.release.description import CodebookEntry, measure_statistics, takes_interval
from engine.schema import number_text

DF_NAMES: dict[DfMethod, str] = {
    "adjusted": "Fitted to where each group lies",
    "traditional": "The whole survey's, for every group",
    "satterthwaite": "Satterthwaite",
    "modified-satterthwaite": "Modified Satterthwaite",
    "within-psu": "From variation within sampling units",
    "effective": "Effective, for unevenly spread groups",
}
LONG_LIST = 60  # variables; with more, the form has a search box


@dataclass
class Form:
    """What the controls hold, as the user left them."""

    dataset: Details
    values: QueryParams
    variables: dict[str, CodebookEntry] = field(init=False)

    def __post_init__(self) -> None:
        self.variables = {entry.name: entry for entry in self.dataset.variables}

    def get(self, name: str, default: str = "") -> str:
        return self.values.get(name, default).strip()

    def entries(self, *names: str) -> list[CodebookEntry]:
        chosen = dict.fromkeys(value for name in names for value in self.values.getlist(name))
        return [self.variables[name] for name in chosen if name in self.variables]

    @property
    def filters(self) -> list[CodebookEntry]:
        return [e for e in self.entries("filter", "add_filter") if e.name != self.values.get("remove_filter")]

    @property
    def periods(self) -> PeriodChoice:
        return PeriodChoice(self.dataset, self.values)

    @property
    def adjustment(self) -> Adjustment:
        return Adjustment(self.dataset, self.values)

    @property
    def by(self) -> list[str]:
        return self.periods.placed([name for name in self.values.getlist("by") if name])

    @property
    def crossed(self) -> list[CodebookEntry]:
        by = [self.variables[name] for name in dict.fromkeys(self.by) if name in self.variables]
        return by + [entry for entry in self.entries("subject") if entry.kind == "category"]

    @property
    def grouping_kinds(self) -> list[str]:
        return ["category", "measure"] if self.dataset.rules.numeric_ranges else ["category"]

    @property
    def statistics(self) -> dict[str, str]:
        """What a measure can be shown as. The median is the quantile that most people want."""
        offered = measure_statistics()
        return {"mean": offered["mean"], "median": "Median"} | offered

    @property
    def searchable(self) -> bool:
        return len(self.variables) > LONG_LIST

    @property
    def searching(self) -> bool:
        """Enter in the search box presses the form's main button, so new words count as a search too."""
        return "find" in self.values or self.get("q") != self.get("searched")

    @property
    def sent(self) -> bool:
        """Whether the user has asked for the result, and not just opened the form or searched in it."""
        return not self.searching and bool({"go", "add_filter", "remove_filter"} & self.values.keys())

    @cached_property
    def found(self) -> list[CodebookEntry]:
        return search(self.dataset.variables, self.get("q"))

    def offered(self, kinds: Collection[str], to_group: bool, chosen: str = "") -> list[CodebookEntry]:
        names = {chosen, *(entry.name for entry in self.found)}
        listed = [entry for entry in self.dataset.variables if entry.name in names]
        return [e for e in listed if e.kind in kinds and not (to_group and e.plausible_values and e.kind == "measure")]

    @cached_property
    def _label_counts(self) -> Counter[str]:
        return Counter(entry.label for entry in self.dataset.variables)

    def option(self, entry: CodebookEntry) -> str:
        return f"{entry.label} ({entry.name})" if self._label_counts[entry.label] > 1 else entry.label

    @property
    def further_filters(self) -> list[CodebookEntry]:
        """The variables that the policy would allow beside those already chosen."""
        rules = self.dataset.rules
        used = {entry.name: entry for entry in (*self.entries("subject", "by", "outcome", "predictors"), *self.filters)}
        for name in (self.adjustment.variable, None if self.periods.mode == "latest" else PERIOD):
            if name in self.variables:
                used[name] = self.variables[name]
        full = (
            rules.max_variables is not None and sum(e.kind == "category" for e in used.values()) >= rules.max_variables
        )
        return [
            entry
            for entry in self.offered(self.grouping_kinds, True)
            if entry not in self.filters
            and not (self.dataset.periods and entry.name == PERIOD)
            and (entry.name in used or not full)
            and not any({*used, entry.name}.issuperset(names) for names in rules.forbidden)
        ]

    def merges(self, entry: CodebookEntry) -> bool:
        return any(self.get(f"merge.{index}.{entry.name}") for index in range(len(entry.categories)))

    def in_plain_words(self, problem: Exception) -> str:
        """A message written for programs, with labels for names and without its key."""
        text = re.sub(r"^[a-z_]+(\.\S+)?: (.)", lambda found: found[2].upper(), str(problem))
        return re.sub(
            r"'([^' ][^']*)'", lambda m: f"“{self.variables[m[1]].label}”" if m[1] in self.variables else m[0], text
        )

    def shared_keys(self) -> dict[str, Any]:
        where = self.periods.conditions
        for entry in self.filters:
            ends = {
                end: typed_number(text, entry)
                for end in ("at_least", "below")
                if (text := self.get(f"{end}.{entry.name}"))
            }
            codes = self.values.getlist(f"where.{entry.name}")
            if codes or ends:
                where.append({"variable": entry.name, **({"in": codes} if codes else ends)})
            elif entry.name == self.values.get("add_filter"):
                raise NeedsMore(f"Now choose what to keep of “{entry.label}”.", f"filter-{entry.name}")
        return {
            "where": where,
            "confidence": self.get("confidence") or 0.95,
            "df_method": self.get("df_method") or None,
        }

    def table_query(self, ask: Ask | None = None) -> TableQuery:
        document = self.shared_keys() | self._statistic()
        by = self.by
        for entry in self.crossed:
            if [*by, document.get("of"), self.adjustment.variable].count(entry.name) > 1:
                raise QueryError(f"“{entry.label}” is chosen twice. Use each variable once.")
            if entry.kind == "measure":
                limits = typed_limits(self.get(f"bands.{entry.name}"))
                if not limits:
                    raise NeedsMore(f"Now say where to cut “{entry.label}” into bands.", f"bands-{entry.name}")
                document.setdefault("bands", {})[entry.name] = sorted({typed_number(text, entry) for text in limits})
            for index, category in enumerate(entry.categories):
                if name := self.get(f"merge.{index}.{entry.name}"):
                    document.setdefault("merge", {}).setdefault(entry.name, {}).setdefault(name, []).append(
                        category.code
                    )
        if only := document.get("only"):  # a category that has just been merged is shown under its new name
            merges = document.get("merge", {}).get(document["of"], {})
            renamed = {code: name for name, codes in merges.items() for code in codes}
            document["only"] = list(dict.fromkeys(renamed.get(code, code) for code in only))
        # What the form has no controls for rides along, for as long as the user keeps its box ticked.
        for text in self.values.getlist("carried"):
            if isinstance(carried := parse_json(text, "carried"), dict):
                if isinstance(merge := carried.pop("merge", None), dict):
                    document["merge"] = merge | document.get("merge", {})
                document |= carried
        document |= {"by": by, "include": self.values.getlist("include"), "trend": self.periods.mode == "trend"}
        return self.adjustment.applied_to(document, ask)

    def _statistic(self) -> dict[str, Any]:
        subject, statistic = self.get("subject"), self.get("statistic") or "mean"
        if not subject:
            return {"statistic": "count"}
        if subject not in self.variables or self.variables[subject].kind == "category":
            only = self.values.getlist(f"only.{subject}") or None
            return {"statistic": "percent", "of": subject, "only": only, "base": self.get("base") or "cell"}
        document: dict[str, Any] = {"statistic": statistic, "measure": subject}
        if statistic in ("median", "quantile"):
            percentile = 50 if statistic == "median" else typed_number(self.get("percentile"), None)
            if not 0 < percentile < 100:
                raise QueryError("The percentile must lie between 0 and 100.")
            document |= {"statistic": "quantile", "p": round(percentile / 100, 10)}
        elif statistic == "ratio":
            if not self.get("denominator"):
                raise NeedsMore("Now choose the measure to divide by.", "denominator")
            document["denominator"] = self.get("denominator")
        if self.get("interval") and takes_interval(document["statistic"]):
            document["interval"] = self.get("interval")
        return document

    def model_query(self) -> ModelQuery:
        outcome = self.variables.get(self.get("outcome"))
        if outcome is None:
            raise NeedsMore("Choose the outcome that the model should explain.", "outcome")
        document = self.shared_keys() | {
            "outcome": outcome.name,
            "family": self.get(f"family.{outcome.name}") or "linear",
        }
        if outcome.kind == "category":
            document |= {"family": "logistic", "event": self.values.getlist(f"event.{outcome.name}") or None}
            if not document["event"] and sum(category.code != "missing" for category in outcome.categories) > 2:
                raise NeedsMore(f"Now choose which categories of “{outcome.label}” count as the outcome.", "event")
        names = [name for name in self.values.getlist("predictors") if name]
        bases = {name: code for name in names if (code := self.values.get(f"reference.{name}"))}
        ticked = self.values.getlist("interactions")
        document["interactions"] = [pair for text, pair in _pairs(names).items() if text in ticked]
        if (predict := self.get("predict")) in names:
            document["predict"] = predict
            if against := self.values.get(f"against.{predict}"):
                document["compare"] = {"reference": {predict: against}, "adjust": "holm"}
        return ModelQuery.parse(document | {"predictors": names, "reference": bases}, QueryError)

    @property
    def interactions(self) -> list[tuple[str, str]]:
        """A box for each pair of the chosen predictors."""
        pairs = _pairs([entry.name for entry in self.entries("predictors")])
        return [(text, " × ".join(self.variables[name].label for name in pair)) for text, pair in pairs.items()]

    def shown_categories(self, entry: CodebookEntry) -> list[tuple[str, str]]:
        """The codes and labels that a percentage has once its categories are merged."""
        found = {}
        for index, category in enumerate(entry.categories):
            merged = self.get(f"merge.{index}.{entry.name}")
            if category.code != "missing":
                found[merged or category.code] = merged or category.label
        return list(found.items())


def _pair_text(pair: Iterable[str]) -> str:
    return ",".join(sorted(pair))  # no variable has a comma in its name


def _pairs(names: list[str]) -> dict[str, tuple[str, str]]:
    return {_pair_text(pair): pair for pair in combinations(names, 2)}


def form_of(dataset: Details, query: Query) -> Form:
    """The form, filled in so that sending it asks `query` again."""
    pairs: list[tuple[str, str]] = [("confidence", f"{query.confidence:g}"), ("df_method", query.df_method or "")]
    kept: dict[str, list[str]] = {}
    ends: dict[str, list[float]] = {}
    for condition in query.where:
        name = condition.variable
        if not (dataset.periods and name == PERIOD):
            pairs.append(("filter", name))
        if condition.codes is not None:
            kept[name] = [code for code in kept.get(name, condition.codes) if code in condition.codes]
        for end, value in (("at_least", condition.at_least), ("below", condition.below)):
            if value is not None:
                ends.setdefault(f"{end}.{name}", []).append(value)
    if dataset.periods:
        pairs += period_fields(query, kept.pop(PERIOD, []))
    pairs += [(f"where.{name}", code) for name, codes in kept.items() for code in codes]
    pairs += [(name, number_text((min if name.startswith("below") else max)(values))) for name, values in ends.items()]
    if isinstance(query, ModelQuery):
        pairs += [("outcome", query.outcome), (f"family.{query.outcome}", query.family)]
        pairs += [("predictors", name) for name in query.predictors]
        codes = [
            c.code for e in dataset.variables if e.name == query.outcome for c in e.categories if c.code != "missing"
        ]
        pairs += [(f"event.{query.outcome}", code) for code in query.event or (codes[1:] if len(codes) == 2 else ())]
        pairs += [(f"reference.{name}", code) for name, code in query.reference.items()]
        pairs += [("interactions", _pair_text(pair)) for pair in query.interactions]
        pairs.append(("predict", query.predict or ""))
        if query.compare and query.compare.reference:
            pairs += [(f"against.{name}", code or "") for name, code in query.compare.reference.items()]
    elif isinstance(query, TableQuery):
        pairs += _table_fields(dataset, query)
    return Form(dataset, QueryParams(pairs))


def _table_fields(dataset: Details, query: TableQuery) -> Iterable[tuple[str, str]]:
    yield "subject", query.of or query.measure or ""
    yield "statistic", "median" if query.p == 0.5 else query.statistic
    yield "base", query.base
    yield "interval", query.interval or ""
    yield from ((f"only.{query.of}", code) for code in query.only or ())
    yield "denominator", query.denominator or ""
    yield "percentile", f"{100 * (query.p or 0.9):g}"
    yield from (("by", name) for name in query.by[:MAX_BY])
    yield from (("include", name) for name in query.include)
    yield from ((f"bands.{name}", ", ".join(map(number_text, breaks))) for name, breaks in query.bands.items())
    for entry in dataset.variables:
        merged = {code: name for name, codes in query.merge.get(entry.name, {}).items() for code in codes}
        yield from (
            (f"merge.{i}.{entry.name}", merged[c.code]) for i, c in enumerate(entry.categories) if c.code in merged
        )
    yield from adjustment_fields(dataset, query)
