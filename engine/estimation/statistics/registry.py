"""The statistics in the order that they are offered. One that lacks a part cannot be made, and stops the import."""

from engine.errors import QueryError, nearest
from engine.estimation.statistics import count, mean, percent, quantile, ratio, total
from engine.estimation.statistics.protocol import Statistic
from engine.query import TableQuery

_ALL = (count.Count(), percent.Percent(), mean.Mean(), quantile.Quantile(), total.Total(), ratio.Ratio())
STATISTICS: dict[str, Statistic] = {statistic.name: statistic for statistic in _ALL}
ARGUMENTS = ("denominator", "measure", "of", "p")


def statistic_of(query: TableQuery) -> Statistic:
    """The query's statistic, once its arguments and options are known to suit it."""
    if (statistic := STATISTICS.get(query.statistic)) is None:
        raise QueryError(f"statistic: there is none called '{query.statistic}'. {nearest(query.statistic, STATISTICS)}")
    for name in ARGUMENTS:
        needed, given = name in statistic.arguments, getattr(query, name) is not None
        if needed and not given:
            raise QueryError(f"the statistic '{statistic.name}' needs '{name}'.")
        if given and not needed:
            raise QueryError(f"the statistic '{statistic.name}' takes no '{name}'; leave it out.")
    if query.standardize and "standardize" not in statistic.options:
        raise QueryError(f"'standardize' goes with a {_taking('standardize')}.")
    if query.interval and "interval" not in statistic.options:
        raise QueryError(f"'interval' goes with a {_taking('interval')}; a {statistic.name} has its own.")
    if "deff" in query.include and (query.standardize or "deff" not in statistic.options):
        raise QueryError(
            f"include: a {'standardized figure' if query.standardize else statistic.name} has no design effect."
        )
    if query.test and ("test" not in statistic.options or len(query.dimensions) != 2 or query.standardize):
        raise QueryError(f"'test' needs a plain {_taking('test')} table of two variables; filter for any others.")
    return statistic


def _taking(option: str) -> str:
    *others, last = (name for name, statistic in STATISTICS.items() if option in statistic.options)
    return f"{', '.join(others)} or {last}" if others else last
