"""What a model needs of the design: totals over its records, and their replicate weights."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from engine.arrays import Array, in_parallel_chunks
from engine.estimation.accumulate import Total
from engine.estimation.elements import block_sums, shifts_from_sums
from engine.estimation.models.frame import Frame
from engine.microdata.survey import Survey

Quantities = Callable[[Array, Array], Array]


def full_sample_totals(frame: Frame, quantities: Quantities) -> Array:
    return np.asarray(np.sum([quantities(x, y) @ frame.survey.weight[rows] for rows, x, y in frame.blocks()], axis=0))


def totals(frame: Frame, quantities: Quantities) -> Total:
    """The weighted totals of (Q, records) quantities, and how each replicate shifts them.

    Under linearization, the shifts of two calls may be in different bases: ask at once for all that must covary.
    """
    survey, design = frame.survey, frame.survey.design

    def sum_chunk(part: slice) -> tuple[Array, Array]:
        value = others = np.zeros(())
        for rows, x, y in frame.blocks(design.replicates if design.per_record else 0, part):
            found, weight = quantities(x, y), survey.weight[rows]
            value = value + found @ weight
            if design.by_element:
                others = others + block_sums(survey, rows, found * weight)
            elif design.per_record:
                others = others + found @ survey.replicates.take(rows, axis=0).astype(float, copy=False)
            else:
                starts = np.arange(len(rows) + 1)
                others = others + found @ sparse.csr_array(
                    (weight, survey.psu[rows], starts), (len(rows), design.psus + 1)
                )
        return value, others

    value, others = (
        np.sum(parts, axis=0) for parts in zip(*in_parallel_chunks(len(frame.rows), sum_chunk), strict=True)
    )
    if design.by_element:
        return Total(value, shifts_from_sums(design, *np.hsplit(others, [len(value)])))
    if design.per_record:
        return Total(value, others / survey.replicate_scale - value[:, None])
    return Total(value, design.shifts(others[:, :-1]))


def replicate_weights(survey: Survey) -> Callable[[Array], Array]:
    """Return a function from record numbers to their (records, R) replicate weights."""
    if survey.design.per_record:
        return lambda rows: survey.replicates[rows] / survey.replicate_scale

    def built(rows: Array) -> Array:
        """From the PSUs at hand alone: a jackknife's factors for all of them may not fit in memory."""
        design = survey.design
        psus, inverse = np.unique(survey.psu[rows], return_inverse=True)
        if design.factors is None:
            moves = design.shifts(1.0 * (psus[:, None] == np.arange(design.psus)))
        else:
            moves = (design.factors[psus % design.psus] - 1) * (psus < design.psus)[:, None]
        return np.asarray(survey.weight[rows, None] * (1 + moves[inverse]))

    return built
