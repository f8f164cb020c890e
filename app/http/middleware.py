"""What every request passes on its way in and out."""

import time
from http import HTTPMethod

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import respond
from app.errors import TooLarge, TryLater
from app.http.security_headers import security_headers
from app.operation import metrics
from app.operation.logs import logger
from app.operation.queues import BUSY
from app.service.installation import Installation

_ALWAYS_ANSWERED = ("/healthz", "/readyz", "/metrics")
MAX_IN_FLIGHT = 500
MAX_ADDRESS = 65_536


class RequestMiddleware:
    def __init__(self, app: ASGIApp, installation: Installation) -> None:
        self.app, self.installation, self.in_flight = app, installation, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        path, started, status = _under(self.installation.settings.path_prefix, scope), time.perf_counter(), 0
        standard = security_headers(self.installation.settings, path)

        async def with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                own, status = {name for name, _ in message["headers"]}, message["status"]
                message["headers"] = [*message["headers"], *(pair for pair in standard.items() if pair[0] not in own)]
            await send(message)

        self._count(+1)
        try:
            if self.in_flight > MAX_IN_FLIGHT and path not in _ALWAYS_ANSWERED:
                await respond(Request(scope), TryLater(BUSY, 5))(scope, receive, with_headers)
            elif len(scope["path"]) + len(scope["query_string"]) > MAX_ADDRESS:
                too_long = TooLarge(f"An address takes up to {MAX_ADDRESS // 1024} KiB.")
                await respond(Request(scope), too_long)(scope, receive, with_headers)
            else:
                await self.app(scope, receive, with_headers)
        except Exception as error:
            logger.exception("A request failed")
            if not status:
                await respond(Request(scope), error)(scope, receive, with_headers)
        finally:
            self._count(-1)
            _observe(scope, status, time.perf_counter() - started)
        return None

    def _count(self, change: int) -> None:
        self.in_flight += change
        metrics.IN_FLIGHT.set(self.in_flight)


def _under(prefix: str, scope: Scope) -> str:
    """Put the request under the path prefix, whether or not a proxy has taken it off, and return the rest."""
    if prefix:
        scope["root_path"] = prefix
        if not f"{scope['path']}/".startswith(f"{prefix}/"):
            scope["path"] = prefix + scope["path"]
        elif scope["path"] == prefix:
            scope["path"] += "/"
    return str(scope["path"].removeprefix(scope.get("root_path", "")))


def _observe(scope: Scope, status: int, seconds: float) -> None:
    """Labels come from a fixed set, so that no request can add to the metrics or write in the log."""
    route = getattr(scope.get("route"), "path", "(other)")
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "(other)"
    metrics.REQUESTS.labels(method, route, status).inc()
    metrics.SECONDS.labels(route).observe(seconds)
    fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
    logger.info("request", extra={"fields": fields})
