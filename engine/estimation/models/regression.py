"""A model's estimates, and the facts about its fit that disclosure rules need."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.domain.formula import Formula
from engine.domain.selection import Selection
from engine.estimation.df.domains import Domains
from engine.estimation.df.rules import degrees_of_freedom
from engine.estimation.estimates import Estimates, Undefined, first_cause, sum_of_squares
from engine.estimation.linearized import check_entries
from engine.estimation.models.fit import Fit, Unfit, fit_linear, fit_logistic
from engine.estimation.models.frame import Frame, Term
from engine.estimation.plausible import pool
from engine.estimation.table import in_one_psu
from engine.microdata.survey import Survey

EXACT_FIT = 1e-10  # deviations this small, in scaled units, are rounding error


@dataclass(frozen=True, eq=False)
class Regression:
    """`frame` and `fit` are those of the first plausible value."""

    estimates: Estimates
    frame: Frame
    fit: Fit

    def influence(self) -> Iterator[Array]:
        return _influence(self.frame, self.fit)

    def closeness(self) -> tuple[float, float]:
        """The largest leverage of any record, and the share of the outcome's variance that the model explains."""
        frame, sums = self.frame, np.zeros(4)
        information = self.fit.information
        if self.fit.logistic:  # what matters is whether the predictors single someone out, whatever their outcome
            information = np.sum([(x * frame.survey.weight[rows]) @ x.T for rows, x, _ in frame.blocks()], axis=0)
        inverse = np.linalg.inv(information)
        leverage = 0.0
        for rows, x, y in frame.blocks():
            weight = frame.survey.weight[rows]
            leverage = max(leverage, float((weight * np.einsum("kn,kn->n", inverse @ x, x)).max()))
            sums += [weight.sum(), weight @ y, weight @ y**2, weight @ self.fit.residuals(x, y) ** 2]
        spread = sums[2] - sums[1] ** 2 / sums[0]
        return leverage, float(1 - sums[3] / spread) if spread > 1e-12 * sums[0] else 1.0


def _influence(frame: Frame, fit: Fit) -> Iterator[Array]:
    """Yield (terms, records): how far each record moves each coefficient."""
    bread = frame.to_original()[0] @ np.linalg.inv(fit.information)
    for rows, x, y in frame.blocks():
        yield bread @ (x * (frame.survey.weight[rows] * fit.residuals(x, y)))


def regress(survey: Survey, formula: Formula, terms: list[Term], selection: Selection) -> Regression:
    """Raises Unfit. The terms share the df of the model's domain, unless the rule looks at the outcome."""
    if not len(selection.rows):
        raise Unfit("empty")
    fitted = []
    for draw in range(survey.draws(formula.domain.measures)):
        frame = Frame(survey, formula, terms, selection.rows, draw)
        fitted.append((frame, (fit_logistic if formula.query.family == "logistic" else fit_linear)(frame)))
    return Regression(pool([_estimates(frame, fit, selection) for frame, fit in fitted]), *fitted[0])


def _estimates(frame: Frame, fit: Fit, selection: Selection) -> Estimates:
    survey, design, size = frame.survey, frame.survey.design, frame.size
    matrix, offset = frame.to_original()
    deviations = design.deviations(matrix @ fit.changes)
    psu_n = np.tile(np.bincount(survey.psu[selection.rows], minlength=design.psus + 1), (size, 1))
    n, in_psu = psu_n.sum(axis=1), psu_n[:, :-1] > 0

    def influence() -> "sparse.csr_array":
        check_entries(size * len(selection.rows))
        return sparse.csr_array(np.hstack(list(_influence(frame, fit))))

    domains = Domains(
        survey, frame.formula.domain, selection, np.zeros(size, int), n, in_psu, False, deviations, influence
    )
    df = degrees_of_freedom(frame.formula.query.df_method or design.df_method, domains)
    flat = np.abs(matrix @ fit.changes).max(axis=1) < EXACT_FIT * np.abs(matrix).sum(axis=1)
    too_few = ~(df >= 1) | in_one_psu(survey, psu_n) | _confined(frame)
    undefined = first_cause((too_few, Undefined.NO_DF), (flat, Undefined.NO_VARIANCE))
    return Estimates(
        matrix @ fit.coefficients + offset, deviations, sum_of_squares(deviations), df, n, n, in_psu, undefined
    )


def _confined(frame: Frame) -> bool:
    """Whether a category, or one value of a two-valued measure, lies in one PSU.

    Linearization and Fay's method would then leave out its variance.
    """
    survey, width = frame.survey, frame.survey.design.psus + 1
    for name in frame.formula.query.predictors:
        if axis := frame.formula.axes.get(name):
            place = axis.group[survey.column(name)[frame.rows]].astype(np.int64)
        elif pair := survey.two_values(name):
            place = (survey.column(name, frame.draw)[frame.rows] > pair[0]).astype(np.int64)
        else:
            continue
        psu_n = np.bincount(place * width + survey.psu[frame.rows], minlength=(place.max() + 1) * width)
        psu_n = psu_n.reshape(-1, width)
        if (in_one_psu(survey, psu_n) & psu_n.any(axis=1)).any():
            return True
    return False
