"""Drives the binary as a user would."""

import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from measure import Cost, timed
from servers import Service, announced_url, started


@dataclass
class Project:
    """An example's project, with default settings."""

    binary: Path
    root: Path
    env: dict[str, str] = field(default_factory=dict)

    @classmethod
    def create(cls, binary: Path, root: Path, example: str, landing: Path) -> "Project":
        shutil.rmtree(root, ignore_errors=True)
        init = [str(binary), "init", str(root), "--example", example]
        subprocess.run(init, env={}, capture_output=True, check=True)
        return cls(binary, root, {"LAKEWRIGHT_LANDING": str(landing)})

    def command(self, *arguments: str) -> list[str]:
        return [str(self.binary), "--project", str(self.root), *arguments]

    def output(self, *arguments: str) -> str:
        return subprocess.check_output(self.command(*arguments), env=self.env, text=True)

    def run(self) -> Cost:
        return timed(self.command("run"), self.root / "lake", self.env)

    def build(self) -> Cost:
        shutil.rmtree(self.root / "lake", ignore_errors=True)
        # Or the run would take the lake for lost.
        for file in self.root.glob("runs.db*"):
            file.unlink()
        return self.run()

    @contextmanager
    def serving(self) -> Iterator[Service]:
        command = self.command("serve", "--listen", "127.0.0.1:0")
        quiet = self.env | {"LAKEWRIGHT_LOG": "lakewright=warn"}
        with started(command, quiet, signal.SIGKILL) as process:
            yield Service(int(announced_url(process).rsplit(":")[-1]), process.pid)
