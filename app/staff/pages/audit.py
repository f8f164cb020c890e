"""The audit page."""

from fastapi import APIRouter, Response

from app.staff import overview
from app.staff.audits import audits
from app.staff.pages.request import SignedIn

router = APIRouter(prefix="/datasets/{dataset}")


@router.get("/audit")
def audit_page(context: SignedIn, dataset: str, version: int | None = None, policy: int | None = None) -> Response:
    found = audits(context.home, context.staff, dataset, version, policy)
    return context.page("audit", audits=found, dataset=overview.dataset_state(context.home, context.staff, dataset))
