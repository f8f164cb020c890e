"""The server's processes."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress

import uvicorn
from fastapi import FastAPI

from app.http.admission import MAX_ADDRESS
from app.http.connections import TimedConnection
from app.operation.logs import configuration, logger
from app.operation.metrics import FOLDER_VARIABLE

OPEN_FILES = 65_536


def run(host: str, port: int, workers: int, log_level: str) -> None:
    _allow_many_connections()
    with ExitStack() as stack:
        if workers > 1 and FOLDER_VARIABLE not in os.environ:
            os.environ[FOLDER_VARIABLE] = stack.enter_context(tempfile.TemporaryDirectory(prefix="halfsample-metrics-"))
        uvicorn.run(
            f"{__name__}:start_worker",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http=TimedConnection,
            ws="none",
            access_log=False,  # it would hold clients' addresses
            log_config=configuration(log_level),
            proxy_headers=False,  # the application reads them, from trusted proxies only
            server_header=False,
            h11_max_incomplete_event_size=4 * MAX_ADDRESS,  # room for a Referer as long, and for a clear refusal
            timeout_worker_healthcheck=60,
            timeout_graceful_shutdown=30,
        )


def start_worker() -> FastAPI:
    threading.excepthook = _log_thread_failure
    if parent := multiprocessing.parent_process():
        threading.Thread(target=_stop_after, args=[parent], daemon=True).start()
    from app.web import create_app

    return create_app()


def _stop_after(parent: multiprocessing.process.BaseProcess) -> None:
    """A parent that is killed tells nobody, and its workers would hold the port for good."""
    parent.join()
    logger.warning("The main process has gone, so this worker stops")
    signal.raise_signal(signal.SIGTERM)


def _log_thread_failure(failure: threading.ExceptHookArgs) -> None:
    """Python would print it as plain text. Uvicorn's link to the parent ends with EOFError."""
    if not issubclass(failure.exc_type, EOFError):
        logger.error("A thread failed", exc_info=failure.exc_value)


def _allow_many_connections() -> None:
    """The usual limit of 256 or 1,024 open files would let one client's idle connections shut out everyone."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
