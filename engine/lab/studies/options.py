"""What can be asked of a study."""

from collections.abc import Sequence
from dataclasses import dataclass

from engine.disclosure.policy import Standard
from engine.microdata.survey import Survey
from engine.query import Condition


@dataclass(frozen=True, eq=False)
class Options:
    """Whatever is left unset takes the study's own default."""

    seed: int = 0
    runs: int | None = None
    # For the studies that sample from a loaded dataset:
    population: Survey | None = None
    where: Sequence[Condition] = ()  # narrows the population
    measures: Sequence[str] = ()
    domains: Sequence[Condition] = ()  # each is one domain
    predictor: str | None = None  # of the slopes
    size: int | None = None  # records in each sample
    reliability: Standard = "nchs"  # by which the calibration study's figures get their statuses
