"""Measures whole runs against DuckDB and Polars, and against the size of the lake. Linux only."""

import argparse
import os
import shutil
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import generate
import s3_meter
from ageing import busy_day, large_ledger, one_more, one_more_on_s3
from changes import shop_day, shop_shares, tpch
from measure import interleaved, timed
from rebuilds import shop_large, shop_rebuild
from snapshots import snapshots
from workbench import MILLION, SMALL_FILE_ROWS, Bench

PARIS_LISTINGS = 82_200  # 30 million calendar rows


def taxi(bench: Bench) -> None:
    for landing in (bench.trips(10, MILLION), bench.trips(1, 10 * MILLION)):
        bench.race(landing, "nyc-taxi", {"DuckDB": "duckdb", "Polars": "polars"})


def memory(bench: Bench) -> None:
    print("memory, on 10 and 100 million rows")

    def ten_times(landing: Path) -> None:
        # The same bytes are a new drop under another date.
        for day in range(1, 11):
            folder = landing / f"trips/partition_date=2024-01-{day:02}"
            shutil.copytree(bench.trips(10, MILLION) / "trips", folder, copy_function=os.link)

    projects = {
        "10 files": bench.trips(10, MILLION),
        "100 files": bench.data("taxi-100", ten_times),
    }
    builds = {name: bench.project(landing, name=name).build for name, landing in projects.items()}
    small, large = interleaved(dict(builds), 1).values()
    print(f"  {large.peak_mib / small.peak_mib:.2f} times the memory")
    for name in projects:
        shutil.rmtree(bench.work / name)


def increment(bench: Bench) -> None:
    print("one more file of 10,000 rows, from POST /ingest to fresh business tables")
    projects = []
    for history in (bench.trips(1, 100_000), bench.trips(10, MILLION)):
        root = bench.work / f"after-{history.name}"
        projects.append(bench.project(root / "landing", name=root.name))
        shutil.copytree(history, root / "landing", dirs_exist_ok=True)
        projects[-1].run()

    seconds: list[list[float]] = [[], []]
    with projects[0].serving() as first, projects[1].serving() as second:
        for number in range(5 * bench.rounds):
            for project, service, times in zip(projects, (first, second), seconds, strict=True):
                path = project.root / f"landing/trips/new-{number}.csv"
                generate.taxi(path, 10_000, first=10 * MILLION + 10_000 * number)
                os.sync()
                times.append(service.ingest())
    short, long = map(statistics.median, seconds)
    print(f"  {short:.3f} s on 100,000 rows, {long:.3f} s on 10 million: {long / short:.2f} times")
    for project in projects:
        shutil.rmtree(project.root)


def small_files(bench: Bench) -> None:
    print(f"files of {SMALL_FILE_ROWS} rows")
    counts = (500, 2_000, 10_000)
    projects = {f"{n} files": bench.project(bench.small_trips(n), name=f"p{n}") for n in counts}
    interleaved({name: project.build for name, project in projects.items()}, bench.rounds)
    commits = list((bench.work / "p2000/lake").glob("*/*/_delta_log/*.json"))
    tables = {commit.parent for commit in commits}
    print(f"  2,000 files took {len(commits)} commits, in {len(tables)} tables")
    print("a run with nothing to do")
    landing, nothing = bench.small_trips(counts[-1]), bench.work / "nothing"
    listing = partial(timed, ["/usr/bin/find", landing, "-printf", "%p %s %C@\n"], nothing, {})
    idle = {name: project.run for name, project in projects.items()}
    interleaved({**idle, "find alone": listing}, 3 * bench.rounds)


def s3_requests(bench: Bench) -> None:
    print("S3 requests, with 10,000 files")
    if not s3_meter.is_running():
        return
    landing = bench.small_trips(10_000)
    with s3_meter.bucket() as bucket:
        bucket.upload(landing)
        project, counts = bench.project(landing), bucket.counts
        project.env = bucket.env

        def report(what: str, seconds: float) -> None:
            print(f"  {what}: {seconds:.2f} s, {dict(sorted(counts.items()))}")
            counts.clear()

        report("loading them", project.run().seconds)
        started = time.perf_counter()
        bucket.list_landing()
        print(f"  the listing alone, by pyarrow: {time.perf_counter() - started:.2f} s")
        report("nothing to do, by a new process", project.run().seconds)
        with project.serving() as service:
            service.ingest()
            counts.clear()
            report("nothing to do, by the service", service.ingest())


def airbnb(bench: Bench) -> None:
    for example, make, listings in [
        ("airbnb-santiago", generate.santiago, 15_000),
        ("airbnb-paris", generate.paris, 3_500),
    ]:
        landing = bench.data(example, partial(make, listing_count=listings))
        bench.race(landing, example, {"DuckDB": example})


def paris(bench: Bench) -> None:
    landing = bench.data("paris-whole", partial(generate.paris, listing_count=PARIS_LISTINGS))
    Bench(bench.binary, bench.work, 1).race(landing, "airbnb-paris", {"DuckDB": "airbnb-paris"})


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        taxi,
        memory,
        increment,
        shop_rebuild,
        shop_large,
        shop_day,
        shop_shares,
        tpch,
        snapshots,
        small_files,
        s3_requests,
        one_more,
        one_more_on_s3,
        busy_day,
        large_ledger,
        airbnb,
        paris,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--work", type=Path, help="keeps the generated data; needs 30 GB")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory(prefix="lakewright-bench-") as temporary:
        work = (arguments.work or Path(temporary)).resolve()
        work.mkdir(exist_ok=True)
        for part in arguments.parts or PARTS:
            PARTS[part](Bench(arguments.binary.resolve(), work, arguments.rounds))


if __name__ == "__main__":
    main()
