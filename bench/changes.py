"""What an update costs: a day of the shop, any share of its orders, and more of TPC-H's."""

import itertools
import json
import os
import shutil
import statistics
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import answers
import duckdb
import generate
import shop
from measure import Cost, interleaved, timed
from project import Project
from workbench import Bench

SHORT, LONG = 100, 1_000


def write_days(landing: Path, days: range, dated: bool) -> None:
    database = generate.connect()
    for day in days:
        folder = f"partition_date={date(2022, 1, 1) + timedelta(day)}" if dated else ""
        for source, rows in shop.day(day).items():
            generate.write(database, rows, landing / source / folder / f"{day:05}.csv")


def built_shop(bench: Bench, days: int, dated: bool, env: dict[str, str] | None = None) -> Project:
    name = f"shop-{days}{'-dated' * dated}"
    history = bench.data(name, partial(write_days, days=range(days), dated=dated))
    project = Project(bench.binary, bench.work / f"project-{name}", env or {})
    shutil.rmtree(project.root, ignore_errors=True)
    shutil.copytree(shop.PROJECT, project.root)
    shutil.copytree(history, project.root / "landing", copy_function=os.link)
    project.run()
    project.output("maintain", "--retention", "0s")
    return project


def written(project: Project, *flags: str) -> Cost:
    """A run, with the bytes that it adds to the lake in place of the lake's size."""
    lake = project.root / "lake"
    before = sum(file.stat().st_size for file in lake.rglob("*") if file.is_file()) / 1e6
    cost = timed(project.command("run", *flags), lake, project.env)
    return replace(cost, output_mb=cost.output_mb - before)


def duckdb_rebuild(database: Path, project: Project) -> Callable[[], Cost]:
    """Times its models alone, each time over what the project's landing zone then has."""
    shutil.rmtree(database.parent, ignore_errors=True)
    database.parent.mkdir()

    def rebuild() -> Cost:
        shop.load(database, project.root / "landing")
        return timed([sys.executable, "-B", shop.__file__, database], database.parent, {})

    return rebuild


def strategies(project: Project) -> dict[str, str]:
    """Of the models in the latest run."""
    latest = json.loads(project.output("runs", "--json"))["runs"][0]["id"]
    tables = json.loads(project.output("runs", latest, "--json"))["tables"]
    models = (table for table in tables if table["name"].startswith(("common.", "business.")))
    return {table["name"]: table["strategy"] for table in models}


def shop_day(bench: Bench) -> None:
    for dated in (False, True):
        print(f"a day of the shop, with {'a date for each day' if dated else 'one date for all'}")
        one_day(bench, dated)


def one_day(bench: Bench, dated: bool) -> None:
    projects = {days: built_shop(bench, days, dated) for days in (SHORT, LONG)}
    days = {history: itertools.count(history) for history in projects}

    def next_day(history: int) -> Cost:
        day = next(days[history])
        write_days(projects[history].root / "landing", range(day, day + 1), dated)
        return written(projects[history])

    database = bench.work / "shop-peer/shop.duckdb"
    peer = duckdb_rebuild(database, projects[LONG])
    contestants = {f"{history} days": partial(next_day, history) for history in projects}
    short, long, duck = interleaved({**contestants, "DuckDB": peer}, bench.rounds).values()
    print(f"  {dict(Counter(strategies(projects[LONG]).values()))}")
    shop.export(database, database.parent)
    answers.check(projects[LONG], database.parent)
    whole = written(projects[LONG], "--full-refresh")
    print(f"  {'rebuild':11}{whole}")
    print(
        f"  same answers; {duck.seconds / long.seconds:.1f} times as fast as DuckDB, "
        f"{long.seconds / short.seconds:.2f} times the cost on {SHORT} days, "
        f"{long.output_mb / whole.output_mb:.3f} of a rebuild's bytes"
    )
    for project in projects.values():
        shutil.rmtree(project.root)


def shop_shares(bench: Bench) -> None:
    days = 300
    print(f"new states for a share of the orders of {days} days, against a rebuild of all models")
    built, total = built_shop(bench, days, dated=False), days * shop.ORDERS
    trial = replace(built, root=bench.work / "project-trial")
    for share, scattered in itertools.product((0.001, 0.01, 0.05, 0.2, 1), (False, True)):
        chosen = f"unit(id, 0) <= {share}" if scattered else f"id >= {total * (1 - share)}"
        ids = f"SELECT id, 'returned' AS status FROM range({total}) t(id) WHERE {chosen}"

        def run(*flags: str, ids: str = ids) -> float:
            shutil.rmtree(trial.root, ignore_errors=True)
            shutil.copytree(built.root, trial.root)
            trial.run()
            file = trial.root / "landing/orders/99999.csv"
            generate.write(generate.connect(), shop.orders(ids), file)
            return written(trial, *flags).seconds

        pairs = [(run("--full-refresh"), run()) for _ in range(bench.rounds)]
        whole, refresh = map(statistics.median, zip(*pairs, strict=True))
        rebuilt = list(strategies(trial).values()).count("full")
        print(
            f"  {share:6.1%} {'scattered' if scattered else 'newest':10}{refresh:6.2f} s, "
            f"{refresh / whole:.2f} of a rebuild, {rebuilt} models rebuilt"
        )
    shutil.rmtree(built.root)
    shutil.rmtree(trial.root)


def tpch(bench: Bench) -> None:
    from duckdb_extensions import import_extension  # type: ignore[import-untyped]

    print("TPC-H at scale 1, with 0.1% more orders and lines")
    import_extension("tpch")
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    db.execute("SET enable_progress_bar = false; LOAD tpch; CALL dbgen(sf = 1)")
    project = Project(bench.binary, bench.work / "project-tpch")
    shutil.rmtree(project.root, ignore_errors=True)
    keys, last_old = {"orders": "o_orderkey", "lineitem": "l_orderkey"}, 5_994_000
    types = {"BIGINT": "int", "INTEGER": "int", "VARCHAR": "text"}
    tables, settings = [name for (name,) in db.sql("SHOW TABLES").fetchall()], ""
    for table in tables:
        settings += f"[sources.{table}.columns]\n"
        for column, type, *_ in db.sql(f"DESCRIBE {table}").fetchall():
            settings += f'{column} = "{types.get(type, type.lower())}"\n'
        old = f"WHERE {keys[table]} <= {last_old}" if table in keys else ""
        generate.write(db, f"FROM {table} {old}", project.root / f"landing/{table}/old.csv")
    (project.root / "lakewright.toml").write_text(settings)

    (project.root / "business").mkdir()
    sources = ", ".join(f"{table} AS (SELECT * FROM source.{table})" for table in tables)
    for number, query in db.sql("FROM tpch_queries()").fetchall():
        query = query.strip().rstrip(";")
        columns = ", ".join(f"c{index}" for index in range(len(db.sql(query).columns)))
        sql = f"WITH {sources} SELECT * FROM ({query}) AS q({columns})"
        (project.root / f"business/q{number:02}.sql").write_text(sql)
    project.run()

    for table, key in keys.items():
        new = f"FROM {table} WHERE {key} > {last_old}"
        generate.write(db, new, project.root / f"landing/{table}/new.csv")
    refresh, used = written(project), strategies(project)
    project.output("verify")
    whole = written(project, "--full-refresh")
    rebuilt = [name.removeprefix("business.") for name in used if used[name] == "full"]
    print(f"  {dict(Counter(used.values()))}; rebuilt: {', '.join(sorted(rebuilt))}")
    print(f"  {refresh.seconds:.2f} s, {refresh.seconds / whole.seconds:.2f} of a rebuild")
    shutil.rmtree(project.root)
