"""Removing what deleted versions leave on the disk and in a server's memory.

The catalog's list of deleted files is the only state. So any process may do the work, at any time and again, and
whichever comes next finishes what a killed one began.
"""

import gc
import re
import shutil
import weakref
from collections.abc import Set
from contextlib import suppress
from pathlib import Path

from sqlalchemy.exc import SQLAlchemyError

from app.catalog.deletion import deleted_files, flush_journal
from app.operation.files import clear_if_idle
from app.operation.logs import logger
from app.service.installation import Installation
from engine.microdata.survey import Survey

LOOK_EVERY = 2  # seconds, in a server
_UNNAMED_AUDIT = re.compile(r"[0-9a-f]{32}\.json|next")  # from 0.1, which may be of any version


def erase_deleted(installation: Installation) -> list[str]:
    """Return a message for each thing that could not be removed."""
    return _erase(installation, _deleted(installation))


def _deleted(installation: Installation) -> set[str]:
    with installation.catalog.connect() as connection:
        return deleted_files(connection)


def _erase(installation: Installation, files: Set[str]) -> list[str]:
    if not files:
        return []
    stems, faults = tuple(f"{Path(file).stem}." for file in files), []
    # The dataset files go before the rest is even listed, since no cache or audit is kept without them.
    stored = [path for path in installation.datasets.glob("*.duckdb") if path.name in files]
    faults += [fault for path in stored if (fault := _remove(path))]
    beside = (*installation.datasets.glob("*"), *installation.settings.home.glob("audits/*"))
    derived = [p for p in beside if (p.name.startswith(stems) and p not in stored) or _UNNAMED_AUDIT.fullmatch(p.name)]
    faults += [fault for path in derived if (fault := _remove(path))]
    if (stored or derived) and not faults:
        clear_if_idle(installation.datasets / ".loading")  # a killed load may have left the same records
        flush_journal(installation.catalog)
    return faults


def _remove(path: Path) -> str | None:
    """Others may be removing it too, or adding a last file to a cache."""
    reason = None
    for _ in range(3):
        try:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                with suppress(PermissionError):
                    path.unlink()
                path.chmod(0o600)  # Windows removes no read-only file
                path.unlink()
        except OSError as error:
            reason = error.strerror or str(error)
        if not path.exists():
            return None
    return f"{path} belongs to a deleted version, and cannot be removed: {reason}."


class Eraser:
    """A server's part. The disk is not freed while any worker still maps a removed cache."""

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._lingering: weakref.WeakSet[Survey] = weakref.WeakSet()  # which a query under way may still hold
        self._reported: set[str] = set()

    def look(self) -> None:
        with suppress(SQLAlchemyError):  # which every request reports
            files = _deleted(self._installation)
            self._lingering.update(self._installation.forget(files))
            if self._lingering:
                _collect()
            faults = set(_erase(self._installation, files))
            for fault in faults - self._reported:
                logger.error("%s", fault)
            self._reported = faults


def _collect() -> None:
    """A survey refers to itself, and a server hides from the collector all that it opened at its start."""
    frozen = gc.get_freeze_count()
    gc.unfreeze()
    gc.collect()
    if frozen:
        gc.freeze()
