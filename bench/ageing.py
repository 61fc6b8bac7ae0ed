"""What the years cost: one more file after many, thousands of runs in a row, and a large ledger."""

import shutil
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import s3_meter
from project import Project
from servers import Service
from workbench import MILLION, Bench

ROWS, FILES_A_DAY, MEASURED_FILES = 20, 96, 40
HISTORIES = (300, 30_000)


@cache
def trips(file: Path) -> list[str]:
    return file.read_text().splitlines(keepends=True)


def feed(bench: Bench, number: int) -> tuple[str, str]:
    """The path and text of one file of a feed that comes every 15 minutes. No two are the same."""
    lines = trips(bench.trips(1, MILLION) / "trips/000.csv")
    lap, start = divmod(number * ROWS, MILLION - ROWS)
    day = time.strftime("%F", time.gmtime(number // FILES_A_DAY * 86_400))
    rows = lines[1 + lap + start : 1 + lap + start + ROWS]
    return f"trips/partition_date={day}/{number:06}.csv", lines[0] + "".join(rows)


def land(project: Project, path: str, text: str) -> None:
    file = project.root / "landing" / path
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def with_files(bench: Bench, files: int) -> Project:
    project = bench.project(bench.work / f"aged-{files}/landing", name=f"aged-{files}")
    for number in range(files):
        land(project, *feed(bench, number))
    return project


def add(bench: Bench, service: Service, number: int, put: Callable[[str, str], None]) -> float:
    path, text = feed(bench, number)
    put(path, text)
    return service.ingest(path)


def one_more(bench: Bench) -> None:
    print(f"one more file of {ROWS} rows, by POST /ingest with `paths`: mean of {MEASURED_FILES}")
    projects = {files: with_files(bench, files) for files in HISTORIES}
    for project in projects.values():
        project.run()
    seconds = dict.fromkeys(HISTORIES, 0.0)
    with ExitStack() as stack:
        services = {files: stack.enter_context(projects[files].serving()) for files in HISTORIES}
        before = {files: service.written_mb() for files, service in services.items()}
        for more in range(MEASURED_FILES):
            for files, service in services.items():
                seconds[files] += add(bench, service, files + more, partial(land, projects[files]))
        written = {files: services[files].written_mb() - before[files] for files in HISTORIES}
    for files, project in projects.items():
        each = f"{seconds[files] / MEASURED_FILES:.3f} s, {written[files] / MEASURED_FILES:.2f} MB"
        print(f"  after {files:6}: {each} written")
        project.output("verify")
        shutil.rmtree(project.root)
    few, many = HISTORIES
    print(f"  {seconds[many] / seconds[few]:.2f} times as long", end=", ")
    print(f"{written[many] / written[few]:.2f} times the bytes")


def one_more_on_s3(bench: Bench) -> None:
    print(f"one more file on S3: mean of {MEASURED_FILES}")
    if not s3_meter.is_running():
        return
    for files in HISTORIES:
        project = with_files(bench, files)
        with s3_meter.bucket() as bucket:
            bucket.upload(project.root / "landing")
            project.env = bucket.env
            project.run()
            with project.serving() as service:
                bucket.counts.clear()
                numbers = range(files, files + MEASURED_FILES)
                seconds = statistics.mean(add(bench, service, n, bucket.put) for n in numbers)
            each = {kind: count / MEASURED_FILES for kind, count in sorted(bucket.counts.items())}
        print(f"  after {files:6}: {seconds:.3f} s, {sum(each.values()):.0f} requests, {each}")
        shutil.rmtree(project.root)


def busy_day(bench: Bench) -> None:
    print("5,000 ingests in a row, by thousands")
    project = with_files(bench, 0)
    with project.serving() as service:
        for start in range(0, 5_000, 1_000):
            numbers = range(start, start + 1_000)
            seconds = sum(add(bench, service, n, partial(land, project)) for n in numbers)
            sizes = [f.stat().st_size for f in (project.root / "lake").rglob("*") if f.is_file()]
            lake = f"{sum(sizes) / 1e6:.0f} MB in {len(sizes)} files"
            print(f"  {seconds:5.1f} s; the lake has {lake}; {service.resident_mib():.0f} MiB")
    project.output("verify")
    project.output("maintain", "--retention", "0s")
    print(f"  once retention has passed: {project.run().output_mb:.1f} MB")
    shutil.rmtree(project.root)


def large_ledger(bench: Bench) -> None:
    files = 300_000
    print(f"a ledger of {files:,} files")
    project = with_files(bench, files)
    print(f"  loading them: {project.run()}")
    began = time.perf_counter()
    with project.serving() as service:
        service.call("/readyz")
        print(f"  ready in {time.perf_counter() - began:.2f} s")
        for route in ("/ui/files", "/ui/files?q=123456", "/", "/drops"):
            began = time.perf_counter()
            service.call(route)
            print(f"  GET {route}: {time.perf_counter() - began:.2f} s")
        numbers = range(files, files + MEASURED_FILES)
        seconds = statistics.mean(add(bench, service, n, partial(land, project)) for n in numbers)
        print(f"  one more file: {seconds:.3f} s; {service.peak_mib():.0f} MiB peak so far")
        print(f"  a whole listing: {service.ingest():.2f} s; {service.peak_mib():.0f} MiB peak")
    shutil.rmtree(project.root)
