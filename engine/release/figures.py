"""The last step before a number is public: whatever is not shown loses every number it had."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from engine.estimation.estimates import Estimates, Undefined
from engine.estimation.hypotheses import FTest
from engine.query import Extra
from engine.release.types import Figure, Test
from engine.release.verdicts import SHOWN, Status, Verdicts

_UNDEFINED = {
    Undefined.EMPTY: "No respondents are in this group.",
    Undefined.NO_DF: "The group lies in too few sampling units to estimate a standard error.",
    Undefined.VANISHING_DENOMINATOR: "The denominator is zero in the sample or in one of its replicates.",
    Undefined.NO_VARIANCE: "The sample shows no variation from which to estimate a standard error.",
    Undefined.TOO_FAR_OUT: "The interval of this quantile reaches beyond the sample.",
    Undefined.EMPTY_PART: "The group has no respondents in one of the categories of the standard population.",
}


def mark_undefined(estimates: Estimates, verdicts: Verdicts) -> None:
    for cause, reason in _UNDEFINED.items():
        verdicts.mark(estimates.undefined == cause, "undefined", reason)


def figures(estimates: Estimates, limits: Array, verdicts: Verdicts, show_n: bool) -> list[Figure]:
    numbers = np.column_stack([estimates.value, estimates.se, estimates.df, limits, estimates.n])
    verdicts.mark(~np.isfinite(numbers).all(axis=1), "undefined", "The figure cannot be computed.")
    return [
        {
            "status": status,
            "estimate": value,
            "se": se,
            "df": int(df) if df.is_integer() else df,
            "ci": [low, high],
            "n": int(n) if show_n else None,
            "reason": reason,
        }
        if status in SHOWN
        else {"status": status, "estimate": None, "se": None, "df": None, "ci": None, "n": None, "reason": reason}
        for (status, reason), (value, se, df, low, high, n) in zip(verdicts.listed(), numbers.tolist(), strict=True)
    ]


def add_extras(shown: Sequence[Figure], estimates: Estimates, include: Sequence[Extra]) -> None:
    """They are worked out from what each figure shows, so one that is withheld gets none."""
    for index, figure in enumerate(shown if include else ()):
        extras: dict[str, float | None] = {}
        if (value := figure["estimate"]) is not None and (se := figure["se"]) is not None and figure["ci"]:
            simple = 0 if estimates.simple_variance is None else float(estimates.simple_variance[index])
            extras["cv"] = 100 * se / abs(value) if value else None
            extras["moe"] = max(abs(limit - value) for limit in figure["ci"])
            extras["deff"] = se**2 / simple if simple > 0 else None
        for name in include:
            figure[name] = extras.get(name)


def f_test(name: str, test: FTest | None, status: Status = "undefined", reason: str | None = None) -> Test:
    """Without a test, `status` and `reason` say why there is none."""
    if test is None:
        return Test(name, status, None, None, None, reason)
    return Test(name, "ok", test.statistic, [test.numerator_df, test.denominator_df], test.p_value, None)
