"""A real server on loopback, and a client that keeps its connection."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import psutil

COMMAND = str(Path(sys.executable).with_name("halfsample"))


def environment(home: Path, **settings: str) -> dict[str, str]:
    outside = {name: value for name, value in os.environ.items() if not name.startswith("HALFSAMPLE_")}
    settings = {"home": str(home), "rate_limit": "off", **settings}
    return outside | {f"HALFSAMPLE_{name.upper()}": value for name, value in settings.items()}


def publish(home: Path, manifest: Path) -> None:
    done = subprocess.run(
        [COMMAND, "load", str(manifest), "--publish"], env=environment(home), capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    def connect(self) -> HTTPConnection:
        return HTTPConnection("127.0.0.1", self.port, timeout=120)

    def cpu_seconds(self) -> float:
        """Used so far, with the workers."""
        parent = psutil.Process(self.pid)
        return float(sum(sum(process.cpu_times()[:2]) for process in (parent, *parent.children())))

    def private_memory(self) -> int:
        """Bytes, on Linux. Mapped files are left out, since workers share them."""
        fields = dict(line.split(":") for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return 1024 * int(fields["RssAnon"].split()[0])


def ask(connection: HTTPConnection, dataset: str, query: Mapping[str, object]) -> tuple[int, bytes]:
    route = "models" if "family" in query else "tables"
    connection.request("POST", f"/api/v1/datasets/{dataset}/{route}", json.dumps(query).encode())
    reply = connection.getresponse()
    return reply.status, reply.read()


@contextmanager
def serving(home: Path, *arguments: str, **settings: str) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [COMMAND, "serve", "--port", str(port), *arguments]
    process = subprocess.Popen(command, env=environment(home, **settings), stdout=subprocess.DEVNULL)
    server = Server(port, process.pid)
    try:
        while True:
            if process.poll() is not None:
                raise RuntimeError("the server did not start")
            with suppress(OSError):
                connection = server.connect()
                connection.request("GET", "/healthz")
                connection.getresponse().read()
                break
            time.sleep(0.1)
        yield server
    finally:
        process.terminate()
        process.wait()
