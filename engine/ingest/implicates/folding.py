"""From a survey for each implicate to one with draws. What is the same in all is kept once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array, chunks
from engine.errors import InputError, listing
from engine.ingest.harmonizing import harmonized
from engine.ingest.levels.family import WeightedFamily
from engine.ingest.loaded import Weighted
from engine.ingest.manifest import Manifest
from engine.ingest.records import Records
from engine.microdata.array_names import column_name, weights_name
from engine.microdata.survey import Survey
from engine.microdata.variables import Variable

Codebook = Mapping[str, Variable]
Held = tuple[Codebook, Mapping[str, Array]]  # one implicate's variables, and arrays with their columns among them


def fold(manifest: Manifest, implicates: Sequence[Weighted]) -> Weighted:
    first, surveys = implicates[0], [each.loaded.survey for each in implicates]
    survey = fold_surveys(manifest, surveys)
    codebook = survey.codebook
    samples = {name: _survey(codebook, [each.samples[name] for each in implicates]) for name in first.samples}
    records = _records(codebook, [each.records for each in implicates])

    differing = [f"'{name}'" for name, variable in codebook.items() if variable.imputed]
    differing += ["the weights"] * any(sample.weight_draws > 1 for sample in survey.samples)
    summary = f"Folded {len(implicates)} implicates, which differ in {listing(differing) if differing else 'nothing'}."
    loaded = replace(first.loaded, survey=survey, summary=[*first.loaded.summary, summary])
    if not (families := [each for each in implicates if isinstance(each, WeightedFamily)]):
        return Weighted(loaded, samples, records)
    coded = {
        level: (_records(codebook, [each.coded[level][0] for each in families]), live)
        for level, (_, live) in families[0].coded.items()
    }
    return replace(families[0], loaded=loaded, samples=samples, records=records, coded=coded, implicates=families)


def fold_surveys(manifest: Manifest, implicates: Sequence[Survey]) -> Survey:
    return _survey({name: _variable(manifest, name, implicates) for name in implicates[0].codebook}, implicates)


def _records(codebook: Codebook, implicates: Sequence[Records]) -> Records:
    variables, columns = _columns(codebook, [(each.variables, each.columns) for each in implicates])
    return replace(implicates[0], variables=variables, columns=implicates[0].columns | columns)


def _variable(manifest: Manifest, name: str, surveys: Sequence[Survey]) -> Variable:
    """With the categories of every implicate. It is imputed at all levels if it differs at any."""
    by_implicate = {str(number): survey.codebook[name] for number, survey in enumerate(surveys)}
    variable = replace(harmonized(manifest.variables[name], by_implicate), periods=(), unlisted=(), link_errors=())
    if variable.draws not in (1, len(surveys)):
        raise InputError(
            f"variables.{name}.plausible_values: there are {variable.draws}, and {len(surveys)} implicates. Name one "
            "for each implicate."
        )
    for first, *others in zip(*(survey.samples for survey in surveys), strict=True):
        for draw in range(variable.draws if name in first.variables else 0):
            ours, *theirs = (
                _recoded(each.in_draw(draw).column(name), each.variables[name], variable) for each in (first, *others)
            )
            if not all(np.array_equal(ours, column, equal_nan=True) for column in theirs):
                return replace(variable, draws=len(surveys), imputed=True)
    return variable


def _recoded(column: Array, as_coded: Variable, variable: Variable) -> Array:
    """A record outside the variable's subsample stays past its codes."""
    if as_coded.codes == variable.codes:
        return column
    place = {code: index for index, code in enumerate(variable.codes)}
    return np.asarray(np.array([*map(place.__getitem__, as_coded.codes), len(place)], np.int16)[column])


def _columns(codebook: Codebook, implicates: Sequence[Held]) -> tuple[dict[str, Variable], dict[str, Array]]:
    variables, columns = {name: codebook[name] for name in implicates[0][0]}, {}
    for name, variable in variables.items():
        for draw, (its_variables, arrays) in enumerate(implicates[: variable.draws]):
            column = arrays[column_name(name, draw % its_variables[name].draws)]
            columns[column_name(name, draw)] = _recoded(column, its_variables[name], variable)
    return variables, columns


def _survey(codebook: Codebook, implicates: Sequence[Survey]) -> Survey:
    first = implicates[0]
    variables, columns = _columns(codebook, [(each.variables, each.arrays) for each in implicates])
    subsamples = {name: _survey(codebook, [each.subsamples[name] for each in implicates]) for name in first.subsamples}
    levels = {name: _survey(codebook, [each.levels[name] for each in implicates]) for name in first.levels}
    arrays = first.arrays | columns | _weights(implicates)
    return first.holding(arrays, variables=variables, subsamples=subsamples, levels=levels)


def _weights(implicates: Sequence[Survey]) -> dict[str, Array]:
    """Those that differ. A weight counts as differing if its replicates do."""
    first, *others = implicates

    def differs(name: str) -> bool:
        ours = first.array(name)
        parts = list(chunks(len(ours), ours[0].size))
        return not all(np.array_equal(ours[part], other.array(name)[part]) for other in others for part in parts)

    names = ["weight", "replicates"] if "replicates" in first.stored and differs("replicates") else []
    names = names or ["weight"] * differs("weight")
    return {weights_name(name, draw): each.array(name) for name in names for draw, each in enumerate(implicates)}
