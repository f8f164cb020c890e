"""The parts of a draft, before they are written out."""

from dataclasses import dataclass, field

from engine.arrays import Array
from engine.ingest.manifest import OPEN


@dataclass(frozen=True)
class Entry:
    """A key and its value, under a comment that gives the evidence or, for an open key, the candidates."""

    key: str
    value: object
    comment: str = ""

    @property
    def open(self) -> bool:
        return self.value == OPEN


@dataclass(eq=False)
class DesignDraft:
    entries: list[Entry]
    private: dict[str, str] = field(default_factory=dict)  # columns never to serve, with the reason
    survey: str | None = None  # the convention that the file follows
    strata: Array | None = None  # of the sampled rows, where known; NaN for a row in none
    subsamples: dict[str, list[Entry]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def weight(self) -> str | None:
        return next((str(entry.value) for entry in self.entries if entry.key == "weight" and not entry.open), None)


@dataclass(frozen=True)
class VariableDraft:
    name: str
    keys: dict[str, object]
    comments: list[str] = field(default_factory=list)
    suspect: bool = False  # it has codes that may mean no answer


@dataclass(frozen=True)
class ProtectionDraft:
    policy: list[Entry]
    masking: list[Entry]
    masked: bool  # otherwise [masking] is only proposed, in comments


@dataclass(frozen=True, eq=False)
class PeriodDraft:
    entries: list[Entry]
    joins: list[list[Entry]]
    design: DesignDraft  # what differs from the shared one


@dataclass(frozen=True, eq=False)
class Draft:
    rows: int
    columns: int
    name: str  # of the file of records, without its endings; in a series, what their names have in common
    top: list[Entry]
    joins: list[list[Entry]]
    design: DesignDraft
    protection: ProtectionDraft
    variables: list[VariableDraft]
    left_out: dict[str, list[str]]  # columns by reason
    notes: list[str]
    periods: list[PeriodDraft] = field(default_factory=list)


def value_of(entries: list[Entry], key: str) -> object:
    """None where the key is absent or open."""
    return next((entry.value for entry in entries if entry.key == key and not entry.open), None)
