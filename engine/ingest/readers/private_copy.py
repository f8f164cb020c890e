"""A temporary file for unpacked records, which may be confidential."""

import tempfile
import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

_OPEN_FILES = Path("/proc/self/fd")


class PrivateCopy:
    """Only its owner can read it, and it lasts as long as this object.

    Where an open file can be reached without a name it has none, so that not even a killed process leaves it behind.
    """

    def __init__(self, blocks: Iterable[bytes]) -> None:
        nameless = _OPEN_FILES.is_dir()
        create = tempfile.TemporaryFile if nameless else tempfile.NamedTemporaryFile
        with ExitStack() as stack:
            file = stack.enter_context(create(prefix="halfsample-"))
            file.writelines(blocks)
            file.flush()
            self.path = _OPEN_FILES / str(file.fileno()) if nameless else Path(file.name)
            weakref.finalize(self, stack.pop_all().close)
