"""The two engines. Each takes files and models, and answers with a table or an error."""

import csv
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import duckdb
import pyarrow as pa  # type: ignore[import-untyped]
from deltalake import DeltaTable
from dialect import DUCKDB_SETUP
from marks import for_duckdb, for_lakewright
from tables import SOURCES, TYPES, File

TIMEOUT_SECONDS = 600


class Refused(Exception):
    """Its arguments are the model that `plan` refused, and why."""


class Crashed(Exception):
    """A run ended without a report, and without naming a model."""


class Lakewright:
    def __init__(self, binary: Path, folder: Path, models: dict[str, str]) -> None:
        self.binary = binary
        self.folder = folder
        shutil.rmtree(folder, ignore_errors=True)
        settings = ["rebuild_when_cheaper = false"]
        for name, columns in SOURCES.items():
            settings.append(f'[sources.{name}]\nheader = true\ndecimal_mark = "."')
            settings += [f'columns.{c} = "{TYPES[type].declared}"' for c, type in columns.items()]
        self.created("lakewright.toml").write_text("\n".join(settings) + "\n")
        for name, sql in models.items():
            self.model_file(name).write_text(for_lakewright(sql) + "\n", encoding="utf-8")

    def created(self, path: str) -> Path:
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / path

    def model_file(self, name: str) -> Path:
        return self.created(f"{name.replace('.', '/')}.sql")

    def land(self, file: File) -> None:
        path = f"landing/{file.source}/partition_date={file.partition_date}/{file.name}.csv"
        with self.created(path).open("w", encoding="utf-8", newline="") as out:
            csv.writer(out).writerows([list(file.columns), *file.rows])

    def run(self) -> dict[str, str]:
        """The error of each table that failed."""
        command = [str(self.binary), "--project", str(self.folder), "run", "--json"]
        # LAKEWRIGHT_LAKE and its kin would send the run to somebody's real lake.
        env = {key: value for key, value in os.environ.items() if not key.startswith("LAKEWRIGHT_")}
        try:
            done = subprocess.run(
                command,
                check=False,
                capture_output=True,
                text=True,
                env=env,
                timeout=TIMEOUT_SECONDS,
            )
        except subprocess.TimeoutExpired as timeout:
            raise Crashed(str(timeout)) from timeout
        if done.returncode == 2 and (named := re.search(r"business/(\w+)\.sql", done.stderr)):
            raise Refused(f"business.{named[1]}", done.stderr.strip())
        if done.returncode not in (0, 1) or not done.stdout:
            raise Crashed(f"exit code {done.returncode}: {done.stderr.strip()}")
        report = json.loads(done.stdout)
        if report["error"]:
            raise Crashed(report["error"])
        failed = (table for table in report["tables"] if table["status"] != "succeeded")
        return {table["name"]: table["error"] or table["reason"] for table in failed}

    def read(self, name: str) -> pa.Table:
        return (
            DeltaTable(self.folder / "lake" / name.replace(".", "/"))
            .to_pyarrow_dataset()
            .to_table()
        )


class DuckDB:
    def __init__(self) -> None:
        self.db = duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1})
        self.files: dict[tuple[str, str, str], File] = {}
        self.db.execute(DUCKDB_SETUP)
        self.db.execute("CREATE SCHEMA source; CREATE SCHEMA common; CREATE SCHEMA business")
        for name, columns in SOURCES.items():
            typed = ", ".join(f"{column} {TYPES[type].sql}" for column, type in columns.items())
            self.db.execute(f"CREATE TABLE source.{name} ({typed}, partition_date DATE)")

    def land(self, file: File) -> None:
        self.files[file.source, file.partition_date, file.name] = file
        self.db.execute(f"DELETE FROM source.{file.source}")
        insert = f"INSERT INTO source.{file.source} VALUES ({'?, ' * len(file.columns)}?)"
        for live in self.files.values():
            for row in live.rows if live.source == file.source else []:
                self.db.execute(insert, [*row, live.partition_date])

    def answer(self, name: str, sql: str) -> pa.Table | duckdb.Error:
        try:
            self.db.execute(f"DROP TABLE IF EXISTS {name}")
            table = self.db.execute(for_duckdb(sql)).to_arrow_table()
            self.db.execute(f"CREATE TABLE {name} AS {for_duckdb(sql)}")
        except duckdb.Error as error:
            return error
        return table
