"""The pages on which a policy is drafted and reviewed."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from app.service.installation import Installation
from app.staff import overview, policies
from app.staff.pages import policy_form
from app.staff.pages.request import MENDABLE, SignedIn, Visit
from app.staff.policies import Decision, PolicyReview, Submission
from app.staff.roles import Staff
from engine.disclosure.policy import Policy
from engine.errors import HalfsampleError, InputError

router = APIRouter(prefix="/datasets/{dataset}")
Step = Callable[[Installation, Staff, str, int, Any], PolicyReview]


def _address(policy: PolicyReview) -> str:
    return f"/staff/datasets/{policy.dataset}/policies/{policy.number}"


def _form(
    visit: Visit,
    dataset: str,
    number: int | None,
    version: int | None,
    rules: dict[str, Any],
    problem: HalfsampleError | None = None,
) -> Response:
    state = overview.dataset_state(visit.home, visit.staff, dataset)
    return visit.page(
        "draft",
        problem,
        dataset=state,
        number=number,
        version=version or state.default_version,
        variables=overview.codebook(visit.home, visit.staff, dataset, version),
        controls=policy_form.controls(Policy),
        rules=rules,
        faults=policy_form.faults(Policy, rules),
    )


def _saved(visit: Visit, policy: PolicyReview) -> Response:
    return visit.redirect(_address(policy) + ("/edit?saved=1" if "stay" in visit.form else ""))


@router.get("/draft")
def new_draft_page(
    visit: SignedIn,
    dataset: str,
    version: int | None = None,
    manifest: bool = False,
    start: Annotated[int | None, Query(alias="from")] = None,
) -> Response:
    state = overview.dataset_state(visit.home, visit.staff, dataset)
    rules = policies.review(visit.home, visit.staff, dataset, start or state.live_policy).rules
    for stored in state.versions:
        if manifest and stored.number == (version or state.default_version):
            rules = Policy.parse(stored.manifest_rules, InputError).model_dump(mode="json")
    return _form(visit, dataset, None, version, rules)


@router.post("/draft")
def save_new_draft(visit: SignedIn, dataset: str, version: int | None = None) -> Response:
    rules = policy_form.read(Policy, visit.form)
    try:
        asked = {"rules": rules, "version": version, "based_on": visit.form.get("based_on")}
        draft = policies.draft(visit.home, visit.staff, dataset, policies.NewDraft.parse(asked, InputError))
    except MENDABLE as problem:
        return _form(visit, dataset, None, version, rules, problem)
    return _saved(visit, draft)


@router.get("/policies/{number}/edit")
def edit_page(visit: SignedIn, dataset: str, number: int) -> Response:
    policy = policies.review(visit.home, visit.staff, dataset, number)
    if (policy.state, policy.author) != ("draft", visit.staff.name):
        return visit.redirect(_address(policy))
    return _form(visit, dataset, number, policy.data_version, policy.rules)


@router.post("/policies/{number}/edit")
def save_draft(visit: SignedIn, dataset: str, number: int) -> Response:
    rules = policy_form.read(Policy, visit.form)
    try:
        draft = policies.edit(visit.home, visit.staff, dataset, number, policies.DraftEdit(rules=rules))
    except MENDABLE as problem:
        version = policies.review(visit.home, visit.staff, dataset, number).data_version
        return _form(visit, dataset, number, version, rules, problem)
    return _saved(visit, draft)


def _review(visit: Visit, dataset: str, number: int, problem: HalfsampleError | None = None) -> Response:
    policy = policies.review(visit.home, visit.staff, dataset, number)
    return visit.page(
        "policy",
        problem,
        policy=policy,
        dataset=overview.dataset_state(visit.home, visit.staff, dataset),
        variables=overview.codebook(visit.home, visit.staff, dataset, policy.data_version),
        controls=policy_form.controls(Policy),
    )


@router.get("/policies/{number}")
def policy_page(visit: SignedIn, dataset: str, number: int) -> Response:
    return _review(visit, dataset, number)


def _take(visit: Visit, dataset: str, number: int, step: Step, model: type[Submission | Decision]) -> Response:
    try:
        asked = model.parse(visit.fields(*model.model_fields), InputError)
        return visit.redirect(_address(step(visit.home, visit.staff, dataset, number, asked)))
    except MENDABLE as problem:
        return _review(visit, dataset, number, problem)


@router.post("/policies/{number}/submit")
def submit(visit: SignedIn, dataset: str, number: int) -> Response:
    return _take(visit, dataset, number, policies.submit, Submission)


@router.post("/policies/{number}/approve")
def approve(visit: SignedIn, dataset: str, number: int) -> Response:
    return _take(visit, dataset, number, policies.approve, Decision)


@router.post("/policies/{number}/reject")
def reject(visit: SignedIn, dataset: str, number: int) -> Response:
    return _take(visit, dataset, number, policies.reject, Decision)


@router.post("/policies/{number}/rollback")
def roll_back(visit: SignedIn, dataset: str, number: int) -> Response:
    return _take(visit, dataset, number, policies.roll_back, Submission)
