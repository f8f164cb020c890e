"""The front page, and the pages on which a dataset is published and withdrawn."""

from fastapi import APIRouter, Response

from app.staff import log_search, overview, publishing
from app.staff.pages.request import SignedIn

router = APIRouter()


@router.get("")
def front_page(context: SignedIn) -> Response:
    alerts = log_search.search(context.home, context.staff, log_search.LogSearch(kind="alert", limit=10))
    return context.page("front", datasets=overview.list_datasets(context.home, context.staff), alerts=alerts)


@router.get("/datasets/{dataset}")
def dataset_page(context: SignedIn, dataset: str) -> Response:
    return context.page("dataset", dataset=overview.dataset_state(context.home, context.staff, dataset))


@router.get("/datasets/{dataset}/versions/{version}/publish")
def publish_page(context: SignedIn, dataset: str, version: int) -> Response:
    return context.page(
        "publish",
        publication=publishing.preview_publication(context.home, context.staff, dataset, version),
        dataset=overview.dataset_state(context.home, context.staff, dataset),
        variables=overview.codebook(context.home, context.staff, dataset, version),
    )


@router.post("/datasets/{dataset}/versions/{version}/publish")
def publish(context: SignedIn, dataset: str, version: int) -> Response:
    publishing.publish(context.home, context.staff, dataset, version)
    return context.redirect(f"/staff/datasets/{dataset}")


@router.post("/datasets/{dataset}/withdraw")
def withdraw(context: SignedIn, dataset: str) -> Response:
    publishing.withdraw(context.home, context.staff, dataset)
    return context.redirect(f"/staff/datasets/{dataset}")
