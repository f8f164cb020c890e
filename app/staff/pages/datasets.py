"""The front page, and the pages on which a dataset is published and withdrawn."""

from fastapi import APIRouter, Response

from app.staff import log_search, overview, publishing
from app.staff.pages.request import SignedIn, StaffContext
from engine.errors import InputError

router = APIRouter()
_UNTICKED = "Nothing was published. Few records differ, so read the warning, and tick the box if you mean to go on."


@router.get("")
def front_page(context: SignedIn) -> Response:
    alerts = log_search.search(context.home, context.staff, log_search.LogSearch(kind="alert", limit=10))
    return context.page("front", datasets=overview.list_datasets(context.home, context.staff), alerts=alerts)


@router.get("/datasets/{dataset}")
def dataset_page(context: SignedIn, dataset: str) -> Response:
    return context.page("dataset", dataset=overview.dataset_state(context.home, context.staff, dataset))


def _publish_page(context: StaffContext, dataset: str, version: int, problem: InputError | None = None) -> Response:
    return context.page(
        "publish",
        problem,
        publication=publishing.preview_publication(context.home, context.staff, dataset, version),
        dataset=overview.dataset_state(context.home, context.staff, dataset),
        variables=overview.codebook(context.home, context.staff, dataset, version),
    )


@router.get("/datasets/{dataset}/versions/{version}/publish")
def publish_page(context: SignedIn, dataset: str, version: int) -> Response:
    return _publish_page(context, dataset, version)


@router.post("/datasets/{dataset}/versions/{version}/publish")
def publish(context: SignedIn, dataset: str, version: int) -> Response:
    def require_tick(publication: publishing.Publication) -> None:
        """The tick names the version compared with, so it lapses if another is published meanwhile."""
        if publication.few_differ and context.form.get("accept") != str(publication.compared_with):
            raise InputError(_UNTICKED)

    try:
        publishing.publish(context.home, context.staff, dataset, version, require_tick)
    except InputError as problem:
        return _publish_page(context, dataset, version, problem)
    return context.redirect(f"/staff/datasets/{dataset}")


@router.post("/datasets/{dataset}/withdraw")
def withdraw(context: SignedIn, dataset: str) -> Response:
    publishing.withdraw(context.home, context.staff, dataset)
    return context.redirect(f"/staff/datasets/{dataset}")
