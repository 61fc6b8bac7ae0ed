"""What one more daily snapshot costs, early and late in a history."""

import itertools
import shutil
from datetime import date, timedelta
from functools import partial

import duckdb
import generate
from measure import Cost, interleaved
from project import Project
from workbench import Bench

ROWS, EARLY, LATE = 100_000, 10, 365
SETTINGS = '[sources.customers.columns]\nid = "int"\nname = "text"\nregion = "text"\n'
MODEL = """/* lakewright
unique_key = ["id"]
snapshots = true
history = true
*/
SELECT id, name, region FROM source.customers"""


def land(project: Project, database: duckdb.DuckDBPyConnection, day: int) -> None:
    """Each customer moves on one day in a hundred, so a day's changes are scattered."""
    rows = f"""
        SELECT id, 'Buyer ' || id AS name,
            'Area ' || (id + ({day} + pick(id, 'day', 100)) // 100) % 20 AS region
        FROM range({ROWS}) AS t(id)
    """
    folder = f"landing/customers/partition_date={date(2023, 1, 1) + timedelta(day)}"
    generate.write(database, rows, project.root / folder / "customers.csv")


def snapshots(bench: Bench) -> None:
    print(f"one more snapshot of {ROWS:,} rows, 1% changed")
    database, projects = generate.connect(), {}
    for nth in (EARLY, LATE):
        project = projects[nth] = Project(bench.binary, bench.work / f"snapshots-{nth}")
        shutil.rmtree(project.root, ignore_errors=True)
        (project.root / "common").mkdir(parents=True)
        (project.root / "lakewright.toml").write_text(SETTINGS)
        (project.root / "common/customers.sql").write_text(MODEL)
        for day in range(nth - 1):
            land(project, database, day)
        print(f"  the first {nth - 1} at once: {project.run()}")
    days = {nth: itertools.count(nth - 1) for nth in projects}

    def next_day(nth: int) -> Cost:
        land(projects[nth], database, next(days[nth]))
        return projects[nth].run()

    runs = {f"the {nth}th": partial(next_day, nth) for nth in projects}
    early, late = interleaved(dict(runs), bench.rounds).values()
    print(f"  {late.seconds / early.seconds:.2f} times the cost")
    for project in projects.values():
        project.output("verify")
        shutil.rmtree(project.root)
