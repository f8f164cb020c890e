"""A temporary file for unpacked records, which may be confidential."""

import tempfile
import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

_OPEN_FILES = Path("/proc/self/fd")


class PrivateCopy:
    """Only its owner can read it, and it lasts as long as this object.

    Where an open file can be reached without a name it has none, so that not even a killed process leaves it behind.
    """

    def __init__(self, blocks: Iterable[bytes]) -> None:
        nameless = _OPEN_FILES.is_dir()
        with ExitStack() as stack:
            file: IO[bytes]
            if nameless:
                file = stack.enter_context(tempfile.TemporaryFile(prefix="halfsample-"))
            else:  # Windows lets no reader open a file that is to be deleted on closing
                folder = stack.enter_context(
                    tempfile.TemporaryDirectory(prefix="halfsample-", ignore_cleanup_errors=True)
                )
                file = stack.enter_context(Path(folder, "records").open("w+b"))
            file.writelines(blocks)
            file.flush()
            self.path = _OPEN_FILES / str(file.fileno()) if nameless else Path(file.name)
            weakref.finalize(self, stack.pop_all().close)
