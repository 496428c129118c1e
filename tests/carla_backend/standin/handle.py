"""Starts a stand-in in a process of its own: the client holds the GIL while it waits."""

import select
import socket
import subprocess
import sys
from pathlib import Path

import msgpack


class StandIn:
    def __init__(self):
        self._process = subprocess.Popen(
            [sys.executable, "-m", "carla_backend.standin"],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.port = int(self._process.stdout.readline())
        self.address = f"127.0.0.1:{self.port}"

    def _call(self, name, *arguments):
        with socket.create_connection(("127.0.0.1", self.port), timeout=30) as connection:
            connection.sendall(msgpack.packb([0, 1, name, [[False], *arguments]]))
            with connection.makefile("rb", buffering=0) as stream:
                return next(msgpack.Unpacker(stream))[3][0][1]

    def configure(self, **faults):
        self._call("standin_configure", faults)

    def report(self):
        return self._call("standin_report")

    def wait_for_slow_call(self):
        assert select.select([self._process.stdout], [], [], 60)[0], "the call never came"

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._process.kill()
        self._process.communicate()
