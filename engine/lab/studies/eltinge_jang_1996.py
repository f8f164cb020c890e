"""The distribution of d_W0 under six sets of conditions: Tables 3 and 4 of Eltinge and Jang (1996)."""

from typing import Any

import numpy as np

from engine.lab.components import with_replacement
from engine.lab.monte_carlo import runs_without_population, summarize, summary_columns, summary_entries
from engine.lab.report import Entry, Plot, Report, Section, Series, Table
from engine.lab.stability import simulate_stratum_level_df
from engine.lab.studies.options import Options
from engine.progress import Progress

RUNS = 100_000
STRATA = 22
TOLERANCE = 0.05
# The paper gives only the range and mean of its SSU counts by stratum, 30 to 63 and 45.8. These give 30 to 62 and 46.
VARIED = tuple(range(14, 31))
CASES = (((22,), 1), (VARIED, 1), ((5,), 1), ((22,), 9), (VARIED, 9), ((5,), 9))  # Table 3: d_hi and R_12
LEVELS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995)
TABLE_4 = (  # the mean, the standard deviation and the quantiles
    (48.9, 17.7, 21.1, 22.5, 24.8, 27.4, 30.7, 36.7, 45.5, 57.4, 71.2, 81.5, 92.6, 108.5, 122.1),
    (48.3, 17.5, 20.7, 21.9, 24.2, 26.8, 29.9, 36.3, 45.2, 56.6, 70.2, 80.3, 92.0, 106.2, 118.0),
    (11.3, 4.7, 4.1, 4.5, 5.1, 5.6, 6.4, 8.0, 10.3, 13.5, 17.3, 20.0, 23.0, 26.8, 30.1),
    (5.5, 2.7, 1.4, 1.6, 2.0, 2.3, 2.7, 3.7, 5.0, 6.8, 8.9, 10.5, 12.1, 14.8, 16.7),
    (5.5, 2.7, 1.4, 1.6, 1.9, 2.3, 2.7, 3.7, 5.0, 6.7, 8.9, 10.6, 12.1, 14.1, 16.1),
    (3.5, 2.1, 0.7, 0.8, 1.0, 1.2, 1.5, 2.1, 3.0, 4.4, 6.0, 7.4, 8.8, 11.2, 12.6),
)


def run(options: Options, progress: Progress) -> Report:
    runs = runs_without_population(options, RUNS)
    rng, design = np.random.default_rng(options.seed), with_replacement(np.full(STRATA, 2))
    rows = []
    for index, ((df, unequal), (mean, sd, *quantiles)) in enumerate(zip(CASES, TABLE_4, strict=True)):
        progress("Simulating", index / len(CASES))
        values = simulate_stratum_level_df(rng, design, np.ones(STRATA), np.array(df), unequal, runs, resample=True)
        rows.append(
            {
                "case": f"Case {index + 1}",
                "psu_df": str(df[0]) if len(df) == 1 else f"{df[0]} to {df[-1]}",
                "R_12": unequal,
                **summarize(values, LEVELS),
                "paper": {"mean": mean, "sd": sd, "quantiles": quantiles},
            }
        )
    progress("Simulating", 1.0)
    gap = max(abs(row["mean"] / row["paper"]["mean"] - 1) for row in rows)
    data = {"seed": options.seed, "runs": runs, "largest_relative_difference": gap, "rows": rows}
    return Report("Eltinge and Jang 1996: the distribution of d_W0", [_section(rows, runs, gap)], data)


def _section(rows: list[dict[str, Any]], runs: int, gap: float) -> Section:
    text = [
        f"The means differ from those of Table 4 by at most {gap:.1%}, which is "
        f"{'within' if gap <= TOLERANCE else 'beyond'} {TOLERANCE:.0%}. Each case has {runs:,} runs of {STRATA} strata "
        "with two PSUs; the paper has 10,000.",
        "d_W0 estimates the degrees of freedom of one stratum's within-PSU variance. Each PSU's term is a chi-square "
        "with the df shown, multiplied by 1 or by R_12 with even chances.",
        "Cases 2 and 5 draw their df from counts of secondary units that the paper does not list. An even spread with "
        "about the same range and mean stands in for them.",
    ]
    means = Table(
        "Means of d_W0",
        ["Case", "df of each PSU", "R_12", "Mean", "Simulation error", "Table 4"],
        [[r["case"], r["psu_df"], r["R_12"], r["mean"], r["mean_error"], r["paper"]["mean"]] for r in rows],
    )
    columns: list[list[Entry]] = [list(summary_columns(LEVELS))]
    for row in rows:
        paper = row["paper"]["mean"], row["paper"]["sd"], *row["paper"]["quantiles"]
        columns.append([f"{ours} ({theirs})" for ours, theirs in zip(summary_entries(row), paper, strict=True)])
    whole = Table(
        "The distribution of d_W0 ± simulation error, with Table 4 in brackets",
        ["Figure", *(row["case"] for row in rows)],
        list(zip(*columns, strict=True)),
    )
    ends = [0.0, TABLE_4[0][-1]]
    series = [Series(row["case"], row["paper"]["quantiles"], row["quantiles"]) for row in rows]
    plot = Plot("Quantiles of d_W0", "Table 4", "Simulated here", [*series, Series("Equal", ends, ends, "reference")])
    return Section("Table 4", text, [means, whole], [plot])
