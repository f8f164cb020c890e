"""The front page, and the pages on which a dataset is published and withdrawn."""

from fastapi import APIRouter, Response

from app.staff import log_search, overview, publishing
from app.staff.pages.request import SignedIn

router = APIRouter()


@router.get("")
def front_page(visit: SignedIn) -> Response:
    alerts = log_search.search(visit.home, visit.staff, log_search.LogSearch(kind="alert", limit=10))
    return visit.page("front", datasets=overview.list_datasets(visit.home, visit.staff), alerts=alerts)


@router.get("/datasets/{dataset}")
def dataset_page(visit: SignedIn, dataset: str) -> Response:
    return visit.page("dataset", dataset=overview.dataset_state(visit.home, visit.staff, dataset))


@router.get("/datasets/{dataset}/versions/{version}/publish")
def publish_page(visit: SignedIn, dataset: str, version: int) -> Response:
    return visit.page(
        "publish",
        publication=publishing.foresee(visit.home, visit.staff, dataset, version),
        dataset=overview.dataset_state(visit.home, visit.staff, dataset),
        variables=overview.codebook(visit.home, visit.staff, dataset, version),
    )


@router.post("/datasets/{dataset}/versions/{version}/publish")
def publish(visit: SignedIn, dataset: str, version: int) -> Response:
    publishing.publish(visit.home, visit.staff, dataset, version)
    return visit.redirect(f"/staff/datasets/{dataset}")


@router.post("/datasets/{dataset}/withdraw")
def withdraw(visit: SignedIn, dataset: str) -> Response:
    publishing.withdraw(visit.home, visit.staff, dataset)
    return visit.redirect(f"/staff/datasets/{dataset}")
