#!/usr/bin/env python3
"""Measures the service under load: polling, a burst of requests, and memory over many runs.

Each part starts its own service on loopback, in a temporary folder, and stops it. Every loop is
bounded in count and in time. Exits with 1 if a part misses its target. Linux only.
"""

import argparse
import asyncio
import json
import sqlite3
import statistics
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from project import Project
from servers import INGEST, Service, succeeded

POLLERS = 50
STORED_RUNS = 100_000
P99_TARGET_MS = 50
BURST_REQUESTS = 500
BURST_FILES = 50
# Resident memory in the last fifth of the runs, over that in the second fifth.
GROWTH_TARGET = 1.2

HEADER = "tpep_pickup_datetime,tpep_dropoff_datetime,passenger_count,trip_distance,fare_amount\n"


@dataclass
class Connection:
    """Just enough HTTP/1.1 that the client takes little of the machine it shares."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @classmethod
    async def to(cls, service: Service) -> "Connection":
        return cls(*await asyncio.open_connection("127.0.0.1", service.port))

    async def send(self, method: str, path: str) -> bytes:
        head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\n\r\n"
        self.writer.write(head.encode())
        status, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().lower().splitlines()
        length = next(line[15:] for line in lines if line.startswith("content-length:"))
        body = await self.reader.readexactly(int(length))
        if not status.startswith("http/1.1 2"):
            raise RuntimeError(f"{method} {path}: {status}: {body.decode()}")
        return body

    async def json(self, method: str, path: str) -> Any:
        return json.loads(await self.send(method, path))

    async def ingest(self) -> Any:
        return succeeded(await self.json("POST", INGEST))


def write_trips(project: Project, name: str, rows: int, seed: int) -> Path:
    path = project.root / "landing/trips" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as file:
        file.write(HEADER)
        for row in range(rows):
            hour = f"2024-01-{row % 28 + 1:02} {row % 24:02}"
            file.write(f"{hour}:00:00,{hour}:30:00,{row % 4 + 1},{seed + 1}.5,{row % 90}\n")
    return path


def fill_history(project: Project) -> None:
    """Copies one real run, so that each stored run is of a real size."""
    write_trips(project, "first.csv", 10, 0)
    project.output("run")
    with closing(sqlite3.connect(project.root / "runs.db")) as database, database:
        (first,) = database.execute("SELECT value + 1 FROM revision").fetchone()
        copied = "status, triggered_by, request, report, created_at, started_at, finished_at"
        run = database.execute(f"SELECT {copied} FROM runs").fetchone()
        database.executemany(
            f"INSERT INTO runs (seq, id, {copied}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            ((first + index, str(uuid.uuid4()), *run) for index in range(STORED_RUNS)),
        )
        database.execute("UPDATE revision SET value = value + ?", [STORED_RUNS])


async def polling(project: Project, options: argparse.Namespace) -> bool:
    fill_history(project)
    size = write_trips(project, "large.csv", options.rows, 1).stat().st_size
    latencies: list[float] = []

    async def poll(service: Service, index: int, load: asyncio.Task[Any]) -> None:
        connection = await Connection.to(service)
        first = time.perf_counter() + options.interval * (1 + index / POLLERS)
        for turn in range(int(options.time_limit / options.interval)):
            # Timed from when it was due, so that a stall counts for every request it holds up.
            due = first + turn * options.interval
            await asyncio.sleep(due - time.perf_counter())
            if load.done():
                return
            await connection.send("GET", "/runs")
            latencies.append(1000 * (time.perf_counter() - due))

    with project.serving() as service:
        start = time.perf_counter()
        load = asyncio.create_task((await Connection.to(service)).ingest())
        await asyncio.gather(load, *(poll(service, index, load) for index in range(POLLERS)))
        seconds = time.perf_counter() - start

    percentiles = statistics.quantiles(latencies, n=100, method="inclusive")
    print(
        f"polling: {len(latencies):,} GET /runs and no error, while {size / 1e6:.0f} MB loaded in "
        f"{seconds:.0f} s; p50 {percentiles[49]:.1f} ms, p99 {percentiles[98]:.1f} ms, "
        f"max {max(latencies):.0f} ms"
    )
    return percentiles[98] < P99_TARGET_MS


async def burst(project: Project, options: argparse.Namespace) -> bool:
    rows = 100
    for index in range(BURST_FILES):
        write_trips(project, f"{index}.csv", rows, index)
    with project.serving() as service:
        connections = [await Connection.to(service) for _ in range(BURST_REQUESTS)]
        answers = await asyncio.gather(*(connection.ingest() for connection in connections))

    runs = {run["id"]: run for run in answers}
    loads = Counter(drop["path"] for run in runs.values() for drop in run["drops"])
    count = "SELECT count(*) AS n FROM common.trips"
    stored = json.loads(project.output("query", count, "--format", "json"))[0]["n"]
    print(
        f"burst: {len(answers)} POST /ingest merged into {len(runs)} runs; {len(loads)} of "
        f"{BURST_FILES} files loaded in {loads.total()} loads; {stored:,} of "
        f"{BURST_FILES * rows:,} rows"
    )
    return len(loads) == loads.total() == BURST_FILES and stored == BURST_FILES * rows


async def memory(project: Project, options: argparse.Namespace) -> bool:
    """Each run replaces one file, so every table changes while the lake's content stays small."""
    samples = []
    with project.serving() as service:
        connection = await Connection.to(service)
        for index in range(options.runs):
            write_trips(project, "same.csv", 100 + index % 2, index)
            await connection.ingest()
            samples.append(service.resident_mib())

    size = len(samples) // 5
    fifths = [statistics.median(samples[part * size : (part + 1) * size]) for part in range(5)]
    medians = ", ".join(f"{fifth:.0f}" for fifth in fifths)
    print(f"memory: over {len(samples):,} runs, median resident MiB by fifth: {medians}")
    return fifths[4] < GROWTH_TARGET * fifths[1]


def main() -> int:
    parts = {"polling": polling, "burst": burst, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the lakewright to measure")
    parser.add_argument("--only", choices=parts, action="append", help="run only this part")
    parser.add_argument("--rows", type=int, default=10_000_000, help="of the large file")
    parser.add_argument("--interval", type=float, default=0.1, help="seconds between polls")
    parser.add_argument("--runs", type=int, default=1000, help="of the memory part")
    parser.add_argument("--time-limit", type=float, default=1800, help="seconds, for each part")
    options = parser.parse_args()

    missed = []
    for name in options.only or parts:
        with tempfile.TemporaryDirectory() as folder:
            root = Path(folder) / "project"
            project = Project.create(options.binary.resolve(), root, "nyc-taxi", root / "landing")
            if not asyncio.run(asyncio.wait_for(parts[name](project, options), options.time_limit)):
                missed.append(name)
    if missed:
        print("missed the target:", ", ".join(missed))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
