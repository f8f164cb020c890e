"""Applying a statistic's own rules for small samples.

Where a sample is barely enough, a standard shows just the figures whose standard errors came out small, and their
intervals miss far more often than those of all figures. A stricter standard only picks luckier samples, so such
figures take a guarded interval. They are flagged as well only where that too may fall short.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy
from engine.disclosure.rounding import covering_limits
from engine.estimation.estimates import Estimates, Undefined
from engine.estimation.intervals import t_quantile
from engine.estimation.small_samples import LEVEL, Doubt, Evidence
from engine.estimation.statistics.protocol import Statistic
from engine.messages import Message
from engine.release.comparisons import Side
from engine.release.limits import limits_of
from engine.release.types import Cell
from engine.release.verdicts import Verdicts

WIDENED = Message(
    "widened-intervals",
    "Some of these intervals are widened, since the usual ones are too short for samples of their size.",
)


@dataclass(frozen=True, eq=False)
class Cautions:
    policy: Policy
    statistic: Statistic
    evidence: Evidence

    def flag(self, estimates: Estimates, verdicts: Verdicts) -> None:
        for cells, reason in self._doubts(estimates, self.evidence):
            verdicts.mark(cells, "caution", reason)

    def limits(self, estimates: Estimates, confidence: float) -> Array:
        limits = limits_of(self.statistic, self.evidence.interval, estimates, confidence)
        if len(guarded := self._guarded(estimates)):
            limits = limits.copy()  # they may be the estimates' own
            wider = self._guarded_limits(estimates.at(guarded), confidence)
            limits[guarded, 0] = np.fmin(limits[guarded, 0], wider[:, 0])
            limits[guarded, 1] = np.fmax(limits[guarded, 1], wider[:, 1])
        return limits

    def notes(self, estimates: Estimates, shown: Array) -> list[Message]:
        """Of wider limits that no flag explains."""
        return [WIDENED] if (shown & ~self._doubted(estimates, self.evidence))[self._guarded(estimates)].any() else []

    def for_comparing(self, estimates: Estimates, cells: Sequence[Cell]) -> Side:
        """A comparison takes a t interval, so a cell can be too small for it although its own interval holds."""
        small = self._doubted(estimates, replace(self.evidence, interval="t"))
        cells = [
            {**cell, "status": "caution"} if flagged and cell["status"] == "ok" else cell
            for cell, flagged in zip(cells, small, strict=True)
        ]
        return Side(replace(estimates, guard=self._guard(estimates)), cells)

    def _guard(self, estimates: Estimates) -> Array | None:
        """The variance that each guarded 95% limit implies, beyond the figure's own."""
        if not self.statistic.guards_contrasts or not len(guarded := self._guarded(estimates)):
            return None
        guard, doubted = np.zeros((len(estimates.n), 2)), estimates.at(guarded)
        reach = self._guarded_limits(doubted, LEVEL) - doubted.value[:, None]
        guard[guarded] = np.fmax((reach / t_quantile(doubted.df, LEVEL)[:, None]) ** 2 - doubted.variance[:, None], 0)
        return guard

    def _guarded(self, estimates: Estimates) -> Array:
        """The places of the cells that take the statistic's wider interval."""
        if self.policy.reliability == "none":
            return np.zeros(0, int)
        estimated = (estimates.undefined == Undefined.NONE) & np.logical_not(estimates.fixed)
        return np.flatnonzero(self.statistic.guarded(estimates, self.evidence) & estimated)

    def _guarded_limits(self, estimates: Estimates, confidence: float) -> Array:
        return covering_limits(estimates, lambda each: self.statistic.guarded_interval(each, self.evidence, confidence))

    def _doubted(self, estimates: Estimates, evidence: Evidence) -> Array:
        doubted = np.zeros(len(estimates.n), bool)
        for cells, _ in self._doubts(estimates, evidence):
            doubted |= cells
        return np.asarray(doubted & np.logical_not(estimates.fixed))

    def _doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        return [] if self.policy.reliability == "none" else self.statistic.doubts(estimates, evidence)
