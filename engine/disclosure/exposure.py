"""What staff are told of a policy that leaves respondents open to recovery."""

from engine.disclosure.policy import Policy
from engine.microdata.survey import Survey


def unrounded_warning(policy: Policy, survey: Survey) -> str | None:
    if policy.rounding or not policy.confidential:
        return None
    if survey.masking is not None:
        return (
            "This policy gives figures to fifteen digits, so a few dozen ordinary queries can give single masked "
            "records exactly, and most of those are still a respondent's own. Set rounding = true in [policy], or "
            'tick "Round figures" in a draft in the staff console.'
        )
    return (
        "This policy gives confidential figures to fifteen digits, so a few dozen ordinary queries can give single "
        "respondents' weights, categories and values, and raise no alert. Set rounding = true in [policy], or tick "
        '"Round figures" in a draft in the staff console. For open public querying, add [masking] to the manifest '
        'and choose profile = "masked".'
    )
