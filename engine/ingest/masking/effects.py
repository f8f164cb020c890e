"""What each category predicts of the answers, by an additive model. Partners with like predictions bias little."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.microdata.survey import Survey

DIMENSIONS = 16  # of the answers, those that the categories predict best
SHRINKAGE = 20  # records with no effect that join each category, so that a small one predicts little
SMALLEST_SHARE = 0.01  # of a category that counts as an answer
SWEEPS = 20
# The effects are stored, and come from the true records, so none may show one respondent's answers.
FEWEST = 10  # records in a category that has an effect
DECIMALS = 2


def predicted_effects(
    survey: Survey, factors: Mapping[str, Array], answers: list[str], rows: Array
) -> dict[str, Array]:
    """For each factor, (categories, dimensions), fitted on `rows`.

    The squared distance between two categories is the mean, over the answers, of their squared difference in
    standard deviations.
    """
    sizes = [int(codes.max()) + 1 for codes in factors.values()]
    design = sparse.hstack([_dummies(codes[rows], size) for codes, size in zip(factors.values(), sizes, strict=True)])
    design = sparse.csr_array(design.T)
    sums = np.hstack([block for name in answers for block in _answer_sums(survey, name, rows, design)])
    n = design.sum(axis=1)
    sums = _strongest(sums / np.sqrt(len(answers)), n)

    cross, effects = design @ design.T, np.zeros_like(sums)
    ends = np.cumsum([0, *sizes])
    blocks = [slice(start, start + size) for start, size in zip(ends, sizes, strict=False)]
    for _ in range(SWEEPS):  # backfitting, on the factors' cross-tables
        for block in blocks:
            effects[block] = 0
            residual = sums[block] - cross[block] @ effects
            effects[block] = residual * (n[block, None] >= FEWEST) / (n[block, None] + SHRINKAGE)
    return {name: effects[block].round(DECIMALS) for name, block in zip(factors, blocks, strict=True)}


def _dummies(codes: Array, size: int) -> "sparse.csr_array":
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (len(codes), size))


def _answer_sums(survey: Survey, name: str, rows: Array, design: "sparse.csr_array") -> Iterator[Array]:
    """Yield (categories of all factors, some columns): the sums of an answer's standardized values."""
    values = survey.column(name)[rows]
    if survey.variables[name].kind == "measure":
        lacking = np.isnan(values)
        if not lacking.all():
            centred = np.where(lacking, 0, values - values[~lacking].mean())
            standard = np.clip(centred / (centred.std() or 1), -4, 4)
            yield design @ (standard - standard.mean())[:, None]
        values = lacking.astype(np.int16)  # who was asked is an answer too
    shares = np.bincount(values) / len(values)
    common = (shares >= SMALLEST_SHARE) & (shares <= 1 - SMALLEST_SHARE)
    counts = (design @ _dummies(values, len(shares))[:, common]).toarray()
    expected = np.outer(design.sum(axis=1), shares[common])
    yield (counts - expected) / np.sqrt(shares[common] * (1 - shares[common]) * common.sum())


def _strongest(sums: Array, n: Array) -> Array:
    _, _, directions = np.linalg.svd(sums / np.sqrt(n + SHRINKAGE)[:, None], full_matrices=False)
    kept = np.zeros((len(sums), DIMENSIONS))
    kept[:, : len(directions)] = sums @ directions[:DIMENSIONS].T
    return kept
