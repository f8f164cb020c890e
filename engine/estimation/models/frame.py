"""A model's terms and records, handed out in blocks so that memory does not grow with the file."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, chunks
from engine.domain.formula import Formula
from engine.errors import QueryError
from engine.microdata.survey import Survey

BLOCK = 250_000  # numbers in a block, which then stays in the processor's cache
MAX_WORK = {"linear": 2e11, "logistic": 3e10}  # records × products of terms × replicates


@dataclass(frozen=True)
class Term:
    name: str
    label: str
    variable: str | None = None
    place: int | None = None  # a category's place on its axis
    present: bool = True  # whether any record of the domain is in that category


def terms_of(survey: Survey, formula: Formula, rows: Array | None) -> tuple[list[Term], dict[str, str]]:
    """Return the terms and each category's base. Given `rows`, an empty category is marked, and is never the base."""
    terms, bases = [Term("intercept", "Intercept")], {}
    for name in formula.query.predictors:
        if (axis := formula.axes.get(name)) is None:
            terms.append(Term(name, survey.variables[name].label, name))
            continue
        present = np.ones(len(axis.codes), bool)
        if rows is not None and len(rows):
            present = np.bincount(axis.group[survey.column(name)[rows]], minlength=len(axis.codes)) > 0
        bases[name] = formula.query.reference.get(name, axis.codes[present.argmax()])
        for place, (code, label) in enumerate(zip(axis.codes, axis.labels, strict=True)):
            if code != bases[name]:
                terms.append(
                    Term(f"{name}={code}", f"{axis.variable.label}: {label}", name, place, bool(present[place]))
                )
    return terms, bases


class Frame:
    """Columns are centred and scaled, which keeps the normal equations well conditioned."""

    def __init__(self, survey: Survey, formula: Formula, terms: list[Term], rows: Array, draw: int) -> None:
        self.survey, self.formula, self.terms, self.rows, self.draw = survey, formula, terms, rows, draw
        self.size = len(terms)
        self.pairs = np.triu_indices(self.size)
        design, family = survey.design, formula.query.family
        replicated = design.per_record or (family == "logistic" and not design.linearized)
        work = len(rows) * max(len(self.pairs[0]), 50) * (design.replicates if replicated else 50)
        if work * survey.draws(formula.domain.measures) > MAX_WORK[family] or design.replicates * self.size**2 > 2e7:
            raise QueryError("predictors: this model is too large for this dataset. Use fewer terms, or add a filter.")
        self._stored = {name: survey.column(name, draw) for name in (formula.query.outcome, *formula.query.predictors)}
        self.centre, self.scale = self._moments()
        self.scale[self.scale <= 1e-12 * np.abs(self.centre)] = 1
        fixed = [0] if family == "linear" else [0, -1]
        self.centre[fixed], self.scale[fixed] = 0, 1

    def _moments(self) -> tuple[Array, Array]:
        """Each column's mean and standard deviation. Every record counts: a sample could miss a rare large value."""
        origin, first, second = self._columns(self.rows[:1]), np.zeros(self.size + 1), np.zeros(self.size + 1)
        for part in chunks(len(self.rows), self.size + 1, BLOCK):
            columns = self._columns(self.rows[part]) - origin
            first += columns.sum(axis=1) / len(self.rows)
            second += np.einsum("kn,kn->k", columns, columns) / len(self.rows)
        return origin[:, 0] + first, np.sqrt(np.maximum(second - first**2, 0))

    def _columns(self, rows: Array) -> Array:
        """(terms and the outcome, rows), as they are stored."""
        columns = np.ones((self.size + 1, len(rows)))
        outcome = self.formula.query.outcome
        for column, (name, place) in zip(
            columns, [*((t.variable, t.place) for t in self.terms), (outcome, 1)], strict=True
        ):
            if name is not None:
                values = self._stored[name].take(rows)
                column[:] = self.formula.axes[name].group[values] == place if name in self.formula.axes else values
        return columns

    def blocks(self, width: int = 0, chunk: slice = slice(None)) -> Iterator[tuple[Array, Array, Array]]:
        """Yield record numbers, (terms, records) predictors and the outcome."""
        rows = self.rows[chunk]
        for part in chunks(len(rows), max(width, len(self.pairs[0])), BLOCK):
            columns = self._columns(rows[part])
            columns -= self.centre[:, None]
            columns /= self.scale[:, None]
            yield rows[part], columns[:-1], columns[-1]

    def products(self, x: Array, y: Array | None = None) -> Array:
        """(pairs, records), after the products with `y` if it is given."""
        start = 0 if y is None else self.size
        found = np.empty((start + len(self.pairs[0]), x.shape[1]))
        if y is not None:
            np.multiply(x, y, out=found[:start])
        for term in range(self.size):
            np.multiply(x[term], x[term:], out=found[start : (start := start + self.size - term)])
        return found

    def square(self, products: Array) -> Array:
        """From (..., pairs) to symmetric (..., terms, terms)."""
        matrix = np.empty((*products.shape[:-1], self.size, self.size))
        matrix[..., self.pairs[0], self.pairs[1]] = matrix[..., self.pairs[1], self.pairs[0]] = products
        return matrix

    def to_original(self) -> tuple[Array, Array]:
        """The matrix and offset that take coefficients back to the variables' own units."""
        matrix = np.diag(1 / self.scale[:-1])
        matrix[0, 1:] = -self.centre[1:-1] / self.scale[1:-1]
        return matrix * self.scale[-1], np.eye(self.size)[0] * self.centre[-1]
