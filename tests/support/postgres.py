"""A throw-away PostgreSQL on a free loopback port.

with Postgres() as server:
    url = server.new_database()      # postgresql://..., empty; `server.url` is a ready one
    server.stop(); server.start()
"""

import itertools
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from hedgebid_broker.embedded.ports import free_port
from tests.support.outside import program


def postgres_program(name):
    """Debian keeps the server's programs off PATH."""
    return program(name, *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))


class Postgres:
    """Methods block. `durable=True` turns fsync on, as a benchmark needs."""

    def __init__(self, *, durable=False):
        self.port = free_port("127.0.0.1")
        self.password = secrets.token_hex(12)
        self.url = self.url_of("postgres")
        self._durable = durable
        self._numbers = itertools.count(1)
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None

    def __enter__(self):
        initdb = postgres_program("initdb")
        # Not under pytest's folder, which only its owner can enter.
        self.folder = Path(tempfile.mkdtemp(prefix="hedgebid-postgres-"))
        self._data = self.folder / "data"
        try:
            (self.folder / "password").write_text(self.password)
            if self._user:
                for path in (self.folder, self.folder / "password"):
                    shutil.chown(path, self._user)
            options = "--username=hedgebid --pwfile=password --auth=scram-sha-256 --no-sync"
            self._run(initdb, "-D", self._data, *options.split(), "--encoding=UTF8", "--locale=C")
            with (self._data / "postgresql.conf").open("a") as config:
                config.write(
                    f"listen_addresses = '127.0.0.1'\nport = {self.port}\n"
                    f"unix_socket_directories = ''\nfsync = {'on' if self._durable else 'off'}\n"
                )
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exc_info):
        if (self._data / "postmaster.pid").exists():
            self.stop(crash=True)
        shutil.rmtree(self.folder)

    def url_of(self, database):
        return f"postgresql://hedgebid:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"market_{next(self._numbers)}"
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url_of(name)

    def start(self):
        self._control("start", "--log", self.folder / "log")

    def stop(self, *, crash=False):
        """Cuts every session. With `crash`, the next start has to recover from the log."""
        self._control("stop", "--mode", "immediate" if crash else "fast")

    def _control(self, *arguments):
        self._run(postgres_program("pg_ctl"), "-D", self._data, "--wait", *arguments)

    def _run(self, *command):
        done = subprocess.run(
            command, user=self._user, cwd=self.folder, capture_output=True, text=True, timeout=120
        )
        if done.returncode:
            log = self.folder / "log"
            raise RuntimeError(done.stderr + (log.read_text()[-2000:] if log.exists() else ""))
