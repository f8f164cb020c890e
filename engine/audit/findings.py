"""The parts of an audit. They hold unprotected figures."""

from dataclasses import dataclass

from engine.disclosure.policy import ProfileName


@dataclass(frozen=True)
class Withholding:
    """Over the count tables of this many variables."""

    variables: int
    tables: int  # that were examined
    of_tables: int  # that there are
    refused: int  # of those examined
    cells: int
    withheld: int

    @property
    def share(self) -> float:
        return self.withheld / self.cells if self.cells else 0.0


@dataclass(frozen=True)
class MergeAdvice:
    variable: str
    category: str  # a label
    respondents: int
    withheld_share: float  # of the examined cells in this category
    merge_with: str  # the label of its smaller neighbour


@dataclass(frozen=True)
class CoincidingPair:
    """Some categories of one variable hold nearly the same people as some of another."""

    first: str
    first_categories: list[str]
    second: str
    second_categories: list[str]
    differ_by: int  # respondents


@dataclass(frozen=True)
class NarrowRange:
    """What the released counts, and the fact that no count is negative, say of a withheld count."""

    cell: dict[str, str]  # variable, category label
    respondents: int
    estimate: float
    low: float
    high: float
    width_in_respondents: float  # the width over the mean weight


@dataclass(frozen=True)
class Averaging:
    """How much noise is left once permitted queries for the same counts are averaged."""

    targets: int
    queries: int
    noise_left: float  # root-mean-square error after averaging, over that of one query


@dataclass(frozen=True)
class Audit:
    profile: ProfileName
    withholding: list[Withholding]
    merges: list[MergeAdvice]
    pairs: list[CoincidingPair]
    pairs_examined: int
    pairs_in_all: int
    narrowest: list[NarrowRange]  # under suppress; the narrowest first
    ranges_examined: int
    averaging: Averaging | None  # under perturb
