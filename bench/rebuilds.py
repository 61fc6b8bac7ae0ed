"""What a full refresh of the shop costs: against DuckDB, and on more than fits in memory."""

import shutil
from functools import partial

import answers
import shop
from changes import LONG, built_shop, duckdb_rebuild, written
from measure import Cost, interleaved
from project import Project
from workbench import Bench

LIMIT_MIB = 1024


def rebuild(project: Project) -> Cost:
    cost = written(project, "--full-refresh")
    project.output("maintain", "--retention", "0s")
    return cost


def shop_rebuild(bench: Bench) -> None:
    print(f"a full refresh of the shop's {LONG:,} days")
    project, database = built_shop(bench, LONG, dated=False), bench.work / "shop-peer/shop.duckdb"
    own, peer = partial(rebuild, project), duckdb_rebuild(database, project)
    ours, duck = interleaved({"Lakewright": own, "DuckDB": peer}, bench.rounds).values()
    shop.export(database, database.parent)
    answers.check(project, database.parent)
    print(f"  same answers; {duck.seconds / ours.seconds:.2f} times as fast as DuckDB")
    shutil.rmtree(project.root)


def shop_large(bench: Bench) -> None:
    print(f"a full refresh of ten times the shop's history, in {LIMIT_MIB} MiB")
    limit = {"LAKEWRIGHT_MEMORY_LIMIT": f"{LIMIT_MIB}MiB"}
    usual = built_shop(bench, LONG, dated=False)
    large = built_shop(bench, 10 * LONG, dated=False, env=limit)
    contestants = {"1 time": partial(rebuild, usual), "10 times": partial(rebuild, large)}
    short, long = interleaved(dict(contestants), 1).values()
    database = bench.work / "shop-peer/shop.duckdb"
    duckdb_rebuild(database, large)()
    shop.export(database, database.parent)
    answers.check(large, database.parent)
    print(
        f"  same answers as DuckDB; {long.seconds / short.seconds:.1f} times as long, "
        f"{long.peak_mib / LIMIT_MIB:.2f} times the limit"
    )
    for folder in (usual.root, large.root, database.parent):
        shutil.rmtree(folder)
