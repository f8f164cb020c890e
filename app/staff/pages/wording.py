"""Rules, times and log details in words, for the console's templates."""

import json
import math
from collections.abc import Mapping
from datetime import datetime

from app import numbers
from engine.audit.preview import Unprotected
from engine.microdata.survey import Variable
from engine.schema import number_text


def in_words(value: object, variables: Mapping[str, Variable]) -> str:
    """A rule's value, with labels in place of names and codes."""
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, int | float):
        return number_text(value)
    if isinstance(value, list) and value:
        if all(isinstance(part, str) for part in value):
            return " + ".join(_variable(name, variables) for name in value)
        return "\n".join(in_words(part, variables) for part in value)
    if isinstance(value, dict) and value:
        return " and ".join(_condition(name, codes, variables) for name, codes in value.items())
    return str(value) if value else "None"


def _variable(name: str, variables: Mapping[str, Variable]) -> str:
    return variables[name].label if name in variables else name


def _condition(name: str, codes: object, variables: Mapping[str, Variable]) -> str:
    labels = dict(zip(variables[name].codes, variables[name].labels, strict=True)) if name in variables else {}
    chosen = [str(code) for code in (codes if isinstance(codes, list) else [codes])]
    return f"{_variable(name, variables)} is {' or '.join(labels.get(code, code) for code in chosen)}"


def when(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M}" if moment else "Never"


def compact(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def whole(value: float) -> str:
    return numbers.number(value, 0) if math.isfinite(value) else "no limit"


def unprotected(cell: Unprotected) -> numbers.Shown:
    """An estimate is shown even where it has no standard error."""
    text = numbers.shown(cell.figure)
    return text if text.estimate or cell.estimate is None else numbers.Shown(numbers.number(cell.estimate, 2))


WORDING = {function.__name__: function for function in (in_words, when, compact, whole, unprotected)}
