"""Loads that go wrong, each in a process of its own."""

import multiprocessing
import os
import resource
import signal
from pathlib import Path

from app.catalog import datasets
from app.service import loading
from engine.errors import InputError
from tests.support.homes import install

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload([__name__])


def exit_code(function, *arguments):
    process = _PROCESSES.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


def killed_load(home, manifest, moment):
    def reach(stage, done=0):
        if stage == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def follow(owner, name, stage):
        function = getattr(owner, name)
        setattr(owner, name, lambda *arguments: (function(*arguments), reach(stage(*arguments)))[0])

    follow(Path, "rename", lambda source, target: f"moved {source.suffix}")
    follow(datasets, "add_version", lambda *arguments: "before the commit")
    follow(loading, "_register", lambda *arguments: "after the commit")
    loading.load(install(home), manifest, reach)


def load_on_a_full_disk(home, manifest, stage, room):
    """From `stage` on, no file can grow beyond `room` bytes. Succeeds if the load fails in good order."""

    def fill(reached, done):
        if reached == stage:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    try:
        loading.load(install(home), manifest, fill)
    except InputError as error:
        assert "Nothing was changed" in str(error), error
    else:
        raise AssertionError("the load found room")
