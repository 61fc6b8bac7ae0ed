"""Compares the embedded engine with one and two single-core executors, over S3. Linux only.

eval "$(scripts/test-servers start DIR)"
python bench/cluster.py --binaries target/release
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import generate
from project import Project
from pyarrow import fs  # type: ignore[import-untyped]
from servers import DIRECT, announced_url, started

ANSWER = "SELECT count(*), sum(passenger_count) FROM common.trips"
CORES = sorted(os.sched_getaffinity(0))


@dataclass
class Cluster:
    url: str
    scheduler: int
    executors: list[int]


def on_core(number: int) -> list[str]:
    return ["taskset", "--cpu-list", str(CORES[number % len(CORES)])]


def cpu_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def wait_for_executors(url: str, count: int) -> None:
    for _ in range(600):
        with suppress(OSError), DIRECT.open(url.replace("df:", "http:") + "/readyz") as reply:
            if f" {count} " in reply.read().decode():
                return
        time.sleep(0.1)
    raise TimeoutError("the executors did not register")


@contextmanager
def running(binary: Path, executors: int, keys: dict[str, str]) -> Iterator[Cluster]:
    with ExitStack() as stack:
        program = [str(binary), "--log", "error"]
        listen = [*program, "scheduler", "--listen", "127.0.0.1:0"]
        scheduler = stack.enter_context(started(listen, {}))
        url = announced_url(scheduler)
        executor = [*program, "executor", "--scheduler", url, "--cores", "1"]
        workers = [
            stack.enter_context(started([*on_core(core), *executor], keys)).pid
            for core in range(executors)
        ]
        wait_for_executors(url, executors)
        yield Cluster(url, scheduler.pid, workers)


def build(name: str, project: Project, cluster: Cluster | None, pin: list[str]) -> str:
    """Builds a new lake, prints what that cost, and returns a summary of its rows."""
    project.env["LAKEWRIGHT_LAKE"] = f"s3://lakewright/{uuid.uuid4().hex}"
    project.env["LAKEWRIGHT_CLUSTER"] = cluster.url if cluster else "off"
    others = [cluster.scheduler, *cluster.executors] if cluster else []
    before = [cpu_seconds(process) for process in others]
    report = project.root / "time"
    meter = ["/usr/bin/time", "--format", "%e %U %S %M", "--output", str(report)]
    command = [*meter, *pin, *project.command("run")]
    subprocess.run(command, env=project.env, stdout=subprocess.DEVNULL, check=True)
    seconds, user, system, kibibytes = map(float, report.read_text().split())

    line = f"  {name:17}{seconds:7.1f} s; service {user + system:6.2f} s CPU"
    line += f", {kibibytes / 1024:4.0f} MiB peak"
    if cluster:
        scheduler, *executors = (
            cpu_seconds(process) - spent for process, spent in zip(others, before, strict=True)
        )
        shares = " + ".join(f"{spent:.1f}" for spent in executors)
        line += f"; scheduler {scheduler:.2f} s CPU; executors {shares} s CPU"
    print(line, flush=True)
    return project.output("query", ANSWER, "--format", "csv")


def compare(binaries: Path, work: Path, endpoint: str, files: int, rows: int) -> None:
    print(f"{files} files of {rows:,} trips")
    landing, prefix = work / "landing", f"lakewright/{uuid.uuid4().hex}"
    shutil.rmtree(landing, ignore_errors=True)
    for file in range(files):
        generate.taxi(landing / f"trips/{file:05}.csv", rows, first=file * rows)
    store = fs.S3FileSystem(
        access_key="test", secret_key="testsecret", region="us-east-1", endpoint_override=endpoint
    )
    fs.copy_files(str(landing), prefix, destination_filesystem=store)

    keys = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ALLOW_HTTP": "true",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "testsecret",
    }
    project = Project.create(binaries / "lakewright", work / "project", "nyc-taxi", landing)
    project.env = {**keys, "LAKEWRIGHT_LANDING": f"s3://{prefix}"}
    answers = {
        build("embedded, 1 core", project, None, on_core(0)),
        build("embedded, all", project, None, []),
    }
    for executors, name in ((1, "1 executor"), (2, "2 executors")):
        with running(binaries / "lakewright-cluster", executors, keys) as cluster:
            answers.add(build(name, project, cluster, []))
    if len(answers) != 1:
        raise AssertionError(f"the answers differ: {answers}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binaries", type=Path, required=True, help="a folder that has both")
    parser.add_argument(
        "sizes", nargs="*", metavar="FILESxROWS", default=["4x1000000", "1x4000000", "100x100"]
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        for size in arguments.sizes:
            files, rows = map(int, size.split("x"))
            endpoint = os.environ["LAKEWRIGHT_TEST_S3"]
            compare(arguments.binaries.resolve(), Path(work), endpoint, files, rows)


if __name__ == "__main__":
    main()
