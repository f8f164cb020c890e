"""The `perturb` profile: two layers of repeatable noise on every cell, carried into its standard error.

Noise goes on each cell's count and on its mean of each measure. Every other statistic is worked out from those,
so asking for the same thing in another form draws no fresh noise to average.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array, divide
from engine.disclosure.contributions import Contributions, tally
from engine.disclosure.noise import Draws, definitions
from engine.disclosure.noise_scale import Scaled, layer_sd, member_sums, residual_scale
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Protected, Rule, first_rule, primary_rules
from engine.domain.formula import Formula
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.estimation.estimates import Estimates, sum_of_squares
from engine.estimation.models.frame import Term
from engine.estimation.models.regression import Regression
from engine.memo import Memo
from engine.microdata.survey import Survey
from engine.query import TableQuery

THRESHOLD_SPREAD = 5  # a cell needs min_n respondents and, at random, 0 to 4 more
JITTER = 0.05
N_STEP = 10
KEPT_CELLS = 300_000
DF_STEPS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 20, 25, 30, 40, 60, 100, 200, 500])


@dataclass(frozen=True, eq=False)
class Cells:
    """What noise needs to know of every cell of a layout."""

    draws: Draws
    weights: Contributions
    count: Scaled
    means: dict[str, Scaled]
    rule: Array

    @property
    def count_error(self) -> Array:
        return np.asarray(self.count.sd * self.draws.layers("count"))

    def mean(self, measure: str) -> tuple[Array, Array, Array]:
        """Return each cell's mean, the error to add to it, and that error's variance."""
        sd = divide(self.means[measure].sd, self.count.value)
        return self.means[measure].value, sd * self.draws.layers("mean", measure), 2 * sd**2


class Perturb:
    def __init__(self, survey: Survey, policy: Policy, secret: bytes) -> None:
        self.survey, self.policy, self.secret = survey, policy, secret
        self._kept: Memo[Cells] = Memo(KEPT_CELLS, lambda cells: 20 + len(cells.rule))

    def cells(self, layout: Layout, selection: Selection) -> Cells:
        """Like a suppression pattern, they follow from the records and the policy alone, and are kept."""
        return self._kept.get(layout.identity, lambda: self._survey_cells(layout, selection))

    def _survey_cells(self, layout: Layout, selection: Selection) -> Cells:
        keys, squares = member_sums(self.survey, layout, selection)
        draws = Draws(self.secret, keys, definitions(self.secret, self.survey, layout))
        weights, *measures = (
            tally(self.survey, selection, measure).with_margins(layout.interior) for measure in (None, *layout.measures)
        )
        threshold = self.threshold(draws, keys)
        rule = first_rule(*(primary_rules(self.policy, found, threshold) for found in (weights, *measures)))
        count = Scaled(weights.sums[:, 2], layer_sd(squares, weights.n, weights.top))
        means = {measure: residual_scale(self.survey, layout, selection, measure) for measure in layout.measures}
        return Cells(draws, weights, count, means, rule)

    def threshold(self, draws: Draws, members: Array) -> Array:
        """It follows the members alone, so that no rephrasing gets a second try."""
        return np.asarray(self.policy.min_n + np.floor(THRESHOLD_SPREAD * draws.uniform(members, "threshold")))

    def protect(self, query: TableQuery, layout: Layout, selection: Selection, estimates: Estimates) -> Protected:
        cells = self.cells(layout, selection)
        count, count_noise = cells.count.value + cells.count_error, 2 * cells.count.sd**2
        rule = first_rule(cells.rule, (count <= 0) * Rule.SWAMPED)
        n = self.coarse_n(cells)
        error, noise = cells.count_error, count_noise

        if query.of:
            bases, members = layout.bases(), cells.draws.members
            whole = cells.draws.definition == cells.draws.definition[bases]
            few_left = estimates.n - estimates.members < self.threshold(cells.draws, members[bases] - members)
            rule = first_rule(rule, (rule[bases] != Rule.NONE) * Rule.BASE, (few_left & ~whole) * Rule.SMALL_REMAINDER)
            share = np.clip(divide(count, count[bases]), 0, 1)
            error = 100 * share - estimates.value
            noise = ~whole * 100**2 * divide(count_noise + share**2 * count_noise[bases], count[bases] ** 2)
            n = n[bases]
        elif query.p is not None:
            # The figure here is the share at or below the quantile. Half the noise is common to every p, so that it
            # cannot be averaged over them; half is each p's own, so that two groups' curves cannot be lined up.
            sd = divide(max(query.p, 1 - query.p) * cells.count.sd, cells.count.value)
            common, own = (cells.draws.layers("quantile", query.measure, p) for p in (None, query.p))
            error, noise = sd * (common + own) / np.sqrt(2), 2 * sd**2
        elif layout.measures:
            error, noise = _from_means(query, cells, [cells.mean(measure) for measure in layout.measures])

        noisy = replace(estimates, value=estimates.value + error, n=n, members=n)
        purpose = query.statistic, query.of, *layout.measures
        if noisy.simple_variance is not None:
            noisy = replace(
                noisy, simple_variance=noisy.simple_variance * np.exp(2 * JITTER * cells.draws.layers("deff", *purpose))
            )
        return Protected(self.blur(noisy, noise, cells.draws.layers("se", *purpose)), rule)

    def rules(self, layout: Layout, selection: Selection) -> Array:
        return self.cells(layout, selection).rule

    def protect_model(self, formula: Formula, selection: Selection, regression: Regression) -> Estimates:
        """A respondent's contribution to a coefficient is how far they move it.

        Noise is drawn for one standard form of the model, so that other bases or events draw none afresh.
        """
        estimates, query = regression.estimates, formula.query
        to_standard, names = _standard_form(formula, regression.frame.terms)
        squares, top = np.zeros(len(names)), np.zeros((len(names), 3))
        for block in (to_standard @ block for block in regression.influence()):
            squares += (block**2).sum(axis=1)
            top = -np.partition(-np.hstack([top, np.abs(block)]), 2, axis=1)[:, :3]
        spread = np.linalg.inv(to_standard) * layer_sd(squares, estimates.n, top)

        cells, split = self.cells(formula.domain, selection), None
        if outcome := formula.axes.get(query.outcome):
            sides = outcome.group[outcome.group >= 0]
            split, spread = (sides != sides[0]).tolist(), -spread if sides[0] else spread
        model = query.family, query.outcome, split, sorted(query.predictors)
        purposes: list[tuple[object, ...]] = [("coefficient", *model, name) for name in names]
        jitter: tuple[object, ...] = ("se", *model)
        if not query.predictors:  # this is the mean, and gets the mean's noise
            purposes, jitter = [("mean", query.outcome)], ("se", "mean", None, query.outcome)
        error = spread @ np.concatenate([cells.draws.layers(*purpose) for purpose in purposes])
        deviations, n = (
            np.hstack([estimates.deviations, np.sqrt(2) * spread]),
            np.repeat(self.coarse_n(cells), len(names)),
        )
        variance = estimates.variance + 2 * sum_of_squares(spread)
        noisy = replace(
            estimates, value=estimates.value + error, deviations=deviations, variance=variance, n=n, members=n
        )
        return self.blur(noisy, np.zeros(len(n)), np.repeat(cells.draws.layers(*jitter), len(n)))

    def coarse_n(self, cells: Cells) -> Array:
        """Rounding alone would show one person tipping a cell over a boundary, so the count's noise comes first."""
        rounded = N_STEP * np.rint((cells.weights.n + cells.draws.layers("count")) / N_STEP)
        return np.asarray(np.maximum(rounded, max(2, self.policy.min_n)))

    def blur(self, estimates: Estimates, noise: Array, layers: Array) -> Estimates:
        """Add the noise's variance, jitter the standard error, and round the df down."""
        jitter = np.exp(JITTER * layers / np.sqrt(2))
        return replace(
            estimates,
            deviations=estimates.deviations * jitter[:, None],
            variance=(estimates.variance + noise) * jitter**2,
            noise=noise * jitter**2,
            df=self.coarse_df(estimates.df),
        )

    def coarse_df(self, df: Array) -> Array:
        whole = self.survey.design.traditional_df
        steps = np.append(DF_STEPS[whole > DF_STEPS], whole)
        return np.asarray(steps[np.searchsorted(steps, np.nan_to_num(df) + 1e-9, "right") - 1], float)


def _standard_form(formula: Formula, terms: Sequence[Term]) -> tuple[Array, list[str]]:
    """The matrix that takes coefficients to those with each category's first as its base, and their names."""
    matrix, names = np.eye(len(terms)), [term.name for term in terms]
    for name, base in formula.query.reference.items():
        own = [index for index, term in enumerate(terms) if term.variable == name]
        if own and (terms[own[0]].place or 0) < formula.axes[name].codes.index(base):
            # The first category's term gives way to one for the base that was asked for.
            matrix[own, own[0]], matrix[0, own[0]], names[own[0]] = -1, 1, f"{name}={base}"
    return matrix, names


def _from_means(query: TableQuery, cells: Cells, means: list[tuple[Array, Array, Array]]) -> tuple[Array, Array]:
    """Return the error of a mean, total or ratio that is made from the noisy means and count, and its variance."""
    mean, error, noise = means[0]
    if query.statistic == "total":
        count = cells.count.value + cells.count_error
        return (mean + error) * count - mean * cells.count.value, count**2 * noise + mean**2 * 2 * cells.count.sd**2
    if query.statistic == "ratio":
        under, under_error, under_noise = means[1]
        ratio = divide(mean + error, under + under_error)
        return ratio - divide(mean, under), divide(noise + ratio**2 * under_noise, (under + under_error) ** 2)
    return error, noise
