"""What every part of the benchmark works with: the binary, a folder, and data to keep in it."""

import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import answers
import generate
from measure import Cost, interleaved, timed
from project import Project

MILLION = 1_000_000
SMALL_FILE_ROWS = 100


@dataclass
class Bench:
    binary: Path
    work: Path
    rounds: int

    def data(self, name: str, make: Callable[[Path], None]) -> Path:
        """The landing zone `name`, which is made unless the work folder has it already."""
        landing = self.work / name
        if not landing.exists():
            unfinished = self.work / f"{name}.unfinished"
            shutil.rmtree(unfinished, ignore_errors=True)
            make(unfinished)
            unfinished.rename(landing)
        return landing

    def trips(self, files: int, rows: int) -> Path:
        def make(landing: Path) -> None:
            for file in range(files):
                generate.taxi(landing / f"trips/{file:03}.csv", rows, first=file * rows)

        return self.data(f"taxi-{files}x{rows}", make)

    def small_trips(self, files: int) -> Path:
        def make(landing: Path) -> None:
            whole = self.trips(1, MILLION) / "trips/000.csv"
            header, *rows = whole.read_text().splitlines(keepends=True)
            (landing / "trips").mkdir(parents=True)
            for file in range(files):
                share = rows[file * SMALL_FILE_ROWS :][:SMALL_FILE_ROWS]
                (landing / f"trips/{file:05}.csv").write_text(header + "".join(share))

        return self.data(f"taxi-{files}-small", make)

    def project(self, landing: Path, example: str = "nyc-taxi", name: str = "project") -> Project:
        return Project.create(self.binary, self.work / name, example, landing)

    def peer(self, job: str, landing: Path) -> Cost:
        out = self.work / f"out-{job}"
        shutil.rmtree(out, ignore_errors=True)
        script = Path(__file__).with_name("peers.py")
        return timed([sys.executable, "-B", script, job, landing, out], out, {"HOME": str(out)})

    def race(self, landing: Path, example: str, peers: dict[str, str]) -> None:
        print(landing.name)
        project = self.project(landing, example)
        others = {name: partial(self.peer, job, landing) for name, job in peers.items()}
        costs = interleaved({"Lakewright": project.build, **others}, self.rounds)
        for job in peers.values():
            answers.check(project, self.work / f"out-{job}")
        ratio = min(costs[name].seconds for name in peers) / costs["Lakewright"].seconds
        print(f"  same answers; {ratio:.2f} times as fast as the fastest peer")
