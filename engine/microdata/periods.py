"""The periods of a series. Their records are stacked, with each weight multiplied by its period's years."""

from dataclasses import dataclass

PERIOD = "period"


@dataclass(frozen=True)
class Period:
    code: str
    label: str
    start: float
    years: float
    break_before: str | None  # why it cannot be set against earlier periods
    sample: int | None  # the number of the part that holds it; None in a subsample that it lacks
    first: int  # record
    records: int

    @property
    def time(self) -> float:
        return self.start + self.years / 2

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.records)


def replicates_name(sample: int) -> str:
    """They are stored as multiples of the years of the sample's first period, so whole numbers stay whole."""
    return f"replicates{sample}"
