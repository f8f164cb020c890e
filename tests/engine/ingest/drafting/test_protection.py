import pytest

from engine.ingest.drafting.entries import VariableDraft
from engine.ingest.drafting.protection import propose_protection
from engine.ingest.masking.spec import MaskingSpec


def proposed(*variables):
    drafts = [VariableDraft(name, {"label": label}) for name, label in variables]
    return propose_protection("masked", drafts).masking[0].value


@pytest.mark.parametrize(
    ("name", "label", "identifying"),
    [
        ("RIAGENDR", "", True),
        ("Q1", "Respondent's sex", True),
        ("agegrp", "", True),
        ("REGIONC", "", True),
        ("V12", "Highest level of education completed", True),
        ("RAC1P", "", True),
        ("V7", "Age of most-used refrigerator", False),
        ("V8", "Sex partners in the last year", False),
        ("statement", "", False),
        ("trace", "", False),
        ("garage", "", False),
    ],
)
def test_identifying_categories_are_guessed_from_names_and_labels(name, label, identifying):
    assert proposed((name, label)) == ([name] if identifying else "?")


def test_a_trait_that_many_labels_mention_prefers_the_variable_named_for_it():
    opinions = [(f"Q{number}", "Treated unfairly because of race") for number in range(9)]
    names = proposed(*opinions, ("race", ""))
    assert "race" in names and len(names) == 3


def test_no_more_are_proposed_than_a_manifest_takes_and_every_trait_has_one():
    traits = ["sex", "age", "region", "urban", "race", "ethnic", "marital", "educ"]
    names = proposed(*((f"{trait}_{number}", "") for trait in traits for number in range(3)))
    assert {name.split("_")[0] for name in MaskingSpec(identifying=names).identifying} == set(traits)
