"""The disclosure rules of regression. A model is released whole or not at all."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.disclosure.profiles.protocol import Profile
from engine.disclosure.rounding import Precision, for_deriving, least_significant
from engine.domain.formula import Formula
from engine.domain.layout import Axis
from engine.domain.selection import Selection, select
from engine.estimation.estimates import Estimates, Undefined
from engine.estimation.hypotheses import adjusted_wald
from engine.estimation.models.fit import Unfit
from engine.estimation.models.frame import Term, terms_of
from engine.estimation.models.regression import regress
from engine.microdata.survey import Survey
from engine.release.figures import f_test, mark_undefined, no_test, shown_p_values, t_figures
from engine.release.model_wording import model_notes, model_title
from engine.release.reliability import judge_coefficients
from engine.release.types import Coefficient, Methods, ModelRelease, Test
from engine.release.verdicts import Status, Verdicts

WITHHELD = (
    "Withheld to protect respondents. A model is withheld if its group or a category is small, a predictor "
    "singles someone out, or the fit is nearly perfect. Try fewer predictors or a wider group."
)
UNFIT = {
    "empty": "No respondents are in this group.",
    "collinear": "Collinearity: in this group the term '{term}' is constant or follows from the others. Leave it out.",
    "separated": "Separation: the predictors tell the outcome exactly for some respondents, so a coefficient "
    "is infinite. Use fewer predictors or a wider group.",
    "replicate": "The model cannot be fitted in every replicate, so it has no standard errors. A category or outcome "
    "is probably confined to a few sampling units.",
}


@dataclass(frozen=True)
class Model:
    terms: list[Coefficient]
    tests: list[Test]
    bases: dict[str, str]


def release_model(
    survey: Survey, profile: Profile, formula: Formula, method: Methods, notes: list[str]
) -> ModelRelease:
    model = _model(survey, profile, formula)
    notes = notes + model_notes(survey, formula, model.bases)
    return ModelRelease(model_title(survey, formula), method, notes, formula.query, model.terms, model.tests)


def _model(survey: Survey, profile: Profile, formula: Formula) -> Model:
    policy, selection = profile.policy, select(survey, formula.domain)

    def refused(status: Status, reason: str) -> Model:
        """Its terms come from the codebook alone, so that they do not tell which categories are empty."""
        terms, bases = terms_of(survey, formula, None)
        tests = [no_test(name, status, reason) for name in formula.query.predictors]
        return Model([_absent(term, status, reason) for term in terms], tests, bases)

    terms, bases = terms_of(survey, formula, selection.rows)
    fitted = [term for term in terms if term.present]
    if profile.withholds_model(formula, selection):
        return refused("confidential", WITHHELD)
    if len(selection.rows) and any(_is_empty(survey, formula.axes[n], code, selection) for n, code in bases.items()):
        return refused("undefined", "No respondents are in a base category. Choose another with 'reference'.")
    try:
        regression = regress(survey, formula, fitted, selection)
    except Unfit as unfit:
        if policy.confidential and unfit.cause in ("separated", "replicate"):
            return refused("confidential", WITHHELD)
        return refused("undefined", UNFIT[unfit.cause].format(term=unfit.term))
    if policy.confidential:
        leverage, r_squared = regression.closeness()
        constant = (regression.estimates.undefined == Undefined.NO_VARIANCE).any()  # it would show a category all alike
        if constant or leverage > policy.model_leverage or r_squared > policy.model_r_squared:
            return refused("confidential", WITHHELD)
    estimates = profile.precision.apply(profile.protect_model(formula, selection, regression))

    verdicts = Verdicts(len(fitted))
    mark_undefined(estimates, verdicts)
    judge_coefficients(policy, estimates, verdicts)
    coefficients = t_figures(estimates, formula.query.confidence, verdicts, policy.shows_n)
    shown = {
        term: Coefficient(term=term.name, label=term.label, **figure, p_value=None if figure["se"] is None else p)
        for term, figure, p in zip(
            fitted, coefficients, shown_p_values(estimates, profile.precision).tolist(), strict=True
        )
    }
    tests = [
        _wald(
            name,
            estimates,
            np.flatnonzero([term.variable == name for term in fitted]),
            verdicts.shown,
            profile.precision,
        )
        for name in formula.query.predictors
    ]
    return Model(
        [shown.get(term) or _absent(term, "undefined", "No respondents are in this category.") for term in terms],
        tests,
        bases,
    )


def _is_empty(survey: Survey, axis: Axis, code: str, selection: Selection) -> bool:
    return not (axis.group[survey.column(axis.variable.name)[selection.rows]] == axis.codes.index(code)).any()


def _absent(term: Term, status: Status, reason: str) -> Coefficient:
    return Coefficient(
        term=term.name,
        label=term.label,
        status=status,
        estimate=None,
        se=None,
        df=None,
        ci=None,
        n=None,
        reason=reason,
        p_value=None,
    )


def _wald(name: str, estimates: Estimates, terms: Array, shown: Array, precision: Precision) -> Test:
    found = None
    if len(terms) and shown[terms].all():
        own = estimates.at(terms)
        if len(terms) == 1:  # so that it agrees with the term's own p-value
            own = least_significant(own)
            covariance = np.diag(own.variance)
        else:
            own = for_deriving(own)
            covariance = own.deviations @ own.deviations.T + (0 if own.noise is None else np.diag(own.noise))
        found = adjusted_wald(own.value, covariance, float(own.df.min()))
    return f_test(name, found, precision, "There are too few degrees of freedom or estimable terms for this test.")
