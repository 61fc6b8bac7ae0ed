"""Compares a lake's models with what DuckDB makes of its staging tables. Prints the differences.

It reads JSON from standard input: `lake`, the columns of each of `sources`, and `models` in order.
"""

import json
import sys
from pathlib import Path

import duckdb
import pyarrow as pa  # type: ignore[import-untyped]
from compare import difference
from deltalake import DeltaTable

TYPES = {"int": "BIGINT"}


def main() -> None:
    task = json.load(sys.stdin)

    def stored(table: str) -> pa.Table:
        folder = Path(task["lake"], *table.split("."))
        return DeltaTable(folder).to_pyarrow_dataset().to_table()

    db = duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1})
    for schema in ("staging", "source", "common", "business"):
        db.execute(f"CREATE SCHEMA {schema}")
    for name, columns in task["sources"].items():
        db.from_arrow(stored(f"staging.{name}")).create(f"staging.{name}")
        typed = ", ".join(f"{c}::{TYPES.get(type, type)} AS {c}" for c, type in columns.items())
        db.execute(f"CREATE TABLE source.{name} AS SELECT * REPLACE ({typed}) FROM staging.{name}")
    for table, sql in task["models"]:
        db.execute(f"CREATE TABLE {table} AS {sql}")
        if found := difference(stored(table), db.execute(f"FROM {table}").to_arrow_table()):
            print(f"{table}: {found}")


if __name__ == "__main__":
    main()
