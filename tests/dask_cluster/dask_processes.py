"""A real `dask scheduler` with real workers, all on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

distributed = pytest.importorskip("distributed", reason="needs the extra [dask]")

LOOPBACK = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"


class Cluster:
    """Its processes run in `folder`, and can import only what is installed or lies there."""

    def __init__(self, folder):
        self.folder = folder
        self.scheduler, self.address = None, None
        self.workers = []

    def _start(self, *arguments):
        with (self.folder / "log.txt").open("a") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file=dask.json"],
                cwd=self.folder,
                env=os.environ | {"PYTHONPATH": str(self.folder), "TMPDIR": str(self.folder)},
                stdout=log,
                stderr=log,
            )

    def start(self, workers, threads, nanny):
        self.scheduler = self._start("scheduler", "--port=0")
        supervision = "--nanny" if nanny else "--no-nanny"
        for _ in range(workers):
            self.workers.append(self._start("worker", supervision, f"--nthreads={threads}"))
        deadline = time.monotonic() + 60
        while self.address is None:
            assert time.monotonic() < deadline, (self.folder / "log.txt").read_text()
            try:
                self.address = json.loads((self.folder / "dask.json").read_text())["address"]
            except (OSError, ValueError):
                time.sleep(0.05)
        if workers:
            with distributed.Client(self.address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=60)


@contextmanager
def running_cluster(folder, workers, threads=1, nanny=False):
    cluster = Cluster(folder)
    try:
        cluster.start(workers, threads, nanny)
        yield cluster
    finally:
        for process in filter(None, (*cluster.workers, cluster.scheduler)):
            process.kill()
            process.wait()
