"""Full-sample weights, told by name and label where no replicates point to one."""

from engine.ingest.drafting import hints
from engine.ingest.drafting.conventions import Convention
from engine.ingest.drafting.entries import Entry
from engine.ingest.drafting.profile import Column, Profile
from engine.ingest.drafting.runs import listed
from engine.ingest.manifest import OPEN

PLAIN = ("weight", "wt")  # as likely to be what a person weighs
HEAVIEST = 700  # pounds


def could_weigh(column: Column) -> bool:
    return column.numeric and column.low >= 0 and column.high > 0


def named_weights(file: Profile) -> list[str]:
    """Columns named or labelled as weights, except answers about weight and what people weigh."""
    heights = any(hints.HEIGHT.fits(column.name, column.info) for column in file.columns.values())
    found = []
    for name, column in file.columns.items():
        if not (could_weigh(column) and hints.WEIGHT.fits(name, column.info)):
            continue
        labelled = sum(code in column.info.value_labels for code in column.codes) > column.levels / 2
        answers = labelled or (column.whole and 1 < column.levels < 10 and column.high < 10)
        body = hints.BODY.fits(name, column.info) or (heights and _may_be_body(column))
        if not (answers or body):
            found.append(name)
    return found


def _may_be_body(column: Column) -> bool:
    sampling = any(word in (column.info.label or "").lower() for word in ("sampl", "survey", "final"))
    return column.name.strip().lower() in PLAIN and 20 < column.high < HEAVIEST and not sampling


def choose_weight(file: Profile, candidates: list[str], known: Convention | None) -> Entry:
    if known and (usual := known.weights_in(file)):
        others = [name for name in candidates if name not in usual]
        also = f" Other weights: {listed(others)}." if others else ""
        if len(usual) == 1:
            return weight_entry(file, usual[0], f"The usual weight of {known.name}.{also} {known.advice}")
        return Entry("weight", OPEN, f"Candidates: {_with_totals(file, usual)}.{also} {known.advice}")
    final = [name for name in candidates if hints.FINAL.fits(name, file.columns[name].info)]
    if len(candidates) == 1 and not _may_be_body(file.columns[candidates[0]]):
        return weight_entry(file, candidates[0], "The only column named or labelled as a sampling weight.")
    if len(final) == 1:
        others = [name for name in candidates if name not in final]
        return weight_entry(file, final[0], f"The only weight called final. Other weights: {listed(others)}.")
    if candidates:
        return Entry("weight", OPEN, f"The full-sample weight. Candidates: {_with_totals(file, candidates)}.")
    possible = [n for n, c in file.columns.items() if could_weigh(c) and not (c.missing or c.unique) and c.levels > 9]
    which = (
        f"Candidates by their values: {listed(possible[:12])}." if possible else "If there is none, add a column of 1."
    )
    return Entry("weight", OPEN, f"No column is named or labelled as a sampling weight. {which}")


def weight_entry(file: Profile, name: str, evidence: str) -> Entry:
    column = file.columns[name]
    lacking = f" It is missing in {column.missing:,} rows, which need a weight of 0." if column.missing else ""
    return Entry("weight", name, evidence.strip() + lacking)


def _with_totals(file: Profile, names: list[str]) -> str:
    """The population that each weight adds up to often shows which is meant."""
    if len(names) > 8:
        return listed(names)
    samples = [file.columns[name].sample for name in names]
    totals = [float(f"{sample[sample > 0].sum() * file.rows / len(sample):.2g}") for sample in samples]
    return ", ".join(f"{name} (adds up to about {total:,.0f})" for name, total in zip(names, totals, strict=True))
