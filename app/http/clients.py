"""What the server knows of a public request: the installation it came to, and a pseudonym for its sender."""

import hmac
import ipaddress
from contextlib import suppress

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from app.catalog.counters import spend
from app.errors import TooLarge
from app.service.installation import Installation
from app.settings import parse_rate

MAX_BODY = 65_536


def installation_of(request: Request) -> Installation:
    installation: Installation = request.app.state.installation
    return installation


def client_of(request: Request) -> str:
    """A keyed hash of the address, which is never stored. One IPv6 customer holds a whole /64."""
    host = request.client.host if request.client else ""
    with suppress(ValueError):
        address = ipaddress.IPv6Address(host)
        host = str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return hmac.digest(installation_of(request).key("clients"), host.encode(), "sha256").hex()[:16]


async def limit_rate(request: Request) -> None:
    installation = installation_of(request)
    if rate := parse_rate(installation.settings.rate_limit):
        key = f"rate:{client_of(request)}"
        await run_in_threadpool(spend, installation.catalog, key, rate, "You are sending requests too quickly.")


def count_tables(request: Request, tables: int) -> None:
    """Each table of a workbook counts as a request. `limit_rate` has counted the first."""
    installation = installation_of(request)
    if rate := parse_rate(installation.settings.rate_limit):
        message = f"Each of these {tables} tables counts as a request, and that is too many just now."
        spend(installation.catalog, f"rate:{client_of(request)}", rate, message, tables - 1)


async def read_body(request: Request) -> bytes:
    body = b""
    async for part in request.stream():
        body += part
        if len(body) > MAX_BODY:
            raise TooLarge(f"A request body takes up to {MAX_BODY // 1024} KiB.")
    return body
