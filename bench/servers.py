"""Starts servers on loopback, and calls them."""

import json
import signal
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

INGEST = "/ingest?wait=true"
# Whatever proxy the environment names, it cannot reach this machine's loopback.
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def started(
    command: list[str], env: dict[str, str], stop: signal.Signals = signal.SIGTERM
) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)


def announced_url(process: subprocess.Popen[str]) -> str:
    """Waits for a server's first line, which ends in its address."""
    assert process.stdout is not None
    return process.stdout.readline().split()[-1]


def succeeded(run: Any) -> Any:
    if run["status"] != "succeeded":
        raise RuntimeError(f"the run did not succeed: {run}")
    return run


@dataclass
class Service:
    """It listens on loopback."""

    port: int
    pid: int

    def ingest(self, *paths: str) -> float:
        """Returns the seconds that the run took, as its caller sees them."""
        began = time.perf_counter()
        succeeded(json.loads(self.call(INGEST, json.dumps({"paths": paths}).encode())))
        return time.perf_counter() - began

    def call(self, route: str, body: bytes | None = None) -> bytes:
        url, kind = f"http://127.0.0.1:{self.port}{route}", {"Content-Type": "application/json"}
        with DIRECT.open(urllib.request.Request(url, body, kind), timeout=300) as reply:
            return bytes(reply.read())

    def resident_mib(self) -> float:
        return self.counter("status", "VmRSS") / 1024

    def peak_mib(self) -> float:
        return self.counter("status", "VmHWM") / 1024

    def written_mb(self) -> float:
        """To files and sockets alike, whether or not they were deleted since."""
        return self.counter("io", "wchar") / 1e6

    def counter(self, file: str, name: str) -> int:
        return int(Path(f"/proc/{self.pid}/{file}").read_text().split(f"{name}:")[1].split()[0])
