"""Errors meant for a person to read. Each message names the cause and, where it can, the cure."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class HalfsampleError(Exception):
    code = "error"


class InputError(HalfsampleError):
    """A manifest, data file or policy that cannot be used. It may quote records, so it is never public."""

    code = "bad-input"


class QueryError(HalfsampleError):
    """A query that is wrong in itself."""

    code = "bad-query"


class TooSlow(QueryError):
    code = "too-slow"


class Refusal(HalfsampleError):
    """A well-formed query that the dataset's policy does not admit."""

    code = "refused"


class DamagedDataset(HalfsampleError):
    """A stored dataset that cannot be trusted to give right figures."""

    code = "damaged-dataset"


def nearest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that points from a wrong name to the valid one most like it."""
    by_lower = {option.lower(): option for option in valid}
    if close := get_close_matches(name[:100].lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[close[0]]}'?"
    if not by_lower:
        return "There are none to choose from."
    options = list(by_lower.values())
    return f"Choose from: {', '.join(options[:20])}{', …' if len(options) > 20 else ''}."


def listing(items: Sequence[str], joiner: str = "and") -> str:
    return f"{', '.join(items[:-1])} {joiner} {items[-1]}" if len(items) > 1 else "".join(items)
