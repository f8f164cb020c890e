"""Odds ratios. They are worked out from what a coefficient shows, so they tell nothing more."""

import numpy as np

from engine.disclosure.rounding import first_digit, to_multiple
from engine.release.types import Coefficient

LARGEST = 700  # of log odds whose exponential is still a number


def add_odds_ratios(terms: list[Coefficient]) -> None:
    for term in terms:
        term["odds_ratio"] = term["odds_ratio_ci"] = None
    for term in terms[1:]:  # the intercept gives odds, and no ratio
        _add(term)


def _add(term: Coefficient) -> None:
    estimate, limits = term["estimate"], term["ci"]
    if estimate is None or limits is None or max(map(abs, limits)) > LARGEST:
        return
    ratio, low, high = np.exp([estimate, *limits])
    if unit := term.get("rounded_to"):  # a step in log odds is about the same relative step in the ratio
        ratio, low, high = (
            to_multiple(value, first_digit(value * min(unit, 1) * finer), direction)
            for value, finer, direction in ((ratio, 1, np.rint), (low, 0.1, np.floor), (high, 0.1, np.ceil))
        )
    term["odds_ratio"], term["odds_ratio_ci"] = float(ratio), [float(low), float(high)]
