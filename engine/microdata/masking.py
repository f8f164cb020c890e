"""What a stored dataset remembers of its masking. It is for staff, and says nothing of which records moved."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Shifts:
    """How far masking moved some figures, in the standard errors of the unmasked ones."""

    statistic: str
    cells: int
    median: float
    percentile_95: float


@dataclass(frozen=True)
class MaskingReport:
    """Shares are between 0 and 1."""

    rare: float  # of all records
    moved: float  # of all records
    rare_moved: float  # of the rare records
    others_moved: float
    unmoved_variables: list[str]  # that stay put though they are not identifying
    shifts: list[Shifts]


@dataclass(frozen=True)
class Masking:
    settings: dict[str, Any]  # the manifest's [masking], in full
    report: MaskingReport | None = None  # none where the owner masked the file
    # By category, its emphasis and what it predicts of the answers. A reload reuses them to keep the same partners.
    effects: dict[str, list[list[float]]] | None = None
    effects_by_period: dict[str, dict[str, list[list[float]]] | None] | None = None  # each is masked on its own

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Masking":
        if report := document["report"]:
            report = MaskingReport(**report | {"shifts": [Shifts(**shifts) for shifts in report["shifts"]]})
        return cls(document["settings"], report, document["effects"], document.get("effects_by_period"))
