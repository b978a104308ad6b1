"""Throwaway PostgreSQL and Redis servers on loopback."""

import atexit
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg
import pytest

from tests.support.servers import free_port


def find(program):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"))
    if path := shutil.which(program) or (debian and str(debian[-1])):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def find_postgres(program):
    folder = os.environ.get("POSTGRES_BIN")
    return str(Path(folder, program)) if folder else find(program)


class _Service:
    stop_signal = signal.SIGKILL
    process = None

    def __init__(self):
        self.port = free_port()
        self.folder = tempfile.mkdtemp(prefix="sluicegate-service-")
        atexit.register(self.remove)

    def _launch(self, *command, **options):
        self.process = subprocess.Popen(
            command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
        )
        while not self._answers():
            assert self.process.poll() is None, f"{command[0]} did not start"
            time.sleep(0.05)
        return self

    def crash(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(self.stop_signal)
            self.process.wait()

    def remove(self):
        self.crash()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.remove()


class Postgres(_Service):
    stop_signal = signal.SIGQUIT  # no checkpoint: the next start recovers from the log

    def __init__(self, *settings):
        super().__init__()
        self.url = f"postgresql://sluicegate@127.0.0.1:{self.port}/postgres"
        self.settings = settings or ("fsync=off",)
        # It refuses to run as root.
        self.user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
        if self.user:
            shutil.chown(self.folder, "nobody")
        command = [
            find_postgres("initdb"),
            "-D",
            "data",
            "-U",
            "sluicegate",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-sync",
        ]
        subprocess.run(
            [*command, "--locale=C.UTF-8"], cwd=self.folder, check=True, capture_output=True, **self.user
        )

    def start(self):
        options = [f"--{setting}" for setting in self.settings]
        return self._launch(
            find_postgres("postgres"),
            "-D",
            "data",
            "-p",
            str(self.port),
            "-h",
            "127.0.0.1",
            "-k",
            "",
            *options,
            **self.user,
        )

    def _answers(self):
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True


class Redis(_Service):
    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        return self._launch(
            find("redis-server"), "--port", str(self.port), "--bind", "127.0.0.1", "--save", ""
        )

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
