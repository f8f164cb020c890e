"""The Dockerfile, the Compose file and the Caddyfile, as far as they can be run without a container engine."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.homes import free_port
from tests.support.surveys import need

ROOT = Path(__file__).parents[2]
USER = 10001 if os.geteuid() == 0 else None
TABLE = "/api/v1/datasets/demo/tables?statistic=mean&measure=bmi&by=region"


class Image:
    """The Dockerfile's steps, with the folders that they name put under a scratch one."""

    def __init__(self, root):
        self.root, self.user, self.folder, self.steps = root, None, root, {}
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("HALFSAMPLE_")}
        self.environment["PATH"] = f"{root}/bin:{os.environ['PATH']}"
        (root / "bin").mkdir()
        (root / "bin" / "python").symlink_to("/usr/bin/python3")  # root's own may be closed to the image's user
        text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
        for line in re.sub(r"(?<=[ ='])/(?=source|opt|data|backups|home)", f"{root}/", text).splitlines():
            if line and not line.startswith("#"):
                self.take(*line.split(maxsplit=1))

    def take(self, step, words):
        if step == "COPY" and words.startswith(". "):
            self.copy_context(Path(words[2:]))
        elif step == "RUN" and words.startswith("useradd"):
            self.run("install", "-d", "-o", str(USER or os.geteuid()), f"{self.root}/home/halfsample")
        elif step == "RUN":
            self.run("sh", "-c", words.replace("-o 10001", f"-o {USER or os.geteuid()}"))
        elif step == "USER":
            self.user, self.environment["HOME"] = USER, f"{self.root}/home/halfsample"
        elif step == "WORKDIR":
            self.folder = Path(words)
        elif step == "ENV":
            for name, _, value in (word.partition("=") for word in shlex.split(words)):
                self.environment[name] = value.replace("$PATH", self.environment["PATH"])
        else:
            assert step in ("FROM", "COPY", "VOLUME", "EXPOSE", "HEALTHCHECK", "ENTRYPOINT", "CMD")
            self.steps[step] = json.loads(words[words.index("[") :]) if words.endswith("]") else words

    def copy_context(self, target):
        target.mkdir()
        for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, target)

    def start(self, *command, **environment):
        return subprocess.Popen(command, cwd=self.folder, env=self.environment | environment, user=self.user)

    def run(self, *command, **environment):
        assert self.start(*command, **environment).wait() == 0, command


@contextmanager
def answering(process, address):
    try:
        with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
            deadline = time.monotonic() + 300
            while True:
                with suppress(httpx.TransportError):
                    client.get("/healthz")
                    break
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            yield client
    finally:
        process.terminate()
        process.wait()


@pytest.fixture(scope="module")
def image():
    with tempfile.TemporaryDirectory() as root:
        Path(root).chmod(0o755)
        built = Image(Path(root))
        demo = built.start(*built.steps["ENTRYPOINT"], "demo", "--port", str(port := free_port()))
        with answering(demo, f"http://127.0.0.1:{port}") as client:
            built.cells = client.get(TABLE).raise_for_status().json()["cells"]
        yield built


@contextmanager
def container(image, **environment):
    command = [
        *image.steps["ENTRYPOINT"],
        *image.steps["CMD"],
        "--host",
        "127.0.0.1",
        "--port",
        str(port := free_port()),
    ]
    with answering(image.start(*command, **environment), f"http://127.0.0.1:{port}") as client:
        yield client


def test_the_image_serves_behind_the_proxy(image, tmp_path):
    need(shutil.which("caddy"), "Caddy is not installed")
    settings = {
        "HALFSAMPLE_TRUSTED_PROXIES": "127.0.0.1",
        "HALFSAMPLE_RATE_LIMIT": "3/day",
        "HALFSAMPLE_METRICS_TOKEN": "t",
    }
    with container(image, **settings) as server:
        port, site = server.base_url.port, f"http://127.0.0.1:{free_port()}"
        image.run(*(word.replace("8000", str(port)) for word in image.steps["HEALTHCHECK"]), no_proxy="*")
        text = (ROOT / "deploy" / "Caddyfile").read_text().replace("app 8000", f"127.0.0.1 {port}")
        (tmp_path / "Caddyfile").write_text(text.replace("{$SITE} {", "{$SITE} {\n\tbind 127.0.0.1"))
        environment = os.environ | {"SITE": site, "XDG_DATA_HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}
        with answering(subprocess.Popen(["caddy", "run"], cwd=tmp_path, env=environment), site) as proxy:
            assert proxy.get(TABLE).json()["cells"] == image.cells
            assert proxy.get("/static/site.css").headers["content-encoding"] == "gzip"
            token = {"Authorization": "Bearer t"}
            assert [client.get("/metrics", headers=token).status_code for client in (server, proxy)] == [200, 404]
            forged = [proxy.get(TABLE, headers={"X-Forwarded-For": f"192.0.2.{n}"}).status_code for n in range(3)]
            assert forged == [200, 200, 429]


def test_a_backup_goes_to_the_working_folder_and_fills_an_empty_volume(image):
    image.run("halfsample", "backup", "monday.tar")
    image.run("mkdir", "volume")
    volume = {"HALFSAMPLE_HOME": str(image.folder / "volume")}
    image.run("halfsample", "restore", "monday.tar", **volume)
    with container(image, **volume) as server:
        assert server.get(TABLE).json()["cells"] == image.cells


def test_it_starts_from_a_read_only_install_with_no_home_folder(image):
    need(USER, "only root can try another user")
    program = "from engine.estimation.models.logistic_sums import _exp; assert 2.71 < _exp(1.0) < 2.72"
    nowhere = {"HOME": "/nonexistent", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": ""}
    image.run("python", "-c", program, **nowhere, HALFSAMPLE_HOME="/nonexistent")
    image.run("python", "-c", program, **nowhere)
    assert list((image.root / "data" / "compiled").rglob("*.nbc"))


def test_compose_hands_the_settings_in_env_to_the_servers(tmp_path):
    need(shutil.which("docker-compose"), "Compose is not installed")
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    own = ["HALFSAMPLE_LOG_LEVEL=error", "HALFSAMPLE_AGENCY_NAME=An agency", "HALFSAMPLE_HOME=x"]
    (tmp_path / ".env").write_text("\n".join(["CATALOG_PASSWORD=p", "METRICS_TOKEN=t", *own]))
    outside = {name: value for name, value in os.environ.items() if not name.startswith("HALFSAMPLE_")}
    shown = subprocess.run(
        ["docker-compose", "config", "--format", "json"], cwd=tmp_path, env=outside, capture_output=True, check=True
    )
    composed = json.loads(shown.stdout)
    settings = composed["services"]["app"]["environment"]
    assert [settings[f"HALFSAMPLE_{name}"] for name in ("AGENCY_NAME", "LOG_LEVEL", "METRICS_TOKEN", "HOME")] == [
        "An agency",
        "error",
        "t",
        "/data",
    ]
    assert all(service["logging"]["options"]["max-size"] for service in composed["services"].values())
    assert composed["networks"]["outside"]["enable_ipv6"]
