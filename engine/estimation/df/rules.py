"""The rules by name, and the designs that each can serve."""

from collections.abc import Callable

import numpy as np

from engine.arrays import Array
from engine.design.patterns import PatternDesign
from engine.design.scheme import Design
from engine.errors import QueryError
from engine.estimation.df.domains import Domains
from engine.estimation.df.effective import effective, too_many_psus
from engine.estimation.df.satterthwaite import modified_satterthwaite, satterthwaite
from engine.estimation.df.thumb import adjusted_rule_of_thumb
from engine.estimation.df.unclustered import sampled_records
from engine.estimation.df.within_psu import within_psu
from engine.query import DfMethod

ESTIMATED: dict[DfMethod, Callable[[Domains], Array]] = {
    "satterthwaite": satterthwaite,
    "modified-satterthwaite": modified_satterthwaite,
    "within-psu": within_psu,
    "effective": effective,
}


def obstacle(design: Design, method: DfMethod) -> str | None:
    """Why a design cannot support a rule, if it cannot."""
    if method == "effective":
        vast = not design.per_record and too_many_psus(design)
        return "its strata have too many PSUs" if vast else None
    if method not in ESTIMATED:
        return None
    if design.structure == "unknown":
        return "its strata and PSUs are not known"
    if method == "within-psu" and not design.clustered:
        return "it has no clusters within which records could vary"
    if method != "within-psu" and design.method in ("bootstrap", "sdr"):
        return "its replicates cannot be split by stratum"
    sizes = design.psus_per_stratum if design.stratum_records is None else design.stratum_records
    if method == "modified-satterthwaite" and not design.paired and (sizes != 2).any():
        return "that rule needs two PSUs in every stratum"
    return None


def check_rule(design: Design, method: DfMethod) -> None:
    if reason := obstacle(design, method):
        raise QueryError(f"df_method: this design cannot support '{method}', as {reason}. Use 'adjusted'.")


def degrees_of_freedom(method: DfMethod, domains: Domains) -> Array:
    design = domains.survey.design
    df = _by_rule(method, domains)
    if not isinstance(design, PatternDesign):
        return df
    # Where all of a domain's weights move as one, or not at all, what varies may be only their rounding. No rule can
    # be trusted to see that. A single record that moves is the exception: it has no other to differ from.
    units = domains.in_psu.sum(axis=1)
    return np.where((units < 2) & (units < domains.n), 0, df)


def _by_rule(method: DfMethod, domains: Domains) -> Array:
    design = domains.survey.design
    if method == "traditional":
        return np.full(len(domains.n), float(design.traditional_df))
    adjusted = adjusted_rule_of_thumb(
        design, domains.in_psu, domains.n if design.clustered else sampled_records(domains)
    )
    if method == "adjusted":
        return adjusted
    # A figure with no variance, such as 0 percent, gives a rule nothing to go on; and 0.9999999999 is 1.
    estimated = ESTIMATED[method](domains)
    if isinstance(design, PatternDesign):  # rounding and recalibration add faint directions, which `effective` counts
        estimated = np.minimum(estimated, design.span(domains.in_psu))
    return np.asarray(np.minimum(np.where(np.isnan(estimated), adjusted, estimated.round(9)), design.traditional_df))
