"""Liveness, readiness and metrics."""

import hmac
from functools import lru_cache
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from sqlalchemy.exc import SQLAlchemyError

from app.catalog.database import failure
from app.catalog.datasets import published_editions
from app.errors import NotFound
from app.http.clients import installation_of
from app.operation.logs import logger
from app.operation.metrics import exposition
from engine.errors import DamagedDataset
from engine.microdata.mapped import Stamp, stamp_of
from engine.microdata.store import check_length, read_about

router = APIRouter(tags=["operation"])


@router.get("/healthz", summary="Say that the server is alive")
async def healthz() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", summary="Say whether the catalog answers", responses={503: {"description": "Not ready"}})
def readyz(request: Request) -> Response:
    """A damaged dataset file makes the status `degraded`, but the server still serves the others."""
    installation = installation_of(request)
    try:
        with installation.catalog.connect() as connection:
            files = [installation.datasets / edition.file for edition in published_editions(connection)]
    except SQLAlchemyError as error:
        logger.error("The catalog is unavailable: %s", failure(error))
        return JSONResponse({"status": "the catalog is unavailable"}, 503, {"Retry-After": "5"})
    damaged = [file for file in files if not _opens(file, stamp_of(file))]
    return JSONResponse({"status": "degraded" if damaged else "ok"})


@lru_cache(maxsize=4096)
def _opens(file: Path, stamp: Stamp) -> bool:
    """Anyone may ask for readiness, so a file is opened, and its fault logged, only when it has changed."""
    try:
        read_about(file)
        check_length(file)
    except DamagedDataset as error:
        logger.error("%s", error)
        return False
    return True


@router.get("/metrics", include_in_schema=False)
def metrics(request: Request) -> Response:
    token = installation_of(request).settings.metrics_token
    sent = request.headers.get("authorization", "").encode()
    if token is None or not hmac.compare_digest(sent, f"Bearer {token.get_secret_value()}".encode()):
        raise NotFound("There is nothing at this address.")
    return Response(exposition(), media_type=CONTENT_TYPE_LATEST)
