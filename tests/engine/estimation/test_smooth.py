"""Standard deviations, geometric means and correlations, beside the same figures worked out one weight at a time."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from engine.errors import QueryError, Refusal
from tests.support import designs, series
from tests.support.inference import table
from tests.support.surveys import cells, gate, load

ASKED = {
    "sd": {"statistic": "sd", "measure": "y"},
    "geometric-mean": {"statistic": "geometric-mean", "measure": "z"},
    "correlation": {"statistic": "correlation", "measure": "y", "second": "x"},
}
VARIABLES = {"a": {}, "b": {}} | {name: {"kind": "measure"} for name in "xyz"}
TAYLOR = {"method": "taylor", "weight": "w", "stratum": "h", "psu": "psu"}
ELEMENTS = {"method": "taylor", "weight": "w", "stratum": "h", "clustered": False}
CELLS = list(product(["0", "1", "2", None], ["0", "1", None]))
each_statistic = pytest.mark.parametrize("name", ASKED)


def sample(seed=0, count=360):
    """With ties, zeros, negative and missing values. The groups of `a` differ in level."""
    rng = np.random.default_rng(seed)
    h, psu, a, b = (rng.integers(size, size=count) for size in (7, 2, 3, 2))
    x = rng.integers(-2, 5, count)
    y = np.where(rng.random(count) < 0.1, np.nan, np.rint(rng.normal(x + 6 * a + h * psu, 3)))
    z = np.ceil(rng.lognormal(a, 1))
    return {"h": h + 1, "psu": psu + 1, "a": a, "b": b, "x": x, "y": y, "z": z, "w": rng.integers(20, 200, count)}


def plainly(name, columns, weight, a=None, b=None):
    kept = ~np.isnan(columns[ASKED[name]["measure"]])
    for variable, code in (("a", a), ("b", b)):
        kept &= code is None or columns[variable] == int(code)
    x, y, z, w = (column[kept] for column in (columns["x"], columns["y"], columns["z"], weight))
    if name == "geometric-mean":
        return stats.gmean(z, weights=w)
    covariance = np.cov(y, x, aweights=w, ddof=0)
    if name == "sd":
        return np.sqrt(covariance[0, 0])
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


def linearized(name, columns, unit, *key):
    """Deviations for each unit, from the numerical derivative along its weights."""
    deviations = []
    for h in np.unique(columns["h"]):
        members = [(columns["h"] == h) & (unit == each) for each in np.unique(unit[columns["h"] == h])]
        moved = [[plainly(name, columns, columns["w"] * (1 + s * m), *key) for s in (1e-4, -1e-4)] for m in members]
        totals = np.subtract(*np.transpose(moved)) / 2e-4
        deviations.extend((totals - totals.mean()) * np.sqrt(len(totals) / (len(totals) - 1)))
    return np.array(deviations)


def assert_agree(survey, name, columns, deviations_of, keys=CELLS):
    """Alone and in a comparison, where cells overlap and where they do not."""
    shown, deviations = cells(gate(survey), **ASKED[name], by=["a", "b"]), {key: deviations_of(*key) for key in keys}
    for key in keys:
        expected = plainly(name, columns, columns["w"], *key), np.linalg.norm(deviations[key])
        assert (shown[key]["estimate"], shown[key]["se"]) == pytest.approx(expected, rel=1e-6), key
    pairs = [(("1", "0"), ("0", "0")), ((None, "0"), ("0", "0"))]
    compare = {"pairs": [[dict(zip("ab", key, strict=True)) for key in pair] for pair in pairs]}
    compared = table(survey, **ASKED[name], by=["a", "b"], compare=compare).comparisons
    expected = [np.linalg.norm(deviations[first] - deviations[second]) for first, second in pairs]
    assert [each["difference"]["se"] for each in compared] == pytest.approx(expected, rel=1e-6)


@each_statistic
@pytest.mark.parametrize("calibrated", [False, True], ids=["plain", "calibrated"])
@pytest.mark.parametrize("method", ["jk2", "brr", "bootstrap"])
def test_each_replicate_is_the_statistic_under_its_weight(name, method, calibrated):
    columns = sample(len(method) + calibrated)
    made = designs.scheme(
        [{"stratum": h, "psu": psu} for h, psu in zip(columns["h"], columns["psu"], strict=True)], method
    )
    weights = columns["w"] * np.transpose(made.factors)
    for members in (columns["b"] == 0, columns["b"] == 1) if calibrated else ():
        weights = weights * np.where(members, columns["w"] @ members / (weights @ members)[:, None], 1)
    weights = np.rint(weights)
    design = {"method": method, "weight": "w", "replicates": f"r{{0..{len(weights) - 1}}}"}
    survey = load(columns | {f"r{r}": weight for r, weight in enumerate(weights)}, design, VARIABLES).survey

    def deviations(*key):
        estimate, *replicated = (plainly(name, columns, weight, *key) for weight in (columns["w"], *weights))
        return np.sqrt(made.coefficients) * (np.array(replicated) - estimate)

    assert_agree(survey, name, columns, deviations)


@each_statistic
def test_taylor_takes_the_derivative(name):
    columns = sample()
    survey = load(columns, TAYLOR, VARIABLES).survey
    assert_agree(survey, name, columns, lambda *key: linearized(name, columns, columns["psu"], *key))


@each_statistic
def test_a_sample_with_no_clusters(name):
    columns, keys = sample(count=120), [("0", "0"), ("1", "0"), (None, "0"), (None, None)]
    survey = load(columns, ELEMENTS, VARIABLES).survey
    assert_agree(survey, name, columns, lambda *key: linearized(name, columns, np.arange(120), *key), keys)


@each_statistic
@pytest.mark.parametrize("rule", ["adjusted", "satterthwaite", "modified-satterthwaite", "within-psu", "effective"])
def test_df_are_those_of_the_mean_of_the_linearized_values(name, rule):
    columns = sample()
    columns["y"] = np.nan_to_num(columns["y"])
    u, v = (columns[each] - np.average(columns[each], weights=columns["w"]) for each in "yx")
    u, v = (each / np.sqrt(np.average(each**2, weights=columns["w"])) for each in (u, v))
    r = plainly("correlation", columns, columns["w"])
    columns["u"] = {"sd": u**2, "geometric-mean": np.log(columns["z"]), "correlation": u * v - r * (u**2 + v**2) / 2}[
        name
    ]
    for design in [TAYLOR, ELEMENTS][: 1 + (rule in ("adjusted", "satterthwaite", "effective"))]:
        opened = gate(load(columns, design, VARIABLES | {"u": {"kind": "measure"}}).survey)
        ours = cells(opened, **ASKED[name], by=["a"], df_method=rule)[None,]
        assert ours["df"] == pytest.approx(cells(opened, statistic="mean", measure="u", df_method=rule)[()]["df"])


@each_statistic
def test_a_series_of_a_replicated_period_and_an_unclustered_one(name):
    files = [sample(seed, 120) for seed in (1, 2)]
    alike = [TAYLOR | {"method": "jkn"}, ELEMENTS]
    periods = [{"design": {"method": "jkn", "psu": "psu"}}, {"design": {"method": "taylor", "clustered": False}}]
    files[1]["h"] += 10
    survey = series.series(files, periods, {"stratum": "h"}, VARIABLES).survey
    alone = [table(load(*each, VARIABLES).survey, **ASKED[name]).cells[0] for each in zip(files, alike, strict=True)]
    for more in ({}, {"trend": True}):
        release = table(survey, **ASKED[name], by=["period"], **more)
        assert series.numbers(release.cells[:2]) == pytest.approx(series.numbers(alone))
    (trend,) = release.trends
    assert trend["estimate"] == pytest.approx(alone[1]["estimate"] - alone[0]["estimate"])
    assert trend["se"] == pytest.approx(np.hypot(alone[0]["se"], alone[1]["se"]))


@each_statistic
def test_intervals_are_symmetric_on_the_log_scale_or_fishers(name):
    (cell,) = table(load(sample(), TAYLOR, VARIABLES).survey, **ASKED[name], confidence=0.9).cells
    value, reach = cell["estimate"], stats.t.ppf(0.95, 7) * cell["se"] * np.array([-1, 1])
    limits = (
        np.tanh(np.arctanh(value) + reach / (1 - value**2)) if name == "correlation" else value * np.exp(reach / value)
    )
    assert cell["ci"] == pytest.approx(limits)


@pytest.mark.parametrize("name", ["sd", "correlation"])
def test_a_large_mean_in_one_group_swamps_no_spread(name):
    columns = sample()
    moved = columns | {"y": columns["y"] + 1e10 * (columns["a"] == 1)}
    usual, far = (
        table(load(each, TAYLOR | {"method": "jkn"}, VARIABLES).survey, **ASKED[name], by=["a"]).cells[:3]
        for each in (columns, moved)
    )
    assert series.numbers(far) == pytest.approx(series.numbers(usual), rel=1e-5)


@each_statistic
@pytest.mark.parametrize("design", [TAYLOR, ELEMENTS, TAYLOR | {"method": "brr"}], ids=["taylor", "elements", "brr"])
def test_a_constant_measure_and_an_empty_cell_are_undefined(name, design):
    columns = sample()
    columns |= {each: np.where(columns["a"] == 1, 0.7, columns[each]) for each in "yz"}
    columns["b"][columns["a"] == 2] = 0
    shown = cells(gate(load(columns, design, VARIABLES).survey), **ASKED[name], by=["a", "b"])
    undefined = {key for key, cell in shown.items() if cell["status"] == "undefined"}
    assert undefined == {("1", "0"), ("1", "1"), ("1", None), ("2", "1")}


def test_a_perfect_correlation_is_undefined_and_a_measure_is_not_correlated_with_itself():
    columns = sample()
    survey = load(columns | {"y": 0.3 - 0.1 * columns["x"]}, TAYLOR | {"method": "jkn"}, VARIABLES).survey
    assert {cell["status"] for cell in table(survey, **ASKED["correlation"], by=["a"]).cells} == {"undefined"}
    with pytest.raises(QueryError, match="two different measures"):
        table(survey, **ASKED["correlation"] | {"second": "y"})


@pytest.mark.parametrize("value", [0, -1])
def test_a_geometric_mean_is_refused_alike_for_every_group(value):
    columns, messages = sample(), set()
    columns["z"][np.flatnonzero(columns["a"] == 0)[0]] = value
    survey = load(columns, TAYLOR, VARIABLES).survey
    for code in "012":
        with pytest.raises(Refusal, match="always above zero") as refused:
            table(survey, **ASKED["geometric-mean"], where=[{"variable": "a", "in": [code]}])
        messages.add(str(refused.value))
    assert len(messages) == 1


def test_a_long_tail_in_the_file_puts_a_caution_on_the_sd_and_not_on_the_geometric_mean():
    rng, columns = np.random.default_rng(0), sample(count=3000)
    columns |= {"h": rng.integers(30, size=3000), "y": rng.normal(size=3000), "z": rng.lognormal(0, 0.8, 3000)}
    columns["a"] = 1 * (np.arange(3000) >= 100)
    opened = gate(load(columns, TAYLOR, VARIABLES).survey, reliability="cv", cv_caution=900, cv_withhold=900)
    reasons = [
        cells(opened, statistic=statistic, measure=measure, by=["a"])["0",]["reason_code"]
        for statistic, measure in (("sd", "y"), ("sd", "z"), ("geometric-mean", "z"))
    ]
    assert reasons == [None, "too-long-tailed", None]


def test_plausible_values_are_pooled():
    columns = sample()
    draws = [columns | {"y": columns["y"] + np.random.default_rng(draw).normal(0, 2, 360)} for draw in range(3)]
    variables = VARIABLES | {"y": {"kind": "measure", "plausible_values": "y{0..2}"}}
    survey = load(columns | {f"y{m}": draw["y"] for m, draw in enumerate(draws)}, TAYLOR, variables).survey
    for name in ("sd", "correlation"):
        values = [plainly(name, draw, draw["w"]) for draw in draws]
        sampling = np.mean([np.sum(linearized(name, draw, draw["psu"]) ** 2) for draw in draws])
        (cell,) = table(survey, **ASKED[name]).cells
        assert cell["estimate"] == pytest.approx(np.mean(values))
        assert cell["se"] ** 2 == pytest.approx(sampling + 4 / 3 * np.var(values, ddof=1))
