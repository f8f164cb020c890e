import pytest

from engine.ingest.drafting.entries import VariableDraft
from engine.ingest.drafting.protection import propose_protection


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
