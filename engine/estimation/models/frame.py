"""A model's columns, handed out in blocks so that memory does not grow with the file."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from engine.arrays import Array, chunks
from engine.domain.formula import Formula
from engine.errors import QueryError
from engine.estimation.models.terms import Factor, Term, rewrite
from engine.microdata.survey import Survey

BLOCK = 250_000  # numbers in a block, which then stays in the processor's cache
MAX_WORK = {"linear": 2e11, "logistic": 3e10}  # records × products of terms × replicates


class Frame:
    """Factors are centred and scaled before they are multiplied, which keeps the normal equations well conditioned.

    `centre` and `scale` run over the intercept, the main effects and the outcome.
    """

    def __init__(self, survey: Survey, formula: Formula, terms: list[Term], rows: Array) -> None:
        self.survey, self.formula, self.terms, self.rows = survey, formula, terms, rows
        self.size = len(terms)
        self.pairs = np.triu_indices(self.size)
        design, query = survey.design, formula.query
        refitted = (
            query.family == "logistic" and not design.linearized
        )  # otherwise a record meets its own sample's alone
        weights = design.replicates if refitted else max(sample.replicates for sample in design.samples)
        work = len(rows) * max(len(self.pairs[0]), 50) * (weights if refitted or design.per_record else 50)
        if work * survey.draws(formula.domain.named) > MAX_WORK[query.family] or design.replicates * self.size**2 > 2e7:
            raise QueryError("predictors: this model is too large for this dataset. Use fewer terms, or add a filter.")
        self.column_of = {term.factors[0]: index for index, term in enumerate(terms) if len(term.factors) == 1}
        self.main = 1 + len(self.column_of)  # the terms before the interactions
        self._stored = {name: survey.column(name, formula.domain.draw) for name in (query.outcome, *query.predictors)}
        self.centre, self.scale = self._moments()
        self.scale[self.scale <= 1e-12 * np.abs(self.centre)] = 1
        fixed = [0] if query.family == "linear" else [0, -1]
        self.centre[fixed], self.scale[fixed] = 0, 1

    def _moments(self) -> tuple[Array, Array]:
        """Each column's mean and standard deviation. Every record counts: a sample could miss a rare large value."""
        origin, first, second = self._columns(self.rows[:1]), np.zeros(self.main + 1), np.zeros(self.main + 1)
        for part in chunks(len(self.rows), self.main + 1, BLOCK):
            columns = self._columns(self.rows[part]) - origin
            first += columns.sum(axis=1) / len(self.rows)
            second += np.einsum("kn,kn->k", columns, columns) / len(self.rows)
        return origin[:, 0] + first, np.sqrt(np.maximum(second - first**2, 0))

    def _columns(self, rows: Array) -> Array:
        """(the intercept, the main effects and the outcome; rows), as they are stored."""
        columns = np.ones((self.main + 1, len(rows)))
        for column, (name, place) in zip(columns[1:], [*self.column_of, (self.formula.query.outcome, 1)], strict=True):
            values = self._stored[name].take(rows)
            column[:] = self.formula.axes[name].group[values] == place if name in self.formula.axes else values
        return columns

    def blocks(self, width: int = 0, chunk: slice = slice(None)) -> Iterator[tuple[Array, Array, Array]]:
        """Yield record numbers, (terms, records) predictors and the outcome."""
        rows = self.rows[chunk]
        crossed = np.array([[self.column_of[factor] for factor in term.factors] for term in self.terms[self.main :]])
        for part in chunks(len(rows), max(width, len(self.pairs[0])), BLOCK):
            columns = self._columns(rows[part])
            columns -= self.centre[:, None]
            columns /= self.scale[:, None]
            x = np.vstack([columns[:-1], columns[crossed].prod(axis=1)]) if len(crossed) else columns[:-1]
            yield rows[part], x, columns[-1]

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

    @cached_property
    def scaling(self) -> Array:
        """The matrix that takes the terms' columns, in the variables' own units, to the frame's."""

        def scaled(factor: Factor) -> dict[Factor | None, float]:
            column = self.column_of[factor]
            return {factor: 1 / self.scale[column], None: -self.centre[column] / self.scale[column]}

        return rewrite(self.terms, self.terms, scaled)

    def to_original(self) -> tuple[Array, Array]:
        """The matrix and offset that take coefficients back to the variables' own units."""
        return self.scaling.T * self.scale[-1], np.eye(self.size)[0] * self.centre[-1]

    def setting(self, name: str, place: int) -> Array:
        """The matrix that takes a record's columns to those that it would have in one category."""

        def moved(factor: Factor) -> dict[Factor | None, float]:
            column = self.column_of[factor]
            indicator = ((factor.place == place) - self.centre[column]) / self.scale[column]
            return {None: indicator} if factor.variable == name else {factor: 1}

        return rewrite(self.terms, self.terms, moved)

    def independent_terms(self) -> list[int]:
        """The intercept and main effects, less those that a category left empty by this plausible value ties up."""
        tied = set()
        for name in self.formula.axes.keys() & self.formula.query.predictors:
            own = [column for factor, column in self.column_of.items() if factor.variable == name]
            tied |= {column for column in own if self.centre[column] * len(self.rows) < 0.5}
            if (1 - self.centre[own].sum()) * len(self.rows) < 0.5:
                tied.add(max(own, key=self.centre.__getitem__))
        return [column for column in range(self.main) if column not in tied]
