"""A real PostgreSQL for tests, which listens only on a socket in its own folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from sqlalchemy import create_engine, text

from tests.support.surveys import need

USER = "postgres" if os.geteuid() == 0 else None  # it will not run as root


class Cluster:
    def __init__(self, program, folder):
        self.program, self.folder = program, folder

    def control(self, *arguments):
        command = [self.program, "-s", "-D", f"{self.folder}/data", *arguments]
        subprocess.run(command, user=USER, cwd=self.folder, check=True)

    def start(self):
        self.control("start", "-l", f"{self.folder}/log", "-o", f"-k {self.folder} -h '' -F -c timezone=Asia/Tokyo")

    def stop(self):
        self.control("stop", "-m", "immediate")

    @contextmanager
    def away(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    def address(self, database):
        return f"postgresql+psycopg://test@/{database}?host={self.folder}"

    def new_database(self):
        """Return the address of an empty one."""
        name, server = f"test_{uuid4().hex}", create_engine(self.address("postgres"), isolation_level="AUTOCOMMIT")
        with server.connect() as connection:
            connection.execute(text(f"CREATE DATABASE {name}"))
        server.dispose()
        return self.address(name)


@contextmanager
def scratch_postgres():
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))
    need(programs, "PostgreSQL is not installed")
    with tempfile.TemporaryDirectory() as folder:
        if USER:
            shutil.chown(folder, USER)
        cluster = Cluster(programs[-1], folder)
        cluster.control("init", "-o", "-U test -A trust -E UTF8 --no-sync")
        cluster.start()
        try:
            yield cluster
        finally:
            cluster.stop()
