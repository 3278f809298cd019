"""A PostgreSQL server of the tests' own, on loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

from adbc_driver_postgresql import dbapi

PASSWORD = "hunter2@/%zz"


def programs():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
    return Path(found[0]).parent if found else None


class Server:
    def __init__(self, programs, folder):
        self._programs, self._folder, self._connection = programs, folder, None
        # It refuses to run as root.
        self._user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        (folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(folder, self._user)
            shutil.chown(folder / "password", self._user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = self.url_with(quote(PASSWORD, safe=""))
        self._run("initdb", "-N", "-Uplanner", "-Ascram-sha-256", "--pwfile=password", "-EUTF8", "--no-locale")

    def url_with(self, password):
        return f"postgresql://planner:{password}@127.0.0.1:{self.port}/postgres"

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, stdout=subprocess.DEVNULL, check=True)

    def start(self):
        if not self._connection:
            settings = f"-F -h 127.0.0.1 -p {self.port} -k '' -c TimeZone=UTC"
            self._run("pg_ctl", "start", "-w", "-l", "log", "-o", settings)
            self._connection = self.connect()

    def stop(self, mode="immediate"):
        if self._connection:
            self._connection.close()
            self._run("pg_ctl", "stop", "-w", "-m", mode)
        self._connection = None

    def reset(self):
        self.start()
        self.execute("DROP SCHEMA public CASCADE", "CREATE SCHEMA public")

    def connect(self):
        return dbapi.connect(self.url, autocommit=True)

    def execute(self, *statements):
        with self._connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)

    def read(self, query):
        with self._connection.cursor() as cursor:
            return cursor.execute(query).fetch_arrow_table()

    def load(self, name, table):
        with self._connection.cursor() as cursor:
            cursor.adbc_ingest(name, table, "replace")

    def is_asleep(self):
        """Whether some statement is held in pg_sleep."""
        time.sleep(0.1)
        return len(self.read("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")) > 0

    @property
    def log(self):
        return (self._folder / "log").read_text()


@contextlib.contextmanager
def running(programs):
    with tempfile.TemporaryDirectory() as folder:
        server = Server(programs, Path(folder))
        try:
            yield server
        finally:
            server.stop()
