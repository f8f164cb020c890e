"""Warnings where the weights contradict the method that the manifest states."""

import pytest

from tests.support import designs


def warnings(made, stated, made_fay=0, recalibrate=False, **design):
    sizes = designs.UNEVEN if made in ("jk1", "jkn", "bootstrap") else (2,) * 12
    records = designs.replicated(designs.draw(1, sizes), made, made_fay)
    loaded = designs.load_supplied(designs.recalibrated(records) if recalibrate else records, stated, **design)
    return [warning for warning in loaded.warnings if "could be recovered" not in warning]


@pytest.mark.parametrize("recalibrate", [False, True])
@pytest.mark.parametrize("method", ["jk1", "jk2", "cjk2", "jkn", "brr", "sdr", "bootstrap"])
def test_the_right_method_draws_no_warning(method, recalibrate):
    assert warnings(method, method, recalibrate=recalibrate) == []


@pytest.mark.parametrize("recalibrate", [False, True])
@pytest.mark.parametrize(
    ("made", "stated", "named"),
    [
        ("jk1", "jk2", "JK1"),
        ("jk2", "jk1", "JK2"),
        ("jk2", "brr", "JK2"),
        ("jkn", "jk1", "JKn"),
        ("jkn", "jk2", "JKn"),
        ("brr", "jk1", "BRR"),
        ("brr", "sdr", "BRR"),
        ("sdr", "brr", "successive difference"),
        ("sdr", "bootstrap", "successive difference"),
        ("bootstrap", "jk1", "bootstrap"),
        ("bootstrap", "sdr", "bootstrap"),
    ],
)
def test_a_wrong_method_is_named_beside_the_likely_one(made, stated, named, recalibrate):
    [warning] = warnings(made, stated, recalibrate=recalibrate)
    assert named in warning
    assert f"'{stated}'" in warning


@pytest.mark.parametrize(("made", "stated", "error"), [(0.5, 0, "0.50"), (0, 0.5, "2.00"), (0.3, 0.5, "1.40")])
def test_a_wrong_fay_coefficient_is_reported_with_its_effect(made, stated, error):
    [warning] = warnings("brr", "brr", made_fay=made, fay=stated)
    assert f"Fay coefficient {made}" in warning
    assert f"{error} times" in warning


def test_half_samples_may_be_called_a_bootstrap_unless_fay_shrank_them():
    assert warnings("brr", "bootstrap") == []
    assert len(warnings("brr", "bootstrap", made_fay=0.5)) == 1


def test_stated_coefficients_settle_the_matter():
    assert warnings("jk2", "jk1", coefficients=1) == []


def test_replicates_that_all_equal_the_full_weight_are_reported():
    records = [record | {"replicates": [record["w"]] * 8} for record in designs.draw(1)]
    assert any("equals the full weight" in warning for warning in designs.load_supplied(records, "brr").warnings)
